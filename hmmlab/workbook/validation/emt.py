"""The comparison with published results of two other EMT programs."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmlab.devices import InfiniteBus, RoundRotor
from hmmlab.errors import InputError
from hmmlab.grid.events import Fault, LoadOutage
from hmmlab.grid.model import Grid
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.simulate import simulate
from hmmlab.workbook.validation.tables import Rows, read_table

HEADINGS = ("trace", "program", "what", "error", "tolerance")


class Trace(NamedTuple):
    program: str
    measure: str
    tolerance: float
    error: Callable[[Path, str], float]  # of the file, under a method


def terminal_fault(csv: Path, method: str) -> float:
    """A 555 MVA, 24 kV machine feeds 1.92 Ω a phase, and has a fault of 1 mΩ at its terminals."""
    start, end, ohms = 0.10005, 0.2, 24**2 / 555
    table = _samples(csv, 7, start + 1e-6, end)
    grid = Grid.empty("terminal fault", base_mva=555).with_bus(1, kv=24).with_load(1, 300, 0)
    grid = grid.with_generator(1, _kundurs_machine(), slack=True)
    late = 0.75 / 60  # s; the trace's phase a is a sine, and ours a cosine
    fault = Fault(1, start + late, end - start, resistance=1e-3 / ohms)
    study, record = Scenario(grid, [fault], end + late), ["fault_current", "bus_voltage"]
    result = simulate(study, method, table[:, 0] + late, record, progress=False)
    ours = result.fault_current.to_numpy()[:, 0] + result.bus_voltage.to_numpy()[:, 0] * ohms / 1.92
    theirs = table[:, 4:] / (24e3 * math.sqrt(2 / 3) / ohms)
    return float(abs(ours - theirs).max() / abs(theirs).max())


def _kundurs_machine() -> RoundRotor:
    """Its standard parameters, by their classical definitions from the windings."""
    leakage, values = 0.15, {}
    axes = {
        "d": (1.6599, (0.0006, 0.1648), (0.0284, 0.1713)),
        "q": (1.61, (0.0062, 0.7252), (0.0237, 0.125)),
    }
    for axis, (mutual, *windings) in axes.items():
        values[f"x{axis}"] = leakage + mutual
        for order, (r, x) in enumerate(windings, start=1):
            values[f"t{axis}0{order}"] = (x + mutual) / (120 * math.pi * r)
            mutual = 1 / (1 / mutual + 1 / x)
            values[f"x{axis}{order}"] = leakage + mutual
    return RoundRotor(**values, xl=leakage, ra=0.003, h=3.7)


def load_drop(csv: Path, method: str) -> float:
    """A 110 kV, 50 Hz source feeds 2 µF and a load of 300 MW through 1 + j1 Ω. The load drops."""
    table, ohms = _samples(csv, 4, 0.0, math.inf), 110**2 / 100
    mvar = 100 * math.pi * 2e-6 * 110**2
    grid = Grid.empty("load drop", frequency=50).with_bus(1, kv=110)
    grid = grid.with_bus(2, kv=110, shunt_mvar=mvar).with_load(2, 300, 0)
    grid = grid.with_generator(1, InfiniteBus(x=1e-6, ra=1e-8), slack=True)
    grid = grid.with_line(1, 2, r=1 / ohms, x=1 / ohms).with_bandwidth(100e3)
    study = Scenario(grid, [LoadOutage(2, at=0.1)], table[-1, 0])
    result = simulate(study, method, table[:, 0], "bus_voltage", progress=False)
    return float(abs(result.bus_voltage.sel(bus=2).to_numpy() - table[:, 1:]).max())


def _samples(csv: Path, width: int, start: float, end: float) -> np.ndarray:
    table = read_table(csv, width)
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    table = table[(table[:, 0] >= start) & (table[:, 0] < end)]
    if not (table[:, 0] > 0.11).any():
        raise InputError(f"{csv}: the trace ends before 0.11 s")
    return table


TRACES = {
    "simulink-terminal-fault": Trace(
        "Simulink", "stator current in the fault, as a share of its peak", 0.015, terminal_fault
    ),
    "powerfactory-load-drop": Trace(
        "PowerFactory", "voltage (pu), at a bandwidth of 100 kHz", 0.03, load_drop
    ),
}


def find_trace(name: str, folder: Path) -> Path | None:
    """The trace of this name, gzipped or not, anywhere below `folder`."""
    return min([*folder.rglob(f"{name}.csv"), *folder.rglob(f"{name}.csv.gz")], default=None)


def rows(folder: Path, names: list[str], method: str) -> Rows:
    for name, trace in TRACES.items():
        if name in names and (csv := find_trace(name, folder)):
            error, limit = trace.error(csv, method), trace.tolerance
            yield [name, trace.program, trace.measure, f"{error:.2g}", f"{limit:g}"], error <= limit
