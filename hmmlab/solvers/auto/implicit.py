"""The middle and the macro gear: Radau steps under error control, through limiters' switchings."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import (
    CompiledSystem,
    active_end,
    copy,
    run_devices,
)
from hmmlab.circuit.frames import Frames, leave_frames, release_devices, turn, turn_devices
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.lanes import FIELD
from hmmlab.compile.pointwise import DECIDE
from hmmlab.compile.structs import Struct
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
from hmmlab.solvers.polynomial import PROBES, Polynomial, state_at
from hmmlab.solvers.recorder import (
    Recorder,
    count_macro_step,
    due_sampler,
    interpolate,
    next_sample,
    record,
)
from hmmlab.solvers.roots import first_switch, first_trigger_switch
from hmmlab.solvers.stepping import PAUSED, REACHED, SAME_INSTANT, step_status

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


class Implicit(Struct):
    radau: Radau
    past: Past
    course: Course
    constants: np.ndarray  # the system's, with the limiters' sides, when the factors were made
    step: Polynomial  # of `radau.table`
    tol: float
    overshoot: float
    rung: int = 0
    failed: int = -1  # the rung that failed last
    penalty: int = _HOLD
    held: int = 0
    factorised: float = 0.0  # s: the step that the factors in hand are for
    credit: float = 0.0
    break_even: float = 0.0  # s of micro-steps that cost as much as a try


def implicit_of(linearised: Linearised, tol: float) -> Implicit:
    radau, system = radau_of(linearised), linearised.interval.compiled
    constants, course = np.zeros(len(system.constants)), new_course(system.layout)
    step = Polynomial(radau.table, STAGES, np.zeros(STAGES + 1 + PROBES), end=system.layout.guards)
    crowd = max(len(linearised.interval.system.grid.generators) / _FEW_DEVICES, 1) ** 2
    overshoot = min(_LEAST_OVERSHOOT * crowd, _MOST_OVERSHOOT) * tol
    return Implicit(radau, new_past(radau), course, constants, step, tol, overshoot)


def hand_over(
    implicit: Implicit, frames: Frames, state: np.ndarray, t: float, step: float, break_even: float
) -> None:
    """Start from the micro-solver's state, with a step of about this length."""
    radau, rung = implicit.radau, rung_below(step * frames.omega0 / (2 * np.pi))
    radau.start[:] = radau.rows[:STAGES] = state
    turn_row(frames, radau.start, t, -1.0)
    implicit.rung, implicit.failed, implicit.penalty, implicit.held = rung, -1, _HOLD, 0
    implicit.factorised, implicit.credit, implicit.break_even = 0.0, _MOST_CREDIT / 2, break_even
    implicit.past.taken = 0
    implicit.course.restart()


@compiled
def turn_row(frames: Frames, state: np.ndarray, t: float, direction: float) -> None:
    turn(frames, state, t, direction)


@internal
def _sides_changed(system: CompiledSystem, frames: Frames, implicit: Implicit, t: float) -> bool:
    """Let the limiters take their sides at the step's start."""
    turn_devices(system, frames, t)
    run_devices(system, FIELD, implicit.radau.start, implicit.radau.rows[STAGES], t, DECIDE)
    release_devices(system, frames)
    now, before, changed = system.constants, implicit.constants, 0
    for i in range(len(now)):
        changed += now[i] != before[i]
        before[i] = now[i]
    return changed > 0


@internal
def _first_event(system: CompiledSystem, implicit: Implicit) -> float:
    """The share of the step at which a limiter or a trigger switches."""
    found = first_switch(system, implicit.step, 1.0, implicit.overshoot)
    margin = _LEAST_OVERSHOOT * implicit.tol
    return min(found, first_trigger_switch(system, implicit.step, 1.0, margin))


@internal
def _accept(
    system: CompiledSystem,
    frames: Frames,
    implicit: Implicit,
    recorder: Recorder,
    h: float,
    reached: float,
) -> None:
    """Take the samples, move the state on, and let the frames follow their islands."""
    radau, layout, t = implicit.radau, system.layout, recorder.time
    release_devices(system, frames)
    implicit.step.start, implicit.step.scale = t, h
    while next_sample(recorder) < reached:
        sampler = due_sampler(recorder)
        interpolate(implicit.step, sampler)
        leave_frames(frames, layout, sampler.spans, sampler.state, next_sample(recorder))
        record(system, recorder, sampler, np.nan, h)
    state_at(implicit.step, reached, 0, layout.guards, radau.start)
    watch_buses(layout, recorder.watch, radau.start, reached)
    remember(implicit.past, radau, t, h)
    if follow(implicit.course, frames, radau.table, radau.start, layout.zeros, t, h, reached):
        implicit.factorised = 0.0
    count_macro_step(recorder, reached)


@internal
def _live_unknowns(system: CompiledSystem, implicit: Implicit) -> int:
    radau, layout = implicit.radau, system.layout
    if len(radau.unbalance.pushes):
        return len(radau.forces)
    if active_end(system, radau.start, _DEAD * implicit.tol) > layout.zeros:
        return len(radau.forces)
    for k in range(STAGES + 1):
        zeros = radau.table[k, layout.zeros : layout.guards]
        for i in range(len(zeros)):
            zeros[i] = 0.0
    return radau.solver.turning


@internal
def _shorten(implicit: Implicit, cycles: float, error: float) -> None:
    again = implicit.failed == implicit.rung
    implicit.penalty = min(2 * implicit.penalty, _LONGEST_HOLD) if again else _HOLD
    implicit.failed, implicit.held = implicit.rung, implicit.penalty
    implicit.rung = rung_below(cycles * max(0.95 * error ** (-1 / 6), 0.3))


@internal
def _lengthen(implicit: Implicit, cycles: float, error: float) -> None:
    rung = rung_below(cycles * min(max(0.95 * error ** (-1 / 8), 1.0), 3.0))
    implicit.held -= 1
    implicit.rung = (
        rung if implicit.held < 0 else min(rung, max(implicit.failed - 1, implicit.rung))
    )


@internal
def _step(
    system: CompiledSystem,
    frames: Frames,
    scales: Scales,
    implicit: Implicit,
    recorder: Recorder,
    stop: float,
) -> bool:
    """Try until a step is accepted. Returns False if that does not pay."""
    radau, t = implicit.radau, recorder.time
    cycle, count = 2 * np.pi / frames.omega0, _live_unknowns(system, implicit)
    note_sizes(scales, system.layout, radau.start)
    if _sides_changed(system, frames, implicit, t):
        implicit.factorised = 0.0
    while implicit.credit > 0:
        implicit.credit -= 1
        h = cycle * RUNGS[implicit.rung]
        last = t + h >= stop - SAME_INSTANT
        h = stop - t if last else h
        afresh, implicit.factorised = h != implicit.factorised, h
        guess(implicit.past, radau, cycle, t, h)
        # The errors of many short steps add up in a ringing that they follow.
        tol = implicit.tol * min(3 * RUNGS[implicit.rung], 1.0)
        allowed = _STEP_ERROR * tol
        enough = (_NEWTON_ERROR if h < LONGEST_MIDDLE * cycle else _MACRO_ERROR) * tol
        iterations = converge(system, frames, radau, scales.weights, t, h, count, afresh, enough)
        if not 0 < iterations < 4:
            implicit.factorised = 0.0
        if not iterations and not afresh:
            continue
        error = fit_states(radau, scales.weights, count) / allowed if iterations else 100.0
        if not error <= 1:
            _shorten(implicit, h / cycle, error)
            continue
        if iterations < 7 and not last:
            _lengthen(implicit, h / cycle, error)
        fit_guards(system, frames, radau, t, h)
        reached, event = stop if last else t + h, _first_event(system, implicit)
        if event < 1:
            reached = min(t + max(event * h, _SHORTEST_CUT), reached)
            note_switching(implicit.course)
        implicit.credit = min(implicit.credit + (reached - t) / implicit.break_even, _MOST_CREDIT)
        _accept(system, frames, implicit, recorder, h, reached)
        return True
    return False


@compiled
def implicit_steps(
    system: CompiledSystem,
    frames: Frames,
    scales: Scales,
    implicit: Implicit,
    recorder: Recorder,
    state: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    """Go on from `implicit`'s own state, and leave a copy of it in `state`, out of the frames."""
    status, layout, own = PAUSED, system.layout, implicit.radau.start
    while status == PAUSED:
        if not _step(system, frames, scales, implicit, recorder, stop):
            status = NOT_PAYING
            break
        status = step_status(
            system, own, layout.guards, REACHED if recorder.time >= stop else PAUSED
        )
        if status == PAUSED and look_is_due(implicit.course, layout, scales):
            status = GUARD_DUE
        if recorder.time >= pause:
            break
    release_devices(system, frames)
    copy(own[: layout.guards], state)
    turn(frames, state, recorder.time, 1.0)
    return status
