"""The data of a grid, and which of its equipment a label names."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, TypeVar

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid.equipment import Attachment, Branch, Bus, Generator, Load

DEFAULT_BANDWIDTH = 5000.0  # Hz
LEAST_HARMONIC = 10  # of the fundamental, that a bandwidth must reach
_BRANCH = re.compile(r"(\d{1,12}(?:\s*-\s*\d{1,12}){0,2})(?:\s*:\s*(.+))?")


@dataclass(frozen=True, repr=False)
class GridData:
    """What a `Grid` holds. The functions that are its methods need no more than this."""

    name: str
    base_mva: float
    frequency: float
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    loads: tuple[Load, ...]
    generators: tuple[Generator, ...]
    imported: bool = False  # False only for a built-in grid with its own network
    notes: tuple[str, ...] = ()  # what an import replaced, assumed or left out
    open_branches: tuple[Branch, ...] = ()  # out of service, until a `BranchClose`
    chosen_bandwidth: float | None = None  # Hz
    load_model: tuple[float, float] = (0.0, 0.0)  # the shares of constant current and power
    components: tuple[Attachment, ...] = ()
    xr_floor: bool = True  # whether X/R is at most 100 away from the fundamental

    @property
    def bandwidth(self) -> float | None:
        """In Hz. None for a built-in grid as docs/paper.md defines it."""
        default = max(DEFAULT_BANDWIDTH, LEAST_HARMONIC * self.frequency)
        return self.chosen_bandwidth or (default if self.imported else None)

    @cached_property
    def bus_positions(self) -> dict[int, int]:
        """Bus number to position in `buses`."""
        return {bus.number: position for position, bus in enumerate(self.buses)}

    @cached_property
    def _generator_positions(self) -> dict[str, int]:
        return {g.label.upper(): position for position, g in enumerate(self.generators)}

    @cached_property
    def _branch_positions(self) -> dict[str, int]:
        return {b.label.upper(): position for position, b in enumerate(self.branches)}

    def bus_index(self, label: Any) -> int:
        """The position in `buses` of a bus number."""
        number = int(label) if isinstance(label, str) and label.strip().isdecimal() else label
        whole = isinstance(number, Integral) and not isinstance(number, bool)
        if whole and number in self.bus_positions:
            return self.bus_positions[int(number)]
        known = list(self.bus_positions)
        if not whole:
            raise checks.unknown("bus", label, known)
        nearest = sorted(sorted(known, key=lambda other: abs(other - int(number)))[:5])
        raise InputError(f"unknown bus {number}. The nearest are {', '.join(map(str, nearest))}.")

    def generator_index(self, label: Any) -> int:
        """The position in `generators` of "bus:id", or of a bus with one generator."""
        text = str(label).strip().upper()
        if text in self._generator_positions:
            return self._generator_positions[text]
        fits = [i for i, generator in enumerate(self.generators) if str(generator.bus) == text]
        return only("generator", label, fits, [g.label for g in self.generators])

    def component_index(self, label: Any) -> int:
        """The position in `components` of "bus:id" or "first-second:id", or of less of that."""
        text, labels = str(label).strip().upper(), [c.label for c in self.components]
        fits = [i for i, own in enumerate(labels) if text in (own, own.partition(":")[0])]
        return only("component", label, fits, labels)

    def branch_index(self, label: Any) -> int:
        """The position in `branches` of "from-to:circuit", in either direction, or less of it."""
        text = str(label).strip().upper()
        if text in self._branch_positions:
            return self._branch_positions[text]
        fits = fitting_branches(label, self.branches)
        if not fits and fitting_branches(label, self.open_branches):
            raise InputError(f"branch {label} is out of service")
        return only("branch", label, fits, [b.label for b in self.branches])

    def branches_named(self, label: Any, prefer_open: bool = False) -> tuple[Branch, ...]:
        """One branch, or the legs of the three-winding transformer "first-second-third:circuit".

        Where a short label fits a branch in service and an open one, `prefer_open` decides.
        """
        return named_branches(self, label, prefer_open)[1]

    def branch_name(self, label: Any, prefer_open: bool = False) -> str:
        """The full spelling of what `branches_named` finds."""
        return named_branches(self, label, prefer_open)[0]


# An edit returns the class that it was given, which is `Grid` for a user.
AnyGrid = TypeVar("AnyGrid", bound=GridData)


def only(kind: str, label: Any, fits: Sequence[int], labels: Sequence[str]) -> int:
    """The one position among `labels` that fits."""
    if not fits:
        raise checks.unknown(kind, label, labels)
    if len(fits) > 1:
        raise InputError(f"{kind} {label!r} could be {' or '.join(labels[i] for i in fits)}")
    return fits[0]


def fitting_branches(label: Any, branches: Sequence[Branch]) -> list[int]:
    """The positions of those that "from-to:circuit" fits, in either direction, or less of it."""
    buses, circuit = _parts(label)
    if not buses or len(buses) > 2:
        return []
    return [
        position
        for position, branch in enumerate(branches)
        if buses <= {branch.from_bus, branch.to_bus} and circuit in (None, branch.circuit.upper())
    ]


def three_winding_transformers(grid: GridData) -> dict[str, tuple[Branch, ...]]:
    """The legs of each, by its name: "first-second-third:circuit"."""
    stars, legs = {bus.number for bus in grid.buses if bus.star}, defaultdict(list)
    for branch in grid.branches + grid.open_branches:
        if branch.to_bus in stars:
            legs[branch.to_bus].append(branch)
    found: dict[str, tuple[Branch, ...]] = {}
    for star, own in legs.items():
        name = f"{'-'.join(str(leg.from_bus) for leg in own)}:{own[0].circuit}"
        found[f"{name}_{star}" if name in found else name] = tuple(own)
    return found


def named_branches(grid: GridData, label: Any, prefer_open: bool) -> tuple[str, tuple[Branch, ...]]:
    """The full spelling of a label, and the branches that it names."""
    buses, circuit = _parts(label)
    pools = (
        (grid.open_branches, grid.branches) if prefer_open else (grid.branches, grid.open_branches)
    )
    for pool in pools:
        if fits := fitting_branches(label, pool):
            branch = pool[only("branch", label, fits, [b.label for b in pool])]
            return branch.label, (branch,)
    whole = three_winding_transformers(grid)
    fitting = {
        name: legs
        for name, legs in whole.items()
        if len(buses) > 1
        and buses <= {leg.from_bus for leg in legs}
        and circuit in (None, name.partition(":")[2].upper())
    }
    if len(buses) == 3 and not fitting:  # with one winding open it is a single branch
        fitting = {
            b.label: (b,)
            for b in grid.branches
            if b.open_bus
            and buses == {b.from_bus, b.to_bus, b.open_bus}
            and circuit in (None, b.circuit.upper())
        }
    if not fitting:
        raise checks.unknown("branch", label, [*(b.label for pool in pools for b in pool), *whole])
    return list(fitting.items())[only("branch", label, range(len(fitting)), list(fitting))]


def _parts(label: Any) -> tuple[set[int], str | None]:
    parts = _BRANCH.fullmatch(str(label).strip().upper())
    return ({int(bus) for bus in parts[1].split("-")}, parts[2]) if parts else (set(), None)
