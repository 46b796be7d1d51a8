"""Starting again within a result: `zoom` into an interval, or `resume` at its end."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hmmlab import checks
from hmmlab.errors import InputError, SimulationError
from hmmlab.grid.events import TIME_DECIMALS, as_events, instant
from hmmlab.grid.relays.relay import Relay
from hmmlab.results.selection import VARIABLES, sample_times, selected
from hmmlab.simulation.checkpoints import checkpoints_of
from hmmlab.simulation.run import Run
from hmmlab.simulation.serialization import operations_of, study_of
from hmmlab.simulation.simulate import checked_options

_DEFAULT_INTERVAL = 1e-3  # s, where a result's own samples are uneven


def zoom(
    result: xr.Dataset,
    start: float,
    stop: float,
    sample: Any = 1e-4,
    record: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The interval from `start` to `stop` in full EMT, run from the snapshot before it.

    `sample` and `record` are as in `simulate`; by default it records what the result has.
    """
    study = study_of(result)
    start = checks.number("start", start, at_least=0, at_most=study.duration)
    stop = checks.number("stop", stop, above=start, at_most=study.duration)
    record = _recorded(result) if record is None else record
    options = checked_options(study, "taylor", {})
    run = Run(study, "taylor", options, record, progress, operations_of(result))
    times = sample_times(sample, stop, start, run.channels.width)
    checkpoints = checkpoints_of(result, run.channels.system, instant(start))
    return run.result(times, checkpoints, stop, armed=False)


def resume(
    result: xr.Dataset,
    events: Any,
    duration: float,
    sample: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The whole run, carried on through further `events` until the time `duration`.

    It keeps the result's method, options, variables and, unless given, its `sample` interval.
    """
    earlier = study_of(result)
    end = instant(earlier.duration)
    if checks.number("duration", duration) <= end:
        raise InputError(f"duration is the new end, and must be after {end:g} s, not {duration:g}")
    added = [event.on(earlier.grid) for event in as_events(events)]
    added = [event for event in added if event not in earlier.events]
    # A further relay watches from here on.
    added = [replace(e, at=max(e.at, end)) if isinstance(e, Relay) else e for e in added]
    for event in added:
        if instant(event.at) < end:
            raise InputError(f"{event} comes before the end of the result at {end:g} s")
    study = replace(earlier, events=[*earlier.events, *added], duration=duration)
    record = _recorded(result)
    everything = selected(
        {"fault_current": None, "branch_current": None}, study.grid, earlier.events
    )
    for name, labels in record.items():  # "all" takes in the faults and branches that are new
        record[name] = None if labels in everything.values() else labels
    method = result.attrs["method"]
    options = checked_options(study, method, json.loads(result.attrs["options"]))
    run = Run(study, method, options, record, progress, operations_of(result))
    checkpoints = checkpoints_of(result, run.channels.system, end)
    if checkpoints.time < end:
        raise InputError(
            f"the result stops before its study's end at {end:g} s, so it cannot go on"
        )
    times = sample_times(
        _interval(result) if sample is None else sample, duration, end, run.channels.width
    )
    try:
        return _joined(result, run.result(times, checkpoints, duration))
    except SimulationError as error:
        error.result = _joined(result, error.result)
        raise


def _recorded(result: xr.Dataset) -> dict[str, Any]:
    return {
        name: np.atleast_1d(result[variable.dimension].values).tolist()
        for name, variable in VARIABLES.items()
        if name in result
    }


def _interval(result: xr.Dataset) -> float:
    gaps = np.diff(result["time"].values)
    even = len(gaps) > 0 and np.allclose(gaps[:-1], gaps[0], rtol=0, atol=1e-9)
    span = gaps[:-1].mean() if len(gaps) > 1 else gaps.sum()
    return round(float(span), TIME_DECIMALS + 3) if even else _DEFAULT_INTERVAL


def _joined(earlier: xr.Dataset, later: xr.Dataset) -> xr.Dataset:
    """The later run's checkpoints already hold the earlier one's."""
    timed = [name for name, variable in later.data_vars.items() if "time" in variable.dims]
    first = later["time"].values.min(initial=np.inf)
    if "gear" not in earlier:  # stored before there was a middle gear
        earlier = earlier.assign(gear=(2 * ~earlier["resolved"]).astype(np.int8))
        earlier["gear"].attrs = later["gear"].attrs
    before = earlier[timed].isel(time=earlier["time"].values < first).drop_encoding()
    if new := {dim: later[dim] for dim in ("fault", "branch") if dim in before.dims}:
        before = before.reindex(new, fill_value=0.0)
    whole = xr.concat([before, later[timed]], "time", coords="minimal", compat="override")
    whole = whole.assign(later.drop_dims("time").data_vars)
    parts = earlier.attrs, later.attrs
    whole.attrs = dict(later.attrs)
    for name in ("wall_time", "micro_steps", "macro_steps", "micro_time"):
        whole.attrs[name] = sum(part[name] for part in parts)
    macro_time = sum(part["mean_macro_step"] * part["macro_steps"] for part in parts)
    whole.attrs["mean_macro_step"] = macro_time / max(whole.attrs["macro_steps"], 1)
    found = [one for part in parts for one in json.loads(part["oscillations"])]
    whole.attrs["oscillations"] = json.dumps(found)
    whole.attrs["protection"] = "; ".join(filter(None, (p.get("protection") for p in parts)))
    whole.attrs["overvoltage"] = earlier.attrs.get("overvoltage") or later.attrs["overvoltage"]
    if "landing_error" in earlier.attrs:
        whole.attrs["landing_error"] = max(part["landing_error"] for part in parts)
    if earlier.attrs.get("doubt"):
        whole.attrs["doubt"] = later.attrs.get("doubt") or earlier.attrs["doubt"]
    return whole
