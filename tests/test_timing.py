"""The timing routine, on a clock that the test winds."""

import os
import threading
from functools import partial
from itertools import count

import locket
import pytest

import hmmlab as hl
from hmmlab.compile.cache import Stopwatch
from hmmlab.simulation.driver import PAUSES
from hmmlab.workbook import timing
from hmmlab.workbook.lockstep import Simulation
from hmmlab.workbook.timing import Spread, in_lockstep, side_by_side


@pytest.fixture(autouse=True)
def has_the_turn(monkeypatch):
    monkeypatch.setenv(timing.TURN_VARIABLE, "1")


def timed(costs, **limits):
    now, order = [0.0], []

    def run(name):
        now[0] += costs[name][order.count(name)]
        order.append(name)

    runs = {name: lambda name=name: run(name) for name in costs}
    return side_by_side(runs, clock=lambda: now[0], **limits), "".join(order)


def test_steady_runs_take_turns_for_the_least_rounds():
    found, order = timed({"a": [0.125] * 9, "b": [0.25] * 9})
    assert order == "ababab"
    assert (found["b"] / found["a"]).rounds == (2, 2, 2)


def test_noisy_runs_are_repeated_until_an_outlier_can_be_left_out():
    found, order = timed({"a": [0.5, *[0.125] * 8]})
    assert order == "a" * 8
    assert (found["a"].low, found["a"].high) == (0.125, 0.125)


def test_slow_runs_stop_at_their_budget():
    found, _ = timed({"a": [1, 2, 4, 8, 16]})
    assert (found["a"].low, found["a"].median, found["a"].high) == (1, 2, 4)


def test_a_busy_spell_that_hits_both_runs_leaves_their_ratio_alone():
    ratio = Spread((3, 6, 3)) / Spread((1, 2, 1))
    assert ratio.low == ratio.high == 3
    assert f"{ratio:.1f}" == "3.0"


def test_a_run_that_compiles_is_made_again(monkeypatch):
    now, costs = [0.0], [1, 1, 40]

    def run():
        now[0] += (cost := costs.pop())
        monkeypatch.setattr(Stopwatch, "seconds", Stopwatch.seconds + cost - 1)

    assert side_by_side({"a": run}, 2, 2, clock=lambda: now[0])["a"].rounds == (1, 1)


def test_the_turn_is_held_once_and_given_back(tmp_path, monkeypatch):
    monkeypatch.setenv("HMMLAB_CACHE", str(tmp_path))
    monkeypatch.delenv(timing.TURN_VARIABLE)
    lock = locket.lock_file(str(tmp_path / "timed-run.lock"), timeout=0)
    with timing.alone(), timing.alone(), pytest.raises(locket.LockError):
        lock.acquire()
    with lock:
        assert timing.TURN_VARIABLE not in os.environ


def stepping(now, end, cost, whole=None):
    """A simulation of 100 pieces, whose piece from time t takes cost(t) on the test's clock."""

    def call():
        now[0] += 1000  # its set-up
        PAUSES.reached(0.0)
        for piece in range(100):
            now[0] += cost(piece * end / 100)
            PAUSES.reached((piece + 1) * end / 100)
        now[0] += 1000  # its dataset

    return Simulation(call, end, whole or end)


def test_in_lockstep_a_machine_that_slows_down_within_a_round_leaves_the_ratio_alone():
    now = [0.0]

    def slowness():
        return 1 + 9 * (now[0] > 2200)

    runs = {k: stepping(now, 10, lambda t, k=k: k * slowness()) for k in (1, 3)}
    (found,) = in_lockstep(runs, least=1, most=1, clock=lambda: now[0])
    assert found[1].median > 400
    assert (found[3] / found[1]).median == pytest.approx(3, rel=0.03)


def test_set_up_is_left_out_and_a_stretch_is_scaled_by_its_steady_part():
    now = [0.0]
    runs = {
        "whole": stepping(now, 10, lambda t: 15 if t < 0.99 else 5),
        "stretch": stepping(now, 2, lambda t: 3 if t < 0.99 else 1, whole=10),
    }
    whole, late = in_lockstep(runs, since=(0, 5), clock=lambda: now[0])
    for name in runs:
        assert (whole[name].median, late[name].median) == pytest.approx((600, 250))


def test_a_failure_in_lockstep_is_raised_and_ends_the_other_runs():
    now, before = [0.0], threading.active_count()
    runs = {"good": stepping(now, 1, lambda t: 1), "bad": stepping(now, 1, lambda t: 1 / (t < 0.5))}
    with pytest.raises(ZeroDivisionError):
        in_lockstep(runs)
    assert threading.active_count() == before


def test_real_runs_in_lockstep_are_the_plain_runs():
    study, results = hl.Scenario(hl.load("kundur_ibr"), [hl.Fault(7, 0.01, 0.05)], 0.3), {}

    def run(defect):
        results[defect] = hl.simulate(study, "taylor", defect=defect)

    runs = {defect: Simulation(partial(run, defect), 0.3, 0.3) for defect in (1e-2, 1e-6)}
    whole, late = in_lockstep(runs, since=(0, 0.15), least=1, most=1, clock=count().__next__)
    for defect, result in results.items():
        assert 0 < late[defect].median < whole[defect].median
        assert result.bus_voltage.equals(hl.simulate(study, "taylor", defect=defect).bus_voltage)
