"""Solves with a circuit's mass matrix, once for each Taylor order.

Capacitors between buses put entries off its diagonal. It is positive definite, so its pivots stay
on the diagonal. The entries that join α β to the zero sequence, at an unbalanced contact, are
eliminated last. The rest of the factors then falls into pairs and a zero sequence.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from hmmlab.circuit.packing import NO_ENTRIES, Entries, add_entries, entries
from hmmlab.circuit.substitution import Blocks, blocks, schedule, substitute
from hmmlab.circuit.triplets import Local, Triplets
from hmmlab.compile.jit import inlined
from hmmlab.compile.structs import Struct


class Triangle(Struct):
    """The negated entries off a unit diagonal."""

    pairs: Blocks
    singles: Entries


_NONE = np.zeros(0, dtype=np.int64)
_EMPTY = Triangle(blocks(_NONE, _NONE, np.zeros((0, 2, 2))), NO_ENTRIES)
NO_FACTORS = _EMPTY, _EMPTY


def unpivoted(matrix: sparse.sparray) -> SuperLU:
    """The factors in the matrix's own order."""
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix.tocsc(), "NATURAL", 0.0, relax=1, panel_size=1, options=options)


def minimum_degree(ends: Any, size: int) -> np.ndarray:
    """An order in which to eliminate the nodes of the graph whose links have these ends."""
    if not size:
        return _NONE
    links = sparse.csc_array((np.ones(len(ends[0])), tuple(ends)), (size, size))
    links = links + links.T
    dominant = sparse.csc_array(links + sparse.diags_array(1 + links.sum(axis=1)))
    options = {"SymmetricMode": True}
    return np.argsort(
        splu(dominant, "MMD_AT_PLUS_A", relax=1, panel_size=1, options=options).perm_c
    )


def quarter_turn(elements: np.ndarray, width: int) -> sparse.csr_array:
    """Multiplies each element's α + jβ by j, and all else in the state vector by 0."""
    places = elements[:, :2].ravel(), elements[:, 1::-1].ravel()
    return sparse.csr_array((np.tile([-1.0, 1.0], len(elements)), places), (width, width))


def elimination_order(
    mass: sparse.csr_array, elements: np.ndarray, linked: np.ndarray, symmetric: bool
) -> tuple[np.ndarray, int]:
    """For `MassFactors`. `linked` are the elements that may share a mass, in their best order."""
    last = np.zeros(len(elements), dtype=bool)
    if not symmetric:
        turn = quarter_turn(elements, mass.shape[0])
        uneven, scale = (turn @ mass - mass @ turn).tocoo(), np.sqrt(mass.diagonal())
        shows = abs(uneven.data) > 1e-13 * scale[uneven.row] * scale[uneven.col]
        last[:] = np.isin(elements, uneven.row[shows]).any(axis=1)
    first = elements[linked[~last[linked]]]
    order = np.concatenate([first[:, :2].ravel(), first[:, 2], elements[last].ravel()])
    return order, 2 * len(first)


class MassInverse:
    """For a mass that is diagonal but at a few contacts. It is folded into the circuit's matrix."""

    triangles = NO_FACTORS

    def __init__(self, mass: Triplets, width: int) -> None:
        mixed = np.unique(mass.rows[(mass.rows != mass.columns) & (mass.values != 0)])
        own = 1 / mass.diagonal(width)
        scale = np.sqrt(np.outer(own[mixed], own[mixed]))
        inverse = np.linalg.inv(mass.dense_rows(mixed, width)[:, mixed] * scale)
        own[mixed] = 0
        self._inverse = Local(own, mixed, np.where(abs(inverse) > 1e-14, inverse * scale, 0.0))

    def scaled(self, matrix: Triplets) -> Triplets:
        return self._inverse.before(matrix)

    def solve(self, values: np.ndarray) -> np.ndarray:
        return self._inverse.applied(values)

    def on_forces(self, on_rates: np.ndarray) -> np.ndarray:
        return on_rates


class MassFactors:
    """mass = diag(`pivots`) L U, where L and U have a unit diagonal.

    `order` lists the states by their turn: `paired` of them in α β pairs, then the rest.
    """

    def __init__(self, mass: sparse.csr_array, order: np.ndarray, paired: int) -> None:
        order = order if len(order) else np.zeros(1, dtype=int)  # SuperLU takes no empty matrix
        self._order, self._paired = order, paired
        self._factors = factors = unpivoted(mass[order][:, order])
        lower, upper = factors.L.tocoo(), factors.U.tocoo()
        own = factors.U.diagonal()
        self.pivots = mass.diagonal()
        self.pivots[order] = own
        self.triangles = (
            self._triangle(lower, lower.data * own[lower.col] / own[lower.row]),
            self._triangle(upper, upper.data / own[upper.row]),
        )

    def scaled(self, matrix: Triplets) -> Triplets:
        """Each row over its pivot, as `solve_mass` takes it."""
        return matrix.times(1 / self.pivots[matrix.rows])

    def solve(self, values: np.ndarray) -> np.ndarray:
        solved = values / self.pivots
        solved[self._order] = self._factors.solve(values[self._order])
        return solved

    def on_forces(self, on_rates: np.ndarray) -> np.ndarray:
        """Rows of weights on the rates, as weights on the `scaled` right-hand side."""
        found, order = on_rates.copy(), self._order
        found[:, order] = self._factors.solve(on_rates[:, order].T, "T").T * self.pivots[order]
        return found

    def _triangle(self, places: sparse.coo_array, values: np.ndarray) -> Triangle:
        rows, columns, order = places.row.astype(np.int64), places.col.astype(np.int64), self._order
        paired = np.minimum(rows, columns) < self._paired
        single = ~paired & (rows != columns) & (values != 0)
        turn = np.flatnonzero(single)[schedule(rows[single], columns[single])]
        singles = entries(order[rows[turn]], order[columns[turn]], -values[turn])

        paired &= (rows // 2 != columns // 2) & (values != 0)
        position = np.zeros(len(self.pivots), dtype=np.int64)
        position[order] = np.arange(len(order))
        rows, columns = order[rows[paired]], order[columns[paired]]
        size = len(position)
        places, block = np.unique(rows // 2 * size + columns // 2, return_inverse=True)
        weights = np.zeros((len(places), 2, 2))
        weights[block, rows % 2, columns % 2] = -values[paired]
        rows, columns = np.divmod(places, size)
        turn = schedule(position[2 * rows], position[2 * columns])
        return Triangle(blocks(rows[turn], columns[turn], weights[turn]), singles)


@inlined
def solve_mass(factors: tuple[Triangle, Triangle], x: np.ndarray, singles: bool) -> None:
    """In place. Without `singles`, the circuit must be balanced and its zero sequence dead."""
    lower, upper = factors
    if len(lower.pairs.places):
        substitute(lower.pairs, x)
    if singles:
        add_entries(lower.singles, x, x, 1.0)
        add_entries(upper.singles, x, x, 1.0)
    if len(upper.pairs.places):
        substitute(upper.pairs, x)
