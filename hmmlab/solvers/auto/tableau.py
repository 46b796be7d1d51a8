"""The constants of the eight-stage Radau IIA method, of order 15.

In the eigenvectors of its matrix, the equations of the stages split into four complex ones. So a
state's eight changes over a step are also one number of `shifted`: their split form.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial

from hmmlab.compile.intrinsics import times, times_plus
from hmmlab.compile.jit import inlined
from hmmlab.solvers.auto.shifted import PARTS, number

STAGES = PARTS
NODES = (np.append(legendre.legroots([0] * (STAGES - 1) + [-1, 1])[:-1], 1.0) + 1) / 2


def _slopes() -> np.ndarray:
    """From the stages' changes to their slopes, over a step of length 1."""
    points = np.append(0.0, NODES)
    gaps = points[:, None] - points + np.eye(STAGES + 1)
    weights = gaps.prod(axis=1)
    slopes = weights[:, None] / weights / gaps - np.eye(STAGES + 1)
    return (slopes - np.diag(slopes.sum(axis=1)))[1:, 1:]


def _lagrange(k: int) -> np.ndarray:
    others = np.append(0.0, np.delete(NODES, k))
    return polynomial.polyfromroots(others)[1:] / np.prod(NODES[k] - others)


_ROOTS, _VECTORS = np.linalg.eig(_slopes())
ROOTS, _KEPT = _ROOTS[_ROOTS.imag > 0], _VECTORS[:, _ROOTS.imag > 0]
# Each matrix is kept by column, as `apply` reads it.
FROM_SPLIT = np.vstack([_KEPT.real.T, -_KEPT.imag.T]).copy(order="C")
TO_SPLIT = np.linalg.inv(FROM_SPLIT).copy(order="C")
SPLIT_TO_SLOPES = FROM_SPLIT @ _slopes().T
# To the polynomial's coefficients of s to s⁸.
TO_POWERS = np.array([_lagrange(k) for k in range(STAGES)])
SPLIT_TO_POWERS = FROM_SPLIT @ TO_POWERS
SPLIT_ONES = TO_SPLIT.sum(axis=0)
LAST_LEGENDRE = 1 / 12870  # the coefficient of the eighth Legendre polynomial in s⁸


@inlined
def last_legendres(seventh: float, eighth: float) -> tuple[float, float]:
    """The sizes of the last two Legendre polynomials, from the coefficients of s⁷ and s⁸."""
    return abs(seventh + 4 * eighth) * (1 / 3432), abs(eighth) * LAST_LEGENDRE


@inlined
def apply(matrix: np.ndarray, values: np.ndarray, first: int, stride: int) -> Any:
    """The matrix times eight entries of `values`, by their flat index."""
    even = times(number(matrix, 0), values.flat[first])
    odd = times(number(matrix, 1), values.flat[first + stride])
    for k in range(2, STAGES, 2):
        even = times_plus(number(matrix, k), values.flat[first + k * stride], even)
        odd = times_plus(number(matrix, k + 1), values.flat[first + (k + 1) * stride], odd)
    return times_plus(even, 1.0, odd)
