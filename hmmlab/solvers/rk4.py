"""`rk4`: the classical Runge-Kutta method at a fixed step, which is the paper's benchmark."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, active_end, has_diverged, must_block, rates
from hmmlab.circuit.layout import aligned
from hmmlab.circuit.system import System
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.pointwise import DECIDE
from hmmlab.solvers.fixed_step import CHECK_EVERY, DEAD_ZERO_SEQUENCE, FixedStep, finish_step
from hmmlab.solvers.recorder import (
    AT_POLE,
    BLOCKING,
    DIVERGED,
    PAUSED,
    POLE,
    REACHED,
    SAME_INSTANT,
    TIME,
    Recorder,
    next_sample,
)
from hmmlab.solvers.roots import SCRATCH, evaluate, first_pole


@internal
def _shifted(start: np.ndarray, slope: np.ndarray, h: float, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = start[i] + h * slope[i]


@internal
def _cubic(
    row: np.ndarray, trial: np.ndarray, slopes: np.ndarray, h: float, end: int, table: np.ndarray
) -> None:
    """The method's own third-order dense output. The ports, which have no slope, are linear."""
    for i in range(end):
        first, middle, last = h * slopes[0, i], h * (slopes[1, i] + slopes[2, i]), h * slopes[3, i]
        table[0, i], table[1, i] = row[i], first
        table[2, i] = middle - 1.5 * first - 0.5 * last
        table[3, i] = (first - middle + last) * (2 / 3)
    for i in range(len(trial)):
        table[1, i] = trial[i] - row[i]


@compiled
def _advance(
    plant: CompiledSystem,
    recorder: Recorder,
    work: np.ndarray,
    scratch: np.ndarray,
    row: np.ndarray,
    stop: float,
    pause: float,
    step: float,
) -> int:
    layout, tally = plant.layout, recorder.tally
    slopes, table, trial = work[:4], work[4:8], work[8]
    steps = 0
    while True:
        t, status = tally[TIME], PAUSED
        reached = t + step
        if reached >= stop - 1e-3 * step - SAME_INSTANT:
            reached, status = stop, REACHED
        h, end = reached - t, active_end(plant, row, DEAD_ZERO_SEQUENCE)
        for stage in range(4):
            lead = 0.0 if stage == 0 else h if stage == 3 else 0.5 * h
            if stage:
                _shifted(row, slopes[stage - 1], lead, trial[:end])
            rates(plant, trial if stage else row, slopes[stage], t + lead, DECIDE, end)

        sampling = next_sample(recorder) < reached
        if sampling or len(plant.pole_weights):
            _cubic(row, trial[: layout.states], slopes, h, end, table)
            zero, pole = first_pole(plant, table, 3, 1.0, scratch)
            if pole >= 0:
                reached, status, tally[POLE] = min(t + h * zero, stop), AT_POLE, pole
        if status == AT_POLE:
            evaluate(table, 3, (reached - t) / h, end, row)
        else:
            first, second, third, fourth = slopes[0], slopes[1], slopes[2], slopes[3]
            for i in range(end):
                row[i] += h / 6 * (first[i] + 2 * (second[i] + third[i]) + fourth[i])
        if status == PAUSED and must_block(plant, row):
            status = BLOCKING
        steps += 1
        ending = status != PAUSED or reached >= pause
        if (sampling or ending or steps % CHECK_EVERY == 0) and has_diverged(layout, row, end):
            return DIVERGED
        finish_step(plant, recorder, table, 3, row, end, h, reached)
        if ending:
            return status


class Rk4(FixedStep):
    defaults: ClassVar[dict[str, Any]] = {"step": 1e-5}
    remedy = "Try a shorter `step`."

    def __init__(self, system: System, recorder: Recorder, options: dict[str, Any]) -> None:
        super().__init__(system, recorder, options)
        self.step = options["step"]
        self.fastest = self.step / 2
        self.work, self.scratch = aligned(9, system.layout.width), np.zeros(4 + SCRATCH)

    def advance(self, row: np.ndarray, stop: float, pause: float) -> int:
        plant = self.interval.compiled
        return _advance(plant, self.recorder, self.work, self.scratch, row, stop, pause, self.step)
