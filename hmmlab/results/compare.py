"""How far one run is from another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmlab.errors import InputError

_LEAST_PEAK = 1e-3  # pu; a branch that carries nothing has no peak to measure against


class Errors(NamedTuple):
    """The largest errors over a whole run; NaN for a variable that one of the runs lacks."""

    voltage: float  # pu
    current: float  # as a share of that trace's peak
    speed: float  # pu

    def within(self, voltage: float, current: float, speed: float) -> bool:
        return self.voltage <= voltage and self.current <= current and self.speed <= speed


def errors(result: xr.Dataset, reference: xr.Dataset) -> Errors:
    """Over the times and labels that both runs have."""
    return Errors(
        *(_error(result, reference, n) for n in ("bus_voltage", "branch_current", "speed"))
    )


def _error(result: xr.Dataset, reference: xr.Dataset, name: str) -> float:
    if name not in result or name not in reference:
        return np.nan
    ours, theirs = xr.align(result[name], reference[name], join="inner", copy=False)
    if not ours.sizes["time"]:
        raise InputError("the two runs have no sample time in common")
    a, b = ours.values, theirs.transpose(*ours.dims).values
    # A machine that has tripped in both runs agrees; one that has in only one is infinitely off.
    gap = np.where(np.isnan(a) & np.isnan(b), 0.0, np.nan_to_num(abs(a - b), nan=np.inf))
    if name == "branch_current":
        gap /= np.maximum(abs(b).max(axis=ours.get_axis_num("time"), keepdims=True), _LEAST_PEAK)
    return float(gap.max(initial=0.0))
