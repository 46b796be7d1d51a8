"""Shift-and-invert Arnoldi for four shifts at once.

ARPACK and LAPACK would take as long for one look as the rest of a run on 39 buses.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from hmmlab.compile.intrinsics import load4, store, times, times_plus
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.structs import Struct
from hmmlab.solvers.auto.shifted import PARTS, SHIFTS, Shifted, factorise, solve, times_mass

_MOST_SWEEPS = 30  # for one eigenvalue


class Krylov(Struct):
    """A space of some size; the last four are by lane."""

    basis: np.ndarray  # (size + 1, unknown, PARTS)
    overlaps: np.ndarray  # (size + 1, size, PARTS)
    work: np.ndarray  # (size + 2, size)
    hessenberg: np.ndarray
    values: np.ndarray  # Ritz values, as eigenvalues of the Jacobian
    radii: np.ndarray  # how far off each may be
    vectors: np.ndarray  # (value, basis vector)


def new_krylov(basis: np.ndarray, size: int) -> Krylov:
    square, values = np.zeros((2, SHIFTS, size, size), complex), np.zeros((SHIFTS, size), complex)
    overlaps, work = np.zeros((size + 1, size, PARTS)), np.zeros((size + 2, size), complex)
    return Krylov(basis, overlaps, work, square[0], values, np.zeros((SHIFTS, size)), square[1])


def ritz_vector(krylov: Krylov, lane: int, k: int) -> np.ndarray:
    """Of length 1, if the basis is orthogonal."""
    weights = krylov.vectors[lane, k] / np.linalg.norm(krylov.vectors[lane, k])
    basis = krylov.basis[: len(weights)]
    # All lanes at once, since picking one out of the basis would cost more.
    re, im = np.tensordot([weights.real, weights.imag], basis, 1)[..., lane::SHIFTS]
    return re[:, 0] - im[:, 1] + 1j * (re[:, 1] + im[:, 0])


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


@internal
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@internal
def _inverse(z: complex) -> complex:
    size = _square(z) + 1e-300
    return complex(z.real / size, -z.imag / size)


@internal
def _deflate(h: np.ndarray, last: int) -> None:
    """QR sweeps with Wilkinson's shift, until h[last, last] is an eigenvalue."""
    cosines, sines = h[len(h) - 2], h[len(h) - 1]
    for _ in range(_MOST_SWEEPS):
        a, b, c, d = h[last - 1, last - 1], h[last - 1, last], h[last, last - 1], h[last, last]
        if _square(c) <= 1e-26 * (_square(a) + _square(d)):
            return
        half = 0.5 * (a - d)
        root = cmath.sqrt(half * half + b * c)
        shift = d + half + (root if _square(half + root) < _square(half - root) else -root)
        for k in range(last + 1):
            h[k, k] -= shift
        for k in range(last):
            factor = 1 / math.sqrt(_square(h[k, k]) + _square(h[k + 1, k]) + 1e-300)
            cos, sin = h[k, k] * factor, h[k + 1, k] * factor
            cosines[k], sines[k] = cos, sin
            for j in range(k, last + 1):
                upper, lower = h[k, j], h[k + 1, j]
                h[k, j] = cos.conjugate() * upper + sin.conjugate() * lower
                h[k + 1, j] = cos * lower - sin * upper
        for k in range(last):
            cos, sin = cosines[k], sines[k]
            for i in range(k + 2):
                left, right = h[i, k], h[i, k + 1]
                h[i, k] = left * cos + right * sin
                h[i, k + 1] = right * cos.conjugate() - left * sin.conjugate()
        for k in range(last + 1):
            h[k, k] += shift


@internal
def _ritz_pairs(krylov: Krylov, lane: int, shift: complex) -> None:
    h, work, overlaps = krylov.hessenberg[lane], krylov.work, krylov.overlaps
    size = len(h)
    for i in range(size):
        for j in range(size):
            work[i, j] = h[i, j] = complex(overlaps[i, j, lane], overlaps[i, j, lane + SHIFTS])
    for last in range(size - 1, 0, -1):
        _deflate(work, last)
    for k in range(size):
        # Hyman's recurrence, from the last entry up.
        ritz, vector, length = work[k, k], krylov.vectors[lane, k], 1.0
        vector[size - 1] = 1.0
        for i in range(size - 1, 0, -1):
            total = ritz * vector[i]
            for j in range(i, size):
                total -= h[i, j] * vector[j]
            vector[i - 1] = total * (1 / h[i, i - 1].real)
            length += _square(vector[i - 1])
        krylov.values[lane, k] = shift - _inverse(ritz)
        krylov.radii[lane, k] = overlaps[size, size - 1, lane] / (math.sqrt(length) * _square(ritz))


@compiled
def arnoldi(solver: Shifted, shifts: np.ndarray, scale: np.ndarray, krylov: Krylov) -> None:
    """From the first vector of the basis. Its vectors are the first unknowns times `scale`."""
    x, spare, count = solver.x, solver.spare, len(scale)
    basis, overlaps = krylov.basis, krylov.overlaps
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
    for lane in range(SHIFTS):
        _ritz_pairs(krylov, lane, shifts[lane])
