"""Lines as travelling-wave lines, from data per kilometre, and with their own zero sequence."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid.data import AnyGrid, GridData
from hmmlab.grid.editing.common import flag, general
from hmmlab.grid.equipment import Branch
from hmmlab.grid.uniform_line import electrical_length, exact_pi

_STAY_LUMPED = "Not distributed, since no uniform line has their pi"
_MOST_NAMED = 8


def with_distributed_lines(grid: AnyGrid, *branches: str, on: bool = True) -> AnyGrid:
    """Let these lines, or all, carry travelling waves. The power flow stays as it is.

    Each becomes the uniform, transposed line whose exact pi at the fundamental is the grid's. One
    that has no such line, such as a series capacitor, stays a pi, and `notes` names it.
    With `on=False`, they are one pi again.
    """
    chosen, on = {_line_named(grid, branch).label for branch in branches}, flag("on", on)

    def distributed(branch: Branch) -> Branch:
        wanted = branch.label in chosen if chosen else not branch.transformer
        return replace(branch, distributed=on) if wanted else branch

    return with_each_branch(general(grid) if on else grid, distributed)


def with_xr_floor(grid: AnyGrid, on: bool = True) -> AnyGrid:
    """Whether a branch of X/R over 100 gets the resistance X/100 away from the fundamental."""
    return replace(grid, xr_floor=flag("on", on))


def _line_named(grid: GridData, label: str) -> Branch:
    line = grid.branches_named(label)[0]
    if line.transformer:
        raise InputError(f"branch {grid.branch_name(label)} is a transformer, not a line")
    return line


def with_each_branch(grid: AnyGrid, change: Callable[[Branch], Branch]) -> AnyGrid:
    """In service or not. The note on lines that cannot be distributed follows the change."""
    closed, opened = (tuple(map(change, pool)) for pool in (grid.branches, grid.open_branches))
    notes = [note for note in grid.notes if not note.startswith(_STAY_LUMPED)]
    if lumped := [b.label for b in closed + opened if b.distributed and not b.has_waves]:
        more = f" and {len(lumped) - _MOST_NAMED} more" if len(lumped) > _MOST_NAMED else ""
        notes.append(
            f"{_STAY_LUMPED} (it takes x > 0, b > 0 and x b < 4, in the zero sequence too): "
            f"{', '.join(lumped[:_MOST_NAMED])}{more}"
        )
    return replace(grid, branches=closed, open_branches=opened, notes=tuple(notes))


def pi_from_km(
    grid: GridData, bus: int, km: float, sequence: str, ohms: complex, nanofarads: float
) -> tuple[float, float, float]:
    """r, x and b in pu of the exact pi of a line at this bus, from its values per kilometre.

    The pi's conductance, which stands for the loss of the charging current, is left out.
    """
    kv = grid.buses[grid.bus_index(bus)].kv
    if not kv:
        raise InputError(f"bus {bus} has no base voltage, so give the line's r, x and b in pu")
    base, km = kv**2 / grid.base_mva, checks.number("km", km, above=0, at_most=1e4)
    z, y = ohms * km / base, 2j * math.pi * grid.frequency * nanofarads * 1e-9 * km * base
    if (length := electrical_length(z, y)) >= math.pi:
        raise InputError(
            f"with km = {km:g}, x{sequence}_per_km = {ohms.imag:g} (ohms) and c{sequence}_per_km = "
            f"{nanofarads:g} (nF), the line is {length / (2 * math.pi):.2g} wavelengths long. "
            "Check the units, or build it from lines under half a wavelength."
        )
    z, y = exact_pi(z, y)
    return max(z.real, 0.0), z.imag, y.imag
