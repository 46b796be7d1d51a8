"""`nodal`: Dommel's method, the trapezoidal rule on companion circuits at a fixed step.

A switching within a step is met by interpolating back to it, so every step has the same length
and one factorisation serves until the next switching.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, active_end, copy, has_diverged, must_block
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.layout import aligned
from hmmlab.circuit.system import System
from hmmlab.compile.jit import compiled
from hmmlab.solvers.fixed_step import CHECK_EVERY, DEAD_ZERO_SEQUENCE, FixedStep, finish_step
from hmmlab.solvers.nodal.trapezoid import Work, new_work, restart, trapezoidal_step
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

# Half of a trapezoidal step is a backward Euler step, which removes the rule's chatter.
_HALF_STEPS = 2  # after each switching


_SLOPE_KNOWN, _HALVES_LEFT = range(2)  # entries of `memory`


@compiled
def _advance(
    plant: CompiledSystem,
    recorder: Recorder,
    work: Work,
    table: np.ndarray,
    scratch: np.ndarray,
    memory: np.ndarray,
    row: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    layout, tally, h = plant.layout, recorder.tally, work.step
    steps, end = 0, layout.guards
    while True:
        t, status = tally[TIME], PAUSED
        if end > layout.zeros:
            end = active_end(plant, row, DEAD_ZERO_SEQUENCE)
        if not memory[_SLOPE_KNOWN]:
            restart(plant, work, row, t)
        halved = memory[_HALVES_LEFT] > 0
        reached = t + (h / 2 if halved else h)
        if reached >= stop - 1e-3 * h - SAME_INSTANT:
            reached, status = stop, REACHED
        cut, sampling = halved or status == REACHED, next_sample(recorder) < reached
        interpolating = cut or sampling or len(plant.pole_weights) > 0
        if interpolating:
            copy(row[:end], table[0])
        trapezoidal_step(plant, work, row, t, end)

        if interpolating:
            for i in range(end):
                table[1, i] = row[i] - table[0, i]
            zero, pole = first_pole(plant, table, 1, (reached - t) / h, scratch)
            if pole >= 0:
                reached, status, tally[POLE], cut = min(t + h * zero, stop), AT_POLE, pole, True
        if cut:
            evaluate(table, 1, (reached - t) / h, end, row)
        memory[_SLOPE_KNOWN], memory[_HALVES_LEFT] = not cut, memory[_HALVES_LEFT] - halved
        if status == PAUSED and must_block(plant, row):
            status = BLOCKING
        steps += 1
        ending = status != PAUSED or reached >= pause
        if (sampling or ending or steps % CHECK_EVERY == 0) and has_diverged(layout, row, end):
            return DIVERGED
        finish_step(plant, recorder, table, 1, row, end, h, reached)
        if ending:
            return status


class Nodal(FixedStep):
    defaults: ClassVar[dict[str, Any]] = {"step": 5e-5}
    remedy = "Try a shorter `step`: below the shortest time constant of the devices' controls."

    def __init__(self, system: System, recorder: Recorder, options: dict[str, Any]) -> None:
        super().__init__(system, recorder, options)
        self.step = options["step"]
        self.table, self.scratch = aligned(2, system.layout.width), np.zeros(2 + SCRATCH)

    def enter(self, interval: SwitchingInterval, row: np.ndarray, switched: float) -> None:
        super().enter(interval, row, switched)
        self.work = new_work(interval, self.step)
        self.memory = np.array([0, _HALF_STEPS * (switched == self.recorder.tally[TIME])])

    def advance(self, row: np.ndarray, stop: float, pause: float) -> int:
        arrays = self.table, self.scratch, self.memory, row
        return _advance(self.interval.compiled, self.recorder, self.work, *arrays, stop, pause)
