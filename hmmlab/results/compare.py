"""How far one run is from another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmlab.errors import InputError

_LEAST_PEAK = 1e-3  # pu; a branch that carries nothing has no peak to measure against
_BLOCK = 64  # samples compared at once, which then stay in the cache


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
    ours = ours.transpose("time", ...)
    a, b = ours.values, theirs.transpose(*ours.dims).values
    gap, peak = np.zeros(a.shape[1:]), np.full(a.shape[1:], _LEAST_PEAK)
    for at in range(0, len(a), _BLOCK):
        mine, other = a[at : at + _BLOCK], b[at : at + _BLOCK]
        if (np.isnan(mine) != np.isnan(other)).any():
            return np.inf  # a machine has tripped in only one of the runs
        gap = np.fmax(gap, np.fmax.reduce(abs(mine - other)))
        peak = np.fmax(peak, np.fmax.reduce(abs(other)))
    return float((gap / peak if name == "branch_current" else gap).max(initial=0.0))
