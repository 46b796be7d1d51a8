"""`short_circuit`: fault currents, sequence impedances and the short-circuit ratio."""

from __future__ import annotations

import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from hmmlab import checks
from hmmlab.analysis.response import checked_grid
from hmmlab.circuit.components import build_network
from hmmlab.devices import InfiniteBus, Inverter, Machine
from hmmlab.errors import AccuracyWarning, InputError
from hmmlab.grid.data import DEFAULT_BANDWIDTH
from hmmlab.grid.islands import islands
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow.solution import PowerFlow, solve_power_flow
from hmmlab.grid.schedule import Schedule
from hmmlab.results.dataset import described
from hmmlab.results.meters import SEQUENCES
from hmmlab.results.ride_through import connection_points
from hmmlab.results.selection import as_list

_AT_ONCE = 128  # buses in one solve


def short_circuit(
    grid: Grid,
    buses: Any = None,
    without: Any = (),
    *,
    mva: float | None = None,
    flat: bool = False,
) -> xr.Dataset:
    """A bolted fault's symmetrical current at each of `buses`, or at all, in pu.

    Machines stand behind their subtransient impedance, and inverters add no current. The
    generators and branches in `without` are left out. The voltages before the fault are the power
    flow's, and loads are impedances; with `flat` they are 1 pu, with no loads, shunts or charging.
    `scr` is the short-circuit power at 1 pu over `mva`, by default that of the inverters which
    stand or connect at the bus.
    """
    intact = checked_grid(grid)
    real = [bus.number for bus in grid.buses if not bus.star]
    positions = [grid.bus_index(bus) for bus in (real if buses is None else as_list(buses))]
    numbers = [grid.buses[position].number for position in positions]
    ratings = _ratings(grid, numbers) if mva is None else checks.number("mva", mva, above=0)
    grid = _without(grid, as_list(without))
    if flat:
        branches = tuple(
            replace(b, b=0.0, b0=None, from_shunt=0j, to_shunt=0j) for b in grid.branches
        )
        unloaded = tuple(replace(bus, shunt=0j) for bus in grid.buses)
        grid = replace(grid, buses=unloaded, branches=branches, loads=())
    voltage = np.ones(len(grid.buses), complex) if flat else _prefault_voltage(grid, intact)
    z = _impedances(grid, voltage, positions)
    before, fed = abs(voltage[positions]), np.isfinite(z[:, 0])
    three_phase = np.where(fed, before / abs(z[:, 0]), 0.0)
    figures = {
        "three_phase": (three_phase, "pu", "three-phase fault current"),
        "phase_to_ground": (3 * before / abs(z.sum(axis=1)), "pu", "phase-to-ground fault current"),
        "short_circuit_power": (grid.base_mva * three_phase, "MVA", "short-circuit power"),
        "x_over_r": (np.tan(np.where(fed, np.angle(z[:, 0]), np.nan)), "1", "X/R"),
        "scr": (grid.base_mva / abs(z[:, 0]) / ratings, "1", "short-circuit ratio"),
        "prefault_voltage": (before, "pu", "voltage before the fault"),
    }
    return xr.Dataset(
        {name: described("bus", *figure) for name, figure in figures.items()}
        | {
            name: described(("bus", "sequence"), part, "pu", f"Thévenin {name}")
            for name, part in (("resistance", z.real), ("reactance", z.imag))
        },
        {
            "bus": described("bus", np.array(numbers, int), "1", "bus"),
            "sequence": described("sequence", list(SEQUENCES), "1", "sequence"),
        },
        {"name": grid.name, "base_mva": grid.base_mva},
    )


def _ratings(grid: Grid, buses: list[int]) -> np.ndarray:
    points, total = connection_points(grid), defaultdict[int, float](float)
    for plant in (g for g in grid.generators if isinstance(g.source, Inverter)):
        for bus in {plant.bus, points[plant.bus]}:
            total[bus] += plant.mva
    return np.array([total[bus] or np.nan for bus in buses])


def _without(grid: Grid, labels: list[Any]) -> Grid:
    gone: set[str] = set()
    for label in labels:
        if "-" in str(label).partition(":")[0]:
            gone |= {branch.label for branch in grid.branches_named(label)}
        else:
            gone.add(grid.generators[grid.generator_index(label)].label)
    return replace(
        grid,
        branches=tuple(branch for branch in grid.branches if branch.label not in gone),
        generators=tuple(g for g in grid.generators if g.label not in gone),
    )


def _prefault_voltage(grid: Grid, intact: Grid) -> np.ndarray:
    try:
        return solve_power_flow(grid).voltage
    except InputError as error:
        voltage = solve_power_flow(intact).voltage
        text = f"the pre-fault voltages are the intact grid's, since after the outage: {error}"
        warnings.warn(text, AccuracyWarning, stacklevel=3)
        return voltage


def _impedances(grid: Grid, voltage: np.ndarray, positions: list[int]) -> np.ndarray:
    """By bus and sequence, from the circuit that a run has. Infinite where no machine feeds it."""
    if acting := [c.label for c in grid.components if len(c.buses) > 1 or c.mw or c.mvar]:
        text = f"short_circuit leaves out the components {', '.join(acting)}, which a run includes"
        warnings.warn(text, AccuracyWarning, stacklevel=3)
    machines = [g for g in grid.generators if isinstance(g.source, Machine)]
    at, island = [grid.bus_positions[g.bus] for g in machines], islands(grid)
    fed = np.isin(island, island[at])
    found = np.full((len(positions), 3), complex(np.inf))
    if not machines:
        return found
    # Of a generator, only its path to ground is wanted from the circuit.
    plain = replace(
        grid,
        generators=tuple(
            g.with_models(dict.fromkeys(g.models) | {"source": InfiniteBus()})
            for g in grid.generators
        ),
        branches=tuple(replace(branch, distributed=False) for branch in grid.branches),
        components=(),
        chosen_bandwidth=grid.bandwidth or DEFAULT_BANDWIDTH,
    )
    idle = np.zeros(len(grid.generators), complex), np.zeros((0, 2), complex)
    flow = PowerFlow(np.where(fed, voltage, 1.0), np.angle(voltage, deg=True), *idle)
    network, _ = build_network(Schedule(plain, ()), flow)
    stamps, size = network.circuit.stamps, len(network.circuit.positions)
    for sequence, part in enumerate((0, 0, 1)):
        matrix = stamps.matrix(1j * stamps.mass[part] - stamps.coupling[part], size)
        shunts = (abs(matrix).sum(axis=1) == 0).astype(complex)
        shunts[: len(fed)] += ~fed
        for bus, machine in zip(at, machines if not part else (), strict=False):
            shunts[bus] += machine.mva / grid.base_mva / _behind(machine.source, bool(sequence))
        solve = splu((matrix + sparse.diags_array(shunts)).tocsc()).solve
        for first in range(0, len(positions), _AT_ONCE):
            some = positions[first : first + _AT_ONCE]
            injected = np.zeros((size, len(some)), dtype=complex, order="F")
            injected[some, range(len(some))] = 1
            found[first : first + _AT_ONCE, sequence] = solve(injected)[some, range(len(some))]
    found[~fed[positions]] = np.inf
    return found


def _behind(machine: Any, negative: bool) -> complex:
    """The negative sequence meets the two axes in turn."""
    x = machine.reactance
    return complex(
        getattr(machine, "ra", 0.0), (x + getattr(machine, "xq2", x)) / 2 if negative else x
    )
