import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab.results.compare import errors
from hmmlab.simulation.simulate import checked_options

pytestmark = pytest.mark.filterwarnings("error::hmmlab.AccuracyWarning")

WINDOW = 0.0264
GRID = hl.load("kundur_ibr")
SHORT = hl.Scenario(GRID, [hl.Fault(9, at=0.1, duration=0.05)], duration=2.0)


@cache
def paper_run(case):
    return hl.simulate(hl.scenario(case), "hmm")


def assert_follows(result, study, within=(6e-2, 6e-2, 3e-4)):
    assert not result.resolved.all()
    assert np.less(errors(result, hl.simulate(study, "taylor")), within).all()


@pytest.mark.parametrize("case", ["S1", "S2", "S3", "S4", "S5"])
def test_the_papers_cases_follow_full_emt(case):
    assert_follows(paper_run(case), hl.scenario(case))


@pytest.mark.parametrize(
    "events",
    [
        [hl.Fault(8, at=0.1, duration=1.2, resistance=0.3, phases="bc")],
        [hl.GeneratorTrip(2, at=0.1)],
        [hl.LoadOutage(9, at=1.5, duration=0.1)],
        [hl.BranchTrip("7-8:1", at=0.1), hl.BranchTrip("7-8:2", at=0.1)],
        [hl.SetpointStep(1, "p_ref", -0.2, at=0.1)],
        [hl.CurrentInjection(7, 0.32, 1.0, modulated=True)],
    ],
    ids=["unbalance", "trip", "outage", "islands", "set-point", "injection"],
)
def test_every_kind_of_event(events):
    study = hl.Scenario(GRID, events, duration=4.0)
    assert_follows(hl.simulate(study, "hmm"), study, within=(1e-2, 1e-2, 5e-5))


def test_a_grid_with_no_machine():
    grid = GRID.with_inverter(2).with_inverter(3).with_inverter(4)
    study = hl.Scenario(grid, [hl.SetpointStep(1, "p_ref", -0.02, at=0.1)], duration=3.0)
    assert_follows(hl.simulate(study, "hmm"), study)


@pytest.mark.parametrize(
    "grid",
    [
        lambda: GRID.with_inverter(1, control="forming"),
        lambda: hl.load("kundur").with_device(3, hl.devices.InfiniteBus()),
        lambda: hl.load(hl.example("valley.raw"), dyr=hl.example("valley.dyr")),
    ],
    ids=["grid-forming", "infinite bus", "imported"],
)
@pytest.mark.filterwarnings("ignore::hmmlab.SubstitutionWarning")
def test_other_devices(grid):
    grid = grid()
    study = hl.Scenario(grid, [hl.LoadOutage(grid.loads[0].bus, 0.1, 0.03)], duration=3.0)
    assert_follows(hl.simulate(study, "hmm"), study, within=(1e-2, 2e-2, 5e-5))


def test_the_window_follows_the_grids_frequency():
    study = replace(SHORT, grid=GRID.with_frequency(50), duration=4.0)
    result = hl.simulate(study, "hmm")
    assert json.loads(result.options)["window"] == pytest.approx(WINDOW * 60 / 50)
    assert_follows(result, study)


def test_a_grid_left_alone_stays_at_rest():
    result = hl.simulate(hl.Scenario(GRID, [], duration=5.0), "hmm", period=2.625 * WINDOW)
    assert result.macro_steps > 50
    assert abs(result.speed - 1).max() < 1e-8


def test_the_error_falls_with_the_macro_step():
    reference = hl.simulate(SHORT, "taylor")
    runs = [hl.simulate(SHORT, "hmm", period=WINDOW + step) for step in (0.016, 0.004, 0.001)]
    coarse, medium, fine = (errors(run, reference).speed for run in runs)
    assert coarse > 2 * medium > 4 * fine


def test_fixed_steps_keep_the_papers_pattern():
    result = paper_run("S1").sel(time=slice(2, 9))
    assert result.resolved.mean() == pytest.approx(1 / 2.625, abs=0.01)
    assert result.macro_step.values == pytest.approx(1.625 * WINDOW)
    assert result.micro_step.median() == pytest.approx(330e-6)


def test_variable_steps_restart_after_each_event_and_grow_to_their_cap():
    result = paper_run("S4")
    for start, stop in ((0, 1.18), (8 - WINDOW, 9.08)):
        assert result.resolved.sel(time=slice(start, stop)).all()
        steps = result.macro_step.sel(time=slice(stop, stop + 6)).dropna("time").values
        assert steps[0] == pytest.approx(1e-3)
        assert (steps[1:] / steps[:-1]).max() == pytest.approx(1.05)
        assert steps.max() == pytest.approx(0.04)


def test_a_fault_is_resolved_until_its_poles_open_even_with_no_delay():
    study = replace(SHORT, events=[hl.Fault(9, at=0.1, duration=0.2, resistance=1)], duration=0.5)
    result = hl.simulate(study, "hmm", delay=0)
    assert result.resolved.sel(time=slice(0.1, result.pole_time.max())).all()
    assert not result.resolved.sel(time=slice(0, 0.1)).all()


def test_neither_sampling_nor_pausing_changes_the_solution():
    dense = hl.simulate(SHORT, "hmm", sample=2.5e-4)
    sparse = hl.simulate(SHORT, "hmm", sample=dense.time.values[::400])
    xr.testing.assert_equal(sparse.bus_voltage, dense.bus_voltage[::400])


def test_a_limit_holds_within_macro_steps():
    grid = GRID.with_parameters(2, emax=2.2)
    study = hl.Scenario(grid, [hl.SetpointStep(2, "v_ref", 0.1, at=0.0)], duration=1.0)
    result = hl.simulate(study, "hmm", record="field_voltage", delay=0, period=0.05)
    assert result.field_voltage.sel(machine="2:1").max() == pytest.approx(2.2, abs=1e-5)


def test_a_result_can_be_resumed():
    resumed = hl.resume(hl.simulate(SHORT, "hmm"), [], duration=3.0)
    assert_follows(resumed, replace(SHORT, duration=3.0))


@pytest.mark.parametrize("options", [{"split": "printed"}, {"period": 5 * WINDOW}])
def test_divergence_is_raised_with_the_run_so_far(options):
    with pytest.raises(hl.SimulationError, match="shorten period") as caught:
        hl.simulate(hl.scenario("S1"), "hmm", **options)
    assert 1.18 < caught.value.result.time[-1] <= caught.value.time < 10


def test_steps_that_miss_are_warned_of():
    study = hl.Scenario(GRID, [hl.GeneratorTrip(2, at=0.2)], duration=6.0)
    with pytest.warns(hl.AccuracyWarning, match="missed a bus voltage") as caught:
        result = hl.simulate(study, "hmm", period=2.625 * WINDOW)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.doubt == str(caught[0].message)
    error = errors(result, hl.simulate(study, "taylor")).voltage
    assert error / 2 < result.landing_error < 2 * error


def test_the_last_macro_step_is_checked_too():
    with pytest.warns(hl.AccuracyWarning, match="missed a bus voltage"):
        assert hl.simulate(SHORT, "hmm", period=10).macro_steps == 1


def test_slow_drift_is_warned_of_with_its_size():
    study = hl.scenario("S1")
    with pytest.warns(hl.AccuracyWarning, match="have drifted") as caught:
        result = hl.simulate(study, "hmm", check=True)
    told = float(re.search(r"by up to (\S+) pu", str(caught[0].message))[1])
    assert result.landing_error < 0.02
    assert told == pytest.approx(errors(result, hl.simulate(study, "taylor")).voltage, rel=0.2)


def test_an_injection_too_fast_to_follow_is_warned_of():
    study = hl.Scenario(GRID, [hl.CurrentInjection(7, 0.32, 1.0)], duration=1.2)
    with pytest.warns(hl.AccuracyWarning, match="59 Hz"):
        result = hl.simulate(study, "hmm")
    resumed = hl.resume(result, [hl.LoadOutage(9, at=1.2)], duration=1.3)  # all in full EMT
    assert (resumed.doubt, resumed.landing_error) == (result.doubt, result.landing_error)


@pytest.mark.parametrize(
    ("case", "given", "expected"),
    [
        ("S1", {}, {"period": 0.0693, "tol": None, "step": 330e-6}),
        ("S1", {"tol": 0.1}, {"period": None, "tol": 0.1, "step": 330e-6}),
        ("S1", {"max_macro_step": 0.02}, {"period": None, "tol": 0.01}),
        ("S1", {"window": 0.04, "order": 10}, {"period": 0.105, "step": None}),
        ("S4", {}, {"period": None, "tol": 0.01, "step": None}),
        ("S4", {"period": 0.05, "frame": 31}, {"period": 0.05, "tol": None, "frame": "31:1"}),
    ],
)
def test_given_options_displace_the_papers(case, given, expected):
    options = checked_options(hl.scenario(case), "hmm", given)
    assert {name: options[name] for name in expected} == pytest.approx(expected)
    assert checked_options(hl.scenario(case), "hmm", options) == options


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 0.05, "tol": 0.01}, "not both"),
        ({"period": 0.02}, "longer than the window"),
        ({"window": float("nan")}, "window"),
        ({"tol": 0}, "tol"),
        ({"delay": -1}, "delay"),
        ({"split": "slow"}, "fast-inverter"),
        ({"frame": "9:1"}, "frame must be"),
        ({"frame": None}, "frame must be"),
        ({"kernel_d": 0}, "kernel_d"),
        ({"max_growth": 0.9}, "max_growth"),
        ({"max_macro_step": "long"}, "max_macro_step"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(hl.InputError, match=message):
        hl.simulate(SHORT, "hmm", **options)
