"""A linear three-phase circuit: mass · x' / ω0 = coupling · x + injected current.

Each element of x is a voltage or a current, kept as α + jβ and a zero sequence. A complex value
turns α into β, as a phase shifter does; the zero sequence has real values of its own. A mass is a
susceptance or a reactance at the fundamental.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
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

    def where(self, chosen: Any) -> Stamps:
        return Stamps(*(part[..., chosen] for part in self))

    def matrix(self, values: np.ndarray, size: int) -> sparse.csc_array:
        return sparse.csc_array((values, (self.rows, self.columns)), (size, size))


class Circuit:
    """The first elements are the buses."""

    def __init__(self, omega0: float) -> None:
        self.omega0 = omega0
        self.owners = dict[Hashable, int]()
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
        self._chunks: list[Stamps] = []

    @property
    def names(self) -> list[str]:
        return list(self.positions)

    def switched(self, *key: Hashable) -> int:
        """The owner of a group of parts that switches connect and remove together."""
        return self.owners.setdefault(key, len(self.owners) + 1)

    def owner(self, *key: Hashable) -> int:
        """`FIXED`, unless this key has been `switched`."""
        return self.owners.get(key, FIXED)

    def elements(self, names: Sequence[str], owners: Any = FIXED) -> np.ndarray:
        """Versions of one thing share their elements by name."""
        positions = self.positions
        found = np.array([positions.setdefault(name, len(positions)) for name in names], dtype=int)
        owners = np.broadcast_to(owners, found.shape)
        for at in np.flatnonzero(owners):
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
        places = np.broadcast_arrays(rows, columns, owners, ports)
        values = np.empty((4, *places[0].shape), dtype=complex)
        (values[0], values[1]), (values[2], values[3]) = mass, coupling
        values = values.reshape(4, -1)
        flat = (place.ravel().astype(int, copy=False) for place in places)
        self._chunks.append(Stamps(*flat, values[:2], values[2:]))  # type: ignore[call-arg]

    def at_ports(self, ports: Sequence[int]) -> Stamps:
        """Those of the stamps so far."""
        stamps = Stamps.joined(self._chunks)
        return stamps.where(np.isin(stamps.ports, ports))

    @cached_property
    def stamps(self) -> Stamps:
        """Those of the finished circuit."""
        stamps = Stamps.joined(self._chunks)
        return stamps.where(stamps.mass.any(axis=0) | stamps.coupling.any(axis=0))
