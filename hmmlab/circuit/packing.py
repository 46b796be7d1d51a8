"""The circuit's matrix in the form that multiplies fastest: sliced ELLPACK.

A slice is four elements in a row, which share each vector instruction. It has as many entries off
the diagonal as its longest row, and the shorter ones are filled with zeros. α and β nearly always
have the same pattern, so they share an index and a load.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from hmmlab.circuit.layout import SLICE, Layout, aligned
from hmmlab.compile.intrinsics import (
    join,
    load1,
    load2,
    load4,
    load8,
    store,
    swap_neighbours,
    times,
    times_plus,
)
from hmmlab.compile.jit import compiled, inlined
from hmmlab.compile.structs import Struct


class Entries(Struct):
    places: np.ndarray  # each entry's row and column
    weights: np.ndarray


class Packed(Struct):
    """The rows of one sequence: α and β, or zero."""

    diagonal: np.ndarray  # (slice, part, element, part): on the part itself, then on the other
    lengths: np.ndarray  # how many entries each slice has
    columns: np.ndarray  # (entry, element)
    weights: np.ndarray  # (entry, element, part)


def pack(
    matrix: sparse.csr_array, layout: Layout, elements: int
) -> tuple[Packed, Packed, Entries, bool]:
    """α β on α β, zero on zero, the rest, and whether the rest involves the zero sequence."""
    starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    left, slices, found = np.full(len(columns), -1), -(-elements // SLICE), []
    for first, parts in ((layout.pairs, 2), (layout.zeros, 1)):
        most = starts[first + parts * SLICE * slices] - starts[first]
        own = Packed(
            aligned(slices, parts, SLICE, parts),
            np.empty(slices, np.uint32),
            np.empty((most, SLICE), np.uint32),
            aligned(most, SLICE, parts, filled=False),
        )
        _fill(starts, columns, matrix.data, layout, first, np.zeros(len(starts), int), own, left)
        found.append(own)
    rest = np.flatnonzero(left >= 0)
    rows, columns = left[rest], columns[rest]
    mixed = ((rows >= layout.zeros) != (columns >= layout.zeros)).any()
    return found[0], found[1], entries(rows, columns, matrix.data[rest]), bool(mixed)


def entries(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> Entries:
    return Entries(rows.astype(np.int64) | columns.astype(np.int64) << 32, weights)


def interleaved(count: int) -> np.ndarray:
    """An order that parts neighbours, so that no sum into a row waits for the one before it."""
    order = np.arange(count + -count % 64).reshape(-1, 8, 8).swapaxes(1, 2).ravel()
    return order[order < count]


NO_ENTRIES = entries(np.zeros(0), np.zeros(0), np.zeros(0))


@compiled
def _fill(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    layout: Layout,
    first: int,
    ranks: np.ndarray,
    packed: Packed,
    left: np.ndarray,
) -> None:
    """From the rows from `first` on. `left` gets the row of each entry that has no place."""
    parts, seen, begin, end = packed.weights.shape[2], 0, 0, 0
    for element in range(SLICE * len(packed.lengths)):
        own, block, lane, before = first + parts * element, element // SLICE, element % SLICE, seen
        begin = begin if lane else end
        for part in range(parts):
            for entry in range(starts[own + part], starts[own + part + 1]):
                column, other = columns[entry] - part, (columns[entry] - part) & (parts - 1)
                if 0 <= columns[entry] - own < parts:
                    packed.diagonal[block, other, lane, part] = values[entry]
                elif other or (column >= layout.zeros) != (own >= layout.zeros):
                    left[entry] = own + part
                else:
                    if ranks[column] <= before:  # it numbers the neighbours of all rows, from 1
                        ranks[column] = seen = seen + 1
                    at = begin + ranks[column] - before - 1
                    if at == end:
                        end += 1
                        for i in range(SLICE):
                            packed.columns[at, i] = own + parts * (i - lane)
                            packed.weights[at, i, 0] = packed.weights[at, i, parts - 1] = 0.0
                    packed.columns[at, lane], packed.weights[at, lane, part] = column, values[entry]
        packed.lengths[block] = end - begin


@inlined
def add_entries(listed: Entries, state: np.ndarray, out: np.ndarray, scale: float) -> None:
    places, weights = listed.places, listed.weights
    for i in range(len(places)):
        at = places[i] & 0xFFFFFFFF
        term = times(load1(state, places[i] >> 32), weights[i])
        store(out, at, times_plus(term, scale, load1(out, at)))


@inlined
def _own_pairs(diagonal: np.ndarray, i: int, x: Any) -> Any:
    across = times(load8(diagonal, 16 * i + 8), swap_neighbours(x))
    return times_plus(load8(diagonal, 16 * i), x, across)


@inlined
def _own_zeros(diagonal: np.ndarray, i: int, x: Any) -> Any:
    return times(load4(diagonal, SLICE * i), x)


def _product(on_diagonal: Any, load: Any, load_slice: Any, size: int) -> Any:
    @inlined
    def multiply(
        packed: Packed, start: int, state: np.ndarray, out: np.ndarray, scale: float
    ) -> None:
        columns, weights, lengths, e = packed.columns, packed.weights, packed.lengths, 0
        for i in range(len(lengths)):
            total = on_diagonal(packed.diagonal, i, load_slice(state, start + size * i))
            for _ in range(lengths[i]):
                at = SLICE * e
                low = join(load(state, columns.flat[at]), load(state, columns.flat[at + 1]))
                high = join(load(state, columns.flat[at + 2]), load(state, columns.flat[at + 3]))
                total = times_plus(load_slice(weights, size * e), join(low, high), total)
                e += 1
            store(out, start + size * i, times(total, scale))

    return multiply


multiply_pairs = _product(_own_pairs, load2, load8, 2 * SLICE)
multiply_zeros = _product(_own_zeros, load1, load4, SLICE)
