"""rk4, rk45 and nodal, against `taylor` at a far tighter accuracy than any of them reaches."""

import numpy as np
import pytest

import hmmlab as hl
from hmmlab.devices import Inverter, Setpoint
from hmmlab.results.compare import errors

SAMPLE = 1.37e-4  # falls within steps, so the dense output is tested too
EVENTS = {
    "fault": [hl.Fault(7, 0.00113, 0.004)],
    "fault at a machine": [hl.Fault(2, 0.00113, 0.004)],
    "one phase through a resistance": [hl.Fault(1, 0.00113, 0.004, 0.02, "a")],
    "generator trip": [hl.GeneratorTrip("2:1", 0.00113)],
    "load outage": [hl.LoadOutage(9, 0.00113, 0.00771)],
    "branch trip": [hl.BranchTrip("7-8:1", 0.00113, 0.01271)],
    "injection": [hl.CurrentInjection(8, 0.5, 90.0, 0.00113)],
    "set-point": [hl.SetpointStep("1:1", "p_ref", -0.2, 0.00113)],
}


class BehindResistance(Inverter):
    """Its current follows the voltage with no state between, and more on one axis."""

    source_d = Setpoint("pu", "d-axis current at zero voltage")
    source_q = Setpoint("pu", "q-axis current at zero voltage")

    def start(self, unit):
        v, i = unit.phasors(0.0)
        self.source_d, self.source_q = i.real + 2.0 * v.real, i.imag + 0.5 * v.imag

    def equations(self, unit):
        vd, vq = unit.voltage(0.0)
        unit.inject(self.source_d - 2.0 * vd, self.source_q - 0.5 * vq, 0.0)


def study(events, duration=0.02, grid="kundur_ibr"):
    return hl.Scenario(hl.load(grid) if isinstance(grid, str) else grid, events, duration)


def exact(case):
    return hl.simulate(case, "taylor", SAMPLE, defect=1e-8)


def order(case, method, step):
    """From the voltage errors at `step` and at a quarter of it, and the latter run's errors."""
    reference = exact(case)
    coarse, fine = (
        errors(hl.simulate(case, method, SAMPLE, step=h), reference) for h in (step, step / 4)
    )
    return np.log(coarse.voltage / fine.voltage) / np.log(4), fine


@pytest.mark.parametrize(("method", "step", "expected"), [("rk4", 8e-6, 4), ("nodal", 2e-6, 2)])
def test_order_between_switchings(method, step, expected):
    ringing = study([hl.LoadOutage(9, 0.0)], 0.005)
    assert order(ringing, method, step)[0] == pytest.approx(expected, abs=0.15)


def test_rk45_is_of_fifth_order_and_its_error_follows_tol():
    ringing = study([hl.LoadOutage(9, 0.0)], 0.005)
    reference = exact(ringing)
    runs = [hl.simulate(ringing, "rk45", SAMPLE, tol=tol) for tol in (1e-6, 1e-9)]
    loose, tight = (errors(run, reference).voltage for run in runs)
    slope = np.log(loose / tight) / np.log(runs[1].micro_steps / runs[0].micro_steps)
    assert slope == pytest.approx(5, abs=0.4)
    assert 300 < loose / tight < 3000


@pytest.mark.parametrize("name", EVENTS)
def test_nodal_keeps_second_order_across_switchings(name):
    found, fine = order(study(EVENTS[name]), "nodal", 1e-6)
    assert found > 1.7
    assert fine.within(2e-3, 2e-3, 1e-8)


@pytest.mark.parametrize("name", EVENTS)
def test_rk45_follows_every_event(name):
    case = study(EVENTS[name])
    result, reference = hl.simulate(case, "rk45", SAMPLE, tol=1e-9), exact(case)
    assert errors(result, reference).within(1e-5, 1e-5, 1e-9)
    np.testing.assert_allclose(result.pole_time, reference.pole_time, rtol=0, atol=1e-9)


@pytest.mark.parametrize("step", [50e-6, 75e-6, 100e-6])
@pytest.mark.parametrize("grid", ["kundur", "ieee39_ibr"])
def test_nodal_lets_the_ringing_die_at_long_steps(grid, step):
    case = study([hl.Fault(7, 0.01, 0.05)], 2.0, grid)
    late = np.arange(1.9, 2.0, SAMPLE)
    result = hl.simulate(case, "nodal", late, step=step)
    assert errors(result, hl.simulate(case, "taylor", late)).within(3e-3, 1e-2, 2e-5)


def test_nodal_does_not_chatter_on_a_fault_far_quicker_than_its_step():
    case = study([hl.Fault(1, 0.001, 0.05, 1e-3)], 0.004)
    at_steps = 0.002 + 5e-5 * np.arange(30)
    voltage = hl.simulate(case, "nodal", at_steps).bus_voltage.sel(bus=1).values
    assert abs(np.diff(voltage, 4, axis=0)).max() / 16 < 2e-3


@pytest.mark.parametrize("method", ["rk45", "nodal"])
def test_a_limit_holds_and_lets_go(method):
    steps = [hl.SetpointStep(2, "v_ref", 1.0, 0.0), hl.SetpointStep(2, "v_ref", -1.2, 0.15)]
    case, record = study(steps, 0.25, "kundur"), {"field_voltage": [2]}
    field = hl.simulate(case, method, record=record).field_voltage
    limit = case.grid.generators[1].exciter.emax
    assert field.sel(time=0.149).item() == pytest.approx(limit, abs=1e-9)
    np.testing.assert_allclose(
        field, hl.simulate(case, "taylor", record=record).field_voltage, atol=1e-3
    )


def test_nodal_is_of_second_order_on_a_current_without_a_state():
    grid = hl.load("kundur").with_device("2:1", BehindResistance())
    case = study([hl.CurrentInjection(8, 0.2, 30.0, modulated=True)], 0.002, grid)
    assert order(case, "nodal", 1e-6)[0] > 1.8
    assert errors(hl.simulate(case, "nodal", SAMPLE, step=1e-4), exact(case)).voltage < 1e-2


@pytest.mark.filterwarnings("ignore::hmmlab.SubstitutionWarning")
def test_both_work_on_an_imported_grid_with_a_forming_inverter():
    grid = hl.load(hl.example("valley.raw"), dyr=hl.example("valley.dyr"))
    grid = grid.with_inverter(grid.generators[1].label, control="forming")
    case = study([hl.Fault(grid.loads[0].bus, 0.00113, 0.004, phases="bc")], grid=grid)
    assert order(case, "nodal", 2e-6)[0] > 1.7
    assert errors(hl.simulate(case, "rk45", SAMPLE, tol=1e-8), exact(case)).within(1e-4, 1e-4, 1e-8)
    assert abs(hl.simulate(case, "nodal", step=1e-4).bus_voltage).max() < 3


@pytest.mark.parametrize("method", ["rk45", "nodal"])
def test_sampling_does_not_change_the_solution(method):
    case = study(EVENTS["fault"], 0.05)
    sparse, dense = (hl.simulate(case, method, sample) for sample in (1e-2, 1e-4))
    assert errors(sparse, dense) == (0, 0, 0)


@pytest.mark.parametrize(("method", "options"), [("rk45", {"tol": 10}), ("nodal", {"step": 2e-3})])
def test_a_diverged_run_says_what_to_change(method, options):
    with pytest.raises(hl.SimulationError, match=next(iter(options))):
        hl.simulate(study(EVENTS["fault"], 1.0), method, **options)


@pytest.mark.parametrize(("method", "option"), [("rk45", "tol"), ("nodal", "step")])
@pytest.mark.parametrize("value", [0, -1e-5, float("nan"), "50e-6", None])
def test_a_bad_option_is_refused(method, option, value):
    with pytest.raises(hl.InputError, match=option):
        hl.simulate(study([]), method, **{option: value})
