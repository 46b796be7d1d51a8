"""`simulate`: from a study to its result."""

from __future__ import annotations

import copy
import json
import time
import warnings
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from hmmlab import checks
from hmmlab.circuit.reuse import system_for
from hmmlab.compile.cache import Stopwatch
from hmmlab.errors import (
    AccuracyWarning,
    InputError,
    OscillationWarning,
    OvervoltageWarning,
    SimulationError,
)
from hmmlab.results.channels import Channels
from hmmlab.results.dataset import gears, waveforms
from hmmlab.results.selection import sample_times, selected
from hmmlab.results.storage import FORMAT_VERSION
from hmmlab.simulation import provenance
from hmmlab.simulation import verification as second_opinion
from hmmlab.simulation.checkpoints import trail_variables
from hmmlab.simulation.driver import Driver, Trail
from hmmlab.simulation.overvoltage import overvoltage
from hmmlab.simulation.progress import compilation_count, progress_bar
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.serialization import study_json
from hmmlab.solvers.base import Solver
from hmmlab.version import __version__

# Each method's class, in the module of its name.
METHODS = {
    "auto": "Auto",
    "hmm": "Hmm",
    "taylor": "Taylor",
    "rk4": "Rk4",
    "rk45": "Rk45",
    "nodal": "Nodal",
}


def simulate(
    study: Scenario,
    method: str = "auto",
    sample: Any = 1e-3,
    record: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run a study from rest.

    `method` is "auto", "hmm", "taylor", "rk4", "rk45" or "nodal", and `options` are its own.
    `sample` is an interval or an array of times, and never changes the solution.
    `record` is a list of variables, or a dict from variable to labels (None for all).
    `progress` forces the bar on or off; by default a long run shows it in a terminal or notebook.
    Raises `SimulationError`, with the result so far, if the run diverges.
    """
    options = checked_options(study, method, options)
    selection = selected(record, study.grid, study.events)
    started = working_time()
    with compilation_count(progress):
        channels = Channels(system_for(study.grid, study.events), selection)
    times = sample_times(sample, study.duration, columns=channels.width)
    run = Run(study, method, options, channels, started)
    return run.result(times, Trail(), study.duration, progress)


def _solver_class(method: str) -> type[Solver]:
    name = METHODS[checks.choice("method", method, METHODS)]
    return getattr(import_module(f"hmmlab.solvers.{method}"), name)


def checked_options(study: Scenario, method: str, options: dict[str, Any]) -> dict[str, Any]:
    """All of the method's options for this study."""
    if not isinstance(study, Scenario):
        raise InputError(f'study must be a Scenario, such as hl.scenario("S1"), not {study!r}')
    kind = _solver_class(method)
    for other in study.settings:
        checks.choice("method in the study's settings", other, METHODS)
    settings = study.settings.get(method, {})
    for name in (*settings, *options):
        checks.choice(f"option of {method}", name, kind.defaults)
    return kind.checked(kind.preset(settings, study.grid, options))


def working_time() -> float:
    """A clock that stands still while code is compiled or loaded."""
    return time.perf_counter() - Stopwatch.seconds


@dataclass
class Run:
    """A study that is ready to run."""

    study: Scenario
    method: str
    options: dict[str, Any]
    channels: Channels
    started: float  # by `working_time`

    def result(
        self, times: np.ndarray, trail: Trail, end: float, progress: bool | None
    ) -> xr.Dataset:
        """From the trail's last snapshot to `end`."""
        recorder = self.channels.recorder(times)
        solver = _solver_class(self.method)(self.channels.system, recorder, self.options)
        driver, start = Driver(solver, trail, self.channels.probes), copy.deepcopy(trail)
        title = f"{self.study.name or self.study.grid.name} by {self.method}"
        with progress_bar(title, driver.time, end, progress) as show:
            finished = driver.run(end, show)
        if finished and (opinion := solver.second_opinion(trail.snapshots)):
            second = partial(_solver_class("auto"), solver.system, options={"tol": opinion.tol})
            found = second_opinion.doubt(opinion, solver, self.channels, second, (start, trail))
            solver.findings["doubt"] = found
        result = self._dataset(solver, trail, driver.time)
        for oscillation in solver.oscillations:
            warnings.warn(str(oscillation), OscillationWarning, stacklevel=3)
        if result.attrs["overvoltage"]:
            warnings.warn(result.attrs["overvoltage"], OvervoltageWarning, stacklevel=3)
        if not finished:
            state, value = driver.culprit()
            raise SimulationError(
                f"{title} diverged at {driver.time:.6g} s, where {state} is {value:.3g}. "
                f"{solver.remedy}",
                driver.time,
                state,
                result,
            )
        if result.attrs.get("doubt"):
            warnings.warn(result.attrs["doubt"], AccuracyWarning, stacklevel=3)
        return result

    def _dataset(self, solver: Solver, trail: Trail, reached: float) -> xr.Dataset:
        study, recorder = self.study, solver.recorder
        left = solver.system.topology(reached, trail.opened).left
        variables, coordinates = waveforms(self.channels, solver.recorder, left)
        kept, labels = trail_variables(trail, solver.system)
        variables["gear"] = gears(solver)
        attributes = {
            "format_version": FORMAT_VERSION,
            "hmmlab_version": __version__,
            "name": study.name,
            "method": self.method,
            "options": json.dumps(self.options),
            "study": study_json(study),
            "micro_steps": recorder.micro_steps,
            "macro_steps": recorder.macro_steps,
            "micro_time": recorder.micro_time,
            "mean_macro_step": recorder.macro_time / max(recorder.macro_steps, 1),
            "oscillations": json.dumps([found._asdict() for found in solver.oscillations]),
            "overvoltage": overvoltage(solver, trail),
            "versions": provenance.versions(),
            "hardware": provenance.hardware(),
            **solver.findings,
        }
        result = xr.Dataset(variables | kept, coordinates | labels, attributes)
        result.attrs["wall_time"] = working_time() - self.started
        return result
