"""What `rk4` and `nodal` share."""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmlab import checks
from hmmlab.circuit.compiled import CompiledSystem
from hmmlab.compile.jit import inlined
from hmmlab.solvers.base import Solver
from hmmlab.solvers.polynomial import Polynomial
from hmmlab.solvers.recorder import Recorder, count_micro_step, next_sample
from hmmlab.solvers.stepping import PAUSED, finish_step, is_triggered

DEAD_ZERO_SEQUENCE = 1e-9  # pu
_CHECK_EVERY = 16  # steps, for divergence


class FixedStep(Solver):
    @classmethod
    def checked(cls, options: dict[str, Any]) -> dict[str, Any]:
        return {"step": checks.number("step", (cls.defaults | options)["step"], above=0)}


@inlined
def finish_fixed_step(
    system: CompiledSystem,
    recorder: Recorder,
    step: Polynomial,
    state: np.ndarray,
    reached: float,
    status: int,
    pause: float,
) -> int:
    """`finish_step`, which most steps have little need of: its checks would slow them."""
    usual = status == PAUSED and reached < pause and not next_sample(recorder) < reached
    if usual and recorder.micro_steps % _CHECK_EVERY and not is_triggered(system, state):
        count_micro_step(recorder, reached)
        return PAUSED
    return finish_step(system, recorder, step, state, reached, status, step.scale, np.nan)
