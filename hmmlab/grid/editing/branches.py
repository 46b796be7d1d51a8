"""Add, change and remove lines and transformers."""

from __future__ import annotations

from dataclasses import replace
from itertools import count
from typing import Any

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid.data import AnyGrid, GridData
from hmmlab.grid.editing.common import (
    figure,
    flag,
    general,
    identifier,
    real_bus,
    still_measured,
    with_dead_noted,
)
from hmmlab.grid.editing.lines import pi_from_km, with_each_branch
from hmmlab.grid.equipment import LARGEST_RATIO, LEAST_IMPEDANCE, LINE_Z0_Z1, Branch
from hmmlab.grid.islands import levels, without_buses
from hmmlab.grid.vector_groups import HOUR, as_windings, signed, vector_group, whole_hours

WINDINGS = ("grounded-wye", "wye", "delta")
_SAME_LEVEL = 1.2  # the ratio of two base voltages that a line may still join
_LEAST_NF = 0.5  # per km; no line has less, so a smaller figure is in µF or F


def with_line(
    grid: AnyGrid,
    from_bus: int,
    to_bus: int,
    *,
    x: float | None = None,
    r: float = 0.0,
    b: float = 0.0,
    z0_z1: float | None = None,
    km: float | None = None,
    r_per_km: float = 0.0,
    x_per_km: float | None = None,
    c_per_km: float = 0.0,
    r0_per_km: float | None = None,
    x0_per_km: float | None = None,
    c0_per_km: float | None = None,
    circuit: str | int | None = None,
    in_service: bool = True,
) -> AnyGrid:
    """Add a line of r + jx with the total charging `b`, in pu of the grid's base.

    Or give its length `km`, its ohms `r_per_km` and `x_per_km`, and its nanofarads `c_per_km`: it
    then gets the exact pi of that line. The values with a 0 are those of the zero sequence.
    A negative `x` is a series capacitor. Z0/Z1 is 3, or 1 for a capacitor, unless it is given.
    `circuit` is the first free number unless it is given.
    """
    line, zero = _new(grid, from_bus, to_bus, circuit), (r0_per_km, x0_per_km, c0_per_km)
    low, high = sorted(grid.buses[grid.bus_index(end)].kv for end in (from_bus, to_bus))
    if high > _SAME_LEVEL * low > 0:
        raise InputError(
            f"line {line.label} would join {low:g} kV to {high:g} kV: use with_transformer"
        )
    ratio = LINE_Z0_Z1 if z0_z1 is None else checks.number("z0_z1", z0_z1, above=0)
    per_km = any(v is not None for v in (km, x_per_km, *zero)) or r_per_km or c_per_km
    if (km is None or x_per_km is None or x is not None or r or b) if per_km else x is None:
        raise InputError(
            f"line {line.label} needs either x, with r and b, in pu, or km and x_per_km, with "
            "r_per_km and c_per_km"
        )
    if km is None:
        line = _changed(line, r=r, x=x, b=b)
        line = replace(line, z0_z1=1.0 if line.x <= 0 and z0_z1 is None else ratio)
    else:
        own = _per_km("", r_per_km, x_per_km, c_per_km)
        usual = ratio * own[0].real, ratio * own[0].imag, own[1]
        filled = (u if given is None else given for given, u in zip(zero, usual, strict=True))
        r, x, b = pi_from_km(grid, from_bus, km, "", *own)
        zero_pi = pi_from_km(grid, from_bus, km, "0", *_per_km("0", *filled))
        line = _with_zero_pi(_changed(line, r=r, x=x, b=b), *zero_pi)
    return _added(grid, line, in_service)


def _per_km(sequence: str, r: Any, x: Any, c: Any) -> tuple[complex, float]:
    r = checks.number(f"r{sequence}_per_km", r, at_least=0, at_most=1e3)
    x = checks.number(f"x{sequence}_per_km", x, above=0, at_most=1e3)
    if 0 < (c := checks.number(f"c{sequence}_per_km", c, at_least=0, at_most=1e6)) < _LEAST_NF:
        raise InputError(f"c{sequence}_per_km is in nF, such as 11 for an overhead line, not {c:g}")
    return complex(r, x), c


def with_transformer(
    grid: AnyGrid,
    from_bus: int,
    to_bus: int,
    *,
    x: float,
    r: float = 0.0,
    mva: float | None = None,
    tap: float = 1.0,
    shift: float = 0.0,
    group: str = "YNyn0",
    circuit: str | int | None = None,
    in_service: bool = True,
) -> AnyGrid:
    """Add a transformer whose r + jx is in pu of `mva`, or else of the grid's base.

    `group` is its vector group, with the from bus's winding first. The to bus lags by 30° for each
    hour of its clock number, and by `shift` degrees more. `tap` is the from side's ratio in pu.
    """
    wound = vector_group(group, 2) if isinstance(group, str) else None
    if wound is None:
        raise InputError(f"group must be a vector group such as 'YNd1' or 'Dyn11', not {group!r}")
    clock = wound.lags[1] if wound.lags else None
    first, second = as_windings(*wound.connections)
    rebased = 1.0 if mva is None else grid.base_mva / checks.number("mva", mva, above=0)
    bare = replace(_new(grid, from_bus, to_bus, circuit), transformer=True, clock=clock)
    transformer = _changed(
        replace(bare, from_winding=first, to_winding=second),
        r=figure("r", r, at_least=0) * rebased,
        x=checks.number("x", x, above=0) * rebased,
        tap=tap,
        shift=figure("shift", shift) + HOUR * signed(clock or 0),
    )
    return _added(grid, transformer, in_service)


def with_branch_changed(
    grid: AnyGrid,
    branch: str,
    *,
    r: float | None = None,
    x: float | None = None,
    b: float | None = None,
    tap: float | None = None,
    shift: float | None = None,
    in_service: bool | None = None,
) -> AnyGrid:
    """Change what is given of a line or transformer, as `branch_table` shows it.

    One that is out of service can be switched in by a `BranchClose`.
    """
    old, *others = grid.branches_named(branch, prefer_open=in_service is True)
    leg = grid.buses[grid.bus_positions[old.to_bus]].star
    if others or (leg and in_service is not None):
        raise InputError(
            f"{branch} belongs to a three-winding transformer: change the values of its legs, such "
            f"as {old.label}, or remove it whole"
        )
    given = {"r": r, "x": x, "b": b, "tap": tap, "shift": shift}
    new = _changed(old, **{name: value for name, value in given.items() if value is not None})
    if in_service is not None and flag("in_service", in_service) != (old in grid.branches):
        moved = _added(_without(grid, old), new, in_service)
        return still_measured(moved, f"branch {old.label}")
    return with_each_branch(general(grid), lambda other: new if other is old else other)


def with_zero_sequence(
    grid: AnyGrid,
    branch: str,
    *,
    r0: float | None = None,
    x0: float | None = None,
    b0: float | None = None,
    z0_z1: float | None = None,
    windings: tuple[str, str] | None = None,
) -> AnyGrid:
    """Set a line's zero-sequence pi in pu, a branch's Z0/Z1, or a transformer's windings.

    What is not given stays. `windings` are in the order in which `branch` names the buses, and
    each is "grounded-wye", "wye" or "delta".
    """
    old, *others = grid.branches_named(branch)
    if others:
        raise InputError(f"{branch} has three windings: name one of its legs, such as {old.label}")
    new = old
    if z0_z1 is not None:
        if (r0, x0) != (None, None):
            raise InputError("give either z0_z1, or r0 and x0")
        new = replace(new, z0_z1=checks.number("z0_z1", z0_z1, above=0), z0=None)
    if (r0, x0, b0) != (None, None, None):
        if old.transformer:
            raise InputError(f"{old.label} is a transformer: give z0_z1, not r0, x0 or b0")
        new = _with_zero_pi(new, r0, x0, b0)
        grid = grid if new.chargings[1] == new.b else general(grid)
    if windings is not None:
        if not isinstance(windings, tuple | list) or len(windings) != 2:
            raise InputError(f"windings must be a pair, not {windings!r}")
        ends = [checks.choice("winding", winding, WINDINGS) for winding in windings]
        if int(str(branch).split("-")[0]) != new.from_bus:
            ends.reverse()
        new = replace(new, from_winding=ends[0], to_winding=ends[1])
    return with_each_branch(grid, lambda other: new if other is old else other)


def _with_zero_pi(line: Branch, r0: float | None, x0: float | None, b0: float | None) -> Branch:
    if b0 is not None:
        line = replace(line, b0=checks.number("b0", b0, at_least=0, at_most=1e6))
    if (r0, x0) == (None, None):
        return line
    z0 = line.impedances[1]
    r0 = z0.real if r0 is None else checks.number("r0", r0, at_least=0, at_most=1e6)
    x0 = z0.imag if x0 is None else checks.number("x0", x0, at_least=-1e6, at_most=1e6)
    if (x0 < 0) != (line.x < 0) or (line.x and not x0) or abs(complex(r0, x0)) < LEAST_IMPEDANCE:
        raise InputError(f"x0 of line {line.label} must have the sign of its x, and not be {x0:g}")
    return replace(line, z0=complex(r0, x0), z0_z1=abs(complex(r0, x0) / complex(line.r, line.x)))


def without_branch(grid: AnyGrid, branch: str) -> AnyGrid:
    """Remove a line or a transformer, with all its windings."""
    first = grid.branches_named(branch)[0]
    leg = grid.buses[grid.bus_positions[first.to_bus]].star
    rest = without_buses(grid, {first.to_bus}) if leg else _without(grid, first)
    return still_measured(rest, f"branch {grid.branch_name(branch)}")


def _without(grid: AnyGrid, branch: Branch) -> AnyGrid:
    closed, opened = (
        tuple(other for other in pool if other is not branch)
        for pool in (grid.branches, grid.open_branches)
    )
    return replace(general(grid), branches=closed, open_branches=opened)


def _new(grid: GridData, from_bus: int, to_bus: int, circuit: str | int | None) -> Branch:
    ends = real_bus(grid, from_bus), real_bus(grid, to_bus)
    if ends[0] == ends[1]:
        raise InputError(f"both ends of the branch are at bus {ends[0]}")
    beside = (b for b in grid.branches + grid.open_branches if {b.from_bus, b.to_bus} == set(ends))
    taken = {b.circuit.upper(): b.label for b in beside}
    if circuit is None:
        circuit = next(number for number in count(1) if str(number) not in taken)
    if (name := identifier("circuit", circuit)) in taken:
        raise InputError(
            f"there is a branch {taken[name]} already: give another circuit, or change it with "
            "with_branch_changed"
        )
    return Branch(*ends, name, 0.0, 0.0)


def _changed(branch: Branch, **values: Any) -> Branch:
    if not branch.transformer and values.keys() & {"tap", "shift"}:
        raise InputError(f"{branch.label} is a line, and has no tap or shift")
    least = {"r": 0.0, "b": 0.0, "tap": 1 / LARGEST_RATIO, "shift": -360.0, "x": -1e6}
    most = {"r": 1e6, "b": 1e6, "tap": LARGEST_RATIO, "shift": 360.0, "x": 1e6}
    checked: dict[str, Any] = {
        name: checks.number(name, value, at_least=least[name], at_most=most[name])
        for name, value in values.items()
    }
    new = replace(branch, **checked)
    if abs(complex(new.r, new.x)) < LEAST_IMPEDANCE:
        raise InputError(
            f"branch {new.label} needs an impedance; x = {LEAST_IMPEDANCE:g} makes it a bus tie"
        )
    if new.z0 is not None and (new.z0.imag < 0) != (new.x < 0):  # a line became a capacitor
        new = replace(new, z0=None)
    if new.delta_leg is not None:  # the star's inner point stays where it was
        new = replace(
            new, from_leg=new.from_leg * complex(new.r, new.x) / complex(branch.r, branch.x)
        )
    return new


def _added(grid: AnyGrid, branch: Branch, in_service: bool) -> AnyGrid:
    if not flag("in_service", in_service):
        return with_dead_noted(replace(general(grid), open_branches=(*grid.open_branches, branch)))
    _require_in_phase(grid, branch)
    return with_dead_noted(replace(general(grid), branches=(*grid.branches, branch)))


def _require_in_phase(grid: GridData, new: Branch) -> None:
    """A loop whose clock numbers do not cancel is a short circuit."""
    drops = [
        (b.from_bus, b.to_bus, (whole_hours(b.shift) or 0) if b.clock is None else b.clock)
        for b in (*grid.branches, new)
    ]
    if not any(hours for *_, hours in drops):
        return
    level = levels([new.from_bus], drops[:-1])
    *old, last = (
        (level[a] - level[b] - hours) % 12 if a in level and b in level else 0
        for a, b, hours in drops
    )
    if last and not any(old):
        lag = HOUR * signed(round(-level[new.to_bus]))
        raise InputError(
            f"branch {new.label} would join buses that are out of phase: the transformers already "
            f"there make bus {new.to_bus} lag bus {new.from_bus} by {lag:g}°, and it makes "
            f"{HOUR * signed(drops[-1][2]):g}°"
        )
