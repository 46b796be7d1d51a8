"""The macro-process of `auto`: Radau steps under error control, through limiters' switchings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.lanes import FIELD
from hmmlab.compile.pointwise import DECIDE
from hmmlab.solvers.auto.radau import NODES, Radau, converge, cubic_error, fit_cubic
from hmmlab.solvers.auto.scales import Scales, note_sizes
from hmmlab.solvers.auto.shifted import Shifted
from hmmlab.solvers.recorder import (
    PAUSED,
    REACHED,
    SAME_INSTANT,
    TIME,
    Recorder,
    count_macro_step,
    next_sample,
    record,
)
from hmmlab.solvers.roots import SCRATCH, evaluate, first_switch
from hmmlab.system.frames import (
    Frames,
    add_advance,
    add_spin,
    release_devices,
    speed_up,
    turn,
    turn_devices,
)
from hmmlab.system.layout import Layout, aligned
from hmmlab.system.plant import Plant, copy, has_diverged, run_devices

# Further ways for `macro_steps` to end: micro-steps would be cheaper; the guard should look.
NOT_PAYING, GUARD_DUE = 10, 11

_LONGEST_STEP = 0.25  # s
_FIRST_STEP = 0.02
_SHORTEST_CUT = 1e-5
_BREAK_EVEN = 1.5e-3  # s of micro-steps that cost as much as one try
_MOST_CREDIT = 0.03

# Shares of `tol`.
_STEP_ERROR = 0.06
_NEWTON_ERROR = 1e-3
_OVERSHOOT = 1e-3  # of a limit

# A mode's growth rate moves with the operating point, so what can grow unseen goes with the move
# times the time. The guard looks when that product reaches `_UNSEEN`.
_UNSEEN = 0.1  # pu s
_LEAST_MOVE = 0.02
_SWITCHING_MOVE = 0.5  # what an event or a limiter counts as

# Entries of `Macro.memory`. The cubic in hand spans _SPAN seconds, and the state is at _AT in it.
_STEP, _SPAN, _AT, _CREDIT, LONGEST, UNCHECKED, _MOVE = range(7)


class Macro(NamedTuple):
    radau: Radau
    checked: np.ndarray  # the state at the guard's last look
    scratch: np.ndarray
    memory: np.ndarray
    tol: float

    def forget_looks(self) -> None:
        """The equations have changed."""
        self.memory[[LONGEST, UNCHECKED, _MOVE]] = _LONGEST_STEP, 0.0, _SWITCHING_MOVE

    def note_look(self) -> np.ndarray:
        """The guard looks now, at the state that this returns."""
        self.checked[:], self.memory[[UNCHECKED, _MOVE]] = self.radau.start, 0.0
        return self.checked


def new_macro(layout: Layout, tol: float) -> Macro:
    rows = aligned(13, layout.width)
    radau = Radau(rows[0], rows[1:4], rows[4:7], rows[7:12])
    return Macro(radau, rows[12], np.zeros(4 + SCRATCH), np.zeros(7), tol)


@compiled
def hand_over(
    plant: Plant,
    frames: Frames,
    scales: Scales,
    macro: Macro,
    row: np.ndarray,
    t: float,
    calm: bool,
) -> None:
    """Start from the micro-solver's state; with a long step if it is `calm` altogether."""
    start, memory = macro.radau.start, macro.memory
    copy(row[: plant.layout.zeros], start)
    turn(frames, start, t, -1.0)
    note_sizes(scales, plant.layout.pairs, start)
    memory[_STEP], memory[_SPAN] = _LONGEST_STEP if calm else _FIRST_STEP, 0.0
    memory[_CREDIT] = _MOST_CREDIT


@internal
def _guess(frames: Frames, macro: Macro, end: int, h: float) -> None:
    """From the cubic in hand, which was made before the frames' slips took their last `change`."""
    radau, memory = macro.radau, macro.memory
    for k in range(3):
        if memory[_SPAN] > 0:
            evaluate(
                radau.cubic, 3, memory[_AT] + NODES[k] * h / memory[_SPAN], end, radau.stages[k]
            )
            add_spin(frames, 0.0, frames.change, NODES[k] * h, radau.start, radau.stages[k])
        else:
            copy(radau.start, radau.stages[k])


@internal
def _unseen(layout: Layout, scales: Scales, macro: Macro) -> float:
    now, then, move = macro.radau.start, macro.checked, max(macro.memory[_MOVE], _LEAST_MOVE)
    for i in range(layout.states, layout.pairs):
        move = max(move, abs(now[i] - then[i]) * scales.telling[i] * scales.weights[i])
    for i in range(layout.pairs, layout.buses_end, 2):
        move = max(move, 0.5 * abs(now[i] ** 2 + now[i + 1] ** 2 - then[i] ** 2 - then[i + 1] ** 2))
    return move * macro.memory[UNCHECKED]


@internal
def _accept(
    plant: Plant,
    frames: Frames,
    macro: Macro,
    recorder: Recorder,
    h: float,
    reached: float,
) -> None:
    """Take the samples, move the state on, and let the frames follow their islands."""
    radau, layout, t = macro.radau, plant.layout, recorder.tally[TIME]
    release_devices(plant, frames)
    while next_sample(recorder) < reached:
        evaluate(radau.cubic, 3, (next_sample(recorder) - t) / h, layout.guards, recorder.row)
        turn(frames, recorder.row, next_sample(recorder), 1.0)
        record(plant, recorder, np.nan, reached - t)
    add_advance(frames, radau.start, radau.stages[2])
    speed_up(frames, max(h, _FIRST_STEP), reached)
    macro.memory[_AT] = (reached - t) / h
    macro.memory[_CREDIT] = min(macro.memory[_CREDIT] + reached - t, _MOST_CREDIT)
    macro.memory[UNCHECKED] += reached - t
    evaluate(radau.cubic, 3, macro.memory[_AT], layout.zeros, radau.start)
    count_macro_step(recorder.tally, reached)


@internal
def _step(
    plant: Plant,
    frames: Frames,
    solver: Shifted,
    scales: Scales,
    macro: Macro,
    recorder: Recorder,
    stop: float,
) -> bool:
    """Try until a step is accepted. Returns False if that does not pay."""
    radau, memory, layout, t = macro.radau, macro.memory, plant.layout, recorder.tally[TIME]
    turn_devices(plant, frames, t)
    run_devices(plant, FIELD, radau.start, radau.slopes[0], t, DECIDE)
    h, aimed = min(memory[_STEP], memory[LONGEST]), False
    while memory[_CREDIT] > 0:
        memory[_CREDIT] -= _BREAK_EVEN
        last = t + h >= stop - SAME_INSTANT
        h = stop - t if last else min(h, 0.6 * (stop - t))
        _guess(frames, macro, layout.zeros, h)
        enough = _NEWTON_ERROR * macro.tol
        iterations = converge(plant, frames, solver, radau, scales.weights, t, h, enough)
        if not iterations or has_diverged(layout, radau.stages[2], layout.zeros):
            h = memory[_STEP] = 0.4 * h
            memory[_SPAN] = 0.0
            continue
        fit_cubic(plant, frames, radau, t, h)
        memory[_SPAN], memory[_AT] = h, 0.0
        for island in range(len(frames.change)):
            frames.change[island] = 0.0
        error = cubic_error(plant, frames, solver, radau, scales.weights, t, h)
        factor = max(0.85 * (_STEP_ERROR * macro.tol / error) ** 0.25, 0.2)
        if not error <= _STEP_ERROR * macro.tol:
            h = memory[_STEP] = factor * h
            continue
        if not aimed:
            memory[_STEP] = h * min(factor, 3.0 if iterations < 7 else 1.0)
        switch = first_switch(plant, radau.cubic, 3, 1.0, _OVERSHOOT * macro.tol, macro.scratch)
        if 0.05 < switch < 0.9 and not aimed:
            # The step's end is far more exact than its inside, so end just past the switching.
            h, aimed = 1.03 * switch * h, True
            continue
        reached = stop if last else t + h
        if switch < 1:
            reached, memory[_MOVE] = (
                min(t + max(switch * h, _SHORTEST_CUT), reached),
                _SWITCHING_MOVE,
            )
        _accept(plant, frames, macro, recorder, h, reached)
        note_sizes(scales, layout.pairs, radau.start)
        if aimed or switch < 1:
            memory[_SPAN] = 0.0
        return True
    return False


@compiled
def macro_steps(
    plant: Plant,
    frames: Frames,
    solver: Shifted,
    scales: Scales,
    macro: Macro,
    recorder: Recorder,
    row: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    """Go on from `macro`'s own state, and leave a copy of it in `row`, out of the frames."""
    status = PAUSED
    while status == PAUSED:
        if not _step(plant, frames, solver, scales, macro, recorder, stop):
            status = NOT_PAYING
        elif recorder.tally[TIME] >= stop:
            status = REACHED
        elif _unseen(plant.layout, scales, macro) >= _UNSEEN:
            status = GUARD_DUE
        elif recorder.tally[TIME] >= pause:
            break
    release_devices(plant, frames)
    copy(macro.radau.start[: plant.layout.guards], row)
    turn(frames, row, recorder.tally[TIME], 1.0)
    return status
