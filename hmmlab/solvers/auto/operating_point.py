"""The operating point: the mean over a cycle, for the frames and the stability monitor."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import copy
from hmmlab.circuit.frames import Frames, add_advance, speed_up
from hmmlab.circuit.layout import Layout, aligned
from hmmlab.compile.jit import internal
from hmmlab.compile.structs import Struct
from hmmlab.solvers.auto.tableau import STAGES
from hmmlab.solvers.auto.tuning import (
    LEAST_MOVE,
    LONGEST_MIDDLE,
    LONGEST_WAIT,
    SWITCHING_MOVE,
    UNSEEN,
    WAIT_GROWTH,
)
from hmmlab.solvers.auto.weights import Weights

_LAG = 0.003  # rad: frames that fall behind by less in a step are left as they are


class OperatingPoint(Struct):
    """Its state vectors are in the frames."""

    mean: np.ndarray
    total: np.ndarray  # of the cycle that is under way
    checked: np.ndarray  # the mean at the monitor's last check
    when: float = np.nan  # the time of the mean
    summed: float = 0.0  # s in `total`
    unchecked: float = 0.0  # s since the last check
    move: float = SWITCHING_MOVE  # pu: the furthest it has been from there
    wait: float = 0.0  # s: the least time to the next check

    def restart(self) -> None:
        self.total[:], self.when, self.summed = 0.0, np.nan, 0.0

    def note_jump(self) -> None:
        self.move, self.wait = SWITCHING_MOVE, 0.0

    def note_check(self) -> tuple[np.ndarray, float]:
        """The monitor checks now, at the state and time that this returns."""
        self.wait = min(WAIT_GROWTH * self.unchecked, LONGEST_WAIT)
        self.checked[:], self.unchecked, self.move = self.mean, 0.0, 0.0
        return self.checked, self.when


def new_operating_point(layout: Layout) -> OperatingPoint:
    return OperatingPoint(*aligned(3, layout.width))


@internal
def _integrate(
    point: OperatingPoint, table: np.ndarray, end: int, low: float, high: float, f: float
) -> None:
    """Add f times the integral of the step's polynomial."""
    total, lower, upper = point.total, low, high
    for k in range(STAGES + 1):
        row, factor = table[k], f * (upper - lower) / (k + 1)
        for i in range(end):
            total[i] += factor * row[i]
        lower, upper = lower * low, upper * high


@internal
def follow(
    point: OperatingPoint,
    frames: Frames,
    table: np.ndarray,
    state: np.ndarray,
    end: int,
    t: float,
    h: float,
    reached: float,
) -> bool:
    """Take in a step's polynomial and its last state. Returns whether the frames sped up."""
    total, cycle = point.total, 2 * np.pi / frames.omega0
    point.unchecked += reached - t
    smooth, rest = h > LONGEST_MIDDLE * cycle, max(cycle - point.summed, 0.0)
    if smooth:
        copy(state[:end], total)
    else:
        _integrate(point, table, end, 0.0, min(rest, reached - t) / h, h / cycle)
        if reached - t < rest * (1 - 1e-9):
            point.summed += reached - t
            return False
    when = reached if smooth else t + rest - cycle / 2
    span, lag = max(when - point.when, cycle), 0.0
    if point.when < when:
        for island in range(len(frames.change)):
            frames.change[island] = 0.0
        add_advance(frames, point.mean, total)
        for island in range(len(frames.change)):
            lag = max(lag, abs(frames.change[island]) * h / span)
    for i in range(end):
        point.mean[i], total[i] = total[i], 0.0
    point.when, point.summed = when, 0.0
    if lag > _LAG:
        speed_up(frames, span, reached)
    return lag > _LAG


@internal
def check_is_due(point: OperatingPoint, layout: Layout, weights: Weights, left: float) -> bool:
    """Brings `move` up to date. The next stop, `left` seconds ahead, has a check of its own."""
    now, then, move = point.mean, point.checked, point.move
    if point.summed or not point.when >= 0:
        return False
    if move < SWITCHING_MOVE:
        for i in range(layout.states, layout.pairs):
            move = max(move, abs(now[i] - then[i]) * weights.in_move[i] * weights.values[i])
        for i in range(layout.pairs, layout.buses_end, 2):
            change = now[i] * now[i] + now[i + 1] * now[i + 1]
            change -= then[i] * then[i] + then[i + 1] * then[i + 1]
            move = max(move, 0.5 * abs(change))
        point.move = min(move, SWITCHING_MOVE)
    unseen = max(point.move, LEAST_MOVE) * point.unchecked
    return unseen >= UNSEEN and point.wait <= point.unchecked < 2 * left
