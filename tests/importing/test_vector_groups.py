"""Clock numbers, open windings, open branches and ties, against what a nameplate says."""

import cmath
import math

import pytest
from raw_text import load, noted, phasors, raw

import hmmlab as hl

BUSES = "1,'',230,3\n2,'',115\n3,'',13.8"


def unit(ends, group, *angles, status=1, circuit=1):
    """A transformer's record, with legs of 0.03, 0.07 and 0.13 pu."""
    head = f"{ends}{',0' * (len(angles) < 3)},'{circuit}',1,1,1,0,0,2,'',{status},,,,,,,,,'{group}'"
    windings = [f"1,0,{angle}" for angle in (*angles, 0)[: max(2, len(angles))]]
    return "\n".join([head, "0,0.1,100,0,0.2,100,0,0.16,100", *windings, ""])


def wound(tmp_path, *units, **sections):
    return load(
        tmp_path, raw(**{"bus": BUSES, "branch": "", **sections}, transformer="".join(units))
    )


def lagging(degrees):
    return pytest.approx(cmath.rect(1, -math.radians(degrees)))


@pytest.mark.parametrize("clock", range(12))
@pytest.mark.parametrize("in_the_angle", [False, True])
def test_every_clock_number_counts_once(tmp_path, clock, in_the_angle):
    group = f"YN{'d' if clock % 2 else 'yn'}{clock}"
    grid = wound(tmp_path, unit("1,2", group, 30 * clock * in_the_angle))
    assert phasors(grid)[2] == lagging(30 * clock)
    assert grid.branches[0].clock == clock
    assert noted(grid, "counts once" if in_the_angle else "is added", "1-2:1") == bool(clock)


@pytest.mark.parametrize(
    ("group", "angle", "lag", "clock"),
    [
        ("YNd1", 5, 35, 1),
        ("YNd1", 35, 35, 1),
        ("Dyn11", -30, -30, 11),
        ("YNd1", -30, -30, 11),
        ("dYN1", 0, -30, 11),
        ("dyn5", 0, 150, 5),
        ("YNyn0", 30, 30, 0),
        ("YNd", 0, 0, None),
        ("", 180, 180, 6),
        ("Yzn11", 0, -30, 11),
    ],
)
def test_angles_beside_a_group(tmp_path, group, angle, lag, clock):
    grid = wound(tmp_path, unit("1,2", group, angle))
    assert (phasors(grid)[2], grid.branches[0].clock) == (lagging(lag), clock)


def test_a_generator_behind_reversed_polarity_is_not_upside_down(tmp_path):
    buses = "1,'',230,3\n2,'',115,2"
    grid = wound(tmp_path, unit("1,2", "", 180), bus=buses, generator="1\n2,'1',50")
    assert phasors(grid)[2] == lagging(180 - math.degrees(math.asin(0.05)))


@pytest.mark.parametrize(
    ("group", "angles", "lags", "clocks"),
    [
        ("YNyn0d1", (0, 0, 0), (0, 30), [0, 0, 11]),
        ("YN0yn0d1", (0, 0, -30), (0, 30), [0, 0, 11]),
        ("YNad11", (0, 0, 0), (0, -30), [0, 0, 1]),
        ("Dyn1yn7", (0, 0, 0), (30, 210), [1, 0, 6]),
        ("Dyn1yn1", (30, 0, 0), (30, 30), [1, 0, 0]),
        ("Dyn1yn1", (0, -30, -30), (30, 30), [1, 0, 0]),
    ],
)
def test_three_windings(tmp_path, group, angles, lags, clocks):
    grid = wound(tmp_path, unit("1,2,3", group, *angles))
    assert phasors(grid) == {1: lagging(0), 2: lagging(lags[0]), 3: lagging(lags[1])}
    assert [leg.clock for leg in grid.branches] == clocks
    assert grid.branches_named("3-1-2") == grid.branches_named("1-2-3:1") == grid.branches
    assert grid.branch_name("2-3") == "1-2-3:1"


@pytest.mark.parametrize(("other", "lag"), [("YNd1", 30), ("", 0), ("YNd11", 0)])
def test_a_loop_keeps_the_flow_of_the_file(tmp_path, other, lag):
    grid = wound(tmp_path, unit("1,2", "YNd1", 0), unit("1,2", other, 0, circuit=2))
    assert phasors(grid)[2] == lagging(lag)
    assert noted(grid, "around a loop") == (not lag)


@pytest.mark.parametrize(("group", "delta"), [("YNyn0d1", 0.13j), ("", 0.13j), ("YNyn0y0", None)])
def test_an_open_tertiary(tmp_path, group, delta):
    grid = wound(tmp_path, unit("1,2,3", group, 0, 0, 0, status=3))
    [branch] = grid.branches_named("1-2-3")
    assert (branch.x, branch.delta_leg) == pytest.approx((0.1, delta))
    assert branch.from_leg == pytest.approx(0.03j if delta else 0)


def test_a_winding_voltage_of_zero_is_the_nominal_one(tmp_path):
    assert phasors(wound(tmp_path, "1,2\n0,0.1\n0,0,5\n1"))[2] == lagging(5)


def test_open_branches(tmp_path):
    lines = "1,2,'1',0,0.3,0,,,,,,,,0\n1,2,'1',0,0.1\n2,3,'1',0,0.1,0,,,,,,,,0"
    grid = wound(tmp_path, unit("1,2", "", 0, status=0, circuit="T"), branch=lines)
    assert [(b.label, b.x) for b in grid.open_branches] == [
        ("1-2:1_2", 0.3),
        ("2-3:1", 0.1),
        ("1-2:T", 0.1),
    ]
    assert grid.branches_named("2-1") == grid.branches
    assert grid.branch_name("2-1:t") == "1-2:T" and noted(grid, "dead until", ": 3")
    with pytest.raises(hl.InputError, match="could be 1-2:1_2 or 1-2:T"):
        grid.branches_named("1-2", prefer_open=True)


@pytest.mark.parametrize("x", [0, 1e-5])
def test_tied_plants_share_as_those_of_one_bus(tmp_path, x):
    plants = "1\n2,'A',40,0,,,1.02,,100\n{},'B',10,0,,,1.04,,300"
    buses, line = "1,'',230,3\n2,'',230,2\n3,'',230,2", "1,2,'1',0.01,0.1"
    one, two = (
        hl.power_flow(load(tmp_path, raw(bus=buses, branch=branch, generator=plants.format(bus))))
        for bus, branch in ((2, line), (3, f"{line}\n2,3,'1',0,{x}"))
    )
    assert two.voltage.values[1:] == pytest.approx(1.04, abs=1e-5)
    assert two.reactive_power.values == pytest.approx(one.reactive_power.values, abs=1e-5)
