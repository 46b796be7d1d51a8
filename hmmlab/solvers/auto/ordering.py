"""The order in which an implicit step eliminates its unknowns, and the pattern of its factors.

First come those that are eliminated before any device reaches them, which Newton's iterations can
pass over. The zero sequence comes last, so that it can be left out while it is dead. Within each
part the order is that of minimum degree.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from hmmlab.circuit.triplets import Triplets, listed


class Ordering(NamedTuple):
    unknowns: np.ndarray  # where each lies in the state vector
    linear: int  # so many come before the first that a device reaches
    turning: int  # and so many before the zero sequence
    # The rows of L, each ending in its diagonal; then those of U, without theirs. They lie apart so
    # that each half of a solve reads only its own from memory.
    starts: np.ndarray
    columns: np.ndarray

    def places(self, ends: np.ndarray) -> np.ndarray | None:
        """Of the entries in these rows and columns among the factors; None if one has no room."""
        size, position = len(self.unknowns), positions(self.unknowns)
        known = np.repeat(np.arange(2 * size), np.diff(self.starts)) * size + self.columns
        wanted = _keys(position[ends[0]], position[ends[1]], size)
        places = known.searchsorted(wanted).clip(max=len(known) - 1)
        return places.astype(np.uint32) if (known[places] == wanted).all() else None


def ordered(ends: np.ndarray, states: np.ndarray, zeros: int, touched: np.ndarray) -> Ordering:
    """For a matrix with entries in these rows and columns of the state vector.

    The zero sequence is the entries from `zeros` on. The devices read or write those `touched`.
    """
    unknowns = np.flatnonzero(np.bincount(np.append(ends, states)))
    size, own = len(unknowns), np.arange(len(unknowns))
    rows, columns = positions(unknowns)[ends]
    # In an M-matrix nothing cancels, so its factors show every entry that can fill.
    values = np.concatenate([-np.ones(len(rows)), np.bincount(rows, minlength=size) + 1e-3])
    model = Triplets(np.append(columns, own), np.append(rows, own), values).matrix(size).T
    options = {"SymmetricMode": True, "Equil": False}
    lu = splu(model, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
    unknowns = unknowns[np.argsort(lu.perm_c)]
    factors = listed(lu.L).plus(listed(lu.U))
    reached = _reached(factors, np.flatnonzero(np.isin(unknowns, touched, kind="table")), size)
    parts = np.where(unknowns >= zeros, 2, reached)
    order = np.argsort(parts, kind="stable")
    place, kept = positions(order), factors.rows != factors.columns
    keys = _keys(place[factors.rows[kept]], place[factors.columns[kept]], size)
    rows, columns = np.divmod(np.sort(np.append(keys, _keys(own, own, size))), size)
    starts = rows.searchsorted(np.arange(2 * size + 1))
    return Ordering(
        unknowns[order].astype(np.uint32),
        int((parts == 0).sum()),
        int((parts < 2).sum()),
        starts.astype(np.uint32),
        columns.astype(np.uint32),
    )


def _reached(factors: Triplets, first: np.ndarray, size: int) -> np.ndarray:
    """Whether each unknown is one of the `first`, or their elimination leads to it."""
    earlier, later = np.minimum(*factors[:2]), np.maximum(*factors[:2])
    links = np.append(earlier, np.full(len(first), size)), np.append(later, first)
    graph = sparse.csr_array((np.ones(len(links[0])), links), (size + 1, size + 1))
    reached = np.zeros(size + 1, dtype=bool)
    reached[breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached[:size]


def positions(unknowns: np.ndarray) -> np.ndarray:
    """For each entry of the state vector, which unknown it is; -1 if none."""
    position = np.full(int(unknowns.max()) + 1, -1)
    position[unknowns] = np.arange(len(unknowns))
    return position


def _keys(rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    """Numbers that rise along the factors."""
    return (rows + size * (columns > rows)) * size + columns
