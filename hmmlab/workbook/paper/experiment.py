"""Scores a study's runs against its references, times them, and stores what the pages read."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hmmlab import checks
from hmmlab.errors import AccuracyWarning, OvervoltageWarning, SimulationError
from hmmlab.grid.events import Fault
from hmmlab.results.compare import errors
from hmmlab.results.dataset import described
from hmmlab.results.storage import save
from hmmlab.simulation.scenario import Scenario, scenario
from hmmlab.simulation.simulate import simulate
from hmmlab.workbook.lockstep import Simulation
from hmmlab.workbook.paper import measures, plan, printed
from hmmlab.workbook.paper.measured import Measured, case_path, measured_path, search
from hmmlab.workbook.timing import in_lockstep

RECORD = ["bus_voltage", "branch_current", "speed", "states"]
_DRAWN = [*RECORD, "rotor_angle", "voltage_magnitude"]  # what a case's page shows or stores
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
    "tight_max_error": ("1", "largest normalised error against the tight run"),
    "voltage_error": ("pu", "largest voltage error"),
    "current_error": ("1", "largest current error over its peak"),
    "speed_error": ("pu", "largest speed error"),
}
_ERRORS = "voltage_error", "current_error", "speed_error"
_WORK = ("micro_steps", "macro_steps", "micro_time", "mean_macro_step")
# At least and at most. On 390 buses one round is already the mean of hundreds of turns.
_ROUNDS = {"trial": (1, 1), "short": (2, 3), "full": (3, 8)}
_ROUNDS_ON_390_BUSES = {"trial": (1, 1), "short": (1, 1), "full": (2, 2)}
_BUDGET = 2.0  # CPU seconds of timing, after which no round beyond the least is begun


class Experiment:
    """Runs of one study. `benchmark` is the paper's reference, and `tight` a nearly exact one."""

    def __init__(self, study: Scenario, tight: xr.Dataset, benchmark: xr.Dataset, size: str):
        self.study, self.tight, self.benchmark = study, tight, benchmark
        self.size = checks.choice("size", size, plan.SIZES)
        name = "defect" if benchmark.method == "taylor" else "step"
        self.reference = plan.Run.of(
            benchmark.method, **{name: json.loads(benchmark.options)[name]}
        )
        self.results: dict[plan.Run, xr.Dataset] = {}
        self._rows: dict[plan.Run, xr.Dataset] = {}

    @classmethod
    def of(
        cls, study: Scenario, benchmark: plan.Run, size: str, drawn: Sequence[plan.Run] = ()
    ) -> Experiment:
        """With its two references, and with the runs to be `drawn`, which stay in `results`."""
        runs = list(dict.fromkeys([benchmark, plan.TIGHT, *drawn]))
        times, record = measures.sample_times(study), _DRAWN if drawn else RECORD
        made = _two_at_a_time(lambda run: _outcome(study, run, times, record), runs)
        for reference in (benchmark, plan.TIGHT):
            if isinstance(made[reference], SimulationError):
                raise made[reference]
        experiment = cls(study, made[plan.TIGHT], made[benchmark], size)
        for run in (benchmark, *drawn):
            experiment.add(run, made[run])
        experiment.results = {run: _as_far_as_it_went(made[run]) for run in drawn}
        return experiment

    def add(self, run: plan.Run, outcome: xr.Dataset | SimulationError) -> None:
        """Score a run's result, or note where it diverged."""
        result = _as_far_as_it_went(outcome)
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
            scores["late_steps"] = result.micro_steps - (1 / opening).fillna(0).integrate("time")
            scores["longest_macro_step"] = result.macro_step.fillna(0).max()
        columns = {k: described((), float(scores.get(k, np.nan)), *v) for k, v in SCORES.items()}
        warning = result.attrs.get("doubt") or result.attrs.get("overvoltage", "")
        self._rows[run] = row.assign({**columns, "doubt": warning})

    def make(self, runs: Iterable[plan.Run]) -> None:
        """Simulate and score those of `runs` that are not there yet."""

        def scored(run: plan.Run) -> None:
            end = plan.scored_until(self.study, self.size, run)
            times = self.tight.time.sel(time=slice(end)).values
            self.add(run, _outcome(cut(self.study, end), run, times, RECORD))

        order = list(dict.fromkeys([*self._rows, *runs]))
        _two_at_a_time(scored, order[len(self._rows) :])
        self._rows = {run: self._rows[run] for run in order}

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
        for_scale = {plan.TAYLOR: self._simulation(plan.TAYLOR)} if taylor else {}
        large = self.study.name in printed.LARGE_CASES
        rounds = (_ROUNDS_ON_390_BUSES if large else _ROUNDS)[self.size]
        whole, late = in_lockstep(simulations | for_scale, since, *rounds, _BUDGET)
        if taylor:
            slowness = whole[plan.TAYLOR] / taylor
            whole, late = ({run: x / slowness for run, x in of.items()} for of in (whole, late))
        for run, simulation in simulations.items():
            self._rows[run] = self._rows[run].assign(
                cpu_time=described("round", list(whole[run].rounds), "s", "CPU time"),
                late_time=described("round", list(late[run].rounds), "s", "CPU time, late part"),
                timed_until=simulation.end,
            )
        rows = [row.expand_dims(run=[run.key]) for run, row in self._rows.items()]
        return xr.concat(rows, "run", join="outer").assign_attrs(
            case=self.study.name,
            size=self.size,
            duration=self.study.duration,
            benchmark=json.dumps(self.reference.arguments),
            **{name: self.tight.attrs[name] for name in ("hmmlab_version", "versions", "hardware")},
        )

    def _simulation(self, run: plan.Run) -> Simulation:
        study = plan.timed_stretch(self.study, self.size, run)
        call = partial(_quietly, study, run, [0.0], ["speed"])
        return Simulation(call, study.duration, self.study.duration)

    def finish(self, run: plan.Run, folder: Path | None, ledger: bool = False) -> Measured:
        """Time the runs, and store a kept one as CASE.nc. With `ledger`, store all scores too."""
        case = self.study.name
        scores = self.timed(plan.untimed(case, self.size) if ledger else [self.reference])
        if folder and ledger:
            store(scores, case_path(folder, case))
        if folder and self.size == "full" and case in printed.LARGE_CASES:
            save(_quietly(self.study, run, 1e-3, None), folder / f"{case}.nc")
        elif folder:
            result = self.results[run].drop_vars(["states", "state", "voltage_magnitude"])
            regular = result.time.isin(measures.regular_times(self.study))
            save(result.sel(time=regular), folder / f"{case}.nc")
        return Measured.of(scores)

    def _traces(self, result: xr.Dataset, tight: xr.Dataset, of_states: xr.DataArray) -> xr.Dataset:
        traces = result[["macro_step"]].assign(state_error=of_states)
        gap = abs(result.bus_voltage.values - tight.bus_voltage.values).max((1, 2))
        traces["voltage_gap"] = described("time", gap, "pu", "largest error of a bus voltage")
        for event in self.study.events:
            if isinstance(event, Fault):
                voltage = result.bus_voltage.sel(bus=event.bus, phase="a").reset_coords(drop=True)
                name = f"phase-a voltage at bus {event.bus}"
                traces["fault_voltage"] = voltage.assign_attrs(long_name=name)
        return traces.astype(np.float32)


def measure(case: str, size: str, folder: Path | None = None) -> xr.Dataset:
    """Make every planned run of a case that its page has not left in `folder`, and store them."""
    size, page = checks.choice("size", size, plan.SIZES), Measured()
    if folder and case_path(folder, case).is_file():
        stored = xr.load_dataset(case_path(folder, case))
        page = Measured.of(stored) if stored.attrs["size"] == size else page
    # The page has all that is judged against the benchmark, so these runs need none.
    benchmark = plan.TIGHT if page.datasets else plan.benchmark(case, size)
    _extend(page, case, size, plan.runs(case, size), benchmark)
    if folder is not None:
        store(page.datasets[case][-1], measured_path(folder, case))
    return page.datasets[case][-1]


def load_or_run(folder: str, cases: Sequence[str]) -> Measured:
    """What `hmmlab reproduce` stored; if it has none of `cases`, a quick trial of the first."""
    found, advice = search(folder, *(f"runs/{case}.*.nc" for case in cases))
    measured = Measured(found)
    if found is None:
        measured.advice, case = advice, cases[0]
        _extend(
            measured, case, "trial", plan.ledger_runs(case, "trial"), plan.benchmark(case, "trial")
        )
    return measured


def add_runs(measured: Measured, cases: Iterable[str], runs: Iterable[plan.Run]) -> None:
    """Make, score and time those of `runs` that `measured` lacks, on those `cases` that it has."""
    runs = list(runs)
    for case in measured.among(cases):
        _extend(measured, case, measured.size(case), runs, measured.benchmark(case))


def _extend(
    measured: Measured, case: str, size: str, runs: list[plan.Run], benchmark: plan.Run
) -> None:
    if not (wanted := [run for run in runs if not measured.has(case, run)]):
        return
    study = cut(scenario(case), plan.TRIAL_DURATION) if size == "trial" else scenario(case)
    experiment = Experiment.of(study, benchmark, size)
    experiment.make(wanted)
    known = measured.has(case, plan.TAYLOR)
    taylor = measured.seconds(case, plan.TAYLOR).median if known else None
    left_out = plan.untimed(case, size) | ({benchmark} - set(wanted))
    scores = experiment.timed(left_out, taylor).sel(run=[run.key for run in wanted])
    measured.datasets.setdefault(case, []).append(scores)


def store(dataset: xr.Dataset, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    for name, variable in dataset.data_vars.items():
        if name in ("macro_step", "state_error", "voltage_gap", "fault_voltage"):
            variable.encoding.update(zlib=True, complevel=1)
    save(dataset, path)


def cut(study: Scenario, end: float) -> Scenario:
    """The study as far as `end`."""
    return replace(study, events=[e for e in study.events if e.at < end], duration=end)


def _two_at_a_time(work: Callable[[plan.Run], Any], runs: list[plan.Run]) -> dict[plan.Run, Any]:
    """For runs that are not timed."""
    pool = ThreadPoolExecutor(2)
    try:
        return dict(zip(runs, pool.map(work, runs), strict=True))
    finally:
        pool.shutdown(cancel_futures=True)


def _outcome(study: Scenario, run: plan.Run, *output: Any) -> xr.Dataset | SimulationError:
    try:
        return _quietly(study, run, *output)
    except SimulationError as error:
        return error


def _as_far_as_it_went(outcome: xr.Dataset | SimulationError) -> xr.Dataset:
    return outcome.result if isinstance(outcome, SimulationError) else outcome


def _quietly(study: Scenario, run: plan.Run, sample: Any, record: Any) -> xr.Dataset:
    """The result's attributes hold its warnings, which the pages show beside the run's name."""
    for category in (AccuracyWarning, OvervoltageWarning):
        warnings.filterwarnings("ignore", category=category, module=__name__)
    return simulate(study, sample=sample, record=record, progress=False, **run.arguments)
