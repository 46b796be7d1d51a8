"""One case of a sweep: what sets it apart, and what a worker does with it."""

from __future__ import annotations

import hashlib
import json
import pickle
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import xarray as xr

from hmmlab.analysis.metrics import checked_settings, metric_channels, part_of
from hmmlab.circuit.reuse import reusing
from hmmlab.errors import InputError, SimulationError
from hmmlab.results.metrics import DIVERGED, measure
from hmmlab.results.selection import Selection, sample_times, selected
from hmmlab.results.stacked import with_header
from hmmlab.results.storage import save
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.serialization import study_json
from hmmlab.simulation.simulate import checked_options, simulate
from hmmlab.solvers.base import Oscillation
from hmmlab.sweeps.user_models import by_value, fingerprint, own_classes
from hmmlab.version import __version__


class Plan(NamedTuple):
    """A case's arguments, checked and in full."""

    method: str
    options: dict[str, Any]
    selection: Selection
    times: np.ndarray
    settings: dict[str, float] | None  # of the answers; None for no answers


@dataclass(frozen=True)
class Case:
    """A study with its own arguments of `simulate`, and the `factors` that label it in a sweep."""

    study: Scenario
    options: Mapping[str, Any] = field(default_factory=dict)
    factors: Mapping[str, Any] = field(default_factory=dict)

    def checked(self) -> Plan:
        options = dict(self.options)
        method, sample = options.pop("method", "auto"), options.pop("sample", 1e-3)
        record, metrics = options.pop("record", None), options.pop("metrics", True)
        if not isinstance(metrics, bool | Mapping):
            raise InputError(f"metrics is true, false or a table of settings, not {metrics!r}")
        return Plan(
            method,
            checked_options(self.study, method, options),
            selected(record, self.study.grid, self.study.events),
            sample_times(sample, self.study.duration),
            None if metrics is False else checked_settings({} if metrics is True else metrics),
        )

    def key(self) -> str:
        """A hash of all that decides the result, so that a changed case is never taken as done."""
        plan = self.checked()
        arguments = plan._asdict() | {"times": hashlib.sha256(plan.times.tobytes()).hexdigest()}
        code = __version__, fingerprint(own_classes(self.study.grid))
        parts = study_json(self.study), arguments, code
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]

    def packed(self) -> tuple[str, bytes]:
        """For `run_packed`. As bytes, since only the worker should load the user's classes."""
        with by_value(own_classes(self.study.grid)):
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
        return path.read_bytes()


def run_case(case: Case, progress: bool | None = False) -> tuple[xr.Dataset, dict[str, Any]]:
    """The result, as far as it got, with its status, message and answers.

    One run records both the signals that were asked for and those that the answers need.
    """
    study, plan = case.study, case.checked()
    needed, needed_times = metric_channels(study) if plan.settings is not None else ({}, plan.times)
    record = plan.selection | {n: [*own, *plan.selection.get(n, ())] for n, own in needed.items()}
    times = np.union1d(plan.times, needed_times)
    try:
        result = simulate(study, plan.method, times, record, progress, **plan.options)
    except SimulationError as error:
        result, summary = error.result, {"status": "diverged", "message": str(error), **DIVERGED}
    else:
        found = (Oscillation(**fields) for fields in json.loads(result.attrs["oscillations"]))
        warned = [*map(str, found), result.attrs.get("doubt", ""), result.attrs["overvoltage"]]
        summary = {"status": "ok", "message": " ".join(filter(None, warned))}
        if plan.settings is not None:
            signals = part_of(result, needed, needed_times)
            summary |= measure(signals, study.grid, study.events, **plan.settings)
    summary["wall_time"] = result.attrs["wall_time"]
    return part_of(result, plan.selection, plan.times), summary
