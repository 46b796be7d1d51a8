"""`taylor`: full EMT by differential transformation."""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem
from hmmlab.circuit.system import System
from hmmlab.compile.jit import compiled
from hmmlab.solvers.base import Solver
from hmmlab.solvers.recorder import Recorder
from hmmlab.solvers.series import (
    SERIES_DEFAULTS,
    Series,
    checked_series_options,
    micro_step,
    new_series,
)
from hmmlab.solvers.stepping import PAUSED

_FIXED_DEFECT = 1e-8


@compiled
def micro_steps(
    system: CompiledSystem,
    series: Series,
    recorder: Recorder,
    state: np.ndarray,
    stop: float,
    pause: float,
    fixed: float,
) -> int:
    while True:
        status = micro_step(system, series, recorder, state, stop, fixed, np.nan)
        if status != PAUSED or recorder.time >= pause:
            return status


class Taylor(Solver):
    defaults = SERIES_DEFAULTS

    @classmethod
    def checked(cls, options: dict[str, Any]) -> dict[str, Any]:
        return checked_series_options(options)

    def __init__(self, system: System, recorder: Recorder, options: dict[str, Any]) -> None:
        super().__init__(system, recorder, options)
        order = options["order"]
        self.fixed = options["step"] or 0.0
        # At a fixed step the defect only says what may be neglected.
        defect = min(options["defect"], _FIXED_DEFECT) if self.fixed else options["defect"]
        self.series = new_series(system.layout, order, defect, options["defect_states"])
        if self.fixed:
            self.fastest = self.fixed / max(1, order / 4)  # within the region of stability
            self.remedy = "Try a shorter `step`, or leave it out for defect control."

    def advance(self, state: np.ndarray, stop: float, pause: float) -> int:
        return micro_steps(
            self.interval.compiled, self.series, self.recorder, state, stop, pause, self.fixed
        )
