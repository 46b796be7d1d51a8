"""Shift-and-invert Arnoldi for four shifts at once, several times as fast as ARPACK."""

from __future__ import annotations

import math

import numpy as np

from hmmlab.compile.intrinsics import inverse, store, swap_halves, times, times_plus
from hmmlab.compile.jit import compiled, internal
from hmmlab.solvers.auto.shifted import (
    PARTS,
    SHIFTS,
    Shifted,
    conjugate,
    factorise,
    number,
    parts,
    product,
    solve,
    times_mass,
)


@internal
def _subtract(new: np.ndarray, old: np.ndarray, ahead: np.ndarray, overlaps: np.ndarray) -> None:
    """new -= overlaps[0] × old, and its overlap with `ahead` into overlaps[1], in one pass."""
    re, im = parts(overlaps, 0)
    re, im = times(re, -1.0), conjugate(im)
    direct = crossed = times(re, 0.0)
    for i in range(len(new)):
        left = times_plus(number(old, i), re, number(new, i))
        left = times_plus(swap_halves(number(old, i)), im, left)
        store(new, PARTS * i, left)
        direct = times_plus(number(ahead, i), left, direct)
        crossed = times_plus(number(ahead, i), swap_halves(left), crossed)
    store(overlaps, PARTS, direct)
    store(overlaps, 2 * PARTS, crossed)
    for lane in range(SHIFTS):
        overlaps[1, lane] += overlaps[1, lane + SHIFTS]
        overlaps[1, lane + SHIFTS] = overlaps[2, lane] - overlaps[2, lane + SHIFTS]
    store(overlaps, 2 * PARTS, times(re, 0.0))


@internal
def _normalise(vector: np.ndarray, square: np.ndarray) -> None:
    """`square` is its overlap with itself, and becomes its length."""
    for lane in range(SHIFTS):
        square[0, lane], square[0, lane + SHIFTS] = math.sqrt(square[0, lane] + 1e-300), 0.0
    factor = inverse(parts(square, 0)[0])
    for i in range(len(vector)):
        store(vector, PARTS * i, times(number(vector, i), factor))


@compiled
def arnoldi(
    solver: Shifted, shifts: np.ndarray, scale: np.ndarray, basis: np.ndarray, overlaps: np.ndarray
) -> None:
    """Fill `basis` from its first vector. Column j of the Hessenberg matrix is overlaps[j + 1, 1:].

    The vectors are the first unknowns times `scale`, and each entry is a number of `shifted`.
    `overlaps` must be zero, and have rows that are two longer than the basis.
    """
    count = len(scale)
    factorise(solver, shifts, 1.0, count)
    for j in range(len(basis)):
        new = basis[j]
        if j:
            for i in range(count):
                old = times(number(basis[j - 1], i), solver.moving[i] / scale[i])
                store(solver.spare, PARTS * i, old)
            times_mass(solver, count)
            solve(solver, 0, count)
            for i in range(count):
                store(new, PARTS * i, times(number(solver.x, i), solver.moving[i] * scale[i]))
        for k in range(j + 1):  # modified Gram-Schmidt, whose first pass subtracts nothing
            _subtract(new, basis[max(k - 1, 0)], basis[k], overlaps[j, k:])
        _normalise(new, overlaps[j, j + 1 :])


@compiled
def combine(basis: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Add the first vectors of the basis to `out`, times these numbers."""
    for k in range(len(weights)):
        for i in range(len(out)):
            term = product(weights, k, number(basis[k], i))
            store(out, PARTS * i, times_plus(term, 1.0, number(out, i)))
