"""`rk4`: the classical Runge-Kutta method at a fixed step, which is the paper's benchmark."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, active_end, rates
from hmmlab.circuit.layout import aligned
from hmmlab.circuit.system import System
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.pointwise import DECIDE
from hmmlab.solvers.clocks import step_limit, take_samples
from hmmlab.solvers.fixed_step import DEAD_ZERO_SEQUENCE, FixedStep, finish_fixed_step
from hmmlab.solvers.polynomial import Polynomial, new_polynomial, state_at
from hmmlab.solvers.recorder import Recorder, next_sample
from hmmlab.solvers.roots import first_crossing
from hmmlab.solvers.stepping import AT_ZERO, PAUSED, REACHED, SAME_INSTANT


@internal
def _shifted(start: np.ndarray, slope: np.ndarray, h: float, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = start[i] + h * slope[i]


@internal
def _cubic(
    state: np.ndarray, trial: np.ndarray, slopes: np.ndarray, h: float, end: int, table: np.ndarray
) -> None:
    """The method's own third-order dense output. The ports, which have no slope, are linear."""
    for i in range(end):
        first, middle, last = h * slopes[0, i], h * (slopes[1, i] + slopes[2, i]), h * slopes[3, i]
        table[0, i], table[1, i] = state[i], first
        table[2, i] = middle - 1.5 * first - 0.5 * last
        table[3, i] = (first - middle + last) * (2 / 3)
    for i in range(len(trial)):
        table[1, i] = trial[i] - state[i]


@compiled
def _advance(
    system: CompiledSystem,
    recorder: Recorder,
    step: Polynomial,
    work: np.ndarray,
    state: np.ndarray,
    stop: float,
    pause: float,
    length: float,
) -> int:
    slopes, trial = work[:4], work[4]
    while True:
        t, status = recorder.time, PAUSED
        take_samples(system, recorder.clocks, state, t)
        reached, limit = t + length, step_limit(recorder.clocks, stop)
        if reached >= limit - 1e-3 * length - SAME_INSTANT:
            reached, status = limit, REACHED if limit == stop else PAUSED
        h, end = reached - t, active_end(system, state, DEAD_ZERO_SEQUENCE)
        for stage in range(4):
            lead = 0.0 if stage == 0 else h if stage == 3 else 0.5 * h
            if stage:
                _shifted(state, slopes[stage - 1], lead, trial[:end])
            rates(system, trial if stage else state, slopes[stage], t + lead, DECIDE, end)

        step.start, step.scale, step.end = t, h, end
        if next_sample(recorder) < reached or len(system.crossing_weights):
            _cubic(state, trial[: system.layout.states], slopes, h, end, step.table)
            zero, signal = first_crossing(system, step, 1.0)
            if signal >= 0:
                reached, status, recorder.crossed = min(t + h * zero, stop), AT_ZERO, signal
        if status == AT_ZERO:
            state_at(step, reached, 0, end, state)
        else:
            first, second, third, fourth = slopes[0], slopes[1], slopes[2], slopes[3]
            for i in range(end):
                state[i] += h / 6 * (first[i] + 2 * (second[i] + third[i]) + fourth[i])
        status = finish_fixed_step(system, recorder, step, state, reached, status, pause)
        if status != PAUSED or reached >= pause:
            return status


class Rk4(FixedStep):
    defaults: ClassVar[dict[str, Any]] = {"step": 1e-5}
    remedy = "Try a shorter `step`."

    def __init__(self, system: System, recorder: Recorder, options: dict[str, Any]) -> None:
        super().__init__(system, recorder, options)
        self.step = options["step"]
        self.fastest = self.step / 2
        self.polynomial, self.work = (
            new_polynomial(system.layout, 3),
            aligned(5, system.layout.width),
        )

    def advance(self, state: np.ndarray, stop: float, pause: float) -> int:
        work = self.interval.compiled, self.recorder, self.polynomial, self.work
        return _advance(*work, state, stop, pause, self.step)
