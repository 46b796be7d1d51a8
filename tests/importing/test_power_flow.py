"""Voltage control and islands, on lossless lines whose solutions are known."""

import pytest
from raw_text import VALLEY, edited, load, noted, phasors, raw

import hmmlab as hl


def chain(tmp_path, generators, types=(3, 1, 2, 1), **sections):
    """Buses 1, 3 and 4, each 0.1 pu from bus 2."""
    sections = {
        "bus": "\n".join(f"{n},'',230,{kind}" for n, kind in enumerate(types, start=1)),
        "branch": "1,2,'1',0,0.1\n2,3,'1',0,0.1\n2,4,'1',0,0.1",
        "generator": generators,
    } | sections
    return load(tmp_path, raw(**sections))


def test_a_plant_stops_at_its_reactive_limit(tmp_path):
    grid = chain(tmp_path, "1\n3,'1',0,0,10.2,-10,1.1")
    assert phasors(grid)[3] == pytest.approx(1.02)  # V (V − 1) / 0.2 = 0.102
    assert phasors(grid, limits=False)[3] == pytest.approx(1.1)
    assert phasors(grid.without_reactive_limits())[3] == pytest.approx(1.1)


def test_a_plant_leaves_a_limit_that_another_drove_it_to(tmp_path):
    grid = chain(tmp_path, "1\n3,'1',0,0,0,-5,1.2\n4,'1',0,0,20,-20,1.01", (3, 1, 2, 2))
    assert phasors(grid) == pytest.approx({1: 1, 2: 1.005, 3: 1.005, 4: 1.01})


def test_generators_of_a_bus_share_by_rating_within_their_limits(tmp_path):
    grid = chain(tmp_path, "1\n3,'A',0,0,99,0,1.1,,100\n3,'B',0,0,99,0,1.1,,300\n3,'C',0,0,3,0,1.1")
    shares = hl.power_flow(grid).reactive_power.sel(generator=["3:A", "3:B", "3:C"])
    assert shares.values == pytest.approx([0.13, 0.39, 0.03])
    assert phasors(grid.with_parameters("3:B", v=1.05))[3] == pytest.approx(1.05)


def test_remote_control_is_shared_by_rmpct(tmp_path):
    plant = "{},'1',0,0,,,1.02,2,,,,,,,1,{}"
    grid = chain(tmp_path, f"1\n{plant.format(3, 75)}\n{plant.format(4, 25)}", (3, 1, 2, 2))
    flow = hl.power_flow(grid)
    assert flow.voltage.sel(bus=2) == pytest.approx(1.02)
    assert flow.reactive_power[1] == pytest.approx(3 * flow.reactive_power[2].item())


@pytest.mark.parametrize("remote", [1, 99])
def test_a_remote_bus_that_cannot_be_held(tmp_path, remote):
    grid = chain(tmp_path, f"1\n3,'1',0,0,,,1.02,{remote}")
    assert phasors(grid)[3] == pytest.approx(1.02)
    assert noted(grid, "cannot regulate", "bus 3")


def test_the_last_set_point_counts(tmp_path):
    grid = chain(tmp_path, "1\n3,'A',0,0,,,1.02\n3,'B',0,0,,,1.04")
    assert phasors(grid)[3] == pytest.approx(1.04)
    assert noted(grid, "disagree", "3:A")


@pytest.mark.parametrize("third", [3, 2])
def test_islands(tmp_path, third):
    grid = chain(
        tmp_path,
        "1\n3,'1',0,0,,,1.05",
        (3, 1, third, 1),
        branch="1,2,'1',0,0.1\n3,4,'1',0,0.2",
        shunt="2,'1',1,100\n4,'1',1,100",
    )
    expected = {1: 1, 2: 1 / (1 + 0.1j), 3: 1.05, 4: 1.05 / (1 + 0.2j)}
    assert phasors(grid) == pytest.approx(expected)
    assert noted(grid, "no swing bus", "bus 3") == (third == 2)


def test_swing_buses_without_a_generator(tmp_path):
    grid = chain(tmp_path, "", (3, 1, 1, 1, 3), shunt="2,'1',1,100")
    assert [generator.label for generator in grid.generators] == ["1:SW"]
    assert hl.power_flow(grid).active_power.item() == pytest.approx(1 / 1.01)
    assert noted(grid, "nothing connected", ": 5")


def test_a_start_beside_the_lower_solution(tmp_path):
    grid = load(tmp_path, raw(bus="1,'',1,3\n2,'',1,1,,,,0.15,0", load="2,'1',1,,,0,90"))
    assert phasors(grid)[2] == pytest.approx(0.9)  # and not 0.1


@pytest.mark.parametrize(("bus", "stored"), [(9, " 20.0,  8.0"), (7, "100.0, 20.0")])
def test_a_failure_names_the_overloaded_bus_first(tmp_path, bus, stored):
    grid = load(tmp_path, edited(VALLEY["raw"], f"1, {stored}", "1, 3000, 900")[0])
    assert noted(grid, "cannot start")
    with pytest.raises(hl.InputError, match=f"not converge. The worst mismatch is at bus {bus} "):
        hl.power_flow(grid)


def test_a_branch_that_is_as_good_as_open(tmp_path):
    branches = "1,2,'1',1e14,1\n2,3,'1',0,0.001\n2,4,'1',0,0.001"
    with pytest.raises(hl.InputError, match="worst mismatch"):
        hl.power_flow(chain(tmp_path, "1", branch=branches, load="4,'1',1,,,10"))


def test_a_failure_through_the_limits_says_so(tmp_path):
    grid = chain(tmp_path, "1\n3,'1',0,0,0,-1,1", load="3,'1',1,,,0,300")
    with pytest.raises(hl.InputError, match=r"within the reactive limits.* bus 3 "):
        hl.power_flow(grid)
    assert hl.power_flow(grid, limits=False).reactive_power[1] == pytest.approx(3)
