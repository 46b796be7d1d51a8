"""Matrices as lists of entries. An interval takes dozens of small steps, each too dear in scipy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse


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
        return Triplets(*map(np.concatenate, zip(self, *others, strict=True)))

    def times(self, factors: np.ndarray | float) -> Triplets:
        """Entry by entry."""
        return self._replace(values=self.values * factors)

    def transposed(self) -> Triplets:
        return Triplets(self.columns, self.rows, self.values)

    def diagonal(self, size: int) -> np.ndarray:
        return np.bincount(self.rows, self.values * (self.rows == self.columns), size)

    def applied(self, vector: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows, self.values * vector[self.columns], len(vector))

    def dense_rows(self, rows: np.ndarray, size: int) -> np.ndarray:
        entry, row = np.nonzero(self.rows[:, None] == rows)
        found = np.bincount(row * size + self.columns[entry], self.values[entry], len(rows) * size)
        return found.reshape(len(rows), size).astype(float, copy=False)

    def matrix(self, size: int) -> sparse.csr_array:
        matrix = sparse.csr_array((self.values, (self.rows, self.columns)), (size, size))
        matrix.eliminate_zeros()
        return matrix


NOTHING = Triplets(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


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
        scaled = other.times(self.diagonal[other.rows])
        if not len(self.places):
            return scaled
        at = np.full(len(self.diagonal), -1)
        at[self.places] = np.arange(len(self.places))
        inside = np.flatnonzero(at[other.rows] >= 0)
        mixed = self.block[:, at[other.rows[inside]]] * other.values[inside]
        return scaled.plus(Triplets.of(mixed, self.places, other.columns[inside]))

    def around(self, other: Triplets) -> Triplets:
        """This matrix times the other times this one."""
        turned = self._replace(block=self.block.T)
        return turned.before(self.before(other).transposed()).transposed()
