"""The lengths of the implicit steps, and Newton's first guess.

Steps are simple fractions or multiples of a cycle. Then the factors of one serve the next, and
what a step did a cycle ago is a close guess of what it does now.
"""

from __future__ import annotations

import numpy as np

from hmmlab.compile.intrinsics import store, times, times_plus
from hmmlab.compile.jit import internal
from hmmlab.compile.structs import Struct
from hmmlab.solvers.auto.radau import Radau
from hmmlab.solvers.auto.shifted import PARTS, number
from hmmlab.solvers.auto.tableau import NODES, STAGES

_FRACTIONS = 1 / np.array([1024, 512, 256, 128, 64, 32, 16, 12, 8, 6, 5, 4, 3, 2, 1.5])
RUNGS = np.append(_FRACTIONS, [1, 1.5, 2, 3, 4, 6, 8, 11, 14, 18])  # in cycles
LONGEST_MIDDLE = 1.75  # cycles: longer steps do not follow the fundamental
_REMEMBERED = 12  # steps


class Past(Struct):
    changes: np.ndarray  # `Radau.changes` of the last steps
    spans: np.ndarray  # (step, 2): its start and its length
    taken: int = 0  # how many steps in all


def new_past(radau: Radau) -> Past:
    changes = np.empty((_REMEMBERED, *radau.changes.shape))
    return Past(changes, np.zeros((_REMEMBERED, 2)))


@internal
def rung_below(cycles: float) -> int:
    rung = 0
    while rung + 1 < len(RUNGS) and RUNGS[rung + 1] <= cycles * (1 + 1e-9):
        rung += 1
    return rung


@internal
def remember(past: Past, radau: Radau, t: float, h: float) -> None:
    slot = past.taken % _REMEMBERED
    past.spans[slot, 0], past.spans[slot, 1] = t, h
    for i in range(len(radau.changes)):
        store(past.changes[slot], PARTS * i, number(radau.changes, i))
    past.taken += 1


@internal
def _extrapolate(past: Past, radau: Radau, slot: int, t: float, h: float) -> None:
    """Along the parabola through three stages of the step that ended at t."""
    then, span = past.spans[slot, 0], past.spans[slot, 1]
    old, now = past.changes[slot], (t - then) / span
    a, b, c = NODES[2], NODES[4], NODES[7]
    for i in range(len(old)):
        slope = (old[i, 7] - old[i, 4]) * (1 / (c - b))
        bend = (slope - (old[i, 4] - old[i, 2]) * (1 / (b - a))) * (1 / (c - a))
        for k in range(STAGES):
            ahead = NODES[k] * (h / span)
            radau.changes[i, k] = ahead * (slope + bend * (2 * now + ahead - b - c))


@internal
def _in_phase(past: Past, cycle: float, t: float, h: float, cycles: int) -> int:
    """The slot of a step of this length that began so many cycles before t; else -1."""
    for slot in range(min(past.taken, _REMEMBERED)):
        if past.spans[slot, 1] == h and abs((t - past.spans[slot, 0]) / cycle - cycles) < 0.02:
            return slot
    return -1


@internal
def guess(past: Past, radau: Radau, cycle: float, t: float, h: float) -> None:
    """Fill `radau.changes`."""
    changes, last = radau.changes, (past.taken - 1) % _REMEMBERED
    if past.taken and min(h, past.spans[last, 1]) > LONGEST_MIDDLE * cycle:
        _extrapolate(past, radau, last, t, h)
        return
    for cycles in range(1, 4):
        once = _in_phase(past, cycle, t, h, cycles)
        if once >= 0:
            twice = _in_phase(past, cycle, t, h, 2 * cycles)
            recent, earlier = past.changes[once], past.changes[once if twice < 0 else twice]
            for i in range(len(changes)):
                trend = times_plus(number(earlier, i), -1.0, times(number(recent, i), 2.0))
                store(changes, PARTS * i, trend)
            return
    for i in range(len(changes)):
        for k in range(STAGES):
            changes[i, k] = 0.0
