"""Sparse triangular solves on the α β pairs of the state vector, in 2 × 2 blocks."""

from __future__ import annotations

import numpy as np

from hmmlab.compile.intrinsics import load2, store, times_plus
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.structs import Struct


class Blocks(Struct):
    """Blocks of a sparse matrix, in the order in which to apply them."""

    places: np.ndarray  # (block, 2): its first row and column
    weights: np.ndarray  # (block, column, row)

    def before(self, end: int) -> Blocks:
        kept = self.places[:, 0] < end
        return Blocks(self.places[kept], self.weights[kept])


def blocks(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> Blocks:
    """From the numbers of pairs, and weights by (block, row, column)."""
    places = 2 * np.column_stack([rows, columns]).astype(np.uint32)
    return Blocks(places, np.ascontiguousarray(weights.transpose(0, 2, 1)))


def schedule(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """An order for a triangle's entries: each after those of its column's row, few right after."""
    rows, columns = rows.astype(np.int64), columns.astype(np.int64)
    turn = np.argsort(columns * np.sign(rows - columns), kind="stable")
    levels = np.zeros(max(rows.max(initial=0), columns.max(initial=0)) + 1, dtype=np.int64)
    _find_levels(rows[turn], columns[turn], levels)
    return turn[np.argsort(levels[columns[turn]], kind="stable")]


@compiled
def _find_levels(rows: np.ndarray, columns: np.ndarray, levels: np.ndarray) -> None:
    for i in range(len(rows)):
        levels[rows[i]] = max(levels[rows[i]], levels[columns[i]] + 1)


@internal
def substitute(triangle: Blocks, x: np.ndarray) -> None:
    """Add each block times its column's pair to its row's pair, in place."""
    places, weights = triangle.places, triangle.weights
    for i in range(len(places)):
        at, source = places[i, 0], places[i, 1]
        total = times_plus(load2(weights, 4 * i), x[source], load2(x, at))
        store(x, at, times_plus(load2(weights, 4 * i + 2), x[source + np.uint32(1)], total))
