"""Adding and removing devices that are no generators."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

from hmmlab import checks
from hmmlab.devices import Component
from hmmlab.devices.components.induction_motor import InductionMotor
from hmmlab.errors import InputError
from hmmlab.grid.data import AnyGrid
from hmmlab.grid.editing.common import figure, general, identifier, real_bus, with_dead_noted
from hmmlab.grid.equipment import Attachment, Load
from hmmlab.grid.powerflow.solution import solve_power_flow
from hmmlab.grid.remotes import sites

PART_OF_THE_LOAD = "LOAD"  # the ID of a component that a `LoadOutage` takes with its bus's load


def with_component(
    grid: AnyGrid,
    where: Any,
    model: Component,
    mva: float | None = None,
    mw: float = 0.0,
    mvar: float = 0.0,
    id: str | None = None,
) -> AnyGrid:
    """Connect a device that is no generator at a bus, or between a pair of buses.

    Its parameters are in pu of `mva`, by default the grid's base. It draws `mw` and `mvar` in the
    power flow, unless its model decides that. Its label is "bus:id" or "first-second:id".
    """
    if not isinstance(model, Component):
        raise InputError(
            f"model must be a Component with its values, such as Arrester(v_ref=1.8), not {model!r}"
        )
    named = re.split(r"\s*-\s*", where.partition(":")[0]) if isinstance(where, str) else where
    buses = tuple(real_bus(grid, bus) for bus in (named if hasattr(named, "__len__") else [named]))
    if len(buses) not in (1, 2) or len(set(buses)) < len(buses):
        raise InputError(f"where must be a bus, or a pair of different buses, not {where!r}")
    taken = {other.id for other in grid.components if set(other.buses) == set(buses)}
    if id is None:
        id = next(str(number) for number in itertools.count(1) if str(number) not in taken)
    mva = grid.base_mva if mva is None else checks.number("mva", mva, above=0)
    new = Attachment(
        buses, identifier("id", id), model, mva, figure("mw", mw), figure("mvar", mvar)
    )
    if new.id in taken:
        raise InputError(f"the grid has a component {new.label} already: give another id")
    list(sites(grid, new))
    grid = grid if model.impedance is None else general(grid)
    return with_dead_noted(replace(grid, components=(*grid.components, new)))


def without_component(grid: AnyGrid, component: str) -> AnyGrid:
    """Remove the component of this label."""
    gone = grid.component_index(component)
    return replace(grid, components=grid.components[:gone] + grid.components[gone + 1 :])


def with_motors(
    grid: AnyGrid, share: float, model: Component | None = None, loading: float = 0.6
) -> AnyGrid:
    """Turn a share of every load's active power into a motor, labelled "bus:LOAD".

    Each motor draws `loading` times its rating. The rest of the load makes up the reactive power,
    so that the power flow stays as it is.
    """
    share = checks.number("share", share, above=0, at_most=1)
    loading = checks.number("loading", loading, above=0)
    model = InductionMotor() if model is None else model
    if not isinstance(model, Component):
        raise InputError(f"model must be a motor, such as InductionMotor(h=0.5), not {model!r}")
    if any(component.id == PART_OF_THE_LOAD for component in grid.components):
        raise InputError("with_motors: this grid's loads have motors already")
    voltages = dict(zip(grid.bus_positions, abs(solve_power_flow(grid).voltage), strict=True))
    demands: dict[int, float] = defaultdict(float)
    for load in grid.loads:
        demands[load.bus] += load.demand(voltages[load.bus] or 1.0).real
    driven = {bus: share * demand for bus, demand in demands.items() if demand > 0}
    motors, reactive = list(grid.components), {}
    for bus, power in driven.items():
        drawn = model.demand(complex(voltages[bus] or 1.0), complex(loading))
        reactive[bus], mva = 1j * drawn.imag * power / loading, power / loading * grid.base_mva
        motors.append(Attachment((bus,), PART_OF_THE_LOAD, model, mva, loading * mva))

    def rest_of(load: Load) -> Load:
        parts = load.power - reactive.pop(load.bus, 0), load.current, load.admittance
        return Load(load.bus, *(part - share * part.real for part in parts))

    loads = tuple(rest_of(load) if load.bus in driven else load for load in grid.loads)
    return replace(grid, loads=loads, components=tuple(motors))
