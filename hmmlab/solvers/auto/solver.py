"""`auto`: micro-steps while the circuit rings, then implicit steps under a stability monitor."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hmmlab import checks
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.system import System
from hmmlab.solvers.auto import tuning
from hmmlab.solvers.auto.gears import Gears, Workspace
from hmmlab.solvers.auto.monitor import Monitor
from hmmlab.solvers.auto.switches import switches_of
from hmmlab.solvers.auto.transients import new_window
from hmmlab.solvers.auto.weights import weights_of
from hmmlab.solvers.base import Solver, Verification
from hmmlab.solvers.recorder import Recorder
from hmmlab.solvers.series import SERIES_DEFAULTS, new_series

_DEFAULT_TOL, _LEAST_TOL = 1e-3, 1e-9
_LIVE = 0.5  # pu; a lower voltage's angle means little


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
        self.longest_middle_step = tuning.LONGEST_MIDDLE / system.grid.frequency
        self.notes = [
            f"the stability monitor of auto cannot see into {name}. The run takes every sample, "
            "and does not warn of an oscillation that grows through it."
            for name in self.controllers.opaque
        ]
        periods = {system.devices[c.device].label: c.period for c in self.controllers.all}
        self._work = Workspace(
            recorder,
            self.controllers,
            new_series(system.layout, tuning.MICRO_ORDER, defect),
            new_window(system),
            weights_of(system),
            switches_of(system, self.tol),
            Monitor(self.oscillations, periods),
        )
        self._work.series.tail_allowance = tuning.TAIL_ALLOWANCE
        self._gears: Gears | None = None
        self._first: Gears | None = None  # a cleared fault brings its circuit back

    def enter(self, interval: SwitchingInterval, state: np.ndarray, switched: float) -> None:
        if self._gears and self._gears.interval.matrix is interval.matrix:
            self._gears.resume(interval, state)
            return
        self._gears = Gears(self._work, interval)
        if self._first and self._first.interval.matrix is interval.matrix:
            self._gears.inherit(self._first)
        self._first = self._first or self._gears
        if switched == -math.inf and self.recorder.time == 0:
            self._gears.start_steady(state)

    def advance(self, state: np.ndarray, stop: float, pause: float) -> int:
        assert self._gears
        return self._gears.advance(state, stop, pause)

    def verification(
        self, snapshots: Mapping[float, np.ndarray], decided: float
    ) -> Verification | None:
        work = self._work
        # A run that a relay has interrupted keeps only the oscillations of its earlier part.
        if any(found.growth_rate > tuning.MAGNIFYING_GROWTH for found in self.oscillations):
            work.monitor.magnifying = True
        last = math.inf if work.monitor.magnifying else _last_wide_swing(self.system, snapshots)
        last = max(max(last, decided) if self.recorder.macro_steps else -math.inf, work.magnified)
        if last == -math.inf or self.tol <= _LEAST_TOL:
            return None
        tighter = max(tuning.TIGHTER * self.tol, _LEAST_TOL)
        warning = (
            f"this study magnifies small errors, so auto may not hold tol={self.tol:g}: a run at "
            f'tol={tighter:.2g} {{}}. Lower tol, or compare with method="taylor".'
        )
        bounds, until = (tuning.AGREEMENT * self.tol, math.inf), last + tuning.AFTERMATH
        return Verification(tighter, *bounds, warning, tuning.VERIFYING_SHARE, until)


def _last_wide_swing(system: System, snapshots: Mapping[float, np.ndarray]) -> float:
    """When a bus's angle last was far from the others': near a slip, past one, or cut off."""
    first, buses = len(system.device_states), len(system.grid.buses)
    states = np.array([state[first : first + 3 * buses] for state in snapshots.values()])
    moved = (states[:, 0::3] + 1j * states[:, 1::3]) * system.phasors[:buses].conj()
    against_mean = moved * moved.sum(axis=1, keepdims=True).conj()
    wide = (abs(np.angle(against_mean)) > tuning.WIDE_SWING) & (abs(moved) > _LIVE)
    return float(np.array(list(snapshots))[wide.any(axis=1)].max(initial=-math.inf))
