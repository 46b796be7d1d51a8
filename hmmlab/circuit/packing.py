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
from hmmlab.compile.jit import compiled, inlined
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
    columns, values = matrix.indices.astype(np.int64), matrix.data
    zero_row, zero_column = rows >= layout.zeros, columns >= layout.zeros
    mixed = zero_row != zero_column
    rest = mixed | ~zero_row & ((rows ^ columns) & 1 == 1)
    starts, elements = matrix.indptr.astype(np.int64), elements + elements % 2  # there is room
    pairs, zeros = (
        _packed(starts, np.where(rest, -1, columns), values, first, elements, size)
        for first, size in ((layout.pairs, 2), (layout.zeros, 1))
    )
    return pairs, zeros, entries(rows[rest], columns[rest], values[rest]), bool(mixed.any())


def entries(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> Entries:
    by_lane = weights[:, None] if weights.ndim == 1 else weights
    return Entries(_joined(rows, columns), np.ascontiguousarray(by_lane))


def _joined(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return low.astype(np.int64) | high.astype(np.int64) << 32


NO_ENTRIES = entries(np.zeros(0), np.zeros(0), np.zeros(0))


@inlined
def _halves(both: int) -> tuple[int, int]:
    return both & 0xFFFFFFFF, both >> 32


def _packed(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, first: int, count: int, size: int
) -> Packed:
    """Of `count` elements, with `size` rows each from `first` on. A column of -1 is left out."""
    weights, most = aligned(count // 2, 3, 2, size), len(values)
    neighbours = np.repeat(np.arange(first, first + size * count, size), 2).reshape(-1, 2, 2)
    far, far_weights = np.empty((2, most), np.int64), np.zeros((most, size))
    slots = np.zeros(len(starts), np.int64)
    found = _fill(starts, columns, values, first, slots, neighbours, weights, far, far_weights)
    turn = np.argsort(far[1, :found], kind="stable")  # so that no entry waits for the one before
    overflow = Entries(far[0, turn], far_weights[turn])
    return Packed(_joined(neighbours[:, 0], neighbours[:, 1]).ravel(), weights, overflow)


@compiled
def _fill(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    first: int,
    slots: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    far: np.ndarray,
    far_weights: np.ndarray,
) -> int:
    """Returns how many entries overflow. `far` gets their places, and their ranks in their rows."""
    size, seen, found = weights.shape[3], 0, 0
    for element in range(2 * len(weights)):
        own, two, which, before = first + size * element, element >> 1, element & 1, seen
        for lane in range(size):
            for entry in range(starts[own + lane], starts[own + lane + 1]):
                column = columns[entry] - lane
                if column == own:
                    weights[two, 0, which, lane] = values[entry]
                elif column >= 0:
                    if slots[column] <= before:  # it numbers the neighbours of all rows, from 1
                        slots[column] = seen = seen + 1
                    rank = slots[column] - before - 1
                    if rank < 2:
                        neighbours[two, which, rank] = column
                        weights[two, 1 + rank, which, lane] = values[entry]
                    else:
                        at = found + rank - 2
                        far[0, at], far[1, at] = own | column << 32, rank
                        far_weights[at, lane] = values[entry]
        found += max(seen - before - 2, 0)
    return found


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
