"""The paper's error measures. Both runs must record `states`, at the same times."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmlab.errors import InputError
from hmmlab.grid.events import Event, Fault
from hmmlab.plots.diagram import buses_of, describe
from hmmlab.plots.traces import Span
from hmmlab.simulation.scenario import Scenario
from hmmlab.workbook.paper.printed import LARGE_CASES

_BLOCK = 32_000  # values compared at once, which then stay in the cache
RINGING = 0.025  # seconds after a fault ends in which its poles open and the network rings
_RINGING_SAMPLE = 25e-6
_FINE, _COARSE = (1e-3, 2e-4), (1e-2, 5e-4)  # s between samples; 390 buses would fill the memory
_BEFORE, _AFTER = 0.02, 0.06  # s shown around an event
_SWINGING, _QUIET_VIEW = 2.6, 0.2  # s: by then hmm has been taking macro-steps for a while


def close_ups(study: Scenario) -> dict[str, Span]:
    """The intervals that a case's page shows close up, by their titles."""
    end = study.duration
    views = {
        describe(event): (event.at - _BEFORE, end_of(event) + _AFTER)
        for event in study.events
        if event.at > 0
    }
    if end >= _SWINGING + 2 * _QUIET_VIEW:
        views["while the rotors swing"] = _SWINGING, _SWINGING + _QUIET_VIEW
    views["the end of the run"] = end - _QUIET_VIEW, end
    return {title: (max(start, 0), min(stop, end)) for title, (start, stop) in views.items()}


def regular_times(study: Scenario) -> np.ndarray:
    times = np.arange(0, study.duration, _intervals(study)[0]).round(9)
    return np.append(times[times < study.duration], round(study.duration, 9))


def sample_times(study: Scenario) -> np.ndarray:
    """Regular times, closer ones for the close-ups, and the closest where the network rings."""
    step = _intervals(study)[1]
    grids = [step * np.arange(np.ceil(a / step), b / step) for a, b in close_ups(study).values()]
    ends = [end_of(event) for event in study.events if isinstance(event, Fault)]
    grids += [end + np.arange(_RINGING_SAMPLE, RINGING, _RINGING_SAMPLE) for end in ends]
    times = np.concatenate(grids).round(9)
    return np.union1d(times[times < study.duration], regular_times(study))


def _intervals(study: Scenario) -> tuple[float, float]:
    return _COARSE if study.name in LARGE_CASES else _FINE


def disturbed_bus(study: Scenario) -> int:
    """Where the first event strikes."""
    return buses_of(study.events[0])[0]


def end_of(event: Event) -> float:
    return event.at + (getattr(event, "duration", None) or 0.0)


class StateErrors(NamedTuple):
    """The largest error among all states, taken only where the micro-solver ran."""

    over_time: xr.DataArray
    integral: float  # Table II's: its average over time
    normalised: float  # Table III's: its peak, with each state over its own peak if that is above 1


def state_errors(result: xr.Dataset, reference: xr.Dataset) -> StateErrors:
    own, exact = _states(result, reference)
    rows = np.flatnonzero(result.resolved.values)
    largest, of_states = np.full(len(own), np.nan), np.zeros(own.shape[1])
    for block in np.array_split(rows, rows.size * own.shape[1] // _BLOCK + 1):
        gap = np.abs(own[block] - exact[block])
        # fmax passes over the NaN of a tripped device.
        largest[block] = np.fmax.reduce(gap, axis=1)
        of_states = np.fmax(of_states, np.fmax.reduce(gap, initial=0))
    peaks = np.fmax(np.fmax.reduce(exact, initial=1), -np.fmin.reduce(exact, initial=0))
    time = result.time.values
    weights = np.gradient(time)[rows] if time.size > 1 else None
    labels = {"units": "pu", "long_name": "largest error among all states"}
    return StateErrors(
        xr.DataArray(largest, {"time": result.time}, attrs=labels),
        float(np.average(largest[rows], weights=weights)) if rows.size else np.nan,
        float((of_states / peaks).max()),
    )


def _states(result: xr.Dataset, reference: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    if "states" not in result or "states" not in reference:
        raise InputError('the state error needs two runs with "states" in their record')
    for axis in ("time", "state"):
        if not np.array_equal(result[axis], reference[axis]):
            raise InputError(f"the state error needs two runs with the same {axis} axis")
    return result.states.values, reference.states.values
