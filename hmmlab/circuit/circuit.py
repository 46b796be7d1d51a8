"""A linear three-phase circuit: mass · x' / ω0 = coupling · x + injected current.

Each element of x is a voltage or a current, kept as α + jβ and a zero sequence. A complex value
turns α into β, as a phase shifter does; the zero sequence has real values of its own. A mass is a
susceptance or a reactance at the fundamental.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

FIXED = 0  # the owner of what no event can remove
NO_PORT = -1
# The ports of the branch at position b are 4 b plus these.
FROM_SERIES, TO_SERIES, FROM_SHUNT, TO_SHUNT = range(4)
PORTS_OF_A_BRANCH = 4

# An element's value as a sum over others, by name, each with a weight for α β and one for zero.
Origin = dict[str, tuple[complex, float]]


class Stamps(NamedTuple):
    """Entries of both matrices; repeated ones add up. Values are by (α β or zero, entry).

    An entry leaves with its owner. Its port says into which end of a branch its current flows.
    """

    rows: np.ndarray
    columns: np.ndarray
    owners: np.ndarray
    ports: np.ndarray
    mass: np.ndarray
    coupling: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Stamps]) -> Stamps:
        return cls(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))

    def where(self, chosen: np.ndarray) -> Stamps:
        """By a mask, or by positions."""
        at = chosen.nonzero()[0] if chosen.dtype == bool else chosen
        return Stamps(*[part.take(at, axis=-1) for part in self])

    def matrix(self, values: np.ndarray, size: int) -> sparse.csc_array:
        return sparse.csc_array((values, (self.rows, self.columns)), (size, size))


class Circuit:
    """The first elements are the buses."""

    def __init__(self, omega0: float) -> None:
        self.omega0 = omega0
        self.owners = dict[tuple[Any, ...], int]()
        self.positions: dict[str, int] = {}
        self.inner: dict[int, list[int]] = defaultdict(list)  # the elements that each owner made
        self.infeeds: dict[int, int] = {}  # the elements of negative conductances, and their nodes
        self.filters: dict[int, int] = {}  # each filtered fundamental, and its quadrature
        self.inductors: list[int] = []  # the currents of paths
        self.capacitors: list[int] = []  # the voltages of series capacitors
        self.joined: dict[int, int] = {}  # each node behind a breaker, and its bus
        self.origins: dict[int, Origin] = {}  # for an element that a stored state lacks
        self.xr_floor = True  # whether lossless paths get a resistance away from the fundamental
        self.floor_entries: list[Stamps] = []  # that resistance, which is among the stamps too
        self.compensated = np.zeros(0)  # by bus: the reactance of a series capacitor nearby, or 0
        self._places: list[np.ndarray] = []  # the stamps, call by call
        self._values: list[np.ndarray] = []

    @property
    def names(self) -> list[str]:
        return list(self.positions)

    def switched(self, *key: Hashable) -> int:
        """The owner of a group of parts that switches connect and remove together."""
        return self.owners.setdefault(key, len(self.owners) + 1)

    def owner(self, *key: Hashable) -> int:
        """`FIXED`, unless this key has been `switched`."""
        return self.owners.get(key, FIXED)

    def owners_of(self, kind: str, count: int) -> np.ndarray:
        """The `owner` of this kind for each position up to `count`."""
        found = np.full(count, FIXED)
        for key, owner in self.owners.items():
            if key[0] == kind:
                found[key[1]] = owner
        return found

    def elements(self, names: Sequence[str], owners: Any = FIXED) -> np.ndarray:
        """Versions of one thing share their elements by name."""
        positions = self.positions
        found = np.array([positions.setdefault(name, len(positions)) for name in names], dtype=int)
        if np.count_nonzero(owners):
            owners = np.full(found.shape, owners)
            for at in owners.nonzero()[0]:
                self.inner[int(owners[at])].append(int(found[at]))
        return found

    def stamp(
        self,
        rows: Any,
        columns: Any,
        owners: Any = FIXED,
        ports: Any = NO_PORT,
        *,
        mass: Any = (0.0, 0.0),
        coupling: Any = (0.0, 0.0),
    ) -> None:
        """All arguments broadcast. `mass` and `coupling` are pairs: for α β, and for zero."""
        shape = np.broadcast(rows, columns, owners, ports).shape
        places, values = np.empty((4, *shape), int), np.empty((4, *shape), complex)
        places[0], places[1], places[2], places[3] = rows, columns, owners, ports
        values[0], values[1], values[2], values[3] = mass[0], mass[1], coupling[0], coupling[1]
        self._places.append(places.reshape(4, -1))
        self._values.append(values.reshape(4, -1))

    def among(self, owners: Iterable[int]) -> np.ndarray:
        """By owner: whether it is one of these."""
        found = np.zeros(len(self.owners) + 1, dtype=bool)
        found[list(owners)] = True
        return found

    def at_ports(self, ports: Sequence[int]) -> Stamps:
        """Those of the stamps so far."""
        stamps = self._so_far()
        return stamps.where(np.isin(stamps.ports, ports))

    @cached_property
    def stamps(self) -> Stamps:
        """Those of the finished circuit."""
        return self._so_far()

    def present(self, owners: Iterable[int]) -> Stamps:
        """The fixed stamps, and those of these owners."""
        if (chosen := self.among([FIXED, *owners])).all():
            return self.stamps
        return self.stamps.where(chosen[self.stamps.owners])

    def _so_far(self) -> Stamps:
        rows, columns, owners, ports = np.concatenate(self._places, axis=1)
        values = np.concatenate(self._values, axis=1)
        stamps = Stamps(rows, columns, owners, ports, values[:2], values[2:])
        return stamps.where(np.flatnonzero((values != 0).any(axis=0)))
