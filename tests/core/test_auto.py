"""`auto` against full EMT."""

import re

import numpy as np
import pytest

import hmmlab as hl
from hmmlab import BranchTrip, CurrentInjection, Fault, GeneratorTrip, LoadOutage, SetpointStep
from hmmlab.results.compare import errors
from hmmlab.simulation import driver
from hmmlab.solvers.auto import tuning
from hmmlab.workbook.benchmark import public

pytestmark = pytest.mark.filterwarnings("error::hmmlab.OscillationWarning")


def only_inverters():
    grid = hl.load("kundur_ibr").with_inverter(2, "forming").with_inverter(3, "forming")
    return grid.with_inverter(4)


STUDIES = {
    "islands": ("kundur", [BranchTrip("7-8:1", 0.1), BranchTrip("7-8:2", 0.3)]),
    "islands that join again": (
        "kundur",
        [BranchTrip("7-8:1", 0.1, 0.6), BranchTrip("7-8:2", 0.3, 0.4)],
    ),
    "a generator on its own": ("ieee39", [BranchTrip("2-30", 0.1)]),
    "no machine": (only_inverters, [Fault(8, 0.1, 0.05), LoadOutage(9, 2.0, 0.3)]),
    "no generator left": ("kundur", [GeneratorTrip(bus, 0.1 * bus) for bus in (1, 2, 3, 4)]),
    "an exciter's limit": (
        "kundur",
        [SetpointStep(1, "v_ref", 0.2, 0.1), SetpointStep(1, "v_ref", -0.2, 2)],
    ),
    "inverters' limits": (
        "ieee39_ibr",
        [SetpointStep(32, "p_ref", 0.8, 0.1), SetpointStep(35, "q_ref", 3, 1)],
    ),
    "a lasting fault": ("ieee39_ibr", [Fault(4, 0.1, 2.0, resistance=0.3)]),
    "a forced swing": ("ieee39_ibr", [CurrentInjection(30, 0.32, 1.0, modulated=True)]),
    "a slow beat": ("kundur_ibr", [CurrentInjection(7, 0.05, 57.0, at=0.5)]),
    "a large swing": ("kundur_ibr", [LoadOutage(7, 0.1, 1.0)]),
    "a slow ringing": ("kundur", [Fault(11, 0.224, 0.1462, resistance=0.02)]),
    "a fault at once": ("kundur_ibr", [Fault(7, 0.0, 0.05)]),
}


def both(study, **options):
    full = hl.simulate(study, "taylor", sample=3.1e-3)
    return hl.simulate(study, sample=3.1e-3, **options), full


@pytest.mark.parametrize("name", STUDIES)
def test_it_follows_full_emt_and_skips_most_of_it(name):
    grid, events = STUDIES[name]
    result, full = both(hl.Scenario(grid() if callable(grid) else hl.load(grid), events, 4.0))
    assert errors(result, full).within(1e-3, 1e-3, 2e-5)
    assert result.resolved.mean() < 0.5
    assert float(result.resolved.mean()) == pytest.approx(result.micro_time / 4, abs=0.01)


def test_ringing_is_not_dropped_at_a_phase_at_which_the_error_estimate_is_zero(monkeypatch):
    """The zero sequence rings at 600 Hz in one mode, and the middle gear follows it."""
    monkeypatch.setattr(tuning, "WINDOW_STEPS", 6)
    worst = 0.0
    for cycles in np.linspace(4, 5, 24):
        study = hl.Scenario(hl.load("kundur_ibr"), [Fault(8, 0.01, cycles / 60)], 0.35)
        runs = (hl.simulate(study, m, 4.3e-4, ["bus_voltage"]) for m in ("auto", "taylor"))
        worst = max(worst, errors(*runs).voltage)
    assert worst < 3.5e-4


def test_an_unloaded_branch_does_not_hold_it_in_the_micro_gear(shared, monkeypatch):
    """Its current is so small that the micro-steps' own error could pass for ringing."""
    monkeypatch.setattr(tuning, "MICRO_ORDER", 18)
    monkeypatch.setattr(tuning, "WINDOW_STEPS", 16)
    study = hl.Scenario(public.grid("activsg200", shared / "cases"), [Fault(66, 1.0, 0.06)], 3.0)
    assert hl.simulate(study, sample=0.1).micro_time < 0.3


LASTING = {
    "one phase through a resistance": Fault(8, 0.1, 2.0, resistance=0.5, phases="a"),
    "two phases, bolted": Fault(8, 0.1, 2.0, phases="bc"),
    "one phase at a machine": Fault(3, 0.1, 2.0, resistance=0.2, phases="b"),
    "an injection at 1 Hz": CurrentInjection(7, 0.3, 1.0, at=0.1),
}


@pytest.mark.parametrize("name", LASTING)
def test_the_middle_gear_follows_lasting_content_near_the_fundamental(name):
    result, full = both(hl.Scenario(hl.load("kundur"), [LASTING[name]], 1.5))
    assert (result.gear.sel(time=slice(0.8, None)) == 1).mean() > 0.9
    assert errors(result, full).within(3e-4, 5e-4, 1e-6)


@pytest.mark.parametrize("resistance", [0.0, 0.2])
def test_the_middle_gear_follows_an_unbalance_in_the_circuit_of_an_imported_grid(resistance):
    grid = hl.load("ieee39").with_bandwidth(5000)
    result, full = both(hl.Scenario(grid, [Fault(16, 0.05, 2.0, resistance, "a")], 1.0))
    assert (result.gear.sel(time=slice(0.6, None)) == 1).mean() > 0.9
    assert errors(result, full).within(3e-4, 1e-3, 1e-6)


@pytest.mark.filterwarnings("ignore::hmmlab.OscillationWarning")
def test_a_study_that_magnifies_errors_is_warned_of(monkeypatch):
    monkeypatch.setattr(tuning, "AGREEMENT", 0.05)  # a study that truly misses `tol` is chaotic
    study = hl.Scenario(hl.load("kundur_ibr"), [LoadOutage(7, 0.1227, breaker=True)], 3.5)
    with pytest.warns(hl.AccuracyWarning, match="magnifies small errors") as caught:
        result, full = both(study)
    told = float(re.search(r"by up to (\S+) pu", str(caught[0].message))[1])
    assert told == pytest.approx(errors(result, full).voltage, rel=0.5)


def test_a_wide_swing_that_the_second_run_confirms_is_not_warned_of():
    result, full = both(hl.Scenario(hl.load("ieee39"), [BranchTrip("2-30", 0.1)], 2.0))
    assert result.doubt == ""
    assert errors(result, full).voltage < 5e-4


def test_a_fault_passes_through_the_three_gears_in_turn():
    result, full = both(hl.Scenario(hl.load("ieee39"), [Fault(16, 0.0, 0.06)], 4.0))
    gear = result.gear.values
    inner = gear[result.time < 3.95]  # the last step is cut to fit
    assert [inner[0], *inner[1:][np.diff(inner) != 0]] == [0, 1, 2]
    assert (result.resolved == (gear == 0)).all()
    assert not full.gear.any()


def test_on_3900_buses_the_neighbours_of_a_fault_move_as_on_390():
    """The rest of the grid is too far away to matter within 30 ms."""
    runs = [
        hl.simulate(
            hl.Scenario(hl.load(name), [Fault(10, 0.01, 0.1)], 0.03),
            record={"bus_voltage": [11, 32]},
        )
        for name in ("synthetic390", "synthetic3900")
    ]
    assert abs(runs[0].bus_voltage - runs[1].bus_voltage).max() < 5e-3


def test_the_error_falls_with_tol():
    study = hl.scenario("S1")
    full = hl.simulate(study, "taylor", defect=1e-7, sample=7e-3)
    found = np.array(
        [errors(hl.simulate(study, tol=tol, sample=7e-3), full) for tol in (1e-2, 1e-4, 1e-6)]
    )
    assert (found[1:] < found[:-1] / 10).all()
    assert found[-1, 0] < 1e-6


@pytest.mark.parametrize("method", ["auto", "taylor"])
def test_neither_sampling_nor_pausing_changes_the_solution(method, monkeypatch):
    study = hl.Scenario(hl.load("kundur_ibr"), [Fault(7, 0.1, 0.08)], 2.0)
    fine = hl.simulate(study, method, sample=1e-4)
    monkeypatch.setattr(driver.PAUSES, "piece", 1e-9)
    few = hl.simulate(study, method, sample=[0.15, 0.7, 2.0], record=["bus_voltage"])
    assert (few.bus_voltage == fine.bus_voltage.sel(time=few.time)).all()
    assert (few.micro_steps, few.macro_steps) == (fine.micro_steps, fine.macro_steps)
