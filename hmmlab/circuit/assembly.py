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
        return Terms(*(part[chosen] for part in self))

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
    count = len(phases) // 3
    blocks = FROM_PHASES @ phases.reshape(count, 3, count, 3).swapaxes(1, 2) @ TO_PHASES
    turned = blocks.swapaxes(1, 2).reshape(phases.shape)
    return np.where(abs(turned) > _ROUNDING, turned, 0.0)


class Assembly:
    """`elements` has where each element's α, β and zero lie in the state vector.

    `feeds` are the entries by which the devices' currents reach their nodes.
    """

    def __init__(self, circuit: Circuit, elements: np.ndarray, width: int, feeds: Triplets) -> None:
        self._circuit, self._elements, stamps = circuit, elements, circuit.stamps
        self.fixed = self._expanded(stamps.where(stamps.owners == FIXED), {}, {})
        self.mass, self.coupling = (
            self.fixed.mass.triplets,
            self.fixed.coupling.triplets.plus(feeds),
        )
        outside = np.setdiff1d(np.arange(width), elements, assume_unique=True)
        self.outside = Triplets(outside, outside, np.ones(len(outside)))  # the other states' mass
        self._switched = stamps.where(stamps.owners != FIXED)

    @cached_property
    def order(self) -> np.ndarray:
        """The elements that share a mass with another, in an order that keeps factors sparse."""
        stamps, circuit = self._circuit.stamps, self._circuit
        shared = stamps.where(stamps.mass.any(axis=0) & (stamps.rows != stamps.columns))
        rows = np.concatenate([shared.rows, list(circuit.joined)]).astype(int)
        columns = np.concatenate([shared.columns, list(circuit.joined.values())]).astype(int)
        linked, ends = np.unique([rows, columns], return_inverse=True)
        return linked[minimum_degree(ends.reshape(2, -1), len(linked))]

    def switched(
        self, present: Mapping[int, float], partial: Mapping[int, np.ndarray]
    ) -> Equations:
        """The parts of these owners, as a `Topology` gives them."""
        if not present:
            return _NO_EQUATIONS
        stamps = self._switched
        return self._expanded(stamps.where(np.isin(stamps.owners, list(present))), present, partial)

    def coupling_of(self, stamps: Stamps) -> Terms:
        return self._expanded(stamps, {}, {}).coupling

    def _expanded(
        self, stamps: Stamps, present: Mapping[int, float], partial: Mapping[int, np.ndarray]
    ) -> Equations:
        found = []
        for turning, zero in (stamps.mass / self._circuit.omega0, stamps.coupling):
            blocks = _blocks(turning, zero)
            for owner, share in present.items():
                if share != 1:
                    blocks[stamps.owners == owner] *= share
            for owner, phases in partial.items():
                own, mask = stamps.owners == owner, in_sequences(phases)
                blocks[own] = mask @ blocks[own] @ mask
            entry, row, column = blocks.nonzero()
            found.append(
                Terms(
                    self._elements[stamps.rows[entry], row],
                    self._elements[stamps.columns[entry], column],
                    blocks[entry, row, column],
                    stamps.owners[entry],
                    stamps.ports[entry],
                    row,
                )
            )
        return Equations(*found)


def _blocks(turning: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """Each stamp as a real matrix on α, β and zero."""
    blocks = np.zeros((len(zero), 3, 3))
    blocks[:, 0, 0] = blocks[:, 1, 1] = turning.real
    blocks[:, 0, 1], blocks[:, 1, 0], blocks[:, 2, 2] = -turning.imag, turning.imag, zero.real
    return blocks


def free_response(circuit: Circuit, owners: list[int], elements: list[int]) -> np.ndarray:
    """A of x' = A x for these owners' parts alone, by α, β and zero of their `elements`."""
    stamps, size = circuit.stamps.where(np.isin(circuit.stamps.owners, owners)), len(elements)
    place = np.zeros(len(circuit.positions), dtype=int)
    place[elements] = np.arange(size)
    mass, coupling = np.zeros((2, size, size, 3, 3))
    for matrix, values in ((mass, stamps.mass / circuit.omega0), (coupling, stamps.coupling)):
        np.add.at(matrix, (place[stamps.rows], place[stamps.columns]), _blocks(*values))
    return np.linalg.solve(*(x.swapaxes(1, 2).reshape(3 * size, -1) for x in (mass, coupling)))
