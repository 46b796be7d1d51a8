"""Add, change and remove buses and their loads."""

from __future__ import annotations

from dataclasses import replace

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid.data import AnyGrid, GridData
from hmmlab.grid.editing.common import figure, general, real_bus, still_measured, swapped
from hmmlab.grid.equipment import Bus, Load
from hmmlab.grid.islands import islands, without_buses

_HIGHEST_NUMBER = 2**31 - 1


def with_bus(
    grid: AnyGrid,
    number: int,
    kv: float,
    *,
    name: str = "",
    shunt_mw: float = 0.0,
    shunt_mvar: float = 0.0,
) -> AnyGrid:
    """Add a bus of this base voltage. Its shunt is given at 1 pu, with a capacitor positive."""
    number = checks.integer("a bus number", number, at_least=1, at_most=_HIGHEST_NUMBER)
    if number in grid.bus_positions:
        raise InputError(f"there is a bus {number} already (with_bus_changed changes it)")
    grid = replace(grid, buses=(*grid.buses, Bus(number)))
    kv = checks.number("kv", kv)
    return with_bus_changed(
        general(grid), number, kv=kv, name=name, shunt_mw=shunt_mw, shunt_mvar=shunt_mvar
    )


def with_bus_changed(
    grid: AnyGrid,
    bus: int,
    *,
    kv: float | None = None,
    name: str | None = None,
    shunt_mw: float | None = None,
    shunt_mvar: float | None = None,
) -> AnyGrid:
    """Change what is given of a bus. A new `kv` leaves all values in pu as they are."""
    position = grid.bus_index(real_bus(grid, bus))
    old = new = grid.buses[position]
    if kv is not None:
        new = replace(new, kv=checks.number("kv", kv, above=0, at_most=1e4))
    if name is not None:
        if not isinstance(name, str):
            raise InputError(f"name must be text, not {name!r}")
        new = replace(new, name=name)
    g = old.shunt.real if shunt_mw is None else figure("shunt_mw", shunt_mw) / grid.base_mva
    b = old.shunt.imag if shunt_mvar is None else figure("shunt_mvar", shunt_mvar) / grid.base_mva
    grid = replace(grid, buses=swapped(grid.buses, position, replace(new, shunt=complex(g, b))))
    return grid if complex(g, b) == old.shunt else general(grid)


def without_bus(grid: AnyGrid, bus: int) -> AnyGrid:
    """Remove a bus with its load, generators and components, and every branch at it."""
    number = real_bus(grid, bus)
    stars = {b.number for b in grid.buses if b.star}
    branches = grid.branches + grid.open_branches
    gone = {number} | {b.to_bus for b in branches if b.from_bus == number} & stars
    return still_measured(without_buses(general(grid), gone), f"bus {number}")


def with_slack(grid: AnyGrid, bus: int) -> AnyGrid:
    """Make this the one slack bus of its island: its generators balance the power flow."""
    number = real_bus(grid, bus)
    if not any(g.bus == number and g.v is not None for g in grid.generators):
        raise InputError(f"bus {number} has no generator that holds its voltage, as a slack's must")
    island = islands(grid).tolist()
    own = island[grid.bus_positions[number]]
    buses = (
        replace(b, slack=b.number == number) if part == own else b
        for b, part in zip(grid.buses, island, strict=True)
    )
    generators = (
        replace(g, regulated_bus=None) if number in (g.bus, g.regulated_bus) else g
        for g in grid.generators
    )
    return replace(grid, buses=tuple(buses), generators=tuple(generators))


def with_load(grid: AnyGrid, bus: int, mw: float, mvar: float = 0.0) -> AnyGrid:
    """Add a load to a bus that has none. It draws this power in the power flow."""
    number = real_bus(grid, bus)
    if any(load.bus == number for load in grid.loads):
        raise InputError(f"bus {number} has a load already (with_load_changed changes it)")
    grid = replace(grid, loads=(*grid.loads, Load(number)))
    return with_load_changed(grid, number, mw=figure("mw", mw), mvar=figure("mvar", mvar))


def with_load_changed(
    grid: AnyGrid, bus: int, *, mw: float | None = None, mvar: float | None = None
) -> AnyGrid:
    """Set what a load draws at 1 pu. Its parts that vary with the voltage keep their shares."""
    position = _load_index(grid, bus)
    old = grid.loads[position]
    parts = old.power, old.current, old.admittance
    active, reactive = [part.real for part in parts], [part.imag for part in parts]
    if mw is not None:
        active = _scaled(active, figure("mw", mw) / grid.base_mva)
    if mvar is not None:
        reactive = _scaled(reactive, figure("mvar", mvar) / grid.base_mva)
    new = Load(old.bus, *map(complex, active, reactive))
    grid = replace(grid, loads=swapped(grid.loads, position, new))
    return general(grid) if sum(active) < 0 else grid


def without_load(grid: AnyGrid, bus: int) -> AnyGrid:
    """Remove a bus's load. Its shunt stays."""
    position = _load_index(grid, bus)
    return replace(grid, loads=grid.loads[:position] + grid.loads[position + 1 :])


def _load_index(grid: GridData, bus: int) -> int:
    number, loaded = real_bus(grid, bus), [load.bus for load in grid.loads]
    if number not in loaded:
        raise InputError(f"bus {number} has no load (with_load adds one)")
    return loaded.index(number)


def _scaled(parts: list[float], total: float) -> list[float]:
    whole = sum(parts)
    return [part / whole * total for part in parts] if abs(whole) > 1e-9 else [total, 0.0, 0.0]
