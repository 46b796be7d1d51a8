"""The middle and the macro gear: Radau steps under error control, through limiters' switchings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmlab.circuit.compiled import (
    CompiledSystem,
    active_end,
    copy,
    has_diverged,
    must_block,
    run_devices,
)
from hmmlab.circuit.frames import Frames, release_devices, turn, turn_devices
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.lanes import FIELD
from hmmlab.compile.pointwise import DECIDE
from hmmlab.solvers.auto.course import Course, follow, look_is_due, new_course, note_switching
from hmmlab.solvers.auto.linear import Linearised
from hmmlab.solvers.auto.pace import (
    LONGEST_MIDDLE,
    RUNGS,
    Past,
    guess,
    new_past,
    remember,
    rung_below,
)
from hmmlab.solvers.auto.radau import Radau, converge, fit_guards, fit_states, radau_of
from hmmlab.solvers.auto.scales import Scales, note_sizes
from hmmlab.solvers.auto.tableau import STAGES
from hmmlab.solvers.overvoltage import watch_buses
from hmmlab.solvers.recorder import (
    BLOCKING,
    DIVERGED,
    PAUSED,
    REACHED,
    SAME_INSTANT,
    TIME,
    Recorder,
    count_macro_step,
    next_sample,
    record,
)
from hmmlab.solvers.roots import SCRATCH, evaluate, first_switch, first_watch

# Further ways for `implicit_steps` to end: micro-steps would be cheaper; the guard should look.
NOT_PAYING, GUARD_DUE = 10, 11

_SHORTEST_CUT = 1e-5  # s
_MOST_CREDIT = 12.0  # tries that may be lost before the micro-solver takes over
_HOLD, _LONGEST_HOLD = 2, 60  # steps before a length that has failed is tried again; it doubles

# Shares of `tol`.
_STEP_ERROR = 0.07
_NEWTON_ERROR, _MACRO_ERROR = 5e-3, 1e-3  # of Newton's method, in the middle and the macro gear
_DEAD = 0.01  # a zero sequence
# How far a limit may be passed before the step ends. Among hundreds of generators some limiter
# switches every few milliseconds, and matters little, so there one cut serves several.
_LEAST_OVERSHOOT, _MOST_OVERSHOOT, _FEW_DEVICES = 1e-3, 0.3, 30

# Entries of `Implicit.memory`. The factors in hand are for a step of FACTORISED seconds, and a
# try costs as much as micro-steps over BREAK_EVEN seconds.
_RUNG, _FAILED, _PENALTY, _HELD, FACTORISED, _CREDIT, BREAK_EVEN = range(7)


class Implicit(NamedTuple):
    radau: Radau
    past: Past
    course: Course
    constants: np.ndarray  # the plant's, with the limiters' sides, when the factors were made
    scratch: np.ndarray
    memory: np.ndarray
    tol: float
    overshoot: float


def implicit_of(linearised: Linearised, tol: float) -> Implicit:
    radau, plant = radau_of(linearised), linearised.interval.compiled
    constants, scratch = np.zeros(len(plant.constants)), np.zeros(STAGES + 1 + SCRATCH)
    course = new_course(plant.layout)
    crowd = max(len(linearised.interval.system.grid.generators) / _FEW_DEVICES, 1) ** 2
    overshoot = min(_LEAST_OVERSHOOT * crowd, _MOST_OVERSHOOT) * tol
    return Implicit(radau, new_past(radau), course, constants, scratch, np.zeros(7), tol, overshoot)


def hand_over(
    implicit: Implicit, frames: Frames, row: np.ndarray, t: float, step: float, break_even: float
) -> None:
    """Start from the micro-solver's state, with a step of about this length."""
    radau, rung = implicit.radau, rung_below(step * frames.omega0 / (2 * np.pi))
    radau.start[:] = radau.rows[:STAGES] = row
    turn_row(frames, radau.start, t, -1.0)
    implicit.memory[:] = rung, -1, _HOLD, 0, 0.0, _MOST_CREDIT / 2, break_even
    implicit.past.taken[0] = 0
    implicit.course.restart()


@compiled
def turn_row(frames: Frames, row: np.ndarray, t: float, direction: float) -> None:
    turn(frames, row, t, direction)


@internal
def _sides_changed(plant: CompiledSystem, frames: Frames, implicit: Implicit, t: float) -> bool:
    """Let the limiters take their sides at the step's start."""
    turn_devices(plant, frames, t)
    run_devices(plant, FIELD, implicit.radau.start, implicit.radau.rows[STAGES], t, DECIDE)
    release_devices(plant, frames)
    now, before, changed = plant.constants, implicit.constants, 0
    for i in range(len(now)):
        changed += now[i] != before[i]
        before[i] = now[i]
    return changed > 0


@internal
def _first_event(plant: CompiledSystem, implicit: Implicit) -> float:
    """The share of the step at which a limiter or a protection's timer switches."""
    table, scratch = implicit.radau.table, implicit.scratch
    found = first_switch(plant, table, STAGES, 1.0, implicit.overshoot, scratch)
    margin = _LEAST_OVERSHOOT * implicit.tol
    return min(found, first_watch(plant, table, STAGES, 1.0, margin, scratch))


@internal
def _accept(
    plant: CompiledSystem,
    frames: Frames,
    implicit: Implicit,
    recorder: Recorder,
    h: float,
    reached: float,
) -> None:
    """Take the samples, move the state on, and let the frames follow their islands."""
    radau, layout, t = implicit.radau, plant.layout, recorder.tally[TIME]
    release_devices(plant, frames)
    while next_sample(recorder) < reached:
        evaluate(radau.table, STAGES, (next_sample(recorder) - t) / h, layout.guards, recorder.row)
        turn(frames, recorder.row, next_sample(recorder), 1.0)
        record(plant, recorder, np.nan, h)
    evaluate(radau.table, STAGES, (reached - t) / h, layout.guards, radau.start)
    watch_buses(layout, recorder.watch, radau.start, reached)
    remember(implicit.past, radau, t, h)
    if follow(implicit.course, frames, radau.table, radau.start, layout.zeros, t, h, reached):
        implicit.memory[FACTORISED] = 0.0
    count_macro_step(recorder.tally, reached)


@internal
def _live_unknowns(plant: CompiledSystem, implicit: Implicit) -> int:
    radau, layout = implicit.radau, plant.layout
    if len(radau.unbalance.pushes):
        return len(radau.forces)
    if active_end(plant, radau.start, _DEAD * implicit.tol) > layout.zeros:
        return len(radau.forces)
    for k in range(STAGES + 1):
        zeros = radau.table[k, layout.zeros : layout.guards]
        for i in range(len(zeros)):
            zeros[i] = 0.0
    return radau.solver.turning


@internal
def _shorten(memory: np.ndarray, cycles: float, error: float) -> None:
    again = memory[_FAILED] == memory[_RUNG]
    memory[_PENALTY] = min(2 * memory[_PENALTY], _LONGEST_HOLD) if again else _HOLD
    memory[_FAILED], memory[_HELD] = memory[_RUNG], memory[_PENALTY]
    memory[_RUNG] = rung_below(cycles * max(0.95 * error ** (-1 / 6), 0.3))


@internal
def _lengthen(memory: np.ndarray, cycles: float, error: float) -> None:
    rung = rung_below(cycles * min(max(0.95 * error ** (-1 / 8), 1.0), 3.0))
    memory[_HELD] -= 1
    memory[_RUNG] = (
        rung if memory[_HELD] < 0 else min(rung, max(memory[_FAILED] - 1, memory[_RUNG]))
    )


@internal
def _step(
    plant: CompiledSystem,
    frames: Frames,
    scales: Scales,
    implicit: Implicit,
    recorder: Recorder,
    stop: float,
) -> bool:
    """Try until a step is accepted. Returns False if that does not pay."""
    radau, memory, t = implicit.radau, implicit.memory, recorder.tally[TIME]
    cycle, count = 2 * np.pi / frames.omega0, _live_unknowns(plant, implicit)
    note_sizes(scales, plant.layout, radau.start)
    if _sides_changed(plant, frames, implicit, t):
        memory[FACTORISED] = 0.0
    while memory[_CREDIT] > 0:
        memory[_CREDIT] -= 1
        h = cycle * RUNGS[int(memory[_RUNG])]
        last = t + h >= stop - SAME_INSTANT
        h = stop - t if last else h
        afresh, memory[FACTORISED] = h != memory[FACTORISED], h
        guess(implicit.past, radau, cycle, t, h)
        # The errors of many short steps add up in a ringing that they follow.
        tol = implicit.tol * min(3 * RUNGS[int(memory[_RUNG])], 1.0)
        allowed = _STEP_ERROR * tol
        enough = (_NEWTON_ERROR if h < LONGEST_MIDDLE * cycle else _MACRO_ERROR) * tol
        iterations = converge(plant, frames, radau, scales.weights, t, h, count, afresh, enough)
        if not 0 < iterations < 4:
            memory[FACTORISED] = 0.0
        if not iterations and not afresh:
            continue
        error = fit_states(radau, scales.weights, count) / allowed if iterations else 100.0
        if not error <= 1:
            _shorten(memory, h / cycle, error)
            continue
        if iterations < 7 and not last:
            _lengthen(memory, h / cycle, error)
        fit_guards(plant, frames, radau, t, h)
        reached, event = stop if last else t + h, _first_event(plant, implicit)
        if event < 1:
            reached = min(t + max(event * h, _SHORTEST_CUT), reached)
            note_switching(implicit.course)
        memory[_CREDIT] = min(memory[_CREDIT] + (reached - t) / memory[BREAK_EVEN], _MOST_CREDIT)
        _accept(plant, frames, implicit, recorder, h, reached)
        return True
    return False


@compiled
def implicit_steps(
    plant: CompiledSystem,
    frames: Frames,
    scales: Scales,
    implicit: Implicit,
    recorder: Recorder,
    row: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    """Go on from `implicit`'s own state, and leave a copy of it in `row`, out of the frames."""
    status, layout, state = PAUSED, plant.layout, implicit.radau.start
    while status == PAUSED:
        if not _step(plant, frames, scales, implicit, recorder, stop):
            status = NOT_PAYING
        elif has_diverged(layout, state, layout.guards):
            status = DIVERGED
        elif recorder.tally[TIME] >= stop:
            status = REACHED
        elif must_block(plant, state):
            status = BLOCKING
        elif look_is_due(implicit.course, layout, scales):
            status = GUARD_DUE
        elif recorder.tally[TIME] >= pause:
            break
    release_devices(plant, frames)
    copy(state[: layout.guards], row)
    turn(frames, row, recorder.tally[TIME], 1.0)
    return status
