"""The predictor of an implicit step: the first guess of Newton's method."""

from __future__ import annotations

import numpy as np

from hmmlab.compile.intrinsics import store, times, times_plus
from hmmlab.compile.jit import internal
from hmmlab.compile.structs import Struct
from hmmlab.solvers.auto.radau import Radau
from hmmlab.solvers.auto.shifted import PARTS, number
from hmmlab.solvers.auto.tableau import NODES, STAGES
from hmmlab.solvers.auto.tuning import LONGEST_MIDDLE

_REMEMBERED = 12  # steps


class History(Struct):
    changes: np.ndarray  # `Radau.changes` of the last steps
    spans: np.ndarray  # (step, 2): its start and its length
    taken: int = 0  # how many steps in all


def new_history(radau: Radau) -> History:
    changes = np.empty((_REMEMBERED, *radau.changes.shape))
    return History(changes, np.zeros((_REMEMBERED, 2)))


@internal
def remember(history: History, radau: Radau, t: float, h: float) -> None:
    slot = history.taken % _REMEMBERED
    history.spans[slot, 0], history.spans[slot, 1] = t, h
    for i in range(len(radau.changes)):
        store(history.changes[slot], PARTS * i, number(radau.changes, i))
    history.taken += 1


@internal
def _extrapolate(history: History, radau: Radau, slot: int, t: float, h: float) -> None:
    """Along the parabola through three stages of the step that ended at t."""
    then, span = history.spans[slot, 0], history.spans[slot, 1]
    old, now = history.changes[slot], (t - then) / span
    a, b, c = NODES[2], NODES[4], NODES[7]
    for i in range(len(old)):
        slope = (old[i, 7] - old[i, 4]) * (1 / (c - b))
        bend = (slope - (old[i, 4] - old[i, 2]) * (1 / (b - a))) * (1 / (c - a))
        for k in range(STAGES):
            ahead = NODES[k] * (h / span)
            radau.changes[i, k] = ahead * (slope + bend * (2 * now + ahead - b - c))


@internal
def _in_phase(history: History, cycle: float, t: float, h: float, cycles: int) -> int:
    """The slot of a step of this length that began so many cycles before t; else -1."""
    for slot in range(min(history.taken, _REMEMBERED)):
        if (
            abs(history.spans[slot, 1] - h) < 1e-8 * h
            and abs((t - history.spans[slot, 0]) / cycle - cycles) < 0.02
        ):
            return slot
    return -1


@internal
def predict(history: History, radau: Radau, cycle: float, t: float, h: float) -> None:
    """Fill `radau.changes`."""
    changes, last = radau.changes, (history.taken - 1) % _REMEMBERED
    if history.taken and min(h, history.spans[last, 1]) > LONGEST_MIDDLE * cycle:
        _extrapolate(history, radau, last, t, h)
        return
    for cycles in range(1, 4):
        once = _in_phase(history, cycle, t, h, cycles)
        if once >= 0:
            twice = _in_phase(history, cycle, t, h, 2 * cycles)
            recent, earlier = history.changes[once], history.changes[once if twice < 0 else twice]
            for i in range(len(changes)):
                trend = times_plus(number(earlier, i), -1.0, times(number(recent, i), 2.0))
                store(changes, PARTS * i, trend)
            return
    for i in range(len(changes)):
        for k in range(STAGES):
            changes[i, k] = 0.0
