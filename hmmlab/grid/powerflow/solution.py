"""The power flow, from which every simulation starts."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import compress
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from hmmlab.errors import InputError
from hmmlab.grid.data import GridData
from hmmlab.grid.equipment import Attachment, Branch
from hmmlab.grid.islands import islands, spare_buses, without_buses
from hmmlab.grid.powerflow.newton import PhasorNetwork, Solution, demand
from hmmlab.grid.powerflow.regulation import Regulation

if TYPE_CHECKING:
    import xarray as xr


_BUSES_NAMED = 5
_REMEMBERED = 8  # solutions
_DISPATCH = attrgetter("bus", "p", "q", "v", "mva", "q_min", "q_max", "regulated_bus", "q_share")
_DOUBTFUL = 0.8  # pu; below it Newton may have found the lower of two solutions
_FIRST_DROP, _LEAST_DROP = 0.05, 1e-7  # pu across a series component
_OPEN = 1e-9  # pu; a series component of less admittance joins nothing


@dataclass(frozen=True)
class PowerFlow:
    voltage: np.ndarray  # complex, by bus
    angle: np.ndarray  # degrees, by bus; not wrapped at ±180
    generation: np.ndarray  # complex, by generator, in pu of the grid's base
    component_parts: np.ndarray  # complex, by component: what its equations and impedance draw

    @property
    def component_power(self) -> np.ndarray:
        """What each component's equations draw, in pu of the grid's base."""
        return self.component_parts[:, 0]

    @property
    def live(self) -> np.ndarray:
        """False for each bus that is dead until a branch closes."""
        return self.voltage != 0


def power_flow(grid: GridData, limits: bool = True) -> xr.Dataset:
    """Bus voltages, generator outputs, branch flows and losses, in pu of the grid's base.

    `limits` are the generators' reactive limits. Taps and switched shunts stay as stored.
    A bus that is dead behind an open branch has no voltage. Star points are left out.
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
    labels = {"component": [c.label for c in grid.components]} if grid.components else {}
    if labels:
        drawn = flow.component_parts.sum(axis=1)
        variables["component_active_power"] = "component", drawn.real, "active power drawn", "pu"
        variables["component_reactive_power"] = (
            "component",
            drawn.imag,
            "reactive power drawn",
            "pu",
        )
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
            **labels,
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
    data = grid.buses, grid.branches, grid.open_branches, grid.loads, grid.components, dispatch
    return _remembered(_Problem((grid.base_mva, *data), bool(limits), grid))


@dataclass(frozen=True)
class _Problem:
    data: tuple[object, ...]
    limits: bool
    grid: GridData = field(compare=False)


@lru_cache(maxsize=_REMEMBERED)
def _remembered(problem: _Problem) -> PowerFlow:
    flow = _with_components(problem.grid, problem.limits)
    for values in vars(flow).values():
        values.flags.writeable = False
    return flow


def forget_power_flows() -> None:
    """So that a timed run solves its own."""
    _remembered.cache_clear()


def _with_components(grid: GridData, limits: bool) -> PowerFlow:
    """A series component is the impedance that it has at the voltage which falls across it."""
    series, at = [c for c in grid.components if len(c.buses) == 2], grid.bus_positions

    def across(flow: PowerFlow, component: Attachment) -> float:
        first, *second = (flow.voltage[at[bus]] for bus in component.buses)
        return float(abs(first - sum(second)))

    def solved(log_drops: np.ndarray) -> PowerFlow:
        links, opened = list(grid.branches), list(grid.open_branches)
        for component, drop in zip(series, np.exp(log_drops).clip(_LEAST_DROP, 10), strict=True):
            admittance = demand(component, drop, grid.base_mva).sum().conjugate() / drop**2
            z, pool = (1 / admittance, links) if abs(admittance) > _OPEN else (1j, opened)
            first, second = component.buses
            pool.append(Branch(first, second, component.id, z.real, z.imag, transformer=True))
        return _live_part(replace(grid, branches=tuple(links), open_branches=tuple(opened)), limits)

    def residual(log_drops: np.ndarray) -> np.ndarray:
        flow = solved(log_drops)
        return np.log([max(across(flow, c), _LEAST_DROP) for c in series]) - log_drops

    log_drops = np.full(len(series), np.log(_FIRST_DROP))
    if series:
        from scipy.optimize import root

        found = root(residual, log_drops, tol=1e-12, options={"factor": 1})
        log_drops = found.x
        for component, u, error in zip(series, log_drops, found.fun, strict=True):
            if not abs(error) * np.exp(u) < _OPEN:
                raise _unserved(grid, component)
    flow = solved(log_drops)
    for position, component in enumerate(grid.components):
        if flow.live[[at[bus] for bus in component.buses]].all():
            drop = across(flow, component)
            drawn = demand(component, max(drop, _LEAST_DROP), grid.base_mva)
            if drop < _LEAST_DROP < abs(drawn[0]):
                raise _unserved(grid, component)
            flow.component_parts[position] = drawn
    return flow


def _unserved(grid: GridData, component: Attachment) -> InputError:
    return InputError(
        f"{grid.name}: the power flow finds no voltage across component {component.label} at "
        "which it draws its power"
    )


def _live_part(grid: GridData, limits: bool) -> PowerFlow:
    """Buses that are dead behind open branches have no voltage."""
    if not grid.buses:
        raise InputError(f"{grid.name} has no buses yet (with_bus adds one)")
    island = islands(grid)
    live = np.isin(island, island[[bus.slack for bus in grid.buses]])
    dead = {bus.number for bus in compress(grid.buses, ~live)}
    for bus in compress(grid.buses, ~live & ~spare_buses(grid)) if dead else ():
        raise InputError(
            f"{grid.name}: the island of bus {bus.number} has no slack bus. Connect it, if only "
            "by a branch that is out of service, or make a generator's bus the slack (with_slack), "
            "or remove it (without_bus)."
        )
    for g in grid.generators:
        if g.v and g.regulated_bus in dead:
            raise InputError(
                f"{grid.name}: generator {g.label} cannot hold the voltage of bus "
                f"{g.regulated_bus}, which is dead"
            )
    flow = _shared_across_ties(without_buses(grid, dead) if dead else grid, limits)
    voltage, angle = np.zeros(len(live), complex), np.zeros(len(live))
    voltage[live], angle[live] = flow.voltage, flow.angle
    return PowerFlow(voltage, angle, flow.generation, np.zeros((len(grid.components), 2), complex))


def _shared_across_ties(grid: GridData, limits: bool) -> PowerFlow:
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

    angles = np.radians([bus.angle for bus in grid.buses])
    stored = np.concatenate([angles, [bus.voltage for bus in grid.buses]])

    def solve_from(start: np.ndarray) -> Solution:
        point = regulation.at_setpoints(start)
        return network.solve(point, regulation.scheduled(), regulation.controls())

    def merit(found: Solution) -> tuple[bool, float, float]:
        upright = found.converged and network.widest_angle(found.point) < np.pi / 2
        return upright, _lowest_voltage(found), -found.error

    def solve(start: np.ndarray) -> Solution:
        found = solve_from(start)
        if merit(found) >= (True, _DOUBTFUL):
            return found
        flat = network.flat_start(stored, regulation.scheduled(), regulation.slack)
        return max(found, solve_from(flat), key=merit)

    def within_limits(sides: np.ndarray, cautious: bool) -> Solution:
        regulation.start(sides)
        point, found = stored, solve(stored)
        while (
            regulation.switch(found, cautious)
            if found.converged
            else regulation.release_lower_limits()
        ):
            point = found.point if found.converged else point
            found = solve(point)
        return found

    solution = within_limits(regulation.stored_sides, cautious=False)
    if limits and not (solution.converged and regulation.settled):
        first = copy(regulation), solution
        solution = within_limits(0 * regulation.stored_sides, cautious=True)
        if not solution.converged:
            regulation, solution = first
    if not solution.converged:
        if limits:
            _solved(grid, limits=False)  # which raises if the limits are not the cause
        hint = " within the reactive limits (it does for grid.without_reactive_limits())"
        raise _failure(grid, solution, hint * limits)
    angle, magnitude = solution.point.reshape(2, -1)
    voltage = magnitude * np.exp(1j * angle)
    return PowerFlow(voltage, np.degrees(angle), regulation.generation(solution), np.empty(0))


def _lowest_voltage(solution: Solution) -> float:
    return float(solution.point.reshape(2, -1)[1].min()) if solution.converged else 0.0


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
