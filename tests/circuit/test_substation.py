"""Single poles, single ends, and equipment that is dead from the start."""

import warnings

import numpy as np
import pytest

import hmmlab as hl
from hmmlab import devices as dv

Z1, ZS, B = 0.02 + 0.2j, 0.05 / 30 + 0.05j, 0.3
SOURCE = (
    hl.Grid.empty("substation")
    .with_bus(1, 230)
    .with_bus(2, 230)
    .with_generator(1, dv.InfiniteBus(x=0.05, ra=0.05 / 30), slack=True)
    .with_grounding(1, 0.05)
)
LINE = {"r": Z1.real, "x": Z1.imag}
ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))


def sizes(result, name, **where):
    return hl.rms(result[name]).sel(**where).isel(time=-1).values


def emf(grid):
    flow = hl.power_flow(grid)
    return 1 + ZS * complex(flow.active_power[0], -flow.reactive_power[0])


@pytest.mark.parametrize(("phases", "end"), [("a", None), ("bc", 2), ("b", 1)])
def test_open_poles_leave_the_currents_of_the_coupled_phases(phases, end):
    grid = SOURCE.with_line(1, 2, **LINE, z0_z1=3).with_load(2, 80)
    study = hl.Scenario(grid, [hl.BranchTrip("1-2", 0.02, phases=phases, end=end)], 0.4)
    result = hl.simulate(study)
    load = hl.power_flow(grid).voltage.sel(bus=2).item() ** 2 / 0.8
    loop = (ZS + Z1 + load) * np.eye(3) + 2 / 3 * Z1
    closed, right = [phase not in phases for phase in "abc"], np.zeros(3)
    right[closed] = abs(np.linalg.solve(loop[closed][:, closed], emf(grid) * ROTATION[closed]))
    assert sizes(result, "branch_current", branch="1-2:1") == pytest.approx(right, abs=2e-3)
    assert len(result.pole) == len(phases) * (1 if end else 2)


def test_a_line_that_is_open_at_its_far_end_draws_its_charging_current():
    grid = SOURCE.with_line(1, 2, **LINE, b=B).with_load(2, 80)
    study = hl.Scenario(grid, [hl.BranchTrip("1-2", 0.02, end=2)], 1.0)
    result = hl.simulate(study, record=["terminal_current", "bus_voltage"])
    line = 1 / (0.5j * B + 1 / (Z1 + 1 / (0.5j * B)))
    near, far = sizes(result, "terminal_current", phase="a")[0]
    assert (near, far) == pytest.approx((abs(emf(grid) / (ZS + line)), 0), abs=1e-3)
    assert sizes(result, "bus_voltage", bus=2) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "nodal"])
@pytest.mark.parametrize("resistance", [0.0, 0.05])
def test_a_single_pole_trip_clears_the_fault_and_the_reclosed_line_is_as_before(method, resistance):
    grid = SOURCE.with_line(1, 2, **LINE, b=B).with_load(2, 80, 20)
    fault = hl.LineFault("1-2", 0.05, 0.05, 0.3, resistance, "a", trip="a")
    study = hl.Scenario(grid, [fault, hl.BranchClose("1-2", 0.4, phases="a")], 1.0)
    result = hl.simulate(study, method, record=["fault_current", "terminal_current"])
    dead_time = hl.rms(result.terminal_current).sel(time=0.39, end="to").squeeze()
    assert dead_time.sel(phase="a") < 1e-6 and (dead_time.sel(phase=["b", "c"]) > 0.7).all()
    assert not result.fault_current.sel(time=slice(0.2, None)).any()
    first, last = (result.terminal_current.sel(time=time) for time in (0.0, 1.0))
    assert abs(last - first).max() < 1e-3
    zoomed = hl.zoom(result, 0.39, 0.45, 1e-3)
    assert method == "nodal" or abs(zoomed.terminal_current - result.terminal_current).max() < 2e-3


def test_a_fault_stays_on_a_phase_that_does_not_trip():
    grid = SOURCE.with_line(1, 2, **LINE).with_load(2, 80)
    events = [hl.LineFault("1-2", 0.02, 0.05, phases="b", trip="a"), hl.BranchClose("1-2", 0.2)]
    result = hl.simulate(hl.Scenario(grid, events, 0.3), record="fault_current")
    assert sizes(result, "fault_current", phase="b") > 3


@pytest.mark.parametrize("recloses", [0.4, 2.1])
def test_a_fault_goes_out_although_a_reactor_drives_a_direct_current_through_it(recloses):
    grid = (
        SOURCE.with_line(1, 2, r=0.002, x=0.05).with_load(2, 20).with_bus_changed(2, shunt_mvar=-50)
    )
    events = [hl.LineFault("1-2", 0.02, 0.08), hl.BranchClose("1-2", recloses)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = hl.simulate(hl.Scenario(grid, events, recloses + 0.1), record="fault_current")
    assert not result.fault_current.sel(time=slice(recloses, None)).any()
    assert any("has had no zero" in str(one.message) for one in caught) == (len(result.pole) < 6)
    assert (len(result.pole) == 6) == (recloses > 2)


@pytest.mark.parametrize("mvar", [40, -40])
def test_a_bank_leaves_at_its_current_zeros(mvar):
    grid = SOURCE.with_line(1, 2, **LINE).with_load(2, 80)
    result = hl.simulate(hl.Scenario(grid, [hl.ShuntSwitch(2, 0.02, mvar, duration=1.0)], 1.2))
    assert ((result.pole_time > 1.02) & (result.pole_time < 1.02 + 1 / 60)).sum() == 3
    assert abs(result.bus_voltage[-1] - result.bus_voltage[0]).max() < 1e-4
    assert abs(result.bus_voltage.sel(time=slice(1.02, None))).max() < 1.2


def test_a_dead_line_and_its_load_are_energised_one_end_at_a_time():
    grid = SOURCE.with_line(1, 2, **LINE, b=B, in_service=False).with_load(2, 80, 20)
    events = [hl.BranchClose("1-2", 0.05, end=1), hl.BranchClose("2-1", 0.5, end=2)]
    result = hl.simulate(hl.Scenario(grid, events, 1.0))
    assert not result.bus_voltage.sel(bus=2, time=slice(0, 0.49)).any()
    far = 1 / (0.5j * B + 0.8 - 0.2j)
    near = 1 / (0.5j * B + 1 / (Z1 + far))
    right = abs(near / (ZS + near) * far / (Z1 + far))
    assert sizes(result, "bus_voltage", bus=2) == pytest.approx(right, abs=5e-4)


@pytest.mark.parametrize("breaker", [True, False])
def test_a_tripped_generator_takes_its_path_to_ground_with_it(breaker):
    grid = SOURCE.with_line(1, 2, **LINE, z0_z1=3).with_generator(2, dv.Gencls(), mva=100, v=1.0)
    events = [hl.GeneratorTrip(2, 0.02, breaker), hl.Fault(2, 0.1, 1.0, 0.05, "a")]
    study = hl.Scenario(grid.with_grounding(2, 0.1), events, 0.4)
    result = hl.simulate(study, record="fault_current")
    right = 3 / abs(3 * ZS + 5 * Z1 + 0.15)
    assert sizes(result, "fault_current", phase="a") == pytest.approx(right, rel=2e-3)


def test_faults_one_after_another_add_no_states():
    grid = SOURCE.with_line(1, 2, **LINE).with_load(2, 80)
    faults = [hl.Fault(2, 0.05 * n, 0.02, 0.5 + 0.1 * n) for n in range(6)]
    one, many = (
        hl.simulate(hl.Scenario(grid, own, 0.3), record="fault_current")
        for own in (faults[-1:], faults)
    )
    assert many.sizes["snapshot_entry"] == one.sizes["snapshot_entry"]
    assert abs(many.fault_current[:, -1].values - one.fault_current[:, 0].values).max() < 1e-3


def test_an_end_that_the_branch_does_not_have_is_refused():
    grid = SOURCE.with_bus(3, 230).with_line(1, 2, **LINE).with_line(2, 3, **LINE)
    with pytest.raises(hl.InputError, match="end must be bus 1 or 2 of 1-2:1, not 3"):
        hl.Scenario(grid, [hl.BranchTrip("1-2", 0.1, end=3)], 1.0)
    with pytest.raises(hl.InputError, match="trip must be like"):
        hl.LineFault("1-2", 0.1, 0.1, trip="d")
