"""Scores a study's runs against its references, times them, and stores what the pages read."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hmmlab import checks
from hmmlab.errors import AccuracyWarning, SimulationError
from hmmlab.grid.events import Fault
from hmmlab.results.compare import errors
from hmmlab.results.storage import save
from hmmlab.simulation.scenario import Scenario, scenario
from hmmlab.simulation.simulate import simulate
from hmmlab.workbook.lockstep import Simulation
from hmmlab.workbook.paper import measures, plan, printed
from hmmlab.workbook.paper.measured import SCORES, Measured, case_path, measured_path
from hmmlab.workbook.timing import in_lockstep

RECORD = ["bus_voltage", "branch_current", "speed", "states"]
_ERRORS = "voltage_error", "current_error", "speed_error"
_WORK = ("micro_steps", "macro_steps", "micro_time", "mean_macro_step")
_ROUNDS = {"trial": (1, 1), "short": (2, 5), "full": (3, 8)}  # at least and at most
_BUDGET = 5.0  # CPU seconds of timing, after which no round beyond the least is begun


class Experiment:
    """Runs of one study. `benchmark` is the paper's reference, and `tight` a nearly exact one."""

    def __init__(self, study: Scenario, tight: xr.Dataset, benchmark: xr.Dataset, size: str):
        self.study, self.tight, self.benchmark = study, tight, benchmark
        self.size = checks.choice("size", size, plan.SIZES)
        self._rows: dict[plan.Run, xr.Dataset] = {}

    def add(self, run: plan.Run, outcome: xr.Dataset | SimulationError) -> None:
        """Score a run's result, or note where it diverged."""
        self._rows[run] = self._scored(run, outcome)

    def _scored(self, run: plan.Run, outcome: xr.Dataset | SimulationError) -> xr.Dataset:
        result = outcome.result if isinstance(outcome, SimulationError) else outcome
        taken = slice(result.sizes["time"])
        benchmark, tight = self.benchmark.isel(time=taken), self.tight.isel(time=taken)
        of_states = measures.state_errors(result, benchmark)
        row = self._traces(result, tight, of_states.over_time)
        scores = {name: result.attrs[name] for name in _WORK}
        if isinstance(outcome, SimulationError):
            scores["diverged_at"] = outcome.time
        else:
            scores["end"] = result.time[-1]
            scores |= dict(zip(_ERRORS, errors(result, tight), strict=True))
            scores |= {"integral_error": of_states.integral, "max_error": of_states.normalised}
            if self.size == "full" and self.study.name in printed.LARGE_CASES:
                scores["tight_max_error"] = measures.state_errors(result, tight).normalised
            opening = result.micro_step.sel(time=slice(plan.AVERAGING_FROM))
            early_steps = (1 / opening).fillna(0).integrate("time")
            scores["late_steps"] = result.micro_steps - early_steps
            scores["longest_macro_step"] = result.macro_step.fillna(0).max()
        for name, (units, long_name) in SCORES.items():
            row[name] = (), float(scores.get(name, np.nan)), _labels(units, long_name)
        return row.assign(doubt=result.attrs.get("doubt", ""))

    def make(self, runs: Iterable[plan.Run]) -> None:
        """Simulate and score those of `runs` that are not there yet. Untimed, so two at a time."""
        wanted = [run for run in dict.fromkeys(runs) if run not in self._rows]
        pool = ThreadPoolExecutor(2)
        try:
            self._rows |= zip(wanted, pool.map(self._made, wanted), strict=True)
        finally:
            pool.shutdown(cancel_futures=True)

    def _made(self, run: plan.Run) -> xr.Dataset:
        study = cut(self.study, plan.scored_until(self.study, self.size, run))
        times = self.tight.time.sel(time=slice(study.duration)).values
        try:
            return self._scored(run, _quietly(study, run, sample=times, record=RECORD))
        except SimulationError as error:
            return self._scored(run, error)

    def timed(self, left_out: Iterable[plan.Run] = (), taylor: float | None = None) -> xr.Dataset:
        """Time the runs that finished, all together. Returns their scores and traces by `run`.

        If `taylor` took these seconds in an earlier timing, the times are scaled to that machine.
        """
        simulations = {
            run: self._simulation(run)
            for run, row in self._rows.items()
            if row.diverged_at.isnull() and run not in left_out
        }
        since = 0.0, min(plan.AVERAGING_FROM, self.study.duration)
        yardstick = {plan.TAYLOR: self._simulation(plan.TAYLOR)} if taylor else {}
        whole, late = in_lockstep(simulations | yardstick, since, *_ROUNDS[self.size], _BUDGET)
        if taylor:
            slowness = whole[plan.TAYLOR] / taylor
            whole, late = ({run: x / slowness for run, x in of.items()} for of in (whole, late))
        for run, simulation in simulations.items():
            self._rows[run] = self._rows[run].assign(
                cpu_time=("round", list(whole[run].rounds), _labels("s", "CPU time")),
                late_time=("round", list(late[run].rounds), _labels("s", "CPU time, late part")),
                timed_until=simulation.end,
            )
        rows = [row.expand_dims(run=[run.key]) for run, row in self._rows.items()]
        benchmark = {"method": self.benchmark.method, **json.loads(self.benchmark.options)}
        knob = "defect" if benchmark["method"] == "taylor" else "step"
        return xr.concat(rows, "run", join="outer").assign_attrs(
            case=self.study.name,
            size=self.size,
            duration=self.study.duration,
            benchmark=json.dumps({name: benchmark[name] for name in ("method", knob)}),
            **{name: self.tight.attrs[name] for name in ("hmmlab_version", "versions", "hardware")},
        )

    def _simulation(self, run: plan.Run) -> Simulation:
        study = plan.timed_stretch(self.study, self.size, run)
        call = partial(_quietly, study, run, sample=[0.0], record=["speed"])
        return Simulation(call, study.duration, self.study.duration)

    def _traces(self, result: xr.Dataset, tight: xr.Dataset, of_states: xr.DataArray) -> xr.Dataset:
        traces = result[["macro_step"]].assign(state_error=of_states)
        gap = abs(result.bus_voltage.values - tight.bus_voltage.values).max((1, 2))
        traces["voltage_gap"] = "time", gap, _labels("pu", "largest error of a bus voltage")
        for event in self.study.events:
            if isinstance(event, Fault):
                voltage = result.bus_voltage.sel(bus=event.bus, phase="a").reset_coords(drop=True)
                name = f"phase-a voltage at bus {event.bus}"
                traces["fault_voltage"] = voltage.assign_attrs(long_name=name)
        return traces.astype(np.float32)


def measure(case: str, size: str, folder: Path | None = None) -> xr.Dataset:
    """Make every planned run of a case that its page has not left in `folder`, and store them."""
    size, study = checks.choice("size", size, plan.SIZES), scenario(case)
    study = cut(study, plan.TRIAL_DURATION) if size == "trial" else study
    page = Measured(folder, [case_path]) if folder else Measured.of()
    wanted = [r for r in plan.runs(case, size) if page.size(case) != size or not page.has(case, r)]
    taylor = None if plan.TAYLOR in wanted else page.seconds(case, plan.TAYLOR).median
    measured = _measured(study, size, wanted, taylor) if wanted else page.datasets[case][0]
    if folder is not None:
        store(measured, measured_path(folder, case))
    return measured


def _measured(study: Scenario, size: str, runs: list[plan.Run], taylor: float | None) -> xr.Dataset:
    output = {"sample": measures.sample_times(study), "record": RECORD}
    benchmark = plan.benchmark(study.name, size)
    if benchmark not in runs:  # the case's page has all that is judged against the benchmark
        benchmark = plan.TIGHT
    results = {run: _quietly(study, run, **output) for run in {plan.TIGHT, benchmark}}
    experiment = Experiment(study, results[plan.TIGHT], results[benchmark], size)
    if benchmark in runs:
        experiment.add(benchmark, results[benchmark])
    experiment.make(runs)
    return experiment.timed(plan.untimed(study.name, size), taylor)


def store(dataset: xr.Dataset, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    for name, variable in dataset.data_vars.items():
        if name in ("macro_step", "state_error", "voltage_gap", "fault_voltage"):
            variable.encoding.update(zlib=True, complevel=1)
    save(dataset, path)


def cut(study: Scenario, end: float) -> Scenario:
    """The study as far as `end`."""
    return replace(study, events=[e for e in study.events if e.at < end], duration=end)


def _quietly(study: Scenario, run: plan.Run, **output: Any) -> xr.Dataset:
    warnings.filterwarnings("ignore", category=AccuracyWarning, module=__name__)  # see `doubt`
    return simulate(study, progress=False, **output, **run.arguments)


def _labels(units: str, long_name: str) -> dict[str, Any]:
    return {"units": units, "long_name": long_name}
