"""What all changes to a grid share."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import compress
from typing import Any

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid.data import AnyGrid, GridData
from hmmlab.grid.islands import spare_buses
from hmmlab.grid.remotes import sites

_LARGEST = 1e12  # no grid has such a figure, and within it no product overflows
_DEAD = "Assumed: buses behind open branches are dead until a BranchClose energises them"
_MIXED_ZERO_SEQUENCE = (
    "Assumed: a built-in grid's own branches have Z0 = Z1 and grounded-wye windings, and its "
    "generators have no path to ground. Added lines have Z0/Z1 = 3 unless told otherwise, and "
    "added transformers follow their vector group. Ground faults depend on these values "
    "(with_zero_sequence and with_grounding set them)"
)
_IDENTIFIER = re.compile(r"[^\s:,'\"/-]{1,12}")


def figure(name: str, value: Any, at_least: float = -_LARGEST) -> float:
    return checks.number(name, value, at_least=at_least, at_most=_LARGEST)


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def identifier(name: str, value: Any) -> str:
    """A circuit's or a generator's ID, as labels spell it."""
    if isinstance(value, bool | float) or not _IDENTIFIER.fullmatch(str(value).strip()):
        raise InputError(f"{name} must be a few letters or digits, such as '2', not {value!r}")
    return str(value).strip().upper()


def real_bus(grid: GridData, label: Any) -> int:
    """The number of a bus that equipment can be connected to."""
    bus = grid.buses[grid.bus_index(label)]
    if bus.star:
        raise InputError(f"bus {bus.number} is inside a transformer: it is the {bus.name}")
    return bus.number


def swapped(items: tuple[Any, ...], position: int, item: Any) -> tuple[Any, ...]:
    return (*items[:position], item, *items[position + 1 :])


def noted(grid: AnyGrid, note: str) -> AnyGrid:
    return grid if note in grid.notes else replace(grid, notes=(*grid.notes, note))


def general(grid: AnyGrid) -> AnyGrid:
    """With the circuit that any grid can have. A built-in grid's own needs its own network."""
    if not grid.imported:
        grid = noted(grid, _MIXED_ZERO_SEQUENCE)
    note = "Assumed: with its network changed, this grid is simulated as an imported one is"
    return grid if grid.bandwidth else noted(replace(grid, imported=True), note)


def with_dead_noted(grid: AnyGrid) -> AnyGrid:
    """With a note that names the buses which are dead behind open branches, if any are."""
    notes = [note for note in grid.notes if not note.startswith(_DEAD)]
    spare = compress(grid.buses, spare_buses(grid)) if grid.open_branches else ()
    if dead := [str(bus.number) for bus in spare if not bus.star]:
        notes.append(f"{_DEAD} ({len(dead)}): {', '.join(dead)}")
    return replace(grid, notes=tuple(notes))


def still_measured(grid: AnyGrid, removed: str) -> AnyGrid:
    """`grid`, unless one of its generators regulates or measures what is gone."""
    for generator in grid.generators:
        if generator.regulated_bus and generator.regulated_bus not in grid.bus_positions:
            raise InputError(f"{removed} cannot go: generator {generator.label} holds its voltage")
        try:
            list(sites(grid, generator))
        except InputError as error:
            raise InputError(f"{removed} cannot go, since a model measures it. {error}") from None
    return with_dead_noted(grid)
