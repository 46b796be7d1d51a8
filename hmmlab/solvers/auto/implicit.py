"""The middle and the macro gear: Radau steps under step-size control."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, active_end, copy, run_devices
from hmmlab.circuit.frames import Frames, leave_frames, release_devices, turn, turn_devices
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.lanes import FIELD
from hmmlab.compile.pointwise import DECIDE
from hmmlab.compile.structs import Struct
from hmmlab.solvers.auto.linear import Linearised
from hmmlab.solvers.auto.operating_point import (
    OperatingPoint,
    check_is_due,
    follow,
    new_operating_point,
)
from hmmlab.solvers.auto.predictor import History, new_history, predict, remember
from hmmlab.solvers.auto.radau import Radau, converge, fit_states, radau_of
from hmmlab.solvers.auto.switches import Switches, find_roots, first_cut
from hmmlab.solvers.auto.tableau import STAGES
from hmmlab.solvers.auto.tuning import (
    DEAD_ZERO_SEQUENCE,
    FEW_DEVICES,
    FINEST_TOL,
    FIRST_DELAY,
    LEAP_ERROR,
    LEAP_EVERY,
    LEAST_LATENESS,
    LONGEST_DELAY,
    LONGEST_MIDDLE,
    MACRO_NEWTON,
    MAGNIFYING_SWITCH,
    MIDDLE_NEWTON,
    MOST_CREDIT,
    MOST_LATENESS,
    SEVENTH,
    SHORT_STEP,
    STEP_CYCLES,
    STEP_ERROR,
    SWITCHING_MOVE,
)
from hmmlab.solvers.auto.weights import Weights, update_weights
from hmmlab.solvers.clocks import step_limit, take_samples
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
from hmmlab.solvers.roots import first_trigger_switch
from hmmlab.solvers.stepping import PAUSED, REACHED, SAME_INSTANT, step_status

# Further ways for `implicit_steps` to end: micro-steps would be cheaper; the monitor should check.
NOT_PAYING, CHECK_DUE = 10, 11

_SHORTEST_CUT = 1e-6  # s
_PAST_CUT = 1.01  # a step that is repeated for a switch aims this far, so as not to fall short


class Implicit(Struct):
    """The implicit gears in one circuit. A size is a position in `STEP_CYCLES`."""

    frames: Frames
    weights: Weights
    switches: Switches
    radau: Radau
    history: History
    point: OperatingPoint
    step: Polynomial  # of `radau.table`
    tol: float
    lateness: float  # a share of `tol`
    longest: float = np.inf  # s: the longest step that follows every growing mode
    growth: float = 1.0  # the factor by which such a mode magnifies an error
    size: int = 0
    rejected: int = -1  # the size that failed last
    delay: int = FIRST_DELAY
    waiting: int = 0  # steps left of that delay
    short_steps: int = 0  # in a row, under `SHORT_STEP`
    factorised: float = 0.0  # s: the step that the factors in hand are for
    credit: float = 0.0  # attempts
    break_even: float = 0.0  # s of micro-steps that cost as much as an attempt

    def start(self, state: np.ndarray, t: float, step: float, break_even: float) -> None:
        """From the micro-solver's state, with a step of about this length."""
        cycles = step * self.frames.omega0 / (2 * np.pi)
        self.size = max(int(STEP_CYCLES.searchsorted(cycles * (1 + 1e-9))) - 1, 0)
        self.rejected, self.delay, self.waiting, self.short_steps = -1, FIRST_DELAY, 0, 0
        self.factorised, self.credit, self.break_even = 0.0, 0.0, break_even
        self.history.taken = 0
        self.point.restart()
        self.radau.rows[:STAGES] = self.switches.rows[:2] = state
        self.jump_to(state, t)

    def jump_to(self, state: np.ndarray, t: float) -> None:
        """Go on from a state that has been changed from outside."""
        self.radau.start[:], self.credit = state, max(self.credit, MOST_CREDIT / 2)
        _into_frames(self.frames, self.radau.start, t)


def implicit_of(linearised: Linearised, weights: Weights, switches: Switches) -> Implicit:
    radau, system = radau_of(linearised), linearised.interval.system
    scratch = np.zeros(STAGES + 1 + PROBES)
    step = Polynomial(radau.table, order=STAGES, scratch=scratch, end=system.layout.guards)
    crowd = max(len(system.grid.generators) / FEW_DEVICES, 1) ** 2
    parts = radau, new_history(radau), new_operating_point(system.layout), step
    lateness = min(LEAST_LATENESS * crowd, MOST_LATENESS)
    return Implicit(linearised.frames, weights, switches, *parts, switches.tol, lateness)


@compiled
def _into_frames(frames: Frames, state: np.ndarray, t: float) -> None:
    turn(frames, state, t, -1.0)


@internal
def _size_below(cycles: float) -> int:
    size = 0
    while size + 1 < len(STEP_CYCLES) and STEP_CYCLES[size + 1] <= cycles * (1 + 1e-9):
        size += 1
    return size


@internal
def _shorten(implicit: Implicit, cycles: float, error: float) -> None:
    again = implicit.rejected == implicit.size
    implicit.delay = min(2 * implicit.delay, LONGEST_DELAY) if again else FIRST_DELAY
    implicit.rejected, implicit.waiting = implicit.size, implicit.delay
    implicit.size = _size_below(cycles * max(0.95 * error ** (-1 / 6), 0.3))


@internal
def _lengthen(implicit: Implicit, cycles: float, error: float) -> None:
    size = _size_below(cycles * min(max(0.95 * error ** (-1 / 8), 1.0), 3.0))
    implicit.waiting -= 1
    if implicit.waiting >= 0:
        size = min(size, implicit.rejected - 1)
    implicit.size = max(size, implicit.size)


@internal
def _live_unknowns(system: CompiledSystem, implicit: Implicit) -> int:
    """Also sets where the step's polynomial ends."""
    radau, layout = implicit.radau, system.layout
    implicit.step.end = layout.guards
    if not (len(radau.unbalance.pushes) or radau.solver.turning == len(radau.forces)):
        implicit.step.end = active_end(system, radau.start, DEAD_ZERO_SEQUENCE * implicit.tol)
    return len(radau.forces) if implicit.step.end > layout.zeros else radau.solver.turning


@internal
def _accept(
    system: CompiledSystem, implicit: Implicit, recorder: Recorder, h: float, reached: float
) -> None:
    """Take the samples, move the state on, and let the frames follow their islands."""
    radau, frames, layout, t = implicit.radau, implicit.frames, system.layout, recorder.time
    release_devices(system, frames)
    implicit.step.start, implicit.step.scale = t, h
    while next_sample(recorder) < reached:
        sampler, when = due_sampler(recorder), next_sample(recorder)
        interpolate(implicit.step, sampler)
        leave_frames(frames, layout, sampler.spans, sampler.state, when)
        if sampler.whole and implicit.switches.count:  # no sample shows a switch late
            run_devices(system, FIELD, sampler.state, radau.rows[STAGES], when, DECIDE)
        record(system, recorder, sampler, np.nan, h)
    state_at(implicit.step, reached, 0, layout.guards, radau.start)
    watch_buses(layout, recorder.watch, radau.start, reached)
    remember(implicit.history, radau, t, h)
    if follow(implicit.point, frames, radau.table, radau.start, layout.zeros, t, h, reached):
        implicit.factorised = 0.0
    count_macro_step(recorder, reached)


@internal
def _step(system: CompiledSystem, implicit: Implicit, recorder: Recorder, stop: float) -> bool:
    """Try until a step is accepted. Returns False if that does not pay."""
    radau, frames, switches, t = implicit.radau, implicit.frames, implicit.switches, recorder.time
    cycle, weights = 2 * np.pi / frames.omega0, implicit.weights.values
    turn_devices(system, frames, t)
    take_samples(system, recorder.clocks, radau.start, t)
    stop = step_limit(recorder.clocks, stop)
    run_devices(system, FIELD, radau.start, radau.rows[STAGES], t, DECIDE)
    count = _live_unknowns(system, implicit)
    update_weights(implicit.weights, system.layout, radau.start)
    usual = implicit.size
    implicit.short_steps = implicit.short_steps + 1 if STEP_CYCLES[usual] < SHORT_STEP else 0
    if implicit.short_steps % LEAP_EVERY == 1:
        implicit.size = _size_below(SHORT_STEP)
    implicit.size = min(implicit.size, _size_below(implicit.longest / cycle))
    magnified = max(implicit.growth, switches.magnification)
    fine = max(implicit.tol / magnified, min(implicit.tol, FINEST_TOL))
    lateness, repeated = implicit.lateness * fine, False
    while implicit.credit > 0:
        implicit.credit -= 1
        h = cycle * STEP_CYCLES[implicit.size]
        last = t + h >= stop - SAME_INSTANT
        h = stop - t if last else h
        # Steps from sample to sample differ by rounding alone.
        afresh, implicit.factorised = abs(h - implicit.factorised) > 1e-8 * h, h
        predict(implicit.history, radau, cycle, t, h)
        share = min(STEP_CYCLES[implicit.size] / SHORT_STEP, 1.0)
        enough = (MIDDLE_NEWTON if h < LONGEST_MIDDLE * cycle else MACRO_NEWTON) * share * fine
        iterations = converge(system, frames, radau, weights, t, h, count, afresh, enough)
        if not 0 < iterations < 4:
            implicit.factorised = 0.0
        if not iterations and not afresh:
            continue
        allowed = STEP_ERROR * (share if implicit.size <= usual else LEAP_ERROR) * implicit.tol
        seventh = SEVENTH if STEP_CYCLES[implicit.size] <= SHORT_STEP else 0.0
        error = (
            fit_states(radau, weights, implicit.step.end, seventh) / allowed
            if iterations
            else 100.0
        )
        if error <= 1:
            error = max(error, find_roots(system, frames, switches, radau, t, h))
        if not error <= 1 and implicit.size > usual:
            implicit.size = usual
            continue
        if not error <= 1:
            _shorten(implicit, h / cycle, error)
            continue
        if iterations < 7 and not repeated:
            _lengthen(implicit, h / cycle, error)
        usual = implicit.size
        cut = first_cut(system, frames, switches, radau, weights, t, h, lateness)
        cut = min(cut, first_trigger_switch(system, implicit.step, 1.0, LEAST_LATENESS * fine))
        # A step is far more exact at its end than inside, and that error would pass on.
        rough = switches.error > 0.1 * lateness and not repeated
        if rough and cut * _PAST_CUT < 1 and cut * h > _SHORTEST_CUT:
            stop, repeated, implicit.credit = t + _PAST_CUT * cut * h, True, implicit.credit + 1
            continue
        reached = stop if last else t + h
        if cut < 1:
            reached, implicit.factorised = min(t + max(cut * h, _SHORTEST_CUT), reached), 0.0
        if cut < 1 or switches.count:
            implicit.point.move = SWITCHING_MOVE
        if reached < t + h and MAGNIFYING_SWITCH < switches.gain < np.inf:
            switches.magnification += switches.gain
        implicit.credit = min(implicit.credit + (reached - t) / implicit.break_even, MOST_CREDIT)
        _accept(system, implicit, recorder, h, reached)
        return True
    return False


@compiled
def implicit_steps(
    system: CompiledSystem,
    implicit: Implicit,
    recorder: Recorder,
    state: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    """Go on from `implicit`'s own state, and leave a copy of it in `state`, out of the frames."""
    status, layout, own = PAUSED, system.layout, implicit.radau.start
    while status == PAUSED:
        if not _step(system, implicit, recorder, stop):
            status = NOT_PAYING
            break
        left = stop - recorder.time
        status = step_status(system, own, layout.guards, PAUSED if left > 0 else REACHED)
        if check_is_due(implicit.point, layout, implicit.weights, left) and status == PAUSED:
            status = CHECK_DUE
        if recorder.time >= pause:
            break
    release_devices(system, implicit.frames)
    copy(own[: layout.guards], state)
    turn(implicit.frames, state, recorder.time, 1.0)
    return status
