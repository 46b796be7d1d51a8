"""The answers, against made-up signals whose values are known and against the grids' modes."""

import math
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab.devices import Gencls, InfiniteBus
from hmmlab.grid.equipment import Branch, Bus, Generator
from hmmlab.results.metrics import measure
from hmmlab.results.ringdown import dominant_oscillation

TIME = np.arange(8001) * 1e-3
FAULT = hl.Fault(7, 1.0, 0.1)


def answers(events=(FAULT,), voltage=1.0, hertz=60.0, angle=0.0, current=0.5, offset=0.0):
    """Of kundur_ibr. The first columns are bus 7, the inverter, and machine 2."""
    grid = hl.load("kundur_ibr")
    buses = [7, *(bus.number for bus in grid.buses if bus.number != 7)]
    size = hl.power_flow(grid).voltage.sel(bus=buses).values * np.ones((len(TIME), 1))
    size[:, 0] *= voltage
    waves = np.cos(2 * np.pi * (60 * TIME[:, None, None] - np.arange(3) / 3))
    decaying = np.exp(-TIME / 2)[:, None, None]
    angles = np.zeros((len(TIME), 3)) + np.array([10, 50, -20])
    angles[:, 0] += angle
    currents = np.full((len(TIME), 4), 5.0)
    currents[:, 0] = current
    variables = {
        "bus_voltage": (
            ("time", "bus", "phase"),
            size[..., None] * waves + decaying * [offset, 0, 0],
        ),
        "rotor_angle": (("time", "machine"), angles),
        "frequency": (("time", "generator"), np.broadcast_to(hertz, currents.shape)),
        "generator_current": (("time", "generator"), currents),
        "active_power": (("time", "generator"), np.full(currents.shape, 7.0)),
    }
    labels = ["1:1", "2:1", "3:1", "4:1"]
    coordinates = {"time": TIME, "bus": buses, "generator": labels, "machine": labels[1:]}
    return measure(xr.Dataset(variables, coordinates), grid, events)


def test_frequency_is_that_of_the_machines_weighted_by_inertia():
    fall = np.interp(TIME, [1, 3, 4, 8], [0, -0.6, -0.6, -0.1])
    ripple = 0.05 * np.sin(2 * np.pi * 60 * TIME)
    found = answers(hertz=60 + np.outer(fall + ripple, [3, 1, 0, 0]))
    inertias = [generator.source.h for generator in hl.load("kundur_ibr").generators[1:]]
    share = inertias[0] / sum(inertias)
    assert found["frequency_nadir"] == pytest.approx(60 - 0.6 * share, abs=1e-4)
    assert found["rocof"] == pytest.approx(0.3 * share, rel=2e-3)


def test_dip_and_recovery_count_from_the_clearing_and_ignore_a_dc_offset():
    shape = np.interp(TIME, [1, 1.001, 1.1, 1.6], [1, 0.5, 0.5, 1])
    found = answers(voltage=shape, offset=0.3, current=np.interp(TIME, [1, 2, 3], [0.5, 1.2, 0.5]))
    at_rest = hl.power_flow(hl.load("kundur_ibr")).voltage.sel(bus=7).item()
    assert found["voltage_dip"] == pytest.approx(0.5 * at_rest, abs=1e-3)
    assert found["recovery_time"] == pytest.approx(0.4, abs=1e-3)
    assert found["dipped_share"] == pytest.approx(1 / 11)
    assert found["peak_inverter_current"] == 1.2
    assert found["stable"]


@pytest.mark.parametrize(
    ("signals", "verdict"),
    [
        ({}, "stable"),
        ({"angle": np.interp(TIME, [1, 2, 3], [0, 190, 0])}, "stable"),
        ({"angle": np.interp(TIME, [1, 2], [0, 360])}, "loss of synchronism"),
        ({"voltage": np.where(TIME > 1, 0.8, 1)}, "stable"),
        ({"voltage": np.where(TIME > 1, 0.5, 1)}, "voltage collapse"),
        ({"hertz": np.array([65.0, 60, 60, 60])}, "frequency collapse"),
        ({"angle": np.exp(-0.02 * TIME) * np.sin(6 * TIME)}, "stable"),
        ({"angle": np.exp(0.02 * TIME) * np.sin(6 * TIME)}, "undamped oscillation"),
        ({"voltage": 1 + 0.005 * np.sin(2 * np.pi * 240 * TIME)}, "undamped oscillation"),
        (
            {"voltage": 1 + 0.03 * np.random.default_rng(0).normal(size=8001)},
            "undamped oscillation",
        ),
        ({"voltage": 1 + 0.3 * np.exp(-0.3 * TIME) * np.sin(80 * TIME)}, "stable"),
        ({"voltage": 1 + 0.02 * np.sin(80 * TIME)}, "undamped oscillation"),
        (
            {
                "angle": 20 * np.exp(-0.2 * TIME) * np.sin(4 * TIME),
                "voltage": 1 + 1e-3 * np.exp(TIME - 8) * np.sin(80 * TIME),
            },
            "undamped oscillation",
        ),
        (
            {"angle": np.sin(2 * np.pi * TIME), "events": [hl.CurrentInjection(7, 0.1, 1.0)]},
            "stable",
        ),
    ],
)
def test_verdicts(signals, verdict):
    found = answers(**signals)
    assert (found["verdict"], found["stable"]) == (verdict, verdict == "stable")


def test_a_voltage_that_stays_low_never_recovers():
    assert answers(voltage=np.where(TIME > 1, 0.8, 1))["recovery_time"] == math.inf


def test_the_strongest_of_two_modes_is_found_on_a_drift_and_in_noise():
    time = np.arange(2000) * 5e-3
    strong, weak = np.exp(-0.3 * time) * np.cos(5 * time), np.exp(-0.1 * time) * np.sin(11 * time)
    signals = np.column_stack([strong + 0.1 * weak + 0.2 * time, 0.2 * weak - 0.5 * strong])
    signals += np.random.default_rng(1).normal(scale=1e-4, size=signals.shape)
    mode = dominant_oscillation(signals, 5e-3)
    assert mode.frequency == pytest.approx(5 / (2 * np.pi), rel=1e-3)
    assert mode.damping == pytest.approx(0.3 / math.hypot(0.3, 5), rel=1e-2)


@pytest.mark.parametrize(
    ("grid", "frequency", "damping"), [("kundur", 0.544, 0.040), ("kundur_ibr", 0.617, 0.079)]
)
def test_a_small_disturbance_rings_at_the_inter_area_eigenvalue(grid, frequency, damping):
    found = hl.metrics(hl.Scenario(hl.load(grid), [hl.Fault(7, 0.1, 0.05, resistance=5)], 12.0))
    assert found.stable
    assert found.oscillation_frequency == pytest.approx(frequency, abs=2e-3)
    assert found.oscillation_damping == pytest.approx(damping, abs=2e-3)


@pytest.mark.filterwarnings("ignore::hmmlab.OscillationWarning")
@pytest.mark.parametrize("duration", [2.0, 4.4, 5.5])
def test_a_subsynchronous_oscillation_is_unstable_however_far_it_has_grown(duration):
    grid = hl.load("kundur_ibr").with_parameters(1, t_ff=0.02, ki_i=30, kp_i=0.28)
    found = hl.metrics(hl.Scenario(grid, [hl.SetpointStep(2, "v_ref", 0.01, 0.1)], duration))
    assert not found.stable
    if duration == 4.4:  # the eigenvalue is 2.2606 ± 85.400j
        assert found.oscillation_frequency == pytest.approx(85.4 / (2 * np.pi), rel=5e-3)
        assert found.oscillation_damping == pytest.approx(-2.2606 / 85.43, rel=0.1)


def test_a_grid_at_rest_has_nothing_to_report():
    found = hl.metrics(hl.Scenario(hl.load("kundur"), [], 2.0))
    assert found.stable
    assert found.frequency_nadir == pytest.approx(60)
    assert found.voltage_dip < 1e-4
    assert np.isnan([found.oscillation_frequency, found.peak_inverter_current]).all()


def test_the_answers_do_not_depend_on_what_was_recorded():
    study = hl.Scenario(hl.load("kundur_ibr"), [hl.GeneratorTrip(3, 0.1)], 0.5)
    signals = ["bus_voltage", "rotor_angle", "frequency", "generator_current"]
    rich = hl.metrics(hl.simulate(study, "taylor", 5e-4, signals))
    xr.testing.assert_identical(hl.metrics(hl.simulate(study, "taylor", 0.1, "speed")), rich)
    assert rich.frequency_nadir < 59.9


def test_the_critical_clearing_time_separates_stable_from_slipping_runs():
    def study(duration):
        events = [hl.Fault(29, 0.1, duration), hl.BranchTrip("26-29", 0.1 + duration)]
        return hl.Scenario(hl.load("ieee39"), events, 2.1 + duration)

    def slips(duration):
        angle = hl.simulate(study(duration), "taylor", record="rotor_angle").rotor_angle
        return (angle.max("machine") - angle.min("machine")).max() > 360

    found = hl.critical_clearing_time(study(0.1), resolution=0.01)
    stable, unstable = found.critical_clearing_time.item(), found.shortest_unstable.item()
    assert 0 < unstable - stable <= 0.01
    assert not slips(stable - 0.002)
    assert slips(unstable + 0.002)
    assert (found.stable == (found.fault_duration <= stable)).all()
    on_the_line = hl.Scenario(hl.load("ieee39"), [hl.LineFault("29-26", 0.1, 0.1, 0.0)], 2.2)
    same = hl.critical_clearing_time(on_the_line, resolution=0.01)
    assert same.critical_clearing_time.item() == pytest.approx(stable, abs=0.011)


def test_the_critical_clearing_time_of_one_machine_is_near_that_of_equal_areas():
    power, inertia, transient, line = 0.8, 10.0, 0.3, 0.3
    machine = Generator(1, "1", power, 100, Gencls(xd1=transient, h=inertia, ra=0.003))
    source = Generator(2, "1", 0, 100, InfiniteBus(x=0.01))
    buses, branch = (Bus(1), Bus(2, slack=True)), Branch(1, 2, "1", 0.01, line, b=0.02)
    grid = hl.Grid("one machine", 100, 60, buses, (branch,), (), (machine, source))

    terminal = np.exp(1j * np.arcsin(power * line))
    behind = terminal + transient / line * (terminal - 1)
    start = np.angle(behind)
    critical = np.arccos((np.pi - 2 * start) * np.sin(start) - np.cos(start))
    by_areas = np.sqrt(4 * inertia * (critical - start) / (2 * np.pi * 60 * power))

    study = hl.Scenario(grid, [hl.Fault(1, 0.1, 0.3)], 2.4)
    found = hl.critical_clearing_time(study, resolution=0.01)
    # Equal areas know nothing of losses, the offset current's braking or the wait for a zero.
    assert found.critical_clearing_time.item() == pytest.approx(by_areas, rel=0.1)
    assert (found.frequency_peak > 60.1).all()


def test_the_search_says_when_the_limit_lies_outside_it():
    mild = hl.Scenario(hl.load("kundur"), [hl.Fault(7, 0.1, 0.05, resistance=5.0)], 1.2)
    found = hl.critical_clearing_time(mild, longest=0.08)
    assert (found.critical_clearing_time, found.shortest_unstable) == (0.08, math.inf)
    hopeless = hl.critical_clearing_time(mild, resolution=0.02, method="taylor", step=1e-3)
    assert hopeless.critical_clearing_time == 0
    with pytest.raises(hl.InputError, match="at least 1 s after"):
        hl.critical_clearing_time(replace(mild, duration=0.5))
    with pytest.raises(hl.InputError, match="with a Fault"):
        hl.critical_clearing_time(replace(mild, events=[]))
