"""The paper's error measures. Both runs must record `states`, at the same times."""

from __future__ import annotations

import numpy as np
import xarray as xr

from hmmlab.errors import InputError
from hmmlab.grid.events import Fault
from hmmlab.studies.scenario import Scenario

_BLOCK = 16_000  # values compared at once, which then stay in the cache
RINGING = 0.025  # seconds after a fault ends in which its poles open and the network rings
_RINGING_SAMPLE = 25e-6


def sample_times(study: Scenario, interval: float) -> np.ndarray:
    """Times `interval` apart, and close enough to catch the peaks of the ringing after a fault."""
    ringing = np.arange(_RINGING_SAMPLE, RINGING, _RINGING_SAMPLE)
    ends = [event.at + event.duration for event in study.events if isinstance(event, Fault)]
    regular = np.arange(0, study.duration, interval)
    times = np.concatenate([regular, *(end + ringing for end in ends)]).round(9)
    return np.append(np.unique(times[times < study.duration]), study.duration)


def state_error(
    result: xr.Dataset, reference: xr.Dataset, *, normalised: bool = False
) -> xr.DataArray:
    """The largest error among all states, over time; NaN outside the micro intervals.

    `normalised` divides each state's error by its peak in the reference, where that is above 1.
    """
    ours, theirs = _states(result, reference)
    if normalised:
        scale = 1 / np.fmax(np.fmax(np.fmax.reduce(theirs), -np.fmin.reduce(theirs)), 1.0)
    largest, block = [], _BLOCK // ours.shape[1] + 1
    for at in range(0, len(ours), block):
        gap = np.abs(ours[at : at + block] - theirs[at : at + block])
        # fmax passes over the NaN of a tripped device.
        largest.append(np.fmax.reduce(gap * scale if normalised else gap, axis=1))
    return xr.DataArray(
        np.where(result.resolved.values, np.concatenate(largest), np.nan),
        coords={"time": result.time},
        name="state_error",
        attrs={"units": "pu", "long_name": "largest error among all states"},
    )


def integral_error(result: xr.Dataset, reference: xr.Dataset) -> float:
    """Table II's error: the time average of `state_error` over the micro intervals."""
    error = state_error(result, reference)
    spacing = xr.DataArray(np.gradient(error.time.values), dims="time")
    return float(error.weighted(spacing).mean())


def max_error(result: xr.Dataset, reference: xr.Dataset) -> float:
    """Table III's error: the largest normalised `state_error`, as a fraction."""
    return float(state_error(result, reference, normalised=True).max())


def _states(result: xr.Dataset, reference: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    if "states" not in result or "states" not in reference:
        raise InputError('the state error needs two runs with "states" in their record')
    for axis in ("time", "state"):
        if not np.array_equal(result[axis], reference[axis]):
            raise InputError(f"the state error needs two runs with the same {axis} axis")
    return result.states.values, reference.states.values
