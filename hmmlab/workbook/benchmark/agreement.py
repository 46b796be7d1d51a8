"""Whether a method gives the answer of full EMT."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmlab.results.compare import Errors, errors
from hmmlab.simulation.scenario import Scenario
from hmmlab.workbook.benchmark.quiet import quiet_run

TIGHT: dict[str, Any] = {"method": "taylor", "defect": 1e-7}
AUTO_BOUNDS = Errors(voltage=1e-3, current=1e-3, speed=2e-5)
SLIP_TOLERANCE = 5e-3  # s

_SLIP = 180.0  # degrees
_LARGE = 100  # buses; a larger grid is sampled less often, to save memory
_SAMPLE, _LARGE_SAMPLE = 1e-3, 7e-3  # s


class Agreement(NamedTuple):
    """A run against full EMT. A slip is the time at which synchronism is lost, or infinity."""

    errors: Errors  # over the whole run
    slip: float
    reference_slip: float
    resolved_share: float  # of the run, by the micro-solver
    warned: bool = False  # of its accuracy

    @property
    def slip_error(self) -> float:
        return 0.0 if self.slip == self.reference_slip else abs(self.slip - self.reference_slip)

    @property
    def holds(self) -> bool:
        """A slip magnifies every error, so only its time is asked for."""
        slips = math.isfinite(self.reference_slip)
        return self.slip_error <= SLIP_TOLERANCE and (slips or self.errors.within(*AUTO_BOUNDS))


def slip_time(result: xr.Dataset) -> float:
    """When the angle between two rotors has first changed by 180°; infinity if never."""
    angles, times = result["rotor_angle"].values, result["time"].values
    swing = angles - angles[0]
    ahead, behind = (np.fmax.reduce(side, axis=1, initial=np.nan) for side in (swing, -swing))
    spread = ahead + behind
    for past in np.flatnonzero(spread > _SLIP)[:1]:
        return float(np.interp(_SLIP, spread[past - 1 : past + 1], times[past - 1 : past + 1]))
    return math.inf


def agreement(study: Scenario, method: str = "auto", **options: Any) -> Agreement:
    """Run `study` by `method`, and by `taylor` with a tight defect."""
    sample = _LARGE_SAMPLE if len(study.grid.buses) > _LARGE else _SAMPLE
    sample *= 3 if len(study.grid.buses) > 10 * _LARGE else 1
    reference = quiet_run(study, sample, **TIGHT)
    result = quiet_run(study, sample, method=method, **options)
    share = result.attrs["micro_time"] / study.duration
    return Agreement(
        errors(result, reference),
        slip_time(result),
        slip_time(reference),
        share,
        bool(result.attrs.get("doubt")),
    )
