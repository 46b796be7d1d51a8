"""The power flow, from which every simulation starts."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from hmmlab.errors import InputError
from hmmlab.grid.data import GridData
from hmmlab.grid.islands import islands
from hmmlab.grid.powerflow.newton import PhasorNetwork, Solution
from hmmlab.grid.powerflow.regulation import Regulation

if TYPE_CHECKING:
    import xarray as xr


_BUSES_NAMED = 5
_REMEMBERED = 8  # solutions
_DISPATCH = attrgetter("bus", "p", "q", "v", "mva", "q_min", "q_max", "regulated_bus", "q_share")
_DOUBTFUL = 0.8  # pu; below it Newton may have found the lower of two solutions


@dataclass(frozen=True)
class PowerFlow:
    voltage: np.ndarray  # complex, by bus
    angle: np.ndarray  # degrees, by bus; not wrapped at ±180
    generation: np.ndarray  # complex, by generator, in pu of the grid's base


def power_flow(grid: GridData, limits: bool = True) -> xr.Dataset:
    """Bus voltages, generator outputs, branch flows and losses, in pu of the grid's base.

    `limits` are the generators' reactive limits. Taps and switched shunts stay as stored.
    The star points of transformers are left out.
    """
    import xarray as xr

    if not isinstance(grid, GridData):
        raise InputError(f"grid must be a Grid, as hl.load returns it, not {grid!r}")
    flow = solve_power_flow(grid, limits)
    real = [position for position, bus in enumerate(grid.buses) if not bus.star]
    powers = branch_powers(grid, flow)
    ends, losses = ("branch", "end"), powers.sum(axis=1)
    variables = {
        "voltage": ("bus", abs(flow.voltage[real]), "voltage magnitude", "pu"),
        "angle": ("bus", flow.angle[real], "voltage angle", "degrees"),
        "active_power": ("generator", flow.generation.real, "active power", "pu"),
        "reactive_power": ("generator", flow.generation.imag, "reactive power", "pu"),
        "branch_active_power": (ends, powers.real, "active power into the branch", "pu"),
        "branch_reactive_power": (ends, powers.imag, "reactive power into the branch", "pu"),
        "active_loss": ("branch", losses.real, "active power lost", "pu"),
        "reactive_loss": ("branch", losses.imag, "reactive power absorbed", "pu"),
    }
    return xr.Dataset(
        {
            name: (dimension, values.copy(), {"long_name": long_name, "units": units})
            for name, (dimension, values, long_name, units) in variables.items()
        },
        coords={
            "bus": [grid.buses[position].number for position in real],
            "generator": [generator.label for generator in grid.generators],
            "branch": [branch.label for branch in grid.branches],
            "end": ["from", "to"],
        },
        attrs={"name": grid.name, "base_mva": grid.base_mva},
    )


def branch_powers(grid: GridData, flow: PowerFlow) -> np.ndarray:
    """The complex power that enters each branch in service, at its from and its to end."""
    at = grid.bus_positions
    ends = np.array([(at[b.from_bus], at[b.to_bus]) for b in grid.branches], int).reshape(-1, 2)
    voltages = flow.voltage[ends]
    currents = [b.currents(*v) for b, v in zip(grid.branches, voltages.tolist(), strict=True)]
    return voltages * np.reshape(currents, (-1, 2)).conj()


def solve_power_flow(grid: GridData, limits: bool = True) -> PowerFlow:
    """Solve to rounding error, or raise an `InputError` that names the worst buses.

    Grids that differ only in their models or bandwidth share one solution, which is read-only.
    """
    dispatch = tuple(map(_DISPATCH, grid.generators))
    data = grid.buses, grid.branches, grid.loads, dispatch
    return _remembered(_Problem(data, bool(limits), grid))


@dataclass(frozen=True)
class _Problem:
    data: tuple[object, ...]
    limits: bool
    grid: GridData = field(compare=False)


@lru_cache(maxsize=_REMEMBERED)
def _remembered(problem: _Problem) -> PowerFlow:
    flow = _shared_across_ties(problem.grid, problem.limits)
    for values in (flow.voltage, flow.angle, flow.generation):
        values.flags.writeable = False
    return flow


def forget_power_flows() -> None:
    """So that a timed run solves its own."""
    _remembered.cache_clear()


def _shared_across_ties(grid: GridData, limits: bool) -> PowerFlow:
    _require_slacks(grid)
    hosts = _hosts(grid)
    if not hosts:
        return _solved(grid, limits)
    # The generators of tied buses share as those of one bus do, and then keep those shares.
    moved = (replace(g, bus=hosts.get(g.bus, g.bus)) for g in grid.generators)
    shares = _solved(replace(grid, generators=tuple(moved)), limits).generation.tolist()
    fixed = (
        replace(g, p=share.real, q=share.imag, v=None if g.bus in hosts else g.v)
        for g, share in zip(grid.generators, shares, strict=True)
    )
    return _solved(replace(grid, generators=tuple(fixed)), limits)


def _hosts(grid: GridData) -> dict[int, int]:
    """For a plant's bus that is tied to a slack bus or to an earlier plant's, that bus."""
    ties = [branch for branch in grid.branches if branch.is_tie]
    if not ties:
        return {}
    node, at = islands(grid, ties), grid.bus_positions
    slacks = [bus.number for bus in grid.buses if bus.slack]
    plants = [g.bus for g in grid.generators if g.v is not None]
    first = {node[at[bus]]: bus for bus in reversed(slacks + plants)}
    return {
        bus: first[node[at[bus]]] for bus in plants if bus not in (first[node[at[bus]]], *slacks)
    }


@np.errstate(all="ignore")  # a diverging iteration is reported as such
def _solved(grid: GridData, limits: bool) -> PowerFlow:
    network, regulation = PhasorNetwork(grid), Regulation(grid, limits)

    def solve(start: np.ndarray) -> Solution:
        point = regulation.at_setpoints(start)
        return network.solve(point, regulation.scheduled(), regulation.controls())

    def merit(found: Solution) -> tuple[bool, float, float]:
        upright = found.converged and network.widest_angle(found.point) < np.pi / 2
        return upright, _lowest_voltage(found), -found.error

    angles = np.radians([bus.angle for bus in grid.buses])
    stored = np.concatenate([angles, [bus.voltage for bus in grid.buses]])
    solution = solve(stored)
    if merit(solution) < (True, _DOUBTFUL):
        flat = solve(network.flat_start(stored, regulation.scheduled(), regulation.slack))
        solution = max(solution, flat, key=merit)
    if not solution.converged:
        raise _failure(grid, solution, "")
    while regulation.switch(solution):
        solution = solve(solution.point)
        if not solution.converged:
            hint = " within the reactive limits (it does for grid.without_reactive_limits())"
            raise _failure(grid, solution, hint)
    angle, magnitude = solution.point.reshape(2, -1)
    voltage = magnitude * np.exp(1j * angle)
    return PowerFlow(voltage, np.degrees(angle), regulation.generation(solution))


def _lowest_voltage(solution: Solution) -> float:
    return float(solution.point.reshape(2, -1)[1].min()) if solution.converged else 0.0


def _require_slacks(grid: GridData) -> None:
    if not grid.buses:
        raise InputError(f"{grid.name} has no buses yet (with_bus adds one)")
    island = islands(grid)
    served = np.isin(island, island[[bus.slack for bus in grid.buses]])
    if not served.all():
        bus = grid.buses[served.argmin()]
        raise InputError(
            f"{grid.name}: the island of bus {bus.number} has no slack bus. Connect it, or make "
            "a generator's bus the slack (with_slack), or remove it (without_bus)."
        )


def _failure(grid: GridData, solution: Solution, condition: str) -> InputError:
    active, reactive = solution.mismatch.reshape(2, -1) * grid.base_mva
    worst = np.argsort(-np.hypot(active, reactive))[:_BUSES_NAMED]
    listed = ", ".join(
        f"bus {grid.buses[at].number} ({active[at]:.4g} MW, {reactive[at]:.4g} Mvar)"
        for at in worst
    )
    return InputError(
        f"{grid.name}: the power flow does not converge{condition}. "
        f"The worst mismatch is at {listed}."
    )
