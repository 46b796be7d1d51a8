"""`nodal`: Dommel's method, the trapezoidal rule on companion circuits at a fixed step.

A switching within a step is met by interpolating back to it, so every step has the same length
and one factorisation serves until the next switching.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, active_end, copy
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.system import System
from hmmlab.compile.jit import compiled
from hmmlab.solvers.clocks import step_limit, take_samples
from hmmlab.solvers.fixed_step import DEAD_ZERO_SEQUENCE, FixedStep, finish_fixed_step
from hmmlab.solvers.nodal.trapezoid import Work, new_work, refresh, restart, trapezoidal_step
from hmmlab.solvers.polynomial import Polynomial, new_polynomial, state_at
from hmmlab.solvers.recorder import Recorder, next_sample
from hmmlab.solvers.roots import first_crossing
from hmmlab.solvers.stepping import AT_ZERO, PAUSED, REACHED, SAME_INSTANT

# Half of a trapezoidal step is a backward Euler step, which removes the rule's chatter.
_HALF_STEPS = 2  # after each switching


@compiled
def _advance(
    system: CompiledSystem,
    recorder: Recorder,
    work: Work,
    step: Polynomial,
    state: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    table, h, end = step.table, work.step, system.layout.guards
    while True:
        t, status = recorder.time, PAUSED
        if end > system.layout.zeros:
            end = active_end(system, state, DEAD_ZERO_SEQUENCE)
        sampled = take_samples(system, recorder.clocks, state, t)
        if not work.slope_known:
            restart(system, work, state, t)
        elif sampled:
            refresh(system, work, recorder.clocks.kernels[:, 0], state, t)
        halved = work.halves_left > 0
        reached = t + (h / 2 if halved else h)
        limit, cut = step_limit(recorder.clocks, stop), halved
        if reached >= limit - 1e-3 * h - SAME_INSTANT:
            cut = halved or limit == stop or abs(reached - limit) > 1e-6 * h
            reached, status = limit, REACHED if limit == stop else PAUSED
        interpolating = cut or next_sample(recorder) < reached or len(system.crossing_weights) > 0
        if interpolating:
            copy(state[:end], table[0])
        trapezoidal_step(system, work, recorder.clocks.kernels[:, 0], state, t, end)

        step.start, step.scale, step.end = t, h, end
        if interpolating:
            for i in range(end):
                table[1, i] = state[i] - table[0, i]
            zero, signal = first_crossing(system, step, (reached - t) / h)
            if signal >= 0:
                reached, status, recorder.crossed = min(t + h * zero, stop), AT_ZERO, signal
                cut = True
        if cut:
            state_at(step, reached, 0, end, state)
        work.slope_known, work.halves_left = not cut, work.halves_left - halved
        status = finish_fixed_step(system, recorder, step, state, reached, status, pause)
        if status != PAUSED or reached >= pause:
            return status


class Nodal(FixedStep):
    defaults: ClassVar[dict[str, Any]] = {"step": 5e-5}
    remedy = "Try a shorter `step`: below the shortest time constant of the devices' controls."

    def __init__(self, system: System, recorder: Recorder, options: dict[str, Any]) -> None:
        super().__init__(system, recorder, options)
        # Interpolating back to every sample would be of first order only.
        self.step = min(options["step"], self.controllers.shortest)
        self.polynomial = new_polynomial(system.layout, 1)

    def enter(self, interval: SwitchingInterval, state: np.ndarray, switched: float) -> None:
        super().enter(interval, state, switched)
        self.work = new_work(interval, self.step)
        self.work.halves_left = _HALF_STEPS * (switched == self.recorder.time)

    def advance(self, state: np.ndarray, stop: float, pause: float) -> int:
        work = self.interval.compiled, self.recorder, self.work, self.polynomial
        return _advance(*work, state, stop, pause)
