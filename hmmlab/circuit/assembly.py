"""A circuit's stamps as real entries, at the places that its elements have in the state vector."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.circuit import FIXED, Circuit, Stamps
from hmmlab.circuit.layout import FROM_PHASES, TO_PHASES
from hmmlab.circuit.mass import minimum_degree
from hmmlab.circuit.triplets import NOTHING, Triplets

_ROUNDING = 1e-14  # what is left of a cancelled entry of a projection


class Terms(NamedTuple):
    """Entries of one matrix, with the owner and the port of each, and its row's part of α β 0."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    owners: np.ndarray
    ports: np.ndarray
    parts: np.ndarray

    def where(self, chosen: np.ndarray) -> Terms:
        return Terms(*[part[chosen] for part in self])

    @property
    def triplets(self) -> Triplets:
        return Triplets(self.rows, self.columns, self.values)


class Equations(NamedTuple):
    """mass @ rates = coupling @ state, in seconds."""

    mass: Terms
    coupling: Terms


_NO_EQUATIONS = Equations(*[Terms(*NOTHING, *[NOTHING.rows] * 3)] * 2)


def in_sequences(phases: np.ndarray) -> np.ndarray:
    """A projection of the phases of some elements, as one of their α, β and zero."""
    rows = FROM_PHASES @ phases.reshape(len(phases) // 3, 3, len(phases))
    turned = (rows.reshape(-1, 3) @ TO_PHASES).reshape(phases.shape)
    return np.where(abs(turned) > _ROUNDING, turned, 0.0)


class Assembly:
    """`elements` has where each element's α, β and zero lie in the state vector.

    `feeds` are the entries by which the devices' currents reach their nodes.
    """

    def __init__(self, circuit: Circuit, elements: np.ndarray, width: int, feeds: Triplets) -> None:
        self._circuit, self._elements, stamps = circuit, elements, circuit.stamps
        switched = stamps.owners != FIXED
        self._switched, self._last = stamps.where(switched), (dict[int, float](), _NO_EQUATIONS)
        self.fixed = self._expanded(stamps.where(~switched) if switched.any() else stamps, {}, {})
        self.mass = self.fixed.mass.triplets.summed(width)
        self.coupling = self.fixed.coupling.triplets.plus(feeds).summed(width)
        others = np.ones(width, dtype=bool)
        others[elements] = False
        outside = others.nonzero()[0]
        self.outside = Triplets(outside, outside, np.ones(len(outside)))  # the other states' mass

    @cached_property
    def order(self) -> np.ndarray:
        """The elements that share a mass with another, in an order that keeps factors sparse."""
        stamps, circuit = self._circuit.stamps, self._circuit
        shared = (stamps.mass != 0).any(axis=0) & (stamps.rows != stamps.columns)
        joined = np.array([*circuit.joined.items()], int).reshape(-1, 2).T
        ends = np.hstack([[stamps.rows[shared], stamps.columns[shared]], joined])
        linked = np.bincount(ends.ravel()) > 0
        return linked.nonzero()[0][minimum_degree((linked.cumsum() - 1)[ends], int(linked.sum()))]

    def switched(
        self, present: Mapping[int, float], partial: Mapping[int, np.ndarray]
    ) -> Equations:
        """The parts of these owners, as a `Topology` gives them."""
        last, found = self._last
        if present == last and not partial:  # as when only a contact has moved
            return found
        stamps = self._switched.where(self._circuit.among(present)[self._switched.owners])
        found = self._expanded(stamps, present, partial)
        self._last = self._last if partial else (dict(present), found)
        return found

    def coupling_of(self, stamps: Stamps) -> Terms:
        return self._expanded(stamps, {}, {}).coupling

    def _expanded(
        self, stamps: Stamps, present: Mapping[int, float], partial: Mapping[int, np.ndarray]
    ) -> Equations:
        blocks = _blocks(stamps, self._circuit.omega0)
        for owner, share in present.items():
            if share != 1:
                blocks[:, stamps.owners == owner] *= share
        for owner, phases in partial.items():
            own, mask = stamps.owners == owner, in_sequences(phases)
            blocks[:, own] = mask @ blocks[:, own] @ mask
        found, places = [], self._elements.ravel()
        for values in blocks.reshape(2, -1):
            at = (values != 0).nonzero()[0]
            row, entry = at // 3, at // 9
            part, column = row - 3 * entry, at - 3 * row
            rows, columns = 3 * stamps.rows[entry] + part, 3 * stamps.columns[entry] + column
            owners, ports = stamps.owners[entry], stamps.ports[entry]
            found.append(Terms(places[rows], places[columns], values[at], owners, ports, part))
        return Equations(*found)


def _blocks(stamps: Stamps, omega0: float) -> np.ndarray:
    """Each stamp's mass and coupling as real matrices on α, β and zero: (2, stamp, 3, 3)."""
    turning, zero = np.array([stamps.mass / omega0, stamps.coupling]).swapaxes(0, 1)
    blocks = np.zeros((*zero.shape, 3, 3))
    blocks[..., 0, 0] = blocks[..., 1, 1] = turning.real
    blocks[..., 0, 1], blocks[..., 1, 0], blocks[..., 2, 2] = -turning.imag, turning.imag, zero.real
    return blocks


def free_response(circuit: Circuit, owners: list[int], elements: list[int]) -> np.ndarray:
    """A of x' = A x for these owners' parts alone, by α, β and zero of their `elements`."""
    stamps, size = circuit.stamps.where(np.isin(circuit.stamps.owners, owners)), len(elements)
    place = np.zeros(len(circuit.positions), dtype=int)
    place[elements] = np.arange(size)
    mass, coupling = np.zeros((2, size, size, 3, 3))
    for matrix, blocks in zip((mass, coupling), _blocks(stamps, circuit.omega0), strict=True):
        np.add.at(matrix, (place[stamps.rows], place[stamps.columns]), blocks)
    return np.linalg.solve(*(x.swapaxes(1, 2).reshape(3 * size, -1) for x in (mass, coupling)))
