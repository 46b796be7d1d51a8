"""Matrices as lists of entries. An interval takes dozens of small steps, each too dear in scipy."""

from __future__ import annotations

import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hmmlab.compile.jit import compiled


class Triplets(NamedTuple):
    """Repeated entries add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, dense: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Triplets:
        """A block that lies in these rows and columns."""
        row, column = dense.nonzero()
        return cls(rows[row], columns[column], dense[row, column])

    def plus(self, *others: Triplets) -> Triplets:
        if not (parts := [other for other in others if len(other.rows)]):
            return self
        return Triplets(*map(np.concatenate, zip(self, *parts, strict=True)))

    def times(self, factors: np.ndarray | float) -> Triplets:
        """Entry by entry."""
        return Triplets(self.rows, self.columns, self.values * factors)

    def transposed(self) -> Triplets:
        return Triplets(self.columns, self.rows, self.values)

    def diagonal(self, size: int) -> np.ndarray:
        return np.bincount(self.rows, self.values * (self.rows == self.columns), size)

    def applied(self, vector: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows, self.values * vector[self.columns], len(vector))

    def dense_rows(self, rows: np.ndarray, size: int) -> np.ndarray:
        entry, row = _among(self.rows, rows, size)
        found = np.bincount(row * size + self.columns[entry], self.values[entry], len(rows) * size)
        return found.reshape(len(rows), size).astype(float, copy=False)

    def summed(self, size: int) -> Triplets:
        """In order, and with no entry twice. Matrices that build on them are then quicker made."""
        return listed(self.matrix(size))

    def matrix(self, size: int) -> sparse.csr_array:
        """In canonical form, with no entry that is zero."""
        rows, columns, values = map(np.ascontiguousarray, self)
        starts, indices, data = (
            np.zeros(size + 1, int),
            np.empty(len(rows), int),
            np.empty(len(rows)),
        )
        count = _compress(rows, columns, values, starts, indices, data)
        matrix = copy.copy(_empty(size))  # the constructor's checks take longer than all of this
        matrix.data, matrix.indices, matrix.indptr = data[:count], indices[:count], starts
        matrix.has_canonical_format = True
        return matrix


NOTHING = Triplets(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


def listed(matrix: sparse.csr_array | sparse.csc_array) -> Triplets:
    """In the order in which it stores them."""
    lines = np.arange(len(matrix.indptr) - 1).repeat(np.diff(matrix.indptr))
    found = Triplets(lines, matrix.indices.astype(np.int64, copy=False), matrix.data)
    return found if matrix.format == "csr" else found.transposed()


class Local(NamedTuple):
    """A diagonal matrix but for one dense block, at whose `places` the `diagonal` is zero."""

    diagonal: np.ndarray
    places: np.ndarray
    block: np.ndarray

    def applied(self, vector: np.ndarray) -> np.ndarray:
        found = self.diagonal * vector
        found[self.places] = self.block @ vector[self.places]
        return found

    def before(self, other: Triplets) -> Triplets:
        """This matrix times the other."""
        return other.times(self.diagonal[other.rows]).plus(self._mixed(self.block, other))

    def around(self, other: Triplets, *added: Triplets) -> Triplets:
        """This matrix times the other times this one, plus some more."""
        left = other.times(self.diagonal[other.rows]), self._mixed(self.block, other)
        right = [self._mixed(self.block.T, part.transposed()).transposed() for part in left]
        first, second = (part.times(self.diagonal[part.columns]) for part in left)
        return first.plus(second, *right, *added)

    def _mixed(self, block: np.ndarray, other: Triplets) -> Triplets:
        """A block at `places` times the other."""
        if not (len(other.rows) and block.any()):
            return NOTHING
        entry, row = _among(other.rows, self.places, len(self.diagonal))
        return Triplets.of(block[:, row] * other.values[entry], self.places, other.columns[entry])


@lru_cache(maxsize=1)
def _empty(size: int) -> sparse.csr_array:
    return sparse.csr_array((size, size))


def _among(rows: np.ndarray, wanted: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions of those rows that are wanted, and theirs among the wanted ones."""
    chosen, at = np.zeros(size, dtype=bool), np.empty(size, dtype=int)
    chosen[wanted], at[wanted] = True, np.arange(len(wanted))
    entry = chosen.take(rows).nonzero()[0]
    return entry, at[rows[entry]]


@compiled
def _compress(
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
) -> int:
    """Fill the last three as compressed rows. Returns how many entries those have."""
    for entry in range(len(rows)):
        starts[rows[entry] + 1] += 1
    total = 0
    for row in range(1, len(starts)):  # each row's start, in the place of its end
        starts[row], total = total, total + starts[row]
    for entry in range(len(rows)):
        at = starts[rows[entry] + 1]
        indices[at], data[at], starts[rows[entry] + 1] = columns[entry], values[entry], at + 1
    count = begin = 0
    for row in range(1, len(starts)):
        end = count
        for entry in range(begin, starts[row]):  # an insertion sort, since rows are short
            column, value, at = indices[entry], data[entry], end
            while at > count and indices[at - 1] > column:
                at -= 1
            if at > count and indices[at - 1] == column:
                data[at - 1] += value
            else:
                for later in range(end, at, -1):
                    indices[later], data[later] = indices[later - 1], data[later - 1]
                indices[at], data[at], end = column, value, end + 1
        for entry in range(count, end):
            indices[count], data[count] = indices[entry], data[entry]
            count += data[entry] != 0
        begin, starts[row] = starts[row], count
    return count
