"""`auto`: micro-steps while the circuit rings, then implicit steps under a guard."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hmmlab import checks
from hmmlab.circuit.frames import Frames, frames_of
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.system import System
from hmmlab.solvers.auto import calm, implicit
from hmmlab.solvers.auto.linear import Linearised
from hmmlab.solvers.auto.pace import LONGEST_MIDDLE
from hmmlab.solvers.auto.scales import scales_of
from hmmlab.solvers.auto.sensitivity import has_blocked, swings_widely
from hmmlab.solvers.auto.shifted import Shifted
from hmmlab.solvers.auto.sightings import Sightings, is_fast
from hmmlab.solvers.base import SecondOpinion, Solver
from hmmlab.solvers.recorder import Recorder
from hmmlab.solvers.series import SERIES_DEFAULTS, new_series
from hmmlab.solvers.stepping import DIVERGED, PAUSED

_DEFAULT_TOL, _LEAST_TOL = 1e-3, 1e-9
# From this many states on, the coefficients of order 30 overflow the processor's cache.
_LARGE, _ORDER_IF_LARGE = 20_000, 18
_CALM = 0.12  # of `tol`: the ringing that a hand-over may drop
# In micro-steps: what an implicit step costs, and the length of a window of probes.
_TRY, _WINDOW = 6, 12
_FORCES = 7  # an unbalance's further cost, over its forces cubed per entry of the state vector
_USUAL_MICRO_STEP = 3.5e-4  # s
_WORTH_A_LOOK = 0.12  # s of macro-steps; in less, no mode grows far from below `tol`
# The guard also looks after this many seconds of micro-steps, if their end is not in sight.
_FIRST_STALL, _SURELY_CALM = 0.4, 1.0
_MANY_UNKNOWNS = 1500
_LOOKING = 2.0  # cycles in the window for such a look
_SECOND_LOOK = 0.5  # s, after which a growing mode may have gone
# A run that may magnify its errors is made again at a tighter `tol`. The two are compared at some
# instants only, so they must agree to a share of `tol`.
_TIGHTER, _AGREEMENT = 0.03, 0.5


class Auto(Solver):
    defaults: ClassVar[dict[str, Any]] = {"tol": _DEFAULT_TOL}

    @classmethod
    def checked(cls, options: dict[str, Any]) -> dict[str, Any]:
        tol = (cls.defaults | options)["tol"]
        return {"tol": checks.number("tol", tol, at_least=_LEAST_TOL, at_most=0.1)}

    def __init__(self, system: System, recorder: Recorder, options: dict[str, Any]) -> None:
        super().__init__(system, recorder, options)
        self.tol = options["tol"]
        defect = SERIES_DEFAULTS["defect"] * min(self.tol / _DEFAULT_TOL, 1.0)
        order = _ORDER_IF_LARGE if system.layout.width > _LARGE else SERIES_DEFAULTS["order"]
        self.series = new_series(system.layout, order, defect)
        self.window, self.scales = calm.new_window(system), scales_of(system)
        self.cycle = 1 / system.grid.frequency
        self.longest_middle_step = LONGEST_MIDDLE * self.cycle
        self.sightings = Sightings(self.oscillations)
        self.searched: set[float | None] = set()  # circuits, by when they began; None if intact
        self.ordering: Shifted | None = None  # the last interval's, which often fits the next

    def enter(self, interval: SwitchingInterval, state: np.ndarray, switched: float) -> None:
        self._stretch = _Stretch(self, interval)
        if switched == -math.inf and self.recorder.time == 0:
            self._stretch.start_at_rest(state)

    def advance(self, state: np.ndarray, stop: float, pause: float) -> int:
        return self._stretch.advance(state, stop, pause)

    def second_opinion(self, snapshots: Mapping[float, np.ndarray]) -> SecondOpinion | None:
        sensitive = (
            self.sightings.magnify
            or swings_widely(self.system, snapshots)
            or has_blocked(self.system, snapshots)
        )
        if not (sensitive and self.recorder.macro_steps and self.tol > _LEAST_TOL):
            return None
        tighter = max(_TIGHTER * self.tol, _LEAST_TOL)
        warning = (
            f"this study magnifies small errors, so auto may not hold tol={self.tol:g}: a run at "
            f'tol={tighter:.2g} {{}}. Lower tol, or compare with method="taylor".'
        )
        return SecondOpinion(tighter, _AGREEMENT * self.tol, math.inf, warning)


class _Mark(NamedTuple):
    """The first hand-over that the run may have to go back to."""

    state: np.ndarray
    progress: dict[str, Any]  # the recorder's


class _Stretch:
    """The run from one switching to the next."""

    def __init__(self, run: Auto, interval: SwitchingInterval) -> None:
        self.run, self.interval, self.compiled = run, interval, interval.compiled
        self._entered = self._handed_over = self.time
        self._at_rest = self._in_micro = self._looking = self._rest_seen = False
        self._last_excess = self.time, math.inf
        self._mark: _Mark | None = None
        self._stall, self._patience = _FIRST_STALL, run.cycle
        self._to_micro(math.inf if interval.topology.waiting else self.time + run.cycle / 2)

    @property
    def time(self) -> float:
        return self.run.recorder.time

    @property
    def _micro_step(self) -> float:
        recorder = self.run.recorder
        return (recorder.micro_time + _USUAL_MICRO_STEP) / (recorder.micro_steps + 1)

    @property
    def _window(self) -> float:
        return min(_WINDOW * self._micro_step, self.run.cycle / 2)

    @property
    def _break_even(self) -> float:
        """The seconds of micro-steps that cost as much as one implicit step."""
        forces = len(self.linearised.remainder.pushes)
        return (_TRY + _FORCES * forces**3 / self.compiled.layout.width) * self._micro_step

    @cached_property
    def frames(self) -> Frames:
        return frames_of(self.interval)

    @cached_property
    def linearised(self) -> Linearised:
        linearised = Linearised(self.interval, self.frames, self.run.ordering)
        self.run.ordering = linearised.solver
        return linearised

    @cached_property
    def implicit(self) -> implicit.Implicit:
        return implicit.implicit_of(self.linearised, self.run.tol)

    def start_at_rest(self, state: np.ndarray) -> None:
        self._at_rest = True
        self._hand_over(state, math.inf)

    def advance(self, state: np.ndarray, stop: float, pause: float) -> int:
        while True:
            before = self.time
            steps = self._micro_steps if self._in_micro else self._implicit_steps
            status = steps(state, stop, pause)
            if status != PAUSED or not before <= self.time < pause:
                return status

    def _micro_steps(self, state: np.ndarray, stop: float, pause: float) -> int:
        run, window = self.run, self.run.window
        status = calm.probing_steps(
            self.compiled, run.series, run.recorder, window, state, stop, pause
        )
        if status == DIVERGED and not run.oscillations:
            self._look_at_rest()
        if status != PAUSED or not window.full:
            return status
        if stop - self.time < 2 * run.cycle:
            self._probe(math.inf)
        elif self._looking:
            growing = self._finds_fast_mode(*window.mean(self.frames))
            self._probe(self.time + _SECOND_LOOK * growing, looking=growing)
            self._look_at_rest()
        elif (excess := window.ringing(self.compiled.layout, run.scales) / (_CALM * run.tol)) > 1:
            self._wait(excess)
        else:
            self._hand_over(state, self._window)
        return status

    def _probe(self, start: float, looking: bool = False) -> None:
        """Open the next window: to measure the ringing, or for the guard to look at its mean."""
        self._looking = looking
        self.run.window.open(start, _LOOKING * self.run.cycle if looking else self._window)

    def _wait(self, excess: float) -> None:
        """Probe again after half the time that the ringing seems to need to die."""
        (then, before), self._last_excess = self._last_excess, (self.time, excess)
        decay = math.log(before / excess) / (self.time - then)
        needed = math.log(excess) / decay if decay > 0 else math.inf
        elapsed = self.time - self._entered
        if elapsed > self._stall and elapsed + needed > _SURELY_CALM:
            self._stall = 2 * elapsed
            self._probe(self.time, looking=True)
        else:
            self._probe(self.time + max(min(needed / 2, elapsed / 4), self._window))

    def _hand_over(self, state: np.ndarray, step: float) -> None:
        run = self.run
        if self._mark is None:
            self._mark = _Mark(state.copy(), run.recorder.variables())
        implicit.hand_over(self.implicit, self.frames, state, self.time, step, self._break_even)
        self._in_micro, self._handed_over = False, self.time

    def _implicit_steps(self, state: np.ndarray, stop: float, pause: float) -> int:
        run, course = self.run, self.implicit.course
        status = implicit.implicit_steps(
            self.compiled, self.frames, run.scales, self.implicit, run.recorder, state, stop, pause
        )
        if status == PAUSED:
            return status
        due = status == implicit.GUARD_DUE or course.unchecked > _WORTH_A_LOOK
        if due and course.when >= 0 and self._finds_fast_mode(*course.note_look()):
            return self._go_back(state)
        if due:  # the guard has used the factors' room
            self.implicit.factorised = 0.0
        if status == implicit.NOT_PAYING:
            lasted = self.time - self._handed_over > self._patience
            self._patience = run.cycle if lasted else 2 * self._patience
            self._to_micro(self.time + self._patience - run.cycle)
        return PAUSED if status in (implicit.NOT_PAYING, implicit.GUARD_DUE) else status

    def _to_micro(self, until: float, looking: bool = False) -> None:
        self._in_micro, self._last_excess = True, (self.time, math.inf)
        self._probe(until, looking)

    def _go_back(self, state: np.ndarray) -> int:
        """The implicit steps may have damped the mode, so take it from the micro-solver."""
        assert self._mark is not None
        until = self.time + _SECOND_LOOK
        state[:] = self._mark.state
        self.run.recorder.rewind(self._mark.progress)
        self._mark = None
        self._to_micro(until, looking=True)
        return PAUSED

    def _look_at_rest(self) -> None:
        """For an oscillation too large to linearise within, if the grid is still the same."""
        system, topology, frames = self.interval.system, self.interval.topology, self.frames
        if topology.intact and all(topology.in_service) and not self._rest_seen:
            self._rest_seen, kept = True, (frames.offset.copy(), frames.slip.copy())
            frames.offset[:] = frames.slip[:] = 0.0
            self._finds_fast_mode(system.at_rest(), self._entered)
            frames.offset[:], frames.slip[:] = kept

    def _ringing_is_due(self) -> bool:
        """Its modes hardly move with the operating point, so a large circuit is searched once."""
        topology, searched = self.interval.topology, self.run.searched
        circuit = None if topology.intact and all(topology.in_service) else self._entered
        due = circuit not in searched or self.linearised.solver.turning < _MANY_UNKNOWNS
        searched.add(circuit)
        return due

    def _finds_fast_mode(self, state: np.ndarray, t: float) -> bool:
        """Let the guard look at this state, which is in the frames."""
        linearised = self.linearised
        linearised.move_to(state, t)
        modes = linearised.growing_modes(self._ringing_is_due())
        if (fast := any(map(is_fast, modes))) and not (self._at_rest or self._rest_seen):
            self._look_at_rest()
            linearised.move_to(state, t)
        self.run.sightings.note(linearised, modes, 0.0 if self._at_rest else t, self._at_rest)
        return fast
