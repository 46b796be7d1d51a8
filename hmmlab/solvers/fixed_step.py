"""What `rk4` and `nodal` share."""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmlab import checks
from hmmlab.circuit.compiled import CompiledSystem, copy
from hmmlab.compile.jit import inlined
from hmmlab.solvers.base import Solver
from hmmlab.solvers.recorder import TIME, Recorder, count_micro_step, next_sample, record
from hmmlab.solvers.roots import evaluate

DEAD_ZERO_SEQUENCE = 1e-9  # pu
CHECK_EVERY = 16  # steps, for divergence


class FixedStep(Solver):
    @classmethod
    def checked(cls, options: dict[str, Any]) -> dict[str, Any]:
        return {"step": checks.number("step", (cls.defaults | options)["step"], above=0)}


@inlined
def finish_step(
    plant: CompiledSystem,
    recorder: Recorder,
    table: np.ndarray,
    order: int,
    row: np.ndarray,
    end: int,
    h: float,
    reached: float,
) -> None:
    """Take the samples before `reached` from the step's polynomial, which spans h, and count it."""
    while next_sample(recorder) < reached:
        copy(row, recorder.row)
        evaluate(
            table, order, (next_sample(recorder) - recorder.tally[TIME]) / h, end, recorder.row
        )
        record(plant, recorder, h, np.nan)
    count_micro_step(recorder.tally, reached)
