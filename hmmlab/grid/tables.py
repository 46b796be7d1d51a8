"""A grid's equipment as pandas tables, in MW, Mvar and kV. Changing a table changes no grid."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hmmlab.grid.data import GridData
from hmmlab.grid.equipment import Branch
from hmmlab.grid.powerflow.solution import branch_powers, solve_power_flow
from hmmlab.grid.vector_groups import group_name

if TYPE_CHECKING:
    import pandas as pd


def bus_table(grid: GridData, flow: bool = False) -> pd.DataFrame:
    """The buses. `flow` adds the power flow's voltage (pu) and angle (degrees)."""
    buses, base = grid.buses, grid.base_mva
    columns: dict[str, Any] = {
        "name": [bus.name for bus in buses],
        "kv": [bus.kv or np.nan for bus in buses],
        "slack": [bus.slack for bus in buses],
        "shunt_mw": [bus.shunt.real * base for bus in buses],
        "shunt_mvar": [bus.shunt.imag * base for bus in buses],
    }
    if flow:
        solved = solve_power_flow(grid)
        columns |= {"voltage": abs(solved.voltage), "angle": solved.angle}
    return _table("bus", [bus.number for bus in buses], columns).drop(
        [bus.number for bus in buses if bus.star]
    )


def branch_table(grid: GridData, flow: bool = False) -> pd.DataFrame:
    """The lines and transformers, in pu of the grid's base.

    `flow` adds the power that enters each end, and the loss: the sum of the two.
    """
    branches = grid.branches + grid.open_branches
    columns: dict[str, Any] = {
        "kind": [kind_of(branch) for branch in branches],
        **{
            name: [getattr(branch, name) for branch in branches]
            for name in ("from_bus", "to_bus", "r", "x", "b", "tap", "shift", "z0_z1")
        },
        "group": [
            group_name(b.from_winding, b.to_winding, b.clock) if b.transformer else ""
            for b in branches
        ],
        "in_service": np.arange(len(branches)) < len(grid.branches),
    }
    if flow:
        powers = np.zeros((len(branches), 2), complex)
        powers[: len(grid.branches)] = branch_powers(grid, solve_power_flow(grid)) * grid.base_mva
        for name, power in zip(("from", "to", "loss"), (*powers.T, powers.sum(1)), strict=True):
            columns |= {f"{name}_mw": power.real, f"{name}_mvar": power.imag}
    return _table("branch", [branch.label for branch in branches], columns)


def generator_table(grid: GridData, flow: bool = False) -> pd.DataFrame:
    """The machines and inverters. `flow` adds what they feed in the power flow."""
    generators, base = grid.generators, grid.base_mva
    columns: dict[str, Any] = {
        "bus": [g.bus for g in generators],
        "models": [", ".join(type(m).__name__ for m in g.models.values()) for g in generators],
        "mva": [g.mva for g in generators],
        "mw": [g.p * base for g in generators],
        "v": [g.v or np.nan for g in generators],
        "mvar": [np.nan if g.v else g.q * base for g in generators],
        "mvar_min": [g.q_min * base for g in generators],
        "mvar_max": [g.q_max * base for g in generators],
        "regulated_bus": [g.regulated_bus or g.bus for g in generators],
        "x0": [g.x0 or np.nan for g in generators],
    }
    if flow:
        output = solve_power_flow(grid).generation * base
        columns |= {"output_mw": output.real, "output_mvar": output.imag}
    return _table("generator", [g.label for g in generators], columns)


def load_table(grid: GridData, flow: bool = False) -> pd.DataFrame:
    """What each bus's load draws at 1 pu. `flow` adds what it draws in the power flow."""
    nominal = np.array([load.demand(1.0) for load in grid.loads]) * grid.base_mva
    columns = {"mw": nominal.real, "mvar": nominal.imag}
    if flow:
        magnitude, at = abs(solve_power_flow(grid).voltage), grid.bus_positions
        voltages = ((load, magnitude[at[load.bus]]) for load in grid.loads)
        drawn = np.array([load.demand(v) if v else 0j for load, v in voltages]) * grid.base_mva
        columns |= {"drawn_mw": drawn.real, "drawn_mvar": drawn.imag}
    return _table("bus", [load.bus for load in grid.loads], columns)


def component_table(grid: GridData, flow: bool = False) -> pd.DataFrame:
    """The devices that are no generators. `flow` adds what they draw in the power flow."""
    components = grid.components
    columns: dict[str, Any] = {"model": [type(c.model).__name__ for c in components]}
    columns |= {name: [getattr(c, name) for c in components] for name in ("mva", "mw", "mvar")}
    if flow:
        drawn = solve_power_flow(grid).component_parts.sum(axis=1) * grid.base_mva
        columns |= {"drawn_mw": drawn.real, "drawn_mvar": drawn.imag}
    return _table("component", [c.label for c in components], columns)


def kind_of(branch: Branch) -> str:
    if branch.transformer:
        return "transformer"
    return "tie" if branch.is_tie else "series capacitor" if branch.x < 0 else "line"


def _table(kind: str, labels: list[Any], columns: dict[str, Any]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns, index=pd.Index(labels, name=kind))
