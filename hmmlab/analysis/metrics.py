"""The answers of one study."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hmmlab import checks
from hmmlab.errors import InputError, SimulationError
from hmmlab.results.metrics import DIVERGED, METRIC_SAMPLE, METRIC_SIGNALS, answer_table, measure
from hmmlab.results.selection import VARIABLES, Selection, sample_times, selected
from hmmlab.results.stacked import case_of
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.serialization import study_of
from hmmlab.simulation.simulate import simulate

_SETTINGS: dict[str, dict[str, float]] = {
    "rocof_window": {"above": 0},
    "recovered": {"above": 0, "at_most": 1},
}


def checked_settings(settings: Mapping[str, Any]) -> dict[str, float]:
    """The arguments of `measure` that a user may set."""
    bounds = {
        name: _SETTINGS[checks.choice("metrics setting", name, _SETTINGS)] for name in settings
    }
    return {name: checks.number(name, value, **bounds[name]) for name, value in settings.items()}


def metrics(run: xr.Dataset | Scenario, **options: Any) -> xr.Dataset:
    """Whether a study or its result is stable, with its nadir, dip, damping and more.

    `options` are `rocof_window` (0.5 s) and `recovered` (0.9 of a bus's starting voltage), and for
    a study also those of `simulate`. The answers do not depend on what a result recorded: if it
    lacks a signal or a sample, its study is run again with the same method.
    """
    settings = {name: value for name, value in options.items() if name in _SETTINGS}
    options = {name: value for name, value in options.items() if name not in _SETTINGS}
    if isinstance(run, Scenario):
        answers = answers_of(run, options, checked_settings(settings))
    elif isinstance(run, xr.Dataset):
        answers = _of_result(case_of(run), checked_settings(settings | options))
    else:
        raise InputError(f"metrics takes a result or a Scenario, not {run!r}")
    return answer_table([answers]).isel(case=0)


def answers_of(
    study: Scenario, options: Mapping[str, Any], settings: Mapping[str, float]
) -> dict[str, Any]:
    """Run a study for its answers alone."""
    for name in options.keys() & {"sample", "record"}:
        raise InputError(f"{name} cannot be set here: the answers choose their own signals")
    try:
        result = simulate(study, sample=METRIC_SAMPLE, record=METRIC_SIGNALS, **options)
    except SimulationError:
        return DIVERGED
    return measure(result, study.grid, study.events, **settings)


def _of_result(result: xr.Dataset, settings: Mapping[str, float]) -> dict[str, Any]:
    study = study_of(result)
    needed, times = metric_channels(study)
    complete = np.isin(times, result.get("time", ())).all() and all(
        name in result and np.isin(labels, result[VARIABLES[name].dimension]).all()
        for name, labels in needed.items()
    )
    if complete and result.sizes.get("phase") == 3:
        return measure(part_of(result, needed, times), study.grid, study.events, **settings)
    options = {"method": result.attrs["method"], **json.loads(result.attrs["options"])}
    return answers_of(study, options, settings)


def metric_channels(study: Scenario) -> tuple[Selection, np.ndarray]:
    """The signals and times from which the answers come."""
    return selected(METRIC_SIGNALS, study.grid), sample_times(METRIC_SAMPLE, study.duration)


def part_of(result: xr.Dataset, selection: Selection, times: np.ndarray) -> xr.Dataset:
    """What the run would have given with this smaller `record` and `sample`."""
    part = result.drop_vars(VARIABLES.keys() - selection.keys(), errors="ignore")
    used = {dim for variable in part.data_vars.values() for dim in variable.dims}
    part = part.drop_dims(set(part.dims) - used)
    wanted = {VARIABLES[name].dimension: own for name, own in selection.items() if name != "states"}
    wanted["time"] = times[np.isin(times, part["time"])]
    # Picking all would copy it all.
    return part.sel({d: own for d, own in wanted.items() if not np.array_equal(own, part[d])})
