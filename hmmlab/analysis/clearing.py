"""The search for the longest fault that a grid survives."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

import xarray as xr

from hmmlab import checks
from hmmlab.analysis.metrics import answers_of
from hmmlab.errors import InputError, OscillationWarning
from hmmlab.grid.events import Fault, LineFault, instant
from hmmlab.results.dataset import described
from hmmlab.results.metrics import answer_table
from hmmlab.simulation.scenario import Scenario

_SHORTEST_WATCH = 1.0  # s after the clearing: about one swing


def critical_clearing_time(
    study: Scenario, *, longest: float = 1.0, resolution: float = 2e-3, **options: Any
) -> xr.Dataset:
    """The longest duration of the study's first fault for which `hl.metrics` finds it stable.

    Later events, and the end of the run, keep their distance from the clearing.
    `critical_clearing_time` is stable, and `shortest_unstable`, at most `resolution` later, is not.
    The first is 0 if no fault is short enough, and the second infinite if `longest` is stable.
    Each trial's answers lie along `fault_duration`. `options` are those of `simulate`.
    """
    fault = _first_fault(study)
    resolution = checks.number("resolution", resolution, at_least=1e-6)
    longest = instant(checks.number("longest", longest, at_least=resolution))
    trials: dict[float, dict[str, Any]] = {}
    stable, unstable = 0.0, math.inf
    duration = min(fault.duration, longest)
    while stable < longest and instant(unstable - stable) > resolution:
        with warnings.catch_warnings(action="ignore", category=OscillationWarning):
            trials[duration] = answers_of(_cleared_after(study, duration), options, {})
        stable, unstable = (
            (duration, unstable) if trials[duration]["stable"] else (stable, duration)
        )
        # Doubling comes at the limit from below, where runs are quick and verdicts are plain.
        duration = instant(min((stable + unstable) / 2, 2 * stable or math.inf, longest))
    durations = sorted(trials)
    table = answer_table([trials[each] for each in durations]).rename_dims(case="fault_duration")
    found = {
        "critical_clearing_time": described((), stable, "s", "longest stable fault"),
        "shortest_unstable": described((), unstable, "s", "shortest unstable fault"),
    }
    axis = described("fault_duration", durations, "s", "fault duration")
    return xr.Dataset(found | dict(table.data_vars.variables), {"fault_duration": axis})


def _first_fault(study: Scenario) -> Fault | LineFault:
    events = study.events if isinstance(study, Scenario) else ()
    faults = [event for event in events if isinstance(event, Fault | LineFault)]
    if not faults:
        raise InputError("critical_clearing_time takes a Scenario with a Fault or a LineFault")
    fault = min(faults, key=lambda fault: fault.at)
    if instant(study.duration - fault.at - fault.duration) < _SHORTEST_WATCH:
        raise InputError(
            f"the study must go on for at least {_SHORTEST_WATCH:g} s after its fault is cleared, "
            "or a loss of synchronism could come too late to be seen"
        )
    return fault


def _cleared_after(study: Scenario, duration: float) -> Scenario:
    fault = _first_fault(study)
    cleared, shift = instant(fault.at + fault.duration), duration - fault.duration
    events: list[Any] = list(study.events)
    for position, event in enumerate(events):
        if event is fault:
            events[position] = replace(event, duration=duration)
        elif instant(event.at) >= cleared:
            events[position] = replace(event, at=event.at + shift)
    return replace(study, events=events, duration=study.duration + shift)
