"""Add, change and remove generators."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import count
from typing import Any

from hmmlab import checks
from hmmlab.devices import INVERTER_CONTROLS, InfiniteBus, Model, Source
from hmmlab.errors import InputError
from hmmlab.grid.data import AnyGrid, GridData
from hmmlab.grid.editing.common import (
    figure,
    flag,
    identifier,
    noted,
    real_bus,
    still_measured,
    swapped,
    with_dead_noted,
)
from hmmlab.grid.equipment import ROLES, Generator

DISPATCH = ("mw", "mvar", "v", "mva", "mvar_min", "mvar_max")


def with_generator(
    grid: AnyGrid,
    bus: int,
    *models: Model,
    mw: float = 0.0,
    mva: float | None = None,
    v: float | None = None,
    mvar: float | None = None,
    mvar_min: float = -math.inf,
    mvar_max: float = math.inf,
    slack: bool = False,
    id: str | int | None = None,
) -> AnyGrid:
    """Add a machine, an inverter or an infinite bus, with its controllers among `models`.

    Their parameters are in pu of `mva`, by default the grid's base. In the power flow it holds the
    voltage `v` (that of its bus's other generators, or else 1 pu), or feeds a fixed `mvar`. With
    `slack` its bus balances the power flow. `id` is the first free number unless it is given.
    """
    number = real_bus(grid, bus)
    source = _source(models)
    taken = {g.id.upper() for g in grid.generators if g.bus == number}
    name = identifier("id", next(n for n in count(1) if str(n) not in taken) if id is None else id)
    if name in taken:
        raise InputError(
            f"there is a generator {number}:{name} already: give another id, or change it with "
            "with_parameters or with_device"
        )
    infinite = isinstance(source, InfiniteBus)
    beside = next((g for g in grid.generators if g.bus == number and g.v is not None), None)
    holding = (g.v for g in grid.generators if g.v and (g.regulated_bus or g.bus) == number)
    new = Generator(
        number,
        name,
        0.0,
        grid.base_mva,
        source,
        v=beside.v if beside else next(holding, 1.0),
        regulated_bus=beside.regulated_bus if beside else None,
        x0=source.reactance if infinite else None,
    )
    grid = replace(grid, generators=(*grid.generators, new))
    if flag("slack", slack):
        position = grid.bus_positions[number]
        buses = swapped(grid.buses, position, replace(grid.buses[position], slack=True))
        grid = replace(grid, buses=buses)
    for model in models:
        grid = grid if model is source else with_device(grid, new.label, model)
    given = {"mva": mva, "v": v, "mvar": mvar, "mvar_min": mvar_min, "mvar_max": mvar_max}
    given = {key: value for key, value in given.items() if value is not None}
    note = (
        "Assumed: an added generator has no path to ground, but an infinite bus has X0 = X "
        "(with_grounding sets it)"
    )
    grid = dispatched(grid, len(grid.generators) - 1, given | {"mw": mw})
    return with_dead_noted(noted(grid, note))


def without_generator(grid: AnyGrid, generator: str | int) -> AnyGrid:
    """Remove a generator. The slack bus takes up its output."""
    old = grid.generators[grid.generator_index(generator)]
    rest = replace(grid, generators=tuple(g for g in grid.generators if g is not old))
    _require_held_slack(rest, old)
    return still_measured(rest, f"generator {old.label}")


def with_inverter(
    grid: AnyGrid, generator: str | int, control: str = "following", **parameters: float
) -> AnyGrid:
    """Replace a generator by a grid-"following" or grid-"forming" inverter of its rating."""
    kind = INVERTER_CONTROLS[checks.choice("inverter control", control, INVERTER_CONTROLS)]
    return with_device(grid, generator, kind(**parameters))


def with_device(grid: AnyGrid, generator: str | int, device: Model) -> AnyGrid:
    """Give a generator this machine, inverter, exciter, governor or stabilizer."""
    position = grid.generator_index(generator)
    if not isinstance(device, Model):
        raise InputError(f"device must be a model with its values, such as Sexs(k=50): {device!r}")
    source = device if isinstance(device, Source) else grid.generators[position].source
    taken = ("source", *source.controllers)
    if device.role not in taken:
        kind = type(source).__name__
        raise InputError(f"generator {generator} ({kind}) takes no {device.role}")
    dropped = {role: None for role in ROLES if role not in taken}
    return with_fields(grid, position, **dropped, **{device.role: device})


def with_grounding(grid: AnyGrid, generator: str | int, x0: float | None) -> AnyGrid:
    """Ground a generator's bus through the zero-sequence reactance `x0`, in pu of its rating.

    With None it has no path to ground. The path stays when the generator trips.
    """
    x0 = None if x0 is None else checks.number("x0", x0, above=0)
    return with_fields(grid, grid.generator_index(generator), x0=x0)


def without_reactive_limits(grid: AnyGrid) -> AnyGrid:
    """Let every plant hold its voltage in the power flow, whatever that takes."""
    unlimited = (replace(g, q_min=-math.inf, q_max=math.inf) for g in grid.generators)
    return replace(grid, generators=tuple(unlimited))


def dispatched(grid: AnyGrid, position: int, values: dict[str, Any]) -> AnyGrid:
    """With these of a generator's `DISPATCH` values."""
    new, base = grid.generators[position], grid.base_mva
    if {"v", "mvar"} <= values.keys():
        raise InputError("a generator holds a voltage `v` or feeds a fixed `mvar`: give one")
    for name, value in values.items():
        if name == "mw":
            new = replace(new, p=figure(name, value) / base)
        elif name == "mvar":
            new = replace(new, q=figure(name, value) / base, v=None)
        elif name == "mva":
            new = replace(new, mva=checks.number(name, value, above=0))
        elif name == "v":
            new = replace(new, v=checks.number(name, value, above=0, at_most=10))
        elif name == "mvar_min":
            new = replace(new, q_min=(value if value == -math.inf else figure(name, value)) / base)
        else:
            new = replace(new, q_max=(value if value == math.inf else figure(name, value)) / base)
    if new.q_min > new.q_max:
        raise InputError(
            f"mvar_min = {new.q_min * base:g} must not exceed mvar_max = {new.q_max * base:g}"
        )
    generators = swapped(grid.generators, position, new)
    if "v" in values:
        held = new.regulated_bus or new.bus  # a bus has one voltage, whoever holds it
        generators = tuple(
            replace(g, v=new.v) if g.v and (g.regulated_bus or g.bus) == held else g
            for g in generators
        )
    grid = replace(grid, generators=generators)
    if "mvar" in values:
        _require_held_slack(grid, new)
    return grid


def _source(models: tuple[Model, ...]) -> Source:
    for model in models:
        if not isinstance(model, Model):
            raise InputError(
                "after the bus come models with their values, such as Genrou(h=4), and then "
                f"values by name, such as mw=100; not {model!r}"
            )
    roles = [model.role for model in models]
    if twice := next((role for role in roles if roles.count(role) > 1), None):
        raise InputError(f"a generator has one {twice}, and {roles.count(twice)} are given")
    for model in models:
        if isinstance(model, Source):
            return model
    raise InputError(
        "a generator needs a machine or an inverter, such as hl.devices.Genrou(), GridFollowing() "
        "or InfiniteBus()"
    )


def _require_held_slack(grid: GridData, changed: Generator) -> None:
    held = any(g.bus == changed.bus and g.v is not None for g in grid.generators)
    if grid.buses[grid.bus_positions[changed.bus]].slack and not held:
        raise InputError(
            f"generator {changed.label} is needed to hold the voltage of the slack bus: choose "
            "another slack first, with with_slack"
        )


def with_fields(grid: AnyGrid, position: int, **fields: Any) -> AnyGrid:
    new = replace(grid.generators[position], **fields)
    return replace(grid, generators=swapped(grid.generators, position, new))
