"""One case of a sweep: what sets it apart, and what a worker does with it."""

from __future__ import annotations

import hashlib
import json
import pickle
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import xarray as xr

from hmmlab.analysis.metrics import answers_of, checked_settings, metric_channels, part_of
from hmmlab.circuit.reuse import reusing
from hmmlab.errors import InputError, SimulationError
from hmmlab.results.metrics import ANSWERS, DIVERGED
from hmmlab.results.selection import VARIABLES, Selection, sample_times, selected
from hmmlab.results.stacked import sealed, with_header
from hmmlab.results.storage import save
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.serialization import study_json
from hmmlab.simulation.simulate import checked_options, simulate
from hmmlab.solvers.base import Oscillation
from hmmlab.sweeps.user_models import by_value, fingerprint, own_code
from hmmlab.version import __version__

EXTRA_FAILED = "The function `extra_metrics` failed with"
TAKEN_NAMES = {
    *("case", "status", "message", "events", "wall_time", "provenance"),
    *("time", "phase", "pole"),
    *ANSWERS,
    *VARIABLES,
    *(variable.dimension for variable in VARIABLES.values()),
}


class Arguments(NamedTuple):
    """A case's arguments, checked and in full."""

    method: str
    options: dict[str, Any]
    selection: Selection
    times: np.ndarray
    settings: dict[str, float] | None  # of the metrics; None for no metrics
    extra_metrics: Callable[[xr.Dataset], Any] | None  # the user's own


@dataclass(frozen=True)
class Case:
    """A study with its own arguments of `simulate`, and the `factors` that label it in a sweep."""

    study: Scenario
    options: Mapping[str, Any] = field(default_factory=dict)
    factors: Mapping[str, Any] = field(default_factory=dict)

    def checked(self) -> Arguments:
        options = dict(self.options)
        method, sample = options.pop("method", "auto"), options.pop("sample", 1e-3)
        record, metrics = options.pop("record", None), options.pop("metrics", True)
        if not isinstance(metrics, bool | Mapping):
            raise InputError(f"metrics is true, false or a table of settings, not {metrics!r}")
        if not ((extra := options.pop("extra_metrics", None)) is None or callable(extra)):
            raise InputError(f"extra_metrics must be a Python function of a result, not {extra!r}")
        return Arguments(
            method,
            checked_options(self.study, method, options),
            selected(record, self.study.grid, self.study.events),
            sample_times(sample, self.study.duration),
            None if metrics is False else checked_settings({} if metrics is True else metrics),
            extra,
        )

    def key(self) -> str:
        """A hash of all that decides the result, so that a changed case is never taken as done."""
        checked = self.checked()
        arguments = checked._asdict() | {
            "times": hashlib.sha256(checked.times.tobytes()).hexdigest()
        }
        code = __version__, fingerprint(own_code(self.study, arguments.pop("extra_metrics")))
        parts = study_json(self.study), arguments, code
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]

    def packed(self) -> tuple[str, bytes]:
        """For `run_packed`. As bytes, since only the worker should load the user's classes."""
        with by_value(own_code(self.study, self.options.get("extra_metrics"))):
            return __version__, cloudpickle.dumps(Case(self.study, self.options))


def run_packed(packed: tuple[str, bytes]) -> bytes:
    """On a worker: from a packed case to the content of its file."""
    version, case = packed
    if version != __version__:
        raise RuntimeError(f"the worker has hmmlab {__version__}, and the client has {version}")
    with reusing():
        result, summary = run_case(pickle.loads(case))
    with tempfile.TemporaryDirectory(prefix="hmmlab-") as folder:
        path = Path(folder) / "case.nc"
        save(with_header(result, summary), path)
        return sealed(path.read_bytes())


def run_case(case: Case, progress: bool | None = False) -> tuple[xr.Dataset, dict[str, Any]]:
    """The result, as far as it got, with its status, message and metrics.

    One run records both the signals that were asked for and those that the metrics need.
    """
    study, checked = case.study, case.checked()
    needed, needed_times = (
        metric_channels(study) if checked.settings is not None else ({}, checked.times)
    )
    record = checked.selection | {
        n: [*own, *checked.selection.get(n, ())] for n, own in needed.items()
    }
    times = np.union1d(checked.times, needed_times)
    try:
        result = simulate(study, checked.method, times, record, progress, **checked.options)
    except SimulationError as error:
        result, summary = error.result, {"status": "diverged", "message": str(error), **DIVERGED}
    else:
        found = (Oscillation(**fields) for fields in json.loads(result.attrs["oscillations"]))
        texts = (result.attrs.get(name) for name in ("doubt", "overvoltage", "protection"))
        warned = [*map(str, found), *texts]
        summary = {"status": "ok", "message": " ".join(filter(None, warned))}
        if checked.settings is not None:
            summary |= answers_of(study, {}, checked.settings, result)
    summary["wall_time"] = result.attrs["wall_time"]
    result = part_of(result, checked.selection, checked.times)
    if checked.extra_metrics and summary["status"] == "ok":
        try:
            summary["extra"] = _extra_metrics(checked.extra_metrics, result)
        except Exception as error:  # the run is worth keeping all the same
            failure = f"{EXTRA_FAILED} {type(error).__name__}: {error}."
            summary["message"] = f"{failure} {summary['message']}".strip()
    return result, summary


def _extra_metrics(function: Callable[[xr.Dataset], Any], result: xr.Dataset) -> dict[str, Any]:
    """By name: the value and its units. A single value is named after the function."""
    found, name = function(result.copy(deep=True)), getattr(function, "__name__", "")
    if not isinstance(found, Mapping):
        found = {name if name.isidentifier() else "metric": found}
    metrics = {}
    for name, value in found.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in {
            *TAKEN_NAMES,
            *result.variables,
            *result.dims,
            "name",
        }:
            raise InputError(f"a metric cannot be named {name!r}")
        single = np.asarray(value).item() if np.size(value) == 1 else value
        if not isinstance(single, int | float | str | None):
            raise InputError(f"the metric {name} must be one real number or a text")
        metrics[name] = single, getattr(value, "attrs", {}).get("units", "1")
    return metrics
