"""Reads what `experiment.measure` stored. A run that is absent or diverged says so."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hmmlab.errors import InputError
from hmmlab.grid.cases import paper_cases
from hmmlab.paper.plan import Run
from hmmlab.paper.verdicts import Diverged, Missing, shown

FOLDER_VARIABLE = "HMMLAB_RESULTS"
SCORES = {
    "wall_time": ("s", "execution time"),
    "micro_steps": ("1", "micro-steps"),
    "macro_steps": ("1", "macro-steps"),
    "micro_time": ("s", "simulated time under the micro-solver"),
    "mean_macro_step": ("s", "mean macro-step"),
    "longest_macro_step": ("s", "longest macro-step"),
    "diverged_at": ("s", "time of divergence"),
    "integral_error": ("pu", "integral error"),
    "max_error": ("1", "largest normalised error"),
    "tight_integral_error": ("pu", "integral error against tight Taylor"),
    "tight_max_error": ("1", "largest normalised error against tight Taylor"),
    "voltage_error": ("pu", "largest voltage error"),
    "current_error": ("1", "largest current error over its peak"),
    "speed_error": ("pu", "largest speed error"),
}


def measured_path(folder: Path, case: str) -> Path:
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


class Measured:
    """The scores of every stored case, and their traces on demand."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.attributes: dict[str, dict] = {}
        self._scores: dict[str, pd.DataFrame] = {}
        for case in paper_cases():
            if (path := measured_path(folder, case)).is_file():
                with xr.open_dataset(path) as stored:
                    self.attributes[case] = stored.attrs
                    self._scores[case] = stored[list(SCORES)].to_dataframe()

    def among(self, cases: Iterable[str]) -> list[str]:
        """Those of `cases` that were run."""
        return [case for case in cases if case in self.attributes]

    def size(self, case: str) -> str:
        return self.attributes[case]["size"] if case in self.attributes else "short"

    def benchmark(self, case: str) -> Run:
        """The run that the paper's two error measures were taken against."""
        if case not in self.attributes:
            raise Missing
        return Run.of(**json.loads(self.attributes[case]["benchmark"]))

    def has(self, case: str, run: Run) -> bool:
        return case in self._scores and run.key in self._scores[case].index

    def diverged(self, case: str, run: Run) -> bool:
        return self.has(case, run) and not math.isnan(self._scores[case].diverged_at[run.key])

    def score(self, case: str, run: Run, name: str) -> float:
        """One of `SCORES` of a run that finished. Raises `Missing` or `Diverged` otherwise."""
        if not self.has(case, run):
            raise Missing
        scores = self._scores[case].loc[run.key]
        if self.diverged(case, run):
            raise Diverged(scores.diverged_at)
        return float(scores[name])

    def figure(self, case: str, run: Run, name: str, form: str = "{:.3g}") -> str:
        """A score as text, or why there is none."""
        return shown(lambda: self.score(case, run, name), form)

    def speedup(self, case: str, run: Run, over: Run) -> float:
        own = self.score(case, run, "wall_time")
        return self.score(case, over, "wall_time") / own

    def scores(self, case: str, runs: Mapping[Any, Run]) -> pd.DataFrame:
        """A row of `SCORES` for each of `runs` that was made, under its name there."""
        made = {name: run for name, run in runs.items() if self.has(case, run)}
        rows = [self._scores[case].loc[run.key] for run in made.values()]
        table = pd.DataFrame(rows, list(made), list(SCORES), dtype=float)
        return table.assign(
            diverged=table.diverged_at.notna(), setting=[str(run) for run in made.values()]
        )

    def traces(self, case: str, runs: Mapping[str, Run], name: str) -> dict[str, xr.DataArray]:
        """A variable over time for each of `runs` that was made, under its name there."""
        made = {label: run for label, run in runs.items() if self.has(case, run)}
        if not made:
            return {}
        with xr.open_dataset(measured_path(self.folder, case)) as stored:
            return {label: stored[name].sel(run=run.key).load() for label, run in made.items()}
