"""Times a case's planned runs, measures their errors, and stores what the reports draw."""

from __future__ import annotations

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hmmlab import checks
from hmmlab.errors import AccuracyWarning, SimulationError
from hmmlab.grid.events import Fault
from hmmlab.paper import measures, plan, printed
from hmmlab.paper.measured import SCORES, measured_path
from hmmlab.results.compare import errors
from hmmlab.results.storage import save
from hmmlab.studies.scenario import Scenario, scenario
from hmmlab.studies.simulate import simulate
from hmmlab.studies.stored import study_json

RECORD = ["bus_voltage", "branch_current", "speed", "states"]
WORK = ("wall_time", "micro_steps", "macro_steps", "micro_time", "mean_macro_step")
_TIMED_SAMPLE = 0.02
_TIMINGS = 2
_QUICK, _ENOUGH_TIMED = 4.0, 1.0  # seconds


def measure(case: str, size: str, folder: Path | None = None) -> xr.Dataset:
    """Make the planned runs, and return their scores and traces along the dimension `run`.

    References that the case's page has left in `folder` are used again, and the result goes there.
    """
    size = checks.choice("size", size, plan.SIZES)
    study = _cut(scenario(case)) if size == "trial" else scenario(case)
    references = _references(study, size, folder)
    (benchmark_run, benchmark), tight = next(iter(references.items())), references[plan.TIGHT]
    rows = []
    for run in dict.fromkeys([benchmark_run, *plan.runs(case, size)]):
        if run in references:
            result, diverged_at = references[run], np.nan
        else:
            result, diverged_at = _attempt(study, run, tight.time.values)
        row = _traces(study, result, benchmark).reindex(time=tight.time)
        scores = {name: result.attrs[name] for name in WORK} | {"diverged_at": diverged_at}
        if np.isnan(diverged_at):
            scores |= error_scores(result, benchmark, tight)
            scores["longest_macro_step"] = result.macro_step.fillna(0).max()
            if size != "trial":
                scores["wall_time"] = fastest(study, run, scores["wall_time"])
        for name, (units, long_name) in SCORES.items():
            row[name] = (), float(scores.get(name, np.nan)), _labels(units, long_name)
        rows.append(row.expand_dims(run=[run.key]))
    measured = xr.concat(rows, "run")
    measured.attrs = {
        "case": case,
        "size": size,
        "duration": study.duration,
        "benchmark": json.dumps(benchmark_run.arguments),
        **{name: result.attrs[name] for name in ("hmmlab_version", "versions", "hardware")},
    }
    if folder is not None:
        measured_path(folder, case).parent.mkdir(parents=True, exist_ok=True)
        save(measured, measured_path(folder, case))
    return measured


def _cut(study: Scenario) -> Scenario:
    events = [event for event in study.events if event.at < plan.TRIAL_DURATION]
    return replace(study, events=events, duration=plan.TRIAL_DURATION)


def comparison_times(study: Scenario) -> np.ndarray:
    return measures.sample_times(study, 1e-2 if study.name in printed.LARGE_CASES else 1e-3)


def reference_runs(study: Scenario, full: bool) -> dict[str, plan.Run]:
    """The paper's benchmark, unless it is too slow for a short run; then the tight Taylor run."""
    if study.name in printed.LARGE_CASES and not full:
        return {"tight": plan.TIGHT}
    return {"benchmark": plan.Run.of(**printed.benchmark(study.name)), "tight": plan.TIGHT}


def _references(study: Scenario, size: str, folder: Path | None) -> dict[plan.Run, xr.Dataset]:
    times = comparison_times(study)
    found = {}
    for name, run in reference_runs(study, size == "full").items():
        path = folder and folder / "runs" / f"{study.name}.{name}.nc"
        stored = xr.load_dataset(path) if path and path.is_file() else None
        if stored is None or not _is_run_of(stored, study, run, times):
            stored = _simulated(study, run, sample=times, record=RECORD)
        found[run] = stored
    return found


def _is_run_of(stored: xr.Dataset, study: Scenario, run: plan.Run, times: np.ndarray) -> bool:
    arguments = {"method": stored.attrs["method"], **json.loads(stored.attrs["options"])}
    return (
        run.arguments.items() <= arguments.items()
        and stored.attrs["study"] == study_json(study)
        and set(RECORD) <= set(stored)
        and np.array_equal(stored.time, times)
    )


def _attempt(study: Scenario, run: plan.Run, times: np.ndarray) -> tuple[xr.Dataset, float]:
    """The result as far as it goes, and the time at which it diverged (NaN if it did not)."""
    try:
        result = _simulated(study, run, sample=times, record=RECORD)
    except SimulationError as error:
        return error.result, error.time
    return result, np.nan


def fastest(study: Scenario, run: plan.Run, first: float | None = None) -> float:
    """A quick run is timed again with little output, since writing every state takes its time."""
    if first is not None and first > _QUICK:
        return first
    times: list[float] = []
    while len(times) < _TIMINGS and sum(times) < _ENOUGH_TIMED:
        times.append(_simulated(study, run, sample=_TIMED_SAMPLE).attrs["wall_time"])
    return min(times if first is None else [first, *times])


def _simulated(study: Scenario, run: plan.Run, **output: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the true error is measured here
        return simulate(study, progress=False, **output, **run.arguments)


def error_scores(result: xr.Dataset, benchmark: xr.Dataset, tight: xr.Dataset) -> dict[str, float]:
    voltage, current, speed = errors(result, tight)
    of_states = {"integral_error": measures.integral_error, "max_error": measures.max_error}
    exact = {name: error(result, tight) for name, error in of_states.items()}
    return {
        **{n: exact[n] if benchmark is tight else of_states[n](result, benchmark) for n in exact},
        **{f"tight_{name}": value for name, value in exact.items()},
        "voltage_error": voltage,
        "current_error": current,
        "speed_error": speed,
    }


def _traces(study: Scenario, result: xr.Dataset, benchmark: xr.Dataset) -> xr.Dataset:
    reached = benchmark.isel(time=slice(result.sizes["time"]))
    traces = result[["micro_step", "macro_step"]]
    traces["state_error"] = measures.state_error(result, reached)
    for event in study.events:
        if isinstance(event, Fault):
            voltage = result.bus_voltage.sel(bus=event.bus, phase="a").reset_coords(drop=True)
            name = f"phase-a voltage at bus {event.bus}"
            traces["fault_voltage"] = voltage.assign_attrs(long_name=name)
    return traces.astype(np.float32)


def _labels(units: str, long_name: str) -> dict[str, Any]:
    return {"units": units, "long_name": long_name}
