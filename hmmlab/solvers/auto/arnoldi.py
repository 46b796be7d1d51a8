"""Shift-and-invert Arnoldi for four shifts at once, several times as fast as ARPACK."""

from __future__ import annotations

import math

import numpy as np

from hmmlab.compile.intrinsics import load4, store, times, times_plus
from hmmlab.compile.jit import compiled, internal
from hmmlab.solvers.auto.shifted import PARTS, SHIFTS, Shifted, factorise, solve, times_mass


@internal
def _orthogonalise(new: np.ndarray, old: np.ndarray, overlap: np.ndarray) -> None:
    rr = ii = ri = ir = times(load4(old, 0), 0.0)
    for at in range(0, old.size, PARTS):
        old_re, old_im = load4(old, at), load4(old, at + SHIFTS)
        new_re, new_im = load4(new, at), load4(new, at + SHIFTS)
        rr, ii = times_plus(old_re, new_re, rr), times_plus(old_im, new_im, ii)
        ri, ir = times_plus(old_re, new_im, ri), times_plus(old_im, new_re, ir)
    re, im = times_plus(ii, 1.0, rr), times_plus(ir, -1.0, ri)
    store(overlap, 0, re)
    store(overlap, SHIFTS, im)
    less_re, less_im = times(re, -1.0), times(im, -1.0)
    for at in range(0, old.size, PARTS):
        old_re, old_im = load4(old, at), load4(old, at + SHIFTS)
        store(new, at, times_plus(old_im, im, times_plus(old_re, less_re, load4(new, at))))
        other = times_plus(old_im, less_re, load4(new, at + SHIFTS))
        store(new, at + SHIFTS, times_plus(old_re, less_im, other))


@internal
def _normalise(vector: np.ndarray, sizes: np.ndarray) -> None:
    total = times(load4(vector, 0), 0.0)
    for at in range(0, vector.size, SHIFTS):
        total = times_plus(load4(vector, at), load4(vector, at), total)
    store(sizes, 0, total)
    for lane in range(SHIFTS):
        sizes[lane] = math.sqrt(sizes[lane] + 1e-300)
        sizes[lane + SHIFTS] = 1 / sizes[lane]
    factor = load4(sizes, SHIFTS)
    for at in range(0, vector.size, SHIFTS):
        store(vector, at, times(load4(vector, at), factor))
    store(sizes, SHIFTS, times(factor, 0.0))


@compiled
def arnoldi(
    solver: Shifted, shifts: np.ndarray, scale: np.ndarray, basis: np.ndarray, overlaps: np.ndarray
) -> None:
    """Fill `basis` from its first vector, and the Hessenberg matrix `overlaps`.

    The vectors are the first unknowns times `scale`, and each entry is a number of `shifted`.
    """
    x, spare, count = solver.x, solver.spare, len(scale)
    factorise(solver, shifts, 1.0, count)
    _normalise(basis[0], overlaps[1, 0])
    for j in range(overlaps.shape[1]):
        old, new = basis[j], basis[j + 1]
        for i in range(count):
            factor = solver.moving[i] / scale[i]
            for at in (PARTS * i, PARTS * i + SHIFTS):
                store(spare, at, times(load4(old, at), factor))
        times_mass(solver, count)
        solve(solver, count)
        for i in range(count):
            factor = solver.moving[i] * scale[i]
            for at in (PARTS * i, PARTS * i + SHIFTS):
                store(new, at, times(load4(x, at), factor))
        for k in range(j + 1):
            _orthogonalise(new, basis[k], overlaps[k, j])
        _normalise(new, overlaps[j + 1, j])
