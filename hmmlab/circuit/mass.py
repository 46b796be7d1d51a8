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
from hmmlab.circuit.triplets import Local, Triplets, listed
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
    first, second = np.asarray(ends, dtype=int)
    links = Triplets(first, second, np.ones(len(first)))
    links, own = links.plus(links.transposed()), np.arange(size)
    dominant = links.plus(Triplets(own, own, 1.0 + np.bincount(links.rows, minlength=size)))
    options = {"SymmetricMode": True}
    factors = splu(dominant.matrix(size).T, "MMD_AT_PLUS_A", relax=1, panel_size=1, options=options)
    return np.argsort(factors.perm_c)


def elimination_order(
    mass: Triplets, elements: np.ndarray, width: int, linked: np.ndarray, symmetric: bool
) -> tuple[np.ndarray, int]:
    """For `MassFactors`. `linked` are the elements that may share a mass, in their best order."""
    last = np.zeros(len(elements), dtype=bool)
    if not symmetric:  # those whose mass does not commute with a quarter turn
        signs, (rows, columns, values) = np.zeros(width), mass
        signs[elements[:, :2]] = 1.0, -1.0
        turned = Triplets(rows ^ 1, columns, signs[rows] * values)
        uneven = turned.plus(Triplets(rows, columns ^ 1, signs[columns] * values)).summed(width)
        scale, shown = np.sqrt(mass.diagonal(width)), np.zeros(width, dtype=bool)
        shows = abs(uneven.values) > 1e-13 * scale[uneven.rows] * scale[uneven.columns]
        shown[uneven.rows[shows]] = True
        last = shown[elements].any(axis=1)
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

    def __init__(self, mass: Triplets, width: int, order: np.ndarray, paired: int) -> None:
        order = order if len(order) else np.zeros(1, dtype=int)  # SuperLU takes no empty matrix
        self._order, self._paired, position = order, paired, np.full(width, -1)
        position[order] = np.arange(len(order))
        rows, columns = position[mass.rows], position[mass.columns]
        inside = np.flatnonzero((rows | columns) >= 0)
        transposed = Triplets(columns[inside], rows[inside], mass.values[inside])
        self._factors = factors = unpivoted(transposed.matrix(len(order)).T)
        lower, upper = listed(factors.L), listed(factors.U)
        self.pivots = mass.diagonal(width)
        self.pivots[order] = own = upper.diagonal(len(order))
        self.triangles = (
            self._triangle(lower.times(own[lower.columns] / own[lower.rows])),
            self._triangle(upper.times(1 / own[upper.rows])),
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

    def _triangle(self, factor: Triplets) -> Triangle:
        (rows, columns, values), order, size = factor, self._order, len(self.pivots)
        paired = np.minimum(rows, columns) < self._paired
        single = np.flatnonzero(~paired & (rows != columns) & (values != 0))
        turn = single[schedule(rows[single], columns[single])]
        singles = entries(order[rows[turn]], order[columns[turn]], -values[turn])

        paired &= (rows // 2 != columns // 2) & (values != 0)
        keys = order[columns[paired]] // 2 * size + order[rows[paired]] // 2
        rows, columns = rows[paired], columns[paired]
        _, first, block = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.zeros((len(first), 2, 2))
        weights[block, order[rows] % 2, order[columns] % 2] = -values[paired]
        rows, columns = (own[first] - order[own[first]] % 2 for own in (rows, columns))  # of α
        turn = schedule(rows, columns)
        pairs = blocks(order[rows[turn]] // 2, order[columns[turn]] // 2, weights[turn])
        return Triangle(pairs, singles)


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
