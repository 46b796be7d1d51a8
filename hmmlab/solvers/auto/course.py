"""The slow course of a run: its mean over a cycle, which the frames follow and the guard reads."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import copy
from hmmlab.circuit.frames import Frames, add_advance, speed_up
from hmmlab.circuit.layout import Layout, aligned
from hmmlab.compile.jit import internal
from hmmlab.compile.structs import Struct
from hmmlab.solvers.auto.pace import LONGEST_MIDDLE
from hmmlab.solvers.auto.scales import Scales
from hmmlab.solvers.auto.tableau import STAGES

# A mode's growth rate moves with the operating point, so what can grow unseen goes with the move
# times the time. The guard looks when that product reaches `_UNSEEN`. A look that finds a mode
# takes the run back, so a later look loses nothing, and the least wait between two triples.
_UNSEEN = 0.2  # pu s
_LONGEST_WAIT = 4.0  # s
_LEAST_MOVE = 0.04
_SWITCHING_MOVE = 0.5  # what an event or a limiter counts as
_LAG = 0.003  # rad: frames that fall behind by less in a step are left as they are


class Course(Struct):
    """Rows in the frames."""

    mean: np.ndarray
    total: np.ndarray  # of the cycle that is under way
    checked: np.ndarray  # the mean at the guard's last look
    when: float = np.nan  # the time of the mean
    summed: float = 0.0  # s in `total`
    unchecked: float = 0.0  # s since the last look
    move: float = _SWITCHING_MOVE
    wait: float = 0.0

    def restart(self) -> None:
        self.total[:], self.when, self.summed = 0.0, np.nan, 0.0

    def note_look(self) -> tuple[np.ndarray, float]:
        """The guard looks now, at the state and time that this returns."""
        self.wait = min(3 * self.unchecked, _LONGEST_WAIT)
        self.checked[:], self.unchecked, self.move = self.mean, 0.0, 0.0
        return self.checked, self.when


def new_course(layout: Layout) -> Course:
    return Course(*aligned(3, layout.width))


@internal
def _integrate(
    course: Course, table: np.ndarray, end: int, low: float, high: float, f: float
) -> None:
    """Add f times the integral of the step's polynomial."""
    total, lower, upper = course.total, low, high
    for k in range(STAGES + 1):
        row, factor = table[k], f * (upper - lower) / (k + 1)
        for i in range(end):
            total[i] += factor * row[i]
        lower, upper = lower * low, upper * high


@internal
def follow(
    course: Course,
    frames: Frames,
    table: np.ndarray,
    state: np.ndarray,
    end: int,
    t: float,
    h: float,
    reached: float,
) -> bool:
    """Take in a step's polynomial and its last state. Returns whether the frames sped up."""
    total, cycle = course.total, 2 * np.pi / frames.omega0
    course.unchecked += reached - t
    smooth, rest = h > LONGEST_MIDDLE * cycle, max(cycle - course.summed, 0.0)
    if smooth:
        copy(state[:end], total)
    else:
        _integrate(course, table, end, 0.0, min(rest, reached - t) / h, h / cycle)
        if reached - t < rest * (1 - 1e-9):
            course.summed += reached - t
            return False
    when = reached if smooth else t + rest - cycle / 2
    span, lag = max(when - course.when, cycle), 0.0
    if course.when < when:
        for island in range(len(frames.change)):
            frames.change[island] = 0.0
        add_advance(frames, course.mean, total)
        for island in range(len(frames.change)):
            lag = max(lag, abs(frames.change[island]) * h / span)
    for i in range(end):
        course.mean[i], total[i] = total[i], 0.0
    course.when, course.summed = when, 0.0
    if lag > _LAG:
        speed_up(frames, span, reached)
    return lag > _LAG


@internal
def note_switching(course: Course) -> None:
    course.move = _SWITCHING_MOVE


@internal
def look_is_due(course: Course, layout: Layout, scales: Scales) -> bool:
    now, then, move = course.mean, course.checked, max(course.move, _LEAST_MOVE)
    waited = course.unchecked >= course.wait
    if course.summed or not (waited and course.when >= 0):
        return False
    for i in range(layout.states, layout.pairs):
        move = max(move, abs(now[i] - then[i]) * scales.telling[i] * scales.weights[i])
    for i in range(layout.pairs, layout.buses_end, 2):
        move = max(move, 0.5 * abs(now[i] ** 2 + now[i + 1] ** 2 - then[i] ** 2 - then[i + 1] ** 2))
    return min(move, _SWITCHING_MOVE) * course.unchecked >= _UNSEEN
