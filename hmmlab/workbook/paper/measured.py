"""Finds and reads what an `Experiment` stored. A run that is absent or diverged says so."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from IPython.display import Markdown

from hmmlab.errors import InputError
from hmmlab.grid.cases import paper_cases
from hmmlab.plots.style import method_label
from hmmlab.workbook.paper.plan import SIZES, TAYLOR, TRIAL_DURATION, Run
from hmmlab.workbook.paper.verdicts import Diverged, Missing
from hmmlab.workbook.timing import Spread

FOLDER_VARIABLE, START_VARIABLE = "HMMLAB_RESULTS", "HMMLAB_STARTED_IN"
DEFAULT_FOLDER, THEOREMS_FILE = "hmmlab-results", "runs/theorems.nc"
_SCOPES = {
    "trial": f"**This is a trial, cut off at {TRIAL_DURATION:g} s, and gives no verdicts.**",
    "short": "This is the default run; `hmmlab reproduce --full` runs the paper's sizes.",
    "full": "The runs have the paper's sizes.",
}


def case_path(folder: Path, case: str) -> Path:
    """What the case's own page measured: all that the ledger needs."""
    return folder / "runs" / f"{case}.ledger.nc"


def measured_path(folder: Path, case: str) -> Path:
    """The further runs that some reports draw."""
    return folder / "runs" / f"{case}.measured.nc"


def search(folder: str, *files: str) -> tuple[Path | None, str]:
    """The output folder of `hmmlab reproduce` that has one of `files`; or where it was sought.

    A relative name counts from the notebook, from where `hmmlab lab` was started, and from the two
    folders above the notebook. A `folder` that is named but holds no runs at all is an error.
    """
    named = Path(str(folder) or os.getenv(FOLDER_VARIABLE) or DEFAULT_FOLDER).expanduser()
    here = Path.cwd()
    starts = here, Path(os.getenv(START_VARIABLE, here)), *here.parents[:2]
    places = list(dict.fromkeys((start / named).resolve() for start in starts))
    results = [place for place in places if (place / "runs").is_dir()]
    if results and any(any(results[0].glob(file)) for file in files):
        return results[0], ""
    advice = (
        f"The runs of this report are not in {' or '.join(map(str, results[:1] or places))}. "
        "Run `hmmlab reproduce` in a terminal, and then this notebook again. If you give it "
        "`--out DIR`, set `folder` to DIR in the first code cell."
    )
    if folder and not results:
        raise InputError(advice)
    return None, advice


def results_folder(folder: str) -> Path:
    found, advice = search(folder, "runs/*.nc")
    if found is None:
        raise InputError(advice)
    return found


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

    def __init__(self, folder: Path | None = None) -> None:
        self.folder, self.advice = folder or Path(), ""
        self.datasets: dict[str, list[xr.Dataset]] = {}
        for case in paper_cases() if folder else ():
            for file in (path(self.folder, case) for path in (case_path, measured_path)):
                if file.is_file():
                    stored = _loaded(file.resolve(), file.stat().st_mtime_ns)
                    self.datasets.setdefault(case, []).append(stored)

    @classmethod
    def of(cls, *datasets: xr.Dataset) -> Measured:
        """Of experiments that were not stored."""
        measured = cls()
        measured.datasets = {dataset.attrs["case"]: [dataset] for dataset in datasets}
        return measured

    def among(self, cases: Iterable[str]) -> list[str]:
        """Those of `cases` that were run."""
        return [case for case in cases if case in self.datasets]

    def attribute(self, case: str, name: str) -> Any:
        return self.datasets[case][0].attrs[name]

    def size(self, case: str) -> str:
        return self.attribute(case, "size") if case in self.datasets else "short"

    def benchmark(self, case: str) -> Run:
        """The run that the paper's two error measures were taken against."""
        return Run.of(**json.loads(self.attribute(case, "benchmark")))

    def has(self, case: str, run: Run) -> bool:
        return any(run.key in stored.indexes["run"] for stored in self.datasets.get(case, ()))

    def _stored(self, case: str, run: Run, name: str, default: Any = math.nan) -> Any:
        for stored in self.datasets.get(case, ()):
            if run.key in (keys := stored.indexes["run"]) and name in stored.variables:
                return stored.variables[name].values[keys.get_loc(run.key)]
        return default

    def diverged(self, case: str, run: Run) -> bool:
        return not math.isnan(self._stored(case, run, "diverged_at"))

    def warned(self, case: str, run: Run) -> str:
        """The run's accuracy warning, or ""."""
        return str(self._stored(case, run, "doubt", ""))

    def warnings(self, case: str, runs: Mapping[str, Run]) -> str:
        """What each of `runs` said against its own result, as Markdown."""
        said = {method_label(name): self.warned(case, run) for name, run in runs.items()}
        return "\n\n".join(f"**{name}** reports: {text}" for name, text in said.items() if text)

    def score(self, case: str, run: Run, name: str) -> float:
        """A score of a run that finished. Raises `Missing` or `Diverged` otherwise."""
        if not self.has(case, run):
            raise Missing
        if self.diverged(case, run):
            raise Diverged(self._stored(case, run, "diverged_at"))
        if name == "mean_micro_step":  # in µs
            return 1e6 * self.score(case, run, "micro_time") / self.score(case, run, "micro_steps")
        return float(self._stored(case, run, name))

    def seconds(self, case: str, run: Run, name: str = "cpu_time") -> Spread:
        """The CPU time in each round: of the whole run, or `late_time` after its opening."""
        self.score(case, run, "micro_steps")
        if np.isnan(rounds := self._stored(case, run, name)).any():
            raise Missing("timed")
        return Spread(tuple(map(float, rounds)))

    def speedup(self, case: str, run: Run, over: Run, name: str = "cpu_time") -> Spread:
        own = self.seconds(case, run, name)
        return self.seconds(case, over, name) / own

    def time_gain(self, case: str, run: Run) -> Spread:
        return self.speedup(case, run, TAYLOR, "late_time")

    def step_gain(self, case: str, run: Run) -> float:
        """Theorem 1's speedup: the micro-solver's steps alone over the run's, once it averages."""
        if math.isnan(own := self.score(case, run, "late_steps")):
            raise Missing
        return self.score(case, TAYLOR, "late_steps") / own

    def fewer_steps(self, case: str, run: Run, over: Run) -> float:
        def each_second(of: Run) -> float:
            steps = self.score(case, of, "micro_steps") + self.score(case, of, "macro_steps")
            return steps / (self.stretch(case, of) or self.attribute(case, "duration"))

        return each_second(over) / each_second(run)

    def value(self, case: str, run: Run, column: str | Run) -> float | Spread:
        """The speedup over a run, or else "time", "time_gain", "step_gain" or a score."""
        if isinstance(column, Run):
            return self.speedup(case, run, column)
        derived: Any = {
            "time": self.seconds,
            "time_gain": self.time_gain,
            "step_gain": self.step_gain,
        }
        return derived[column](case, run) if column in derived else self.score(case, run, column)

    def stretch(self, case: str, run: Run, name: str = "end") -> float | None:
        """How far a run was scored, or `timed_until`, if that is short of the case's end."""
        end = float(self._stored(case, run, name))
        return (
            end if self.has(case, run) and end + 1e-6 < self.attribute(case, "duration") else None
        )

    def traces(self, case: str, runs: Mapping[str, Run], name: str) -> dict[str, xr.DataArray]:
        """A variable over time for each of `runs` that was made, under its name there."""
        return {
            label: stored[name].sel(run=run.key)
            for label, run in runs.items()
            for stored in reversed(self.datasets.get(case, []))
            if name in stored and run.key in stored.indexes["run"]
        }


def scope(measured: Measured, cases: Collection[str] | None = None, swept: bool = True) -> str:
    """What stands behind a report. `swept` is False if a default run has the paper's sizes."""
    cases, parts = paper_cases() if cases is None else cases, [measured.advice]
    if made := measured.among(cases):
        smallest = min(map(measured.size, made), key=SIZES.index)
        machines = "; ".join(dict.fromkeys(measured.attribute(case, "hardware") for case in made))
        parts.append(_SCOPES[smallest if swept or smallest == "trial" else "full"])
        parts.append(f"Times are CPU times of the stepping alone, on {machines}.")
    if absent := [case for case in cases if case not in made]:
        parts.append(f"Not run: {', '.join(absent)}.")
    return " ".join(filter(None, parts))


def calls(case: str, runs: Iterable[Run]) -> Markdown:
    """The calls of `simulate` behind a figure, to copy."""
    return Markdown("```python\n" + "\n".join(run.call(case) for run in runs) + "\n```")
