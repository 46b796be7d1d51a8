"""Voltage control and islands, on lossless lines whose solutions are known."""

from dataclasses import replace

import numpy as np
import pytest
from raw_text import VALLEY, edited, load, noted, phasors, raw

import hmmlab as hl
from hmmlab.grid.equipment import Attachment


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


@pytest.mark.parametrize("stored", ["95.896 10 1.002387", "0 0 1"])
def test_plants_that_pass_opposite_limits_together(tmp_path, stored):
    second, third, voltage = stored.split()
    text = raw(
        bus=f"1,'',230,3\n2,'',230,2,,,,1,-34\n3,'',230,2,,,,{voltage},-34",
        load="2,'1',1,,,300,30",
        generator=f"1\n2,'1',100,{second},150,-40,1\n3,'1',20,{third},10,-10,1.05",
        branch="1,2,'1',0.03,0.3\n2,3,'1',0.002,0.02",
    )
    flow = hl.power_flow(load(tmp_path, text))
    assert flow.voltage.values == pytest.approx([1, 1, 1.002387], abs=1e-6)


@pytest.mark.parametrize("seed", range(20, 60))
def test_a_solution_within_the_limits_is_found_where_one_exists(seed):
    """The limits and set-points are laid around a known solution of a heavily loaded feeder."""
    rng, machine = np.random.default_rng(seed), hl.devices.Genrou()
    grid = hl.Grid.empty().with_bus(1, 230).with_generator(1, machine, slack=True)
    for bus in range(2, 7):
        x = 0.3 if bus == 2 else rng.uniform(0.005, 0.05)
        grid = grid.with_bus(bus, 230).with_line(rng.integers(min(2, bus - 1), bus), bus, x=x)
        grid = grid.with_load(bus, 45).with_generator(bus, machine, v=rng.uniform(0.999, 1.001))
    for bus, mvar in enumerate(hl.power_flow(grid).reactive_power.values[1:] * 100, start=2):
        side = rng.integers(-1, 2) if bus > 2 else 0
        low, high = mvar - rng.uniform(20, 150) * (side >= 0), mvar + 20 * (side <= 0)
        v = grid.generators[bus - 1].v + side * rng.uniform(0.01, 0.06)
        grid = grid.with_parameters(bus, v=v, mvar_min=low, mvar_max=high)
    flow = hl.power_flow(grid)
    for g, q, v in zip(grid.generators, flow.reactive_power, flow.voltage, strict=True):
        assert g.q_min - 1e-7 <= q <= g.q_max + 1e-7 and v == pytest.approx(1, abs=1.1e-3)


OPEN = ",,,,,,,,,0"


@pytest.mark.parametrize("kind", [1, 4])
def test_what_lies_behind_an_open_branch_is_kept_dead(tmp_path, kind):
    branches = f"1,2,'1',0,0.1\n2,3,'1',0,0.1{OPEN}\n3,4,'1',0,0.1\n5,6,'1',0,0.1{OPEN}"
    parts = {"load": "4,'1',1,,,0,90", "shunt": "3,'1',1,5"}
    grid = chain(tmp_path, "1", (3, 1, kind, kind, kind, kind), branch=branches, **parts)
    assert phasors(grid) == {1: 1, 2: 1, 3: 0, 4: 0} and noted(grid, "dead until", "3, 4")
    assert grid.load_table(flow=True).drawn_mvar[4] == 0 and grid.bus_table().shunt_mw[3] == 5
    assert "load 0.0 MW" in grid._repr_html_() and "from 1.0000 pu" in grid._repr_html_()
    closed = grid.with_load_changed(4, mvar=30).with_bus_changed(3, shunt_mw=0)
    closed = closed.with_branch_changed("2-3", in_service=True)
    assert phasors(closed)[4] == pytest.approx(0.9) and not noted(closed, "dead until")


def test_opening_a_branch_leaves_dead_buses_but_no_generator_without_a_slack(tmp_path):
    grid = chain(tmp_path, "1\n3,'1',0,0,,,1.02")
    opened = grid.with_branch_changed("2-4", in_service=False)
    assert phasors(opened)[4] == 0 and noted(opened, "dead until", ": 4")
    with pytest.raises(hl.InputError, match="bus 3 has no slack"):
        hl.power_flow(grid.with_branch_changed("2-3", in_service=False))
    remote = chain(tmp_path, "1\n3,'1',0,0,,,1.02,4").with_branch_changed("2-4", in_service=False)
    with pytest.raises(hl.InputError, match="3:1 cannot hold the voltage of bus 4"):
        hl.power_flow(remote)


class Characteristic:
    """As much of a component as the power flow asks for."""

    impedance = None

    def __init__(self, power):
        self.demand = lambda voltage, scheduled: power(abs(voltage), scheduled)


def attached(grid, buses, power, mva=100.0, **scheduled):
    return replace(
        grid, components=(Attachment(buses, "1", Characteristic(power), mva, **scheduled),)
    )


def test_a_shunt_component_draws_its_schedule(tmp_path):
    grid = attached(load(tmp_path, raw()), (2,), lambda v, s: s, mva=30, mvar=90)
    flow = hl.power_flow(grid)
    assert flow.voltage[1] == pytest.approx(0.9)
    assert flow.component_reactive_power.sel(component="2:1") == pytest.approx(0.9)
    assert not grid.without_bus(2).components


@pytest.mark.parametrize(("target", "expected"), [(1.05, (1 + 0.1 * 1.05 / 0.002) / 51), (2, 1.1)])
def test_a_steep_characteristic_between_two_limits(tmp_path, target, expected):
    def compensator(v, _):
        return -1j * v * np.clip((target - v) / 0.002, -1, 1) / 2

    grid = attached(load(tmp_path, raw()), (2,), compensator, mva=200)
    assert phasors(grid)[2] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("status", ["", OPEN])
def test_a_series_reactor_beside_a_line_or_alone(tmp_path, status):
    grid = load(tmp_path, raw(branch=f"1,2,'1',0,0.1{status}", shunt="2,'1',1,100"))
    grid = attached(grid, (2, 1), lambda v, _: 1j * v**2 / 0.1, mva=50)
    grid.components[0].model.impedance = 0.1j
    assert phasors(grid)[2] == pytest.approx(1 / (1 + (0.1j if status else 0.05j)))


def test_a_series_component_with_a_schedule(tmp_path):
    grid = load(tmp_path, raw(branch=f"1,2,'1',0,0.1{OPEN}", shunt="2,'1',1,100"))
    assert phasors(attached(grid, (1, 2), lambda v, s: s, mw=9))[2] == pytest.approx(0.9)
    assert phasors(attached(grid, (1, 2), lambda v, s: s))[2] == 0
    with pytest.raises(hl.InputError, match="no voltage across component 1-2:1"):
        hl.power_flow(attached(grid, (1, 2), lambda v, s: s, mw=30))  # 25 MW at most
