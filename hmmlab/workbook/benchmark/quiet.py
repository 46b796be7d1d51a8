"""The run that the benchmark times."""

from __future__ import annotations

import warnings
from typing import Any

import xarray as xr

from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.simulate import simulate

SAMPLE = 0.02  # s, the output interval of every timed run


def quiet_run(study: Scenario, sample: float = SAMPLE, **arguments: Any) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return simulate(study, sample=sample, progress=False, **arguments)
