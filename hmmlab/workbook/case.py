"""The runs behind a case's page: the paper's method and ours, against their references."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hmmlab.errors import AccuracyWarning, InputError
from hmmlab.grid.events import Event, Fault, GeneratorTrip
from hmmlab.paper import experiment, measures, plan, printed
from hmmlab.plots.diagram import describe
from hmmlab.plots.traces import Span
from hmmlab.results.selection import DEFAULT_VARIABLES, sample_times
from hmmlab.results.storage import save
from hmmlab.studies.scenario import paper_cases, scenario
from hmmlab.studies.simulate import checked_options, simulate
from hmmlab.workbook import parameters

DRAWN = ("hmm", "auto")
_BEFORE, _AFTER = 0.02, 0.06  # s shown around an event
_SWINGING = 2.5  # s after the first event: hmm has been taking macro-steps for a while
_QUIET_VIEW = 0.2  # s
_STORED_INTERVAL = 1e-3  # s


@dataclass(frozen=True)
class Sampling:
    """Intervals in seconds, each a multiple of the next."""

    whole: float
    quiet_view: float
    event_view: float


_FINE, _COARSE = Sampling(1e-3, 2e-4, 5e-5), Sampling(2e-3, 4e-4, 2e-4)  # 390 buses fill the memory


def case_outputs(case: str, full: bool) -> tuple[str, ...]:
    """The files that `Case.measure` writes."""
    return (f"{case}.nc", *(f"runs/{case}.{name}.nc" for name in _references(case, full)))


def _references(case: str, full: bool) -> dict[str, plan.Run]:
    return experiment.reference_runs(scenario(case), full)


class Case:
    """One of the paper's cases, from a notebook's parameters. Nothing runs before `measure`.

    Then `waves` has the drawn signals of each run, `errors` their errors over time, and `scores`
    a row for each run. The run "benchmark" is the tight one where the paper's is left out.
    """

    def __init__(
        self,
        name: str,
        full: Any = False,
        duration: Any = None,
        tol: Any = None,
        period: Any = None,
    ) -> None:
        self.study = scenario(name)
        self.name, self.large = name, name in printed.LARGE_CASES
        self.references = _references(name, parameters.flag("full", full))
        if duration is not None:
            end = parameters.number("duration", duration, above=self.study.events[0].at)
            events = [event for event in self.study.events if event.at < end]
            self.study = replace(self.study, events=events, duration=round(end, 9))
        given = {"tol": tol, "period": period}
        changes = {k: parameters.number(k, v, above=0) for k, v in given.items() if v is not None}
        checked_options(self.study, "hmm", changes)
        self.as_in_paper = duration is None and not changes
        hmm = plan.Run.of("hmm", **changes) if changes else plan.hmm(name)
        self.runs = {"hmm": hmm, "auto": plan.AUTO, "taylor": plan.TAYLOR}
        if not self.large:  # there the paper has no speedup over RK4, and it takes long
            self.runs["baseline"] = plan.BASELINE
        self.branch: str = paper_cases()[name]["branch"]
        self.bus = _disturbed_bus(self.study.events[0])
        self.views = self._views()
        self._compared = experiment.comparison_times(self.study)
        self.waves: dict[str, xr.Dataset] = {}
        self.errors: dict[str, xr.Dataset] = {}
        self.scores = pd.DataFrame()
        self.hardware = self.doubt = ""

    def measure(self, folder: str | Path = "") -> None:
        """Make every run. With a `folder`, store the hmm result and the references there."""
        if not isinstance(folder, str | Path) or Path(folder).is_file():
            raise InputError(f"folder must be the path of a folder, not {folder!r}")
        place = Path(folder) if folder else None
        if place:
            (place / "runs").mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the page shows `doubt` once
            self._draw("hmm", place and place / f"{self.name}.nc")
            self._draw("auto")
            self._score({name: self._reference(name, place) for name in self.references})

    def signals(self, variable: str) -> dict[str, xr.DataArray]:
        """A drawn variable of the benchmark, hmm and auto."""
        return {name: self.waves[name][variable] for name in ("benchmark", *DRAWN)}

    def _draw(self, name: str, path: Path | None = None) -> None:
        """Run for the `waves`. To `path` goes what `simulate` gives by default."""
        times = self._drawn_times()
        record: Any = {"voltage_magnitude": [self.bus], "bus_voltage": [self.bus], "speed": None}
        record["branch_current"] = [self.branch]
        if path:
            regular = sample_times(_STORED_INTERVAL, self.study.duration)
            times, record = np.union1d(times, regular), [*DEFAULT_VARIABLES, "voltage_magnitude"]
        result = simulate(self.study, sample=times, record=record, **self.runs[name].arguments)
        self.waves[name] = self._drawn_signals(result)
        if path:
            save(result.drop_vars("voltage_magnitude").sel(time=regular), path)

    def _reference(self, name: str, folder: Path | None) -> xr.Dataset:
        """A reference is slow, so one run gives both its `waves` and the states to compare."""
        arguments, record = (
            self.references[name].arguments,
            [*experiment.RECORD, "voltage_magnitude"],
        )
        result = simulate(self.study, sample=self._drawn_times(), record=record, **arguments)
        self.waves[name] = self._drawn_signals(result)
        result = result.drop_vars("voltage_magnitude").sel(time=self._compared)
        if folder:
            save(result, folder / "runs" / f"{self.name}.{name}.nc")
        return result

    def _score(self, references: dict[str, xr.Dataset]) -> None:
        tight = references["tight"]
        benchmark = references.get("benchmark", tight)
        self.waves.setdefault("benchmark", self.waves["tight"])
        self.hardware = tight.attrs["hardware"]
        rows = {}
        for name, run in (self.runs | self.references).items():
            if name in references:
                result = references[name]
            else:
                result = simulate(
                    self.study, sample=self._compared, record=experiment.RECORD, **run.arguments
                )
            rows[name] = {work: result.attrs[work] for work in experiment.WORK}
            rows[name] |= experiment.error_scores(result, benchmark, tight)
            if name in self.runs:
                rows[name]["wall_time"] = experiment.fastest(self.study, run, result.wall_time)
            self.doubt = self.doubt or result.attrs.get("doubt", "")
            self.errors[name] = _errors_over_time(result, benchmark, tight)
        self.scores = pd.DataFrame.from_dict(rows, orient="index")

    def _drawn_signals(self, result: xr.Dataset) -> xr.Dataset:
        place = {"bus": self.bus, "branch": self.branch, "phase": "a"}
        long_names = {
            "branch_current": f"current in {self.branch}, phase a",
            "bus_voltage": f"voltage at bus {self.bus}, phase a",
            "voltage_magnitude": f"voltage magnitude at bus {self.bus}",
        }
        kept = [*long_names, "speed", "resolved", "micro_step", "macro_step"]
        signals = result[kept].sel(place).sel(time=self._drawn_times())  # a copy: frees the result
        for variable, long_name in long_names.items():
            signals[variable].attrs["long_name"] = long_name
        return signals

    def _views(self) -> dict[str, Span]:
        """The intervals shown close up, by their titles."""
        end, first = self.study.duration, self.study.events[0]
        views = {
            describe(event): (event.at - _BEFORE, _end_of(event) + _AFTER)
            for event in self.study.events
            if event.at > 0
        }
        if (swinging := first.at + _SWINGING) + 2 * _QUIET_VIEW <= end:
            views["while the rotors swing"] = swinging, swinging + _QUIET_VIEW
        views["the end of the run"] = end - _QUIET_VIEW, end
        return {title: (max(start, 0), min(stop, end)) for title, (start, stop) in views.items()}

    def _drawn_times(self) -> np.ndarray:
        sampling = _COARSE if self.large else _FINE
        spans = [(0.0, self.study.duration, sampling.whole)]
        for start, stop in self.views.values():
            eventful = any(start < event.at < stop for event in self.study.events)
            spans.append((start, stop, sampling.event_view if eventful else sampling.quiet_view))
        grids = [step * np.arange(np.ceil(a / step), b / step) for a, b, step in spans]
        times = np.concatenate(grids).round(9)
        return np.union1d(times[times < self.study.duration], self._compared)


def _disturbed_bus(event: Event) -> int:
    assert isinstance(event, Fault | GeneratorTrip)  # as every case of the paper begins
    return event.bus if isinstance(event, Fault) else int(str(event.generator).split(":")[0])


def _end_of(event: Event) -> float:
    return event.at + (getattr(event, "duration", None) or 0.0)


def _errors_over_time(result: xr.Dataset, benchmark: xr.Dataset, tight: xr.Dataset) -> xr.Dataset:
    voltage = abs(result.bus_voltage - tight.bus_voltage).max(["bus", "phase"])
    voltage.attrs = {"units": "pu", "long_name": "largest error of a bus voltage"}
    return xr.Dataset({"state": measures.state_error(result, benchmark), "voltage": voltage})
