"""Reads what an `Experiment` stored. A run that is absent or diverged says so."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hmmlab.errors import InputError
from hmmlab.grid.cases import paper_cases
from hmmlab.workbook.paper.plan import Run
from hmmlab.workbook.paper.verdicts import Diverged, Missing, Untimed, shown
from hmmlab.workbook.timing import Spread

FOLDER_VARIABLE = "HMMLAB_RESULTS"
SCORES = {
    "end": ("s", "end of the run that was scored"),
    "timed_until": ("s", "end of the run that was timed"),
    "micro_steps": ("1", "micro-steps"),
    "late_steps": ("1", "micro-steps after the opening stretch"),
    "macro_steps": ("1", "macro-steps"),
    "micro_time": ("s", "simulated time under the micro-solver"),
    "mean_macro_step": ("s", "mean macro-step"),
    "longest_macro_step": ("s", "longest macro-step"),
    "diverged_at": ("s", "time of divergence"),
    "integral_error": ("pu", "integral error"),
    "max_error": ("1", "largest normalised error"),
    "tight_max_error": ("1", "largest normalised error against tight Taylor"),
    "voltage_error": ("pu", "largest voltage error"),
    "current_error": ("1", "largest current error over its peak"),
    "speed_error": ("pu", "largest speed error"),
}


def case_path(folder: Path, case: str) -> Path:
    """What the case's own page measured: all that the ledger needs."""
    return folder / "runs" / f"{case}.ledger.nc"


def measured_path(folder: Path, case: str) -> Path:
    """The further runs that some reports draw."""
    return folder / "runs" / f"{case}.measured.nc"


def results_folder(folder: str) -> Path:
    """The output folder of `hmmlab reproduce`: `folder`, or else what $HMMLAB_RESULTS names."""
    named = folder or os.environ.get(FOLDER_VARIABLE, "")
    if not named or not (Path(named) / "runs").is_dir():
        raise InputError(
            f"folder={named!r} holds no runs. Run `hmmlab reproduce --out DIR`, "
            "then set `folder` to DIR in the first code cell"
        )
    return Path(named)


def open_measured(folder: str) -> Measured:
    return Measured(results_folder(folder))


@lru_cache(16)
def _loaded(path: Path, _modified: int) -> xr.Dataset:
    stored = xr.load_dataset(path)
    if "wall_time" in stored:  # as release 6682312 wrote it: one time for each run
        stored["cpu_time"] = stored.wall_time.expand_dims("round", axis=1)
    return stored


class Measured:
    """The scores, times and traces of every stored case. The first file that has a run gives it."""

    def __init__(
        self, folder: Path, paths: Sequence[Callable[..., Path]] = (case_path, measured_path)
    ) -> None:
        self.folder = folder
        self.datasets: dict[str, list[xr.Dataset]] = {}
        for case in paper_cases():
            for file in filter(Path.is_file, (path(folder, case) for path in paths)):
                stored = _loaded(file.resolve(), file.stat().st_mtime_ns)
                self.datasets.setdefault(case, []).append(stored)

    @classmethod
    def of(cls, *datasets: xr.Dataset) -> Measured:
        """Of experiments that were not stored."""
        measured = cls(Path(), ())
        measured.datasets = {dataset.attrs["case"]: [dataset] for dataset in datasets}
        return measured

    def among(self, cases: Iterable[str]) -> list[str]:
        """Those of `cases` that were run."""
        return [case for case in cases if case in self.datasets]

    def attribute(self, case: str, name: str) -> Any:
        if case not in self.datasets:
            raise Missing
        return self.datasets[case][0].attrs[name]

    def size(self, case: str) -> str:
        return self.attribute(case, "size") if case in self.datasets else "short"

    def benchmark(self, case: str) -> Run:
        """The run that the paper's two error measures were taken against."""
        return Run.of(**json.loads(self.attribute(case, "benchmark")))

    def has(self, case: str, run: Run) -> bool:
        return any(run.key in stored.indexes["run"] for stored in self.datasets.get(case, ()))

    def _value(self, case: str, run: Run, name: str, default: Any = math.nan) -> Any:
        for stored in self.datasets.get(case, ()):
            if run.key in (keys := stored.indexes["run"]):
                found = stored.variables.get(name)
                return default if found is None else found.values[keys.get_loc(run.key)]
        raise Missing

    def diverged(self, case: str, run: Run) -> bool:
        return self.has(case, run) and not math.isnan(self._value(case, run, "diverged_at"))

    def warned(self, case: str, run: Run) -> str:
        """What the run said against its own result, or ""."""
        return str(self._value(case, run, "doubt", "")) if self.has(case, run) else ""

    def doubt(self, case: str, run: Run) -> str:
        """For the ledger: how far off a run that warned really is."""
        error = self.figure(case, run, "voltage_error", "{:.2g} pu")
        return f"Its largest voltage error is {error}." if self.warned(case, run) else ""

    def score(self, case: str, run: Run, name: str) -> float:
        """One of `SCORES` of a run that finished. Raises `Missing` or `Diverged` otherwise."""
        if self.diverged(case, run):
            raise Diverged(self._value(case, run, "diverged_at"))
        return float(self._value(case, run, name))

    def seconds(self, case: str, run: Run, name: str = "cpu_time") -> Spread:
        """The CPU time in each round: of the whole run, or `late_time` after its opening."""
        self.score(case, run, "micro_steps")
        if np.isnan(rounds := self._value(case, run, name)).any():
            raise Untimed
        return Spread(tuple(map(float, rounds)))

    def speedup(self, case: str, run: Run, over: Run, name: str = "cpu_time") -> Spread:
        own = self.seconds(case, run, name)
        return self.seconds(case, over, name) / own

    def stretch(self, case: str, run: Run, name: str = "end") -> float | None:
        """How far a run was scored, or `timed_until`, if that is short of the case's end."""
        if not self.has(case, run):
            return None
        end = self._value(case, run, name)
        return float(end) if end + 1e-6 < self.attribute(case, "duration") else None

    def figure(self, case: str, run: Run, name: str, form: str = "{:.3g}") -> str:
        """A score as text, or why there is none."""
        return shown(lambda: self.score(case, run, name), form)

    def traces(self, case: str, runs: Mapping[str, Run], name: str) -> dict[str, xr.DataArray]:
        """A variable over time for each of `runs` that was made, under its name there."""
        return {
            label: stored[name].sel(run=run.key)
            for label, run in runs.items()
            for stored in reversed(self.datasets.get(case, []))
            if name in stored and run.key in stored.indexes["run"]
        }
