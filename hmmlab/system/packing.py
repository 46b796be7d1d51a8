"""The circuit's matrix in the form that multiplies fastest.

α and β nearly always have the same pattern, so they share one vector instruction. Most rows have
a diagonal and two more entries, so those need no loop of their own.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hmmlab.compile.intrinsics import load1, load2, store, times, times_plus
from hmmlab.compile.jit import internal
from hmmlab.system.layout import Layout


class Entries(NamedTuple):
    places: np.ndarray  # (entry, 2): its row and column
    weights: np.ndarray  # (entry, lane)


class Packed(NamedTuple):
    """The rows of one sequence."""

    columns: np.ndarray  # (element, 2)
    weights: np.ndarray  # (element, 3, lane): the diagonal first
    overflow: Entries


def pack(
    matrix: sparse.csr_array, layout: Layout, elements: int
) -> tuple[Packed, Packed, Entries, bool]:
    """α β on α β, zero on zero, the rest, and whether the rest involves the zero sequence."""
    rows = np.repeat(np.arange(layout.width), np.diff(matrix.indptr))
    columns, values = matrix.indices, matrix.data
    zero_row, zero_column = rows >= layout.zeros, columns >= layout.zeros
    paired = ~zero_row & ~zero_column & ((rows ^ columns) & 1 == 0)
    zero = zero_row & zero_column
    rest = ~(paired | zero)
    return (
        _packed(rows[paired], columns[paired], values[paired], layout.pairs, elements, 2),
        _packed(rows[zero], columns[zero], values[zero], layout.zeros, elements, 1),
        _entries(rows[rest], columns[rest], values[rest, None]),
        bool((zero_row != zero_column).any()),
    )


def _entries(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> Entries:
    return Entries(
        np.column_stack([rows, columns]).astype(np.uint32), np.ascontiguousarray(weights)
    )


def _packed(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, start: int, elements: int, size: int
) -> Packed:
    lane, span = rows % size, start + size * elements
    places, entry = np.unique((rows - lane) * span + columns - lane, return_inverse=True)
    merged = np.zeros((len(places), size))
    merged[entry, lane] = values
    rows, columns = np.divmod(places, span)
    weights = np.zeros((elements, 3, size))
    diagonal = rows == columns
    weights[(rows[diagonal] - start) // size, 0] = merged[diagonal]
    rows, columns, merged = rows[~diagonal], columns[~diagonal], merged[~diagonal]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    near = rank < 2
    slots = (rows[near] - start) // size, rank[near]
    neighbours = np.arange(start, span, size, dtype=np.uint32)[:, None].repeat(2, axis=1)
    neighbours[slots] = columns[near]
    weights[:, 1:][slots] = merged[near]
    # By rank, so that no entry waits for the one before it.
    far = np.argsort(rank, kind="stable")[near.sum() :]
    return Packed(neighbours, weights, _entries(rows[far], columns[far], merged[far]))


def _products(load: Any, size: int) -> tuple[Any, Any]:
    @internal
    def add(entries: Entries, row: np.ndarray, out: np.ndarray, scale: float) -> None:
        places, weights = entries
        for i in range(len(places)):
            term, at = times(load(weights, size * i), load(row, places[i, 1])), places[i, 0]
            store(out, at, times_plus(term, scale, load(out, at)))

    @internal
    def multiply(
        packed: Packed, start: int, row: np.ndarray, out: np.ndarray, scale: float
    ) -> None:
        columns, weights, overflow = packed
        for i in range(len(columns)):
            at, first = start + size * i, 3 * size * i
            total = times(load(weights, first), load(row, at))
            total = times_plus(load(weights, first + size), load(row, columns[i, 0]), total)
            total = times_plus(load(weights, first + 2 * size), load(row, columns[i, 1]), total)
            store(out, at, times(total, scale))
        add(overflow, row, out, scale)

    return add, multiply


add_entries, multiply_zeros = _products(load1, 1)
multiply_pairs = _products(load2, 2)[1]
