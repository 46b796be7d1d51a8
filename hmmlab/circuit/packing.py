"""The circuit's matrix in the form that multiplies fastest.

α and β nearly always have the same pattern, so they share one vector instruction. Most rows have
a diagonal and two more entries, so those need no loop of their own, and go two rows at a time.
Loads are what it costs, so two indices share one integer.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from hmmlab.circuit.layout import Layout, aligned
from hmmlab.compile.intrinsics import join, load1, load2, load4, store, times, times_plus
from hmmlab.compile.jit import inlined
from hmmlab.compile.structs import Struct


class Entries(Struct):
    places: np.ndarray  # each entry's row and column
    weights: np.ndarray  # (entry, lane)


class Packed(Struct):
    """The rows of one sequence."""

    columns: np.ndarray  # for each two elements: their first neighbours, then their second
    weights: np.ndarray  # (two elements, 3, element, lane): the diagonal first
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
        entries(rows[rest], columns[rest], values[rest]),
        bool((zero_row != zero_column).any()),
    )


def entries(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> Entries:
    by_lane = weights[:, None] if weights.ndim == 1 else weights
    return Entries(_joined(rows, columns), np.ascontiguousarray(by_lane))


def entries_of(matrix: sparse.sparray) -> Entries:
    listed = matrix.tocoo()
    return entries(listed.row, listed.col, listed.data)


def _joined(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return low.astype(np.int64) | high.astype(np.int64) << 32


NO_ENTRIES = entries(np.zeros(0), np.zeros(0), np.zeros(0))


@inlined
def _halves(both: int) -> tuple[int, int]:
    return both & 0xFFFFFFFF, both >> 32


def _packed(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, start: int, elements: int, size: int
) -> Packed:
    elements += elements % 2  # the state vector has room for that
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
    neighbours = np.arange(start, span, size)[:, None].repeat(2, axis=1)
    neighbours[slots] = columns[near]
    weights[:, 1:][slots] = merged[near]
    # By rank, so that no entry waits for the one before it.
    far = np.argsort(rank, kind="stable")[near.sum() :]
    by_twos = aligned(elements // 2, 3, 2, size)
    by_twos[:] = weights.reshape(-1, 2, 3, size).swapaxes(1, 2)
    overflow = entries(rows[far], columns[far], merged[far])
    return Packed(_joined(neighbours[::2], neighbours[1::2]).ravel(), by_twos, overflow)


def _products(load: Any, load_both: Any, size: int) -> tuple[Any, Any]:
    @inlined
    def add(listed: Entries, state: np.ndarray, out: np.ndarray, scale: float) -> None:
        places, weights = listed.places, listed.weights
        for i in range(len(places)):
            at, column = _halves(places[i])
            term = times(load(weights, size * i), load(state, column))
            store(out, at, times_plus(term, scale, load(out, at)))

    @inlined
    def multiply(
        packed: Packed, start: int, state: np.ndarray, out: np.ndarray, scale: float
    ) -> None:
        columns, weights, overflow = packed.columns, packed.weights, packed.overflow
        for i in range(len(weights)):
            at, first = start + 2 * size * i, 6 * size * i
            total = times(load_both(weights, first), load_both(state, at))
            for slot in range(2):
                one, other = _halves(columns[2 * i + slot])
                weight = load_both(weights, first + 2 * size * (slot + 1))
                total = times_plus(weight, join(load(state, one), load(state, other)), total)
            store(out, at, times(total, scale))
        add(overflow, state, out, scale)

    return add, multiply


add_entries, multiply_zeros = _products(load1, load2, 1)
multiply_pairs = _products(load2, load4, 2)[1]
