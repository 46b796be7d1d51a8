"""The comparison of imported models with published PSS/E results."""

from __future__ import annotations

import math
import re
import sys
import tempfile
import tomllib
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmlab.devices import Unit
from hmmlab.errors import InputError, SubstitutionWarning
from hmmlab.files import bundled
from hmmlab.grid.events import BranchTrip, Event, GeneratorTrip, SetpointStep
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow.solution import solve_power_flow
from hmmlab.readers.load import load
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.simulate import simulate
from hmmlab.workbook.validation.tables import Rows, read_table

SWITCHING = 1.0  # s
LEFT_OUT = 0.2  # s after it, for the network transients that PSS/E does not have


class Quantity(NamedTuple):
    heading: str
    variable: str
    dimension: str
    tolerance: float | None


QUANTITIES = {
    "angle": Quantity("rotor angle (°)", "rotor_angle", "machine", 0.2),
    "bus_angle": Quantity("bus angle (°)", "bus_voltage", "bus", 0.2),
    "voltage": Quantity("voltage (pu)", "voltage_magnitude", "bus", 0.002),
    "speed": Quantity("speed (pu)", "speed", "machine", 2e-4),
    "field": Quantity("field voltage (pu)", "field_voltage", "machine", None),
    "p": Quantity("P (pu)", "active_power", "generator", None),
    "q": Quantity("Q (pu)", "reactive_power", "generator", None),
}
HEADINGS = ("trace", "models", *(quantity.heading for quantity in QUANTITIES.values()))


@dataclass(frozen=True)
class Trace:
    name: str
    csv: Path
    entry: dict[str, Any]  # of psse_traces.toml

    @property
    def models(self) -> str:
        return str(self.entry["models"])

    def errors(self, method: str = "auto") -> dict[str, float]:
        """The largest error of each of `QUANTITIES` that the trace has."""
        columns = self.entry["columns"]
        table = read_table(self.csv, max(map(int, columns)))
        times, rows = np.unique(table[:, 0].round(3), return_index=True)
        compared = (times >= 0) & ((times < SWITCHING) | (times >= SWITCHING + LEFT_OUT))
        times, table = times[compared], table[rows[compared]]
        if not (times > SWITCHING).any():
            raise InputError(f"{self.csv}: the trace ends before {SWITCHING + LEFT_OUT:g} s")
        grid = self.grid()
        study = Scenario(grid, [self.event(grid)], duration=times[-1])
        record = sorted({QUANTITIES[name].variable for name, *_ in columns.values()})
        result = simulate(study, method, sample=times, record=record, progress=False)
        errors: dict[str, float] = {}
        for column, (name, *labels) in columns.items():
            theirs = table[:, int(column) - 1]
            if name == "speed":  # some traces give the deviation, and some the speed
                theirs = theirs + 1 - round(theirs[0])
            error = abs(_signal(result, grid, name, labels) - theirs).max()
            errors[name] = float(np.max([error, errors.get(name, 0.0)]))
        return errors

    def grid(self) -> Grid:
        raw, dyr = (self.csv.with_name(name) for name in self.entry["files"][:2])
        with warnings.catch_warnings(action="ignore", category=SubstitutionWarning):
            grid = load(raw, dyr=dyr)
            if "records" in self.entry:
                grid = _with_records(grid, raw, self.entry["records"])
        if "frequency" in self.entry:
            grid = grid.with_frequency(self.entry["frequency"])
        return grid.with_load_model(**self.entry["loads"]) if "loads" in self.entry else grid

    def event(self, grid: Grid) -> Event:
        if "opened" in self.entry:
            return BranchTrip(self.entry["opened"], at=SWITCHING)
        if "tripped" in self.entry:
            return GeneratorTrip(self.entry["tripped"], at=SWITCHING)
        label, v_ref = self.entry["v_ref"]
        return SetpointStep(label, "v_ref", v_ref - _initial_reference(grid, label), at=SWITCHING)


def _with_records(grid: Grid, raw: Path, records: str) -> Grid:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "given.dyr").write_text(records, encoding="utf-8")
        given = load(raw, dyr=Path(scratch, "given.dyr"))
    for generator in given.generators:
        for model in generator.models.values():
            if re.search(rf"^{generator.bus} '{type(model).__name__}'", records, re.I | re.M):
                grid = grid.with_device(generator.label, model)
    return grid


def _initial_reference(grid: Grid, label: str) -> float:
    flow, position = solve_power_flow(grid), grid.generator_index(label)
    generator = grid.generators[position]
    voltage = complex(flow.voltage[grid.bus_positions[generator.bus]])
    output = complex(flow.generation[position]) * grid.base_mva / generator.mva
    unit = Unit.started(generator.models, voltage, (output / voltage).conjugate())
    return float(vars(unit.models["exciter"])["v_ref"])


def _signal(result: xr.Dataset, grid: Grid, name: str, labels: list[Any]) -> np.ndarray:
    """A bus's angle is against a second bus if there is one, or else the synchronous frame."""
    quantity = QUANTITIES[name]
    ours = [result[quantity.variable].sel({quantity.dimension: x}).to_numpy() for x in labels]
    if name != "bus_angle":
        return ours[0]
    vectors = [phases @ np.exp(2j * math.pi / 3 * np.arange(3)) for phases in ours]
    vectors.append(np.exp(2j * math.pi * grid.frequency * result.time.to_numpy()))
    return np.angle(vectors[0] / vectors[1], deg=True)


def known_traces() -> dict[str, dict[str, Any]]:
    return tomllib.loads((bundled("data") / "psse_traces.toml").read_text(encoding="utf-8"))


def find_trace(name: str, folder: Path) -> Trace | None:
    """The trace of this name, anywhere below `folder`."""
    entry = known_traces()[name]
    csv = entry["files"][2]
    found = sorted(folder.rglob(csv))
    if csv == "results_PSSe.csv":  # several models' results have this name
        found = [path for path in found if path.parent.resolve().name.lower() == name]
    return Trace(name, found[0], entry) if found else None


def within_tolerance(errors: dict[str, float]) -> bool:
    limits = ((error, QUANTITIES[name].tolerance) for name, error in errors.items())
    return all(limit is None or error <= limit for error, limit in limits)


def rows(folder: Path, names: list[str], method: str) -> Rows:
    found = {name: find_trace(name, folder) for name in names if name in known_traces()}
    for name, trace in found.items():
        if trace:
            errors = trace.errors(method)
            figures = (f"{errors[key]:.2g}" if key in errors else "" for key in QUANTITIES)
            yield [name, trace.models, *figures], within_tolerance(errors)
        elif any(found.values()):
            print(f"hmmlab validate: {name} was not found, and is left out", file=sys.stderr)
