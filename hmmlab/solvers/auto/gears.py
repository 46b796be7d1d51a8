"""Changing gear, and going back, from one switching of the circuit to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hmmlab.circuit.frames import Frames, frames_of
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.solvers.auto import tuning
from hmmlab.solvers.auto.implicit import (
    CHECK_DUE,
    NOT_PAYING,
    Implicit,
    implicit_of,
    implicit_steps,
)
from hmmlab.solvers.auto.linear import Linearised, works_in_phases
from hmmlab.solvers.auto.monitor import Monitor
from hmmlab.solvers.auto.shifted import Shifted
from hmmlab.solvers.auto.switches import Switches
from hmmlab.solvers.auto.transients import Window, probing_steps
from hmmlab.solvers.auto.weights import Weights
from hmmlab.solvers.controllers import Controllers, Memory
from hmmlab.solvers.recorder import Recorder
from hmmlab.solvers.series import Series
from hmmlab.solvers.stepping import DIVERGED, PAUSED, TRIGGERED

_MEAN_CYCLES = 2.0  # over which the micro gear finds the operating point


@dataclass
class Workspace:
    """What lasts from one circuit of a run to the next."""

    recorder: Recorder
    controllers: Controllers
    series: Series
    window: Window
    weights: Weights
    switches: Switches
    monitor: Monitor
    ordering: Shifted | None = None  # the last circuit's, which often fits the next
    longest: float = math.inf  # s: a period of the fastest mode that is known to grow
    growth_rate: float = 0.0  # 1/s: the largest of those modes
    approximate: bool = False  # implicit steps have followed a disturbance
    magnified: float = -math.inf  # s: when a trigger or a switch may last have magnified an error


class Gears:
    def __init__(self, work: Workspace, interval: SwitchingInterval) -> None:
        self.work, self.interval, self._cycle = work, interval, 2 * math.pi / interval.system.omega0
        self._entered = self._changed_up = self._found = self.time
        self._steady = self._in_micro = self._checking = self._resumed = False
        self._last_excess = self.time, math.inf
        # Where the implicit steps began: the state, and the recorder's and the controllers' own.
        self._checkpoint: tuple[np.ndarray, dict[str, Any], Memory] | None = None
        self._stall, self._patience = tuning.FIRST_STALL, self._cycle
        self._change_down(math.inf if self._stays_in_micro else self.time + self._cycle / 2)

    @property
    def time(self) -> float:
        return self.work.recorder.time

    @cached_property
    def frames(self) -> Frames:
        return frames_of(self.interval)

    @cached_property
    def linearised(self) -> Linearised:
        linearised = Linearised(self.interval, self.frames, self.work.ordering)
        self.work.ordering = linearised.solver
        return linearised

    @cached_property
    def implicit(self) -> Implicit:
        return implicit_of(self.linearised, self.work.weights, self.work.switches)

    def inherit(self, earlier: Gears) -> None:
        """Take over the equations that were set up when the circuit last was this one."""
        if "implicit" in vars(earlier):
            self.linearised, self.implicit = earlier.linearised, earlier.implicit
            self.frames = earlier.frames
            self.linearised.interval = self.interval
            self.frames.offset[:] = self.frames.slip[:] = 0.0
            self.implicit.point.note_jump()
            self.implicit.point.unchecked = 0.0

    def start_steady(self, state: np.ndarray) -> None:
        self._steady = True
        if not self._stays_in_micro:
            self._change_up(state, math.inf)

    def resume(self, interval: SwitchingInterval, state: np.ndarray) -> None:
        """After a stop that kept the circuit. The error control tells if a jump needs less."""
        self.interval, self._steady, self._resumed, self._checkpoint = interval, False, True, None
        if "linearised" in vars(self):
            self.linearised.interval = interval
        if "implicit" in vars(self):
            self.implicit.point.note_jump()
        if not self._in_micro:
            self._take_checkpoint(state)
            self.implicit.jump_to(state, self.time)
        elif self.work.window.times[0] == math.inf and not self._stays_in_micro:
            self._open_window(self.time)

    def advance(self, state: np.ndarray, stop: float, pause: float) -> int:
        while True:
            before = self.time
            steps = self._micro_steps if self._in_micro else self._implicit_steps
            status = steps(state, stop, pause)
            if status == TRIGGERED and self.work.approximate:  # a small error moves its instant far
                self.work.magnified = self.time
            if status != PAUSED or not before <= self.time < pause:
                return status

    @property
    def _micro_step(self) -> float:
        recorder = self.work.recorder
        return (recorder.micro_time + tuning.USUAL_MICRO_STEP) / (recorder.micro_steps + 1)

    @property
    def _window_length(self) -> float:
        return min(tuning.WINDOW_STEPS * self._micro_step, self._cycle / 2)

    @property
    def _break_even(self) -> float:
        """The seconds of micro-steps that cost as much as one implicit step."""
        forces, width = len(self.linearised.remainder.pushes), self.interval.system.layout.width
        return (tuning.IMPLICIT_COST + tuning.FORCE_COST * forces**3 / width) * self._micro_step

    @property
    def _stays_in_micro(self) -> bool:
        """A pole waits for its current zero, or samples come too fast for an implicit step."""
        shortest = tuning.IMPLICIT_COST * tuning.USUAL_MICRO_STEP
        return bool(self.interval.topology.waiting) or self.work.controllers.shortest < shortest

    @property
    def _needs_micro(self) -> bool:
        """Whether a growing mode is so fast that implicit steps cannot follow it with gain."""
        return self.work.longest < math.inf and self.work.longest < 2 * self._break_even

    def _micro_steps(self, state: np.ndarray, stop: float, pause: float) -> int:
        work, window, equations = self.work, self.work.window, self.interval.compiled
        status = probing_steps(
            equations, work.series, work.recorder, work.weights, window, state, stop, pause
        )
        if status == DIVERGED and not (work.monitor.oscillations or work.controllers.opaque):
            work.monitor.check_steady_state(self.linearised, self._entered)
        if self.time - self._entered < tuning.LONGEST_RINGING:
            window.cuts = 0
        elif window.cuts >= tuning.MANY_SWITCHES and not works_in_phases(self.interval.system):
            # A limit cycle, whose phase drifts. What switches with the phases is locked to them.
            window.cuts, work.magnified = 0, self.time
        if not window.full:
            return status
        excess = window.ringing / (tuning.RINGING * work.switches.tol)
        if status != PAUSED or (stop - self.time < 2 * self._cycle and not self._resumed):
            self._open_window(math.inf)
        elif self._checking:
            self._check(*window.mean(self.frames))
            fast = self._needs_micro
            self._open_window(self.time + tuning.FIRST_STALL * fast, checking=fast)
            work.monitor.check_steady_state(self.linearised, self._entered)
        elif excess > 1:
            self._wait(excess)
        elif self._needs_micro:
            self._open_window(self.time, checking=True)
        else:
            self._change_up(state, self._window_length)
        return status

    def _open_window(self, start: float, checking: bool = False) -> None:
        """To measure the ringing, or for the monitor to check the window's mean."""
        self._checking = checking
        self.work.window.open(
            start, _MEAN_CYCLES * self._cycle if checking else self._window_length
        )

    def _wait(self, excess: float) -> None:
        """Measure again after half the time that the ringing seems to need to die."""
        (then, before), self._last_excess = self._last_excess, (self.time, excess)
        decay = math.log(before / excess) / (self.time - then)
        needed = math.log(excess) / decay if decay > 0 else math.inf
        elapsed = self.time - self._entered
        if elapsed > self._stall and elapsed + needed > tuning.LONGEST_RINGING:
            self._stall = 2 * elapsed
            self._open_window(self.time, checking=True)
        else:
            self._open_window(self.time + max(min(needed / 2, elapsed / 4), self._window_length))

    def _change_up(self, state: np.ndarray, step: float) -> None:
        if self._checkpoint is None:
            self._take_checkpoint(state)
        self.implicit.start(state, self.time, step, self._break_even)
        self._in_micro, self._changed_up = False, self.time

    def _take_checkpoint(self, state: np.ndarray) -> None:
        work = self.work
        self._checkpoint = state.copy(), work.recorder.variables(), work.controllers.save()

    def _change_down(self, until: float, checking: bool = False) -> None:
        self._in_micro, self._last_excess = True, (self.time, math.inf)
        self._open_window(until, checking)

    def _implicit_steps(self, state: np.ndarray, stop: float, pause: float) -> int:
        work, implicit, point = self.work, self.implicit, self.implicit.point
        implicit.longest = longest = work.longest
        growth = math.exp(min(work.growth_rate * (stop - self._changed_up), 50))
        implicit.growth = growth / tuning.FAINT_SEED if work.growth_rate else 1.0
        before, work.approximate = work.switches.magnification, work.approximate or not self._steady
        status = implicit_steps(self.interval.compiled, implicit, work.recorder, state, stop, pause)
        if work.switches.magnification > before:
            work.magnified = self.time
        if status == PAUSED:
            return status
        unseen = point.move * point.unchecked * (point.unchecked > tuning.SHORTEST_GROWTH)
        if (status == CHECK_DUE or unseen > tuning.UNSEEN_AT_STOP) and point.when >= 0:
            self._check(*point.note_check())
            implicit.factorised = 0.0  # the search has used the factors' room
            if work.monitor.modes and not self._steady:  # a slow one needs a second check
                point.move = tuning.SWITCHING_MOVE
            if work.longest < longest and work.controllers.can_restore:
                return self._go_back(state)
        if status == NOT_PAYING:
            lasted = self.time - self._changed_up > self._patience
            self._patience = self._cycle if lasted else 2 * self._patience
            stalled = self.time - self._entered > self._stall and not lasted
            self._stall = 2 * (self.time - self._entered) if stalled else self._stall
            self._change_down(self.time + (self._patience - self._cycle) * (not stalled), stalled)
        return PAUSED if status in (NOT_PAYING, CHECK_DUE) else status

    def _check(self, state: np.ndarray, t: float) -> None:
        """Let the monitor check this state, and limit the implicit steps by what it finds."""
        work = self.work
        fast = work.monitor.check(self.linearised, state, t, self._entered, self._steady)
        if fast:
            # A step of one period is off by 4e-5, and one of 1.3 periods by 2e-3.
            period, self._found = 2 * math.pi / max(map(abs, fast)), max(self._found, self.time)
            if not period <= work.longest < 1.3 * period:
                work.longest = period if self._in_micro else min(period, work.longest)
            work.growth_rate = max(value.real for value in fast)
        elif self.time > self._found:
            work.longest, work.growth_rate = math.inf, 0.0

    def _go_back(self, state: np.ndarray) -> int:
        """The implicit steps were too long for a mode that grows, and may have damped it."""
        assert self._checkpoint is not None
        state[:], counts, memory = self._checkpoint
        self.work.recorder.rewind(counts)
        self.work.controllers.restore(memory, self.time)
        if self._needs_micro:
            self._checkpoint = None
            self._change_down(self._found + tuning.FIRST_STALL, checking=True)
        else:
            self._change_up(state, self._window_length)
            point = self.implicit.point  # what it has just found holds for the steps to there
            point.unchecked = self.time - self._found
        return PAUSED
