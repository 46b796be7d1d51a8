"""`auto`: micro-steps while fast content lasts, implicit macro-steps after, and a guard on those."""

from __future__ import annotations

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hmmlab import checks
from hmmlab.solvers import calm, macro
from hmmlab.solvers.base import Oscillation, Solver
from hmmlab.solvers.guard import Mode
from hmmlab.solvers.linear import Linearised
from hmmlab.solvers.recorder import PAUSED, REACHED, TIME, Recorder
from hmmlab.solvers.scales import scales_of
from hmmlab.solvers.series import SERIES_DEFAULTS, new_series
from hmmlab.solvers.shifted import Shifted
from hmmlab.system.frames import frames_of, is_balanced
from hmmlab.system.model import System
from hmmlab.system.stage import Stage

_DEFAULT_TOL = 1e-3
_CALM = 0.4  # of `tol`: the fast content that a hand-over may drop
_WORTH_A_LOOK = 0.12  # s of macro-steps; in less, no mode grows far from below `tol`
_FIRST_STALL = 0.4  # s of micro-steps in which the fast content does not fall
_SECOND_LOOK = 0.5  # s, after which a growing mode may have gone
_SWING = 2 * math.pi * 3  # rad/s; a slower mode is followed with macro-steps
# How far, in rad/s, the rotors may be from a common speed for a mode to be worth reporting.
_SPREAD_IF_FAST, _SPREAD_IF_SLOW = 5.0, 0.5
_SAME_MODE = 0.1  # of its frequency


class _Mark(NamedTuple):
    """The first hand-over that the run may have to go back to."""

    row: np.ndarray
    tally: np.ndarray
    samples: int


class Auto(Solver):
    defaults: ClassVar[dict[str, Any]] = {"tol": _DEFAULT_TOL}

    @classmethod
    def checked(cls, options: dict[str, Any]) -> dict[str, Any]:
        tol = (cls.defaults | options)["tol"]
        return {"tol": checks.number("tol", tol, at_least=1e-9, at_most=0.1)}

    def __init__(self, system: System, recorder: Recorder, options: dict[str, Any]) -> None:
        super().__init__(system, recorder, options)
        self.tol = options["tol"]
        defect = SERIES_DEFAULTS["defect"] * min(self.tol / _DEFAULT_TOL, 1.0)
        self.series = new_series(system.layout, SERIES_DEFAULTS["order"], defect)
        self.window, self.scales = calm.new_window(system), scales_of(system)
        self.macro = macro.new_macro(system.layout, self.tol)
        self._length = calm.WINDOW_CYCLES / system.grid.frequency
        self._ordering: Shifted | None = None

    @property
    def time(self) -> float:
        return float(self.recorder.tally[TIME])

    def enter(self, stage: Stage, row: np.ndarray, switched: float) -> None:
        self.stage, self._entered = stage, self.time
        self._linearised: Linearised | None = None
        self._mark: _Mark | None = None
        self._in_macro, self._wary, self._seen = False, False, []
        self._resting = self.time == 0 and switched == -math.inf
        self._last_content, self._stall = (self.time, math.inf), _FIRST_STALL
        self._rest_after_failure = self._length
        self.macro.memory[macro.UNCHECKED], self.macro.memory[macro.MOVE] = 0, macro.SWITCHING_MOVE
        self.macro.memory[macro.LONGEST] = macro.LONGEST_STEP
        self._frames = None
        self.window.open(self.time if is_balanced(stage) else math.inf, self._length)

    @property
    def frames(self):
        if self._frames is None:
            self._frames = frames_of(self.stage)
            self._change = np.zeros_like(self._frames.slip)
        return self._frames

    @property
    def linearised(self) -> Linearised:
        if self._linearised is None:
            self._linearised = Linearised(self.stage, self.frames, self._ordering)
            self._ordering = self._linearised.solver
        return self._linearised

    def advance(self, row: np.ndarray, stop: float, pause: float) -> int:
        if self._resting:
            self._hand_over(row)
            self._resting = False
        while True:
            step = self._macro_steps if self._in_macro else self._micro_steps
            status = step(row, stop, pause)
            if status != PAUSED or self.time >= pause or self._went_back:
                return status

    def _micro_steps(self, row: np.ndarray, stop: float, pause: float) -> int:
        self._went_back = False
        plant, window = self.stage.plant, self.window
        status = calm.probing_steps(plant, self.series, self.recorder, window, row, stop, pause)
        if status != PAUSED or not window.full:
            return status
        if stop - self.time < self._length:
            window.open(math.inf, self._length)
            return status
        frames = self.frames
        excess = calm.fast_content(plant, frames, self.scales, window, self._change) / (
            _CALM * self.tol
        )
        if excess > 1:
            self._wait(excess)
        elif self._wary and self._fast(self._look(window.rows[-1], window.times[-2])):
            window.open(self.time + _SECOND_LOOK, self._length)
        else:
            self._hand_over(row)
        return status

    def _wait(self, excess: float) -> None:
        """Probe again after half the time that the content seems to need to die."""
        then, before = self._last_content
        self._last_content = self.time, excess
        decay = math.log(before / excess) / (self.time - then)
        needed = math.log(excess) / decay if decay > 0 else math.inf
        elapsed = self.time - self._entered
        if elapsed > self._stall and needed > 2 * elapsed and not self.oscillations:
            self._stall = 2 * elapsed
            self._look(self.window.rows.mean(axis=0), self.window.times[:-1].mean())
        self.window.open(
            self.time + max(min(needed / 2 - self._length, elapsed / 4), 0), self._length
        )

    def _hand_over(self, row: np.ndarray) -> None:
        if self._mark is None:
            self._mark = _Mark(row.copy(), self.recorder.tally.copy(), self.recorder.cursor[0])
        macro.hand_over(
            self.stage.plant, self.frames, self.scales, self.macro, row, self.time, self._resting
        )
        self._in_macro, self._wary, self._handed_over = True, False, self.time

    def _macro_steps(self, row: np.ndarray, stop: float, pause: float) -> int:
        self._went_back = False
        memory, state = self.macro.memory, self.macro.radau.start
        status = macro.macro_steps(
            self.stage.plant, self.frames, self.linearised.solver, self.scales, self.macro,
            self.recorder, self._change, row, stop, pause,
        )  # fmt: skip
        if status == PAUSED:
            return status
        if status == macro.GUARD_DUE or memory[macro.UNCHECKED] > _WORTH_A_LOOK:
            modes = self._look(state, self.time)
            self.macro.checked[:], memory[macro.UNCHECKED], memory[macro.MOVE] = state, 0, 0
            if self._fast(modes):
                self._wary = True
                return self._go_back(row, self.time + _SECOND_LOOK)
            resolving = min((1 / abs(mode.eigenvalue) for mode in modes), default=math.inf)
            if resolving < memory[macro.LONGEST] / 1.5:
                memory[macro.LONGEST] = resolving
                return self._go_back(row, 0.0)
        if status == macro.NOT_PAYING:
            lasted = self.time - self._handed_over > self._rest_after_failure
            self._rest_after_failure = self._length if lasted else 2 * self._rest_after_failure
            self._to_micro(self.time + self._rest_after_failure - self._length)
        return REACHED if status == REACHED else PAUSED

    def _to_micro(self, until: float) -> None:
        self._in_macro, self._last_content = False, (self.time, math.inf)
        self.window.open(max(until, self.time), self._length)

    def _go_back(self, row: np.ndarray, until: float) -> int:
        """The macro-steps have damped the mode, so take it from the micro-solver's last state."""
        assert self._mark is not None
        row[:], self.recorder.tally[:], self.recorder.cursor[0] = self._mark
        self._mark, self._went_back = None, True
        self._to_micro(until)
        return PAUSED

    @staticmethod
    def _fast(modes: list[Mode]) -> bool:
        return any(abs(mode.eigenvalue) > _SWING for mode in modes)

    def _look(self, state: np.ndarray, t: float) -> list[Mode]:
        """The modes that grow at this state, which is in the frames. Notes the new oscillations."""
        self.linearised.move_to(state, t)
        modes = self.linearised.growing_modes()
        for mode in modes:
            frequency = abs(mode.eigenvalue.imag) / (2 * math.pi)
            known = [found.frequency for found in self.oscillations]
            if frequency > 0.05 and not np.isclose(known, frequency, rtol=_SAME_MODE).any():
                devices = self.linearised.devices_in(mode)
                self.oscillations.append(Oscillation(t, frequency, mode.eigenvalue.real, devices))
        return modes
