"""One run of a study: its solver, its relays, its warnings and its result."""

from __future__ import annotations

import json
import time
import warnings
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from hmmlab import checks, errors
from hmmlab.circuit.reuse import system_for
from hmmlab.circuit.system import System
from hmmlab.compile.cache import Stopwatch
from hmmlab.errors import OscillationWarning, SimulationError
from hmmlab.grid.relays.relay import Relay
from hmmlab.grid.schedule import Schedule
from hmmlab.results.channels import Channels
from hmmlab.results.dataset import described, gears, waveforms
from hmmlab.results.selection import selected
from hmmlab.results.storage import FORMAT_VERSION
from hmmlab.simulation import provenance
from hmmlab.simulation.black_boxes import stored
from hmmlab.simulation.checkpoints import Checkpoints
from hmmlab.simulation.driver import Driver
from hmmlab.simulation.event_table import protection_notes
from hmmlab.simulation.migration import fitted_snapshots
from hmmlab.simulation.overvoltage import impossible_states, overvoltage
from hmmlab.simulation.progress import compilation_count, progress_bar
from hmmlab.simulation.relays import Relays
from hmmlab.simulation.ringing import ringing
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.serialization import study_json
from hmmlab.simulation.verification import verify
from hmmlab.solvers.base import Solver
from hmmlab.version import __version__

# The attributes of a result that are also warnings, unless they are empty.
_WARNINGS = {
    "overvoltage": errors.OvervoltageWarning,
    "protection": errors.ProtectionWarning,
    "ringing": errors.AccuracyWarning,
    "doubt": errors.AccuracyWarning,
}
# Each method's class, in the module of its name.
METHODS = {
    "auto": "Auto",
    "hmm": "Hmm",
    "taylor": "Taylor",
    "rk4": "Rk4",
    "rk45": "Rk45",
    "nodal": "Nodal",
}


def solver_class(method: str) -> type[Solver]:
    name = METHODS[checks.choice("method", method, METHODS)]
    return getattr(import_module(f"hmmlab.solvers.{method}"), name)


def working_time() -> float:
    """A clock that stands still while code is compiled or loaded."""
    return time.perf_counter() - Stopwatch.seconds


class Run:
    """A study that is ready to run. `operated` has the times of the relays that already have."""

    def __init__(
        self,
        study: Scenario,
        method: str,
        options: dict[str, Any],
        record: Any,
        progress: bool | None,
        operated: Mapping[str, float] | None = None,
    ) -> None:
        self.study, self.method, self.options, self._progress = study, method, options, progress
        self._started, schedule = working_time(), Schedule(study.grid, study.events, operated)
        selection = selected(record, study.grid, schedule)
        with compilation_count(progress):
            self.channels = Channels(system_for(study.grid, schedule), selection)
        self._title = f"{study.name or study.grid.name} by {method}"

    def result(
        self, times: np.ndarray, checkpoints: Checkpoints, end: float, armed: bool = True
    ) -> xr.Dataset:
        """From the last snapshot to `end`. Relays that are not `armed` do not watch."""
        start, buses = checkpoints.time, self.channels.labels.get("bus_frequency", ())
        relays = Relays(self.channels.system.schedule, armed, buses, start, end)
        if relays and start:  # they remember what came before
            earlier = self._driver(times[:0], checkpoints.until(relays.memory), relays)
            earlier.run(start, lambda time: None)
        driver = self._driver(times, checkpoints, relays)
        with progress_bar(self._title, start, end, self._progress) as show:
            while True:
                finished = driver.run(end, show, end - start)
                if not (relays and relays.operate()):
                    break
                driver = self._after_operation(driver, relays)
        solver, checkpoints = driver.solver, driver.checkpoints
        solver.controllers.close()
        if finished and (check := solver.verification(checkpoints.snapshots, relays.last_action)):
            bar = partial(progress_bar, f"{self._title}, verifying", start, shown=self._progress)
            solver.findings["doubt"] = verify(check, driver, self.channels, relays, start, bar)
        result = self._dataset(driver, relays, start, finished)
        for oscillation in solver.oscillations:
            warnings.warn(str(oscillation), OscillationWarning, stacklevel=3)
        for name, category in _WARNINGS.items():
            if result.attrs.get(name) and (finished or name != "doubt"):
                warnings.warn(result.attrs[name], category, stacklevel=3)
        for note in result.attrs["notes"].splitlines():
            warnings.warn(note, stacklevel=3)
        if failure := solver.controllers.failure:
            raise SimulationError(f"{self._title}: {failure[1]}", failure[0], "", result)
        if not finished:
            state, value = driver.culprit()
            raise SimulationError(
                f"{self._title} diverged at {driver.time:.6g} s, where {state} is {value:.3g}. "
                f"{solver.remedy}",
                driver.time,
                state,
                result,
            )
        return result

    def _driver(self, times: np.ndarray, checkpoints: Checkpoints, relays: Relays) -> Driver:
        system, recorder = self.channels.system, self.channels.recorder(times)
        solver = solver_class(self.method)(system, recorder, self.options)
        return Driver(solver, checkpoints, self.channels.probes, relays or None)

    def _after_operation(self, last: Driver, relays: Relays) -> Driver:
        """Go back to before it, with the equations of all that the relay sets off."""
        before = relays.interruption if last.solver.controllers.can_restore else 0.0
        grid, old, kept = self.study.grid, last.system, last.checkpoints.until(before)
        schedule = Schedule(grid, self.study.events, relays.operated)
        system = System(grid, schedule, old.network.flow, sampled=True)
        self.channels = Channels(system, self.channels.labels)
        kept.snapshots = fitted_snapshots(system, old.state_names, kept.snapshots, kept.opened)
        driver = self._driver(last.recorder.output.times[:-1], kept, relays)
        driver.take_over(last)
        return driver

    def _dataset(self, driver: Driver, relays: Relays, start: float, finished: bool) -> xr.Dataset:
        study, solver, recorder = self.study, driver.solver, driver.recorder
        log = driver.checkpoints
        schedule, measured = solver.system.schedule, {}
        if "bus_frequency" in self.channels.labels:
            times = recorder.output.times[: recorder.output.cursor]
            measured["bus_frequency"] = relays.frequencies(times)
        variables, coordinates = waveforms(self.channels, recorder, driver.topology.left, measured)
        kept, labels = log.variables(solver.system)
        variables["gear"] = gears(solver)
        if names := list(schedule.of(Relay, possible=True)):
            operated = [relays.operated.get(name, np.nan) for name in names]
            variables["relay_time"] = described("relay", operated, "s", "time at which it operated")
            coordinates["relay"] = described("relay", names, "1", "relay")
        stuck = {pole: since for pole, since in driver.stuck.items() if pole not in log.opened}
        notes = protection_notes(schedule, stuck, relays.past_at_first, (start, driver.time))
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
            "overvoltage": overvoltage(solver, log, finished),
            "protection": "; ".join(notes),
            "versions": provenance.versions(),
            "hardware": provenance.hardware(),
            "notes": "\n".join(dict.fromkeys(solver.notes + solver.controllers.messages)),
            **solver.findings,
            **stored(log.memories),
        }
        if impossible := impossible_states(solver):
            attributes["doubt"] = f"{impossible} {attributes.get('doubt', '')}".strip()
        result = xr.Dataset(variables | kept, coordinates | labels, attributes)
        result.attrs["ringing"] = ringing(result, study.grid) if finished else ""
        result.attrs["wall_time"] = working_time() - self._started
        return result
