"""The search for growing modes, which a long implicit step would damp without a trace.

Shift-and-invert Arnoldi runs in four bands from 1 Hz to some kHz. Each Ritz value that may lie in
the right half-plane is then followed up with a shift beside it, until it is known to be a mode.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hmmlab.compile.intrinsics import load2, store, times, times_plus
from hmmlab.compile.jit import compiled, internal
from hmmlab.solvers.shifted import PARTS, Shifted, factorise, solve
from hmmlab.system.layout import aligned

LEAST_GROWTH = 0.01  # 1/s; a lossless loop has 0, give or take rounding
_SLOWEST = 0.5  # rad/s; below it lie the free angle and held limiters, and steps resolve it
_SHIFTS = ((6 + 12j, 40 + 80j), (250 + 450j, 2000 + 3000j))
_FOLLOW_UP_SIZE = 8
_MOST_FOLLOW_UPS = 12
_CONVERGED = 1e-5  # of a mode's size


class Mode(NamedTuple):
    eigenvalue: complex
    shape: np.ndarray  # by unknown of the solver


@internal
def _orthogonalise(new: np.ndarray, old: np.ndarray, overlap: np.ndarray) -> None:
    rr = ii = ri = ir = times(load2(old, 0), 0.0)
    for at in range(0, old.size, PARTS):
        old_re, old_im = load2(old, at), load2(old, at + 2)
        new_re, new_im = load2(new, at), load2(new, at + 2)
        rr, ii = times_plus(old_re, new_re, rr), times_plus(old_im, new_im, ii)
        ri, ir = times_plus(old_re, new_im, ri), times_plus(old_im, new_re, ir)
    re, im = times_plus(ii, 1.0, rr), times_plus(ir, -1.0, ri)
    store(overlap, 0, re)
    store(overlap, 2, im)
    less_re, less_im = times(re, -1.0), times(im, -1.0)
    for at in range(0, old.size, PARTS):
        old_re, old_im = load2(old, at), load2(old, at + 2)
        store(new, at, times_plus(old_im, im, times_plus(old_re, less_re, load2(new, at))))
        other = times_plus(old_im, less_re, load2(new, at + 2))
        store(new, at + 2, times_plus(old_re, less_im, other))


@internal
def _normalise(vector: np.ndarray, sizes: np.ndarray) -> None:
    first = second = 1e-300
    for i in range(len(vector)):
        first += vector[i, 0] ** 2 + vector[i, 2] ** 2
        second += vector[i, 1] ** 2 + vector[i, 3] ** 2
    sizes[0], sizes[1] = math.sqrt(first), math.sqrt(second)
    first, second = 1 / sizes[0], 1 / sizes[1]
    for i in range(len(vector)):
        vector[i, 0], vector[i, 1] = vector[i, 0] * first, vector[i, 1] * second
        vector[i, 2], vector[i, 3] = vector[i, 2] * first, vector[i, 3] * second


@compiled
def _arnoldi(
    solver: Shifted,
    first: complex,
    second: complex,
    scale: np.ndarray,
    basis: np.ndarray,
    hessenberg: np.ndarray,
) -> None:
    """From basis[0], for both shifts. Vectors are held times `scale`."""
    factorise(solver, first, second)
    x = solver.x
    _normalise(basis[0], hessenberg[0, 0])
    for j in range(hessenberg.shape[1]):
        old, new = basis[j], basis[j + 1]
        for i in range(len(x)):
            factor = solver.moving[i] / scale[i]
            for part in range(PARTS):
                x[i, part] = old[i, part] * factor
        solve(solver)
        for i in range(len(x)):
            factor = solver.moving[i] * scale[i]
            for part in range(PARTS):
                new[i, part] = x[i, part] * factor
        for k in range(j + 1):
            _orthogonalise(new, basis[k], hessenberg[k, j])
        _normalise(new, hessenberg[j + 1, j])


class _Guess(NamedTuple):
    eigenvalue: complex
    radius: float  # how far off it may be
    vector: np.ndarray


class Guard:
    """`scale` makes the unknowns' sizes comparable, which keeps false guesses few."""

    def __init__(self, solver: Shifted, scale: np.ndarray) -> None:
        self.solver, self.scale = solver, scale
        states = int(solver.moving.sum())
        self._size = min(round(4 * math.log(states + 1)), states)
        self._basis = aligned(self._size + 1, len(scale), PARTS)
        self._start = np.random.default_rng(0).standard_normal((len(scale), PARTS))
        self._start *= solver.moving[:, None]

    def growing_modes(self) -> list[Mode]:
        """Of the Jacobian whose values the solver holds; the fastest to grow first."""
        guesses = []
        for shifts in _SHIFTS:
            self._basis[0] = self._start
            guesses += self._suspects(shifts, self._size)
        guesses.sort(key=lambda guess: guess.radius / abs(guess.eigenvalue))
        modes: list[Mode] = []
        budget = _MOST_FOLLOW_UPS
        while guesses:
            guess = guesses.pop(0)
            value, near = guess.eigenvalue, max(guess.radius, 1e-3 * abs(guess.eigenvalue))
            if any(abs(mode.eigenvalue - value) < near for mode in modes):
                continue
            if guess.radius < _CONVERGED * abs(value):
                if value.real > LEAST_GROWTH:
                    modes.append(Mode(value, guess.vector / self.scale))
            elif budget:
                budget -= 1
                guesses[:0] = self._follow_up(guess)
        return sorted(modes, key=lambda mode: -mode.eigenvalue.real)

    def _follow_up(self, guess: _Guess) -> list[_Guess]:
        value = guess.eigenvalue
        close = complex(max(value.real, 0) + 1e-3 * abs(value), value.imag)
        self._basis[0, :, :2] = guess.vector.real[:, None]
        self._basis[0, :, 2:] = guess.vector.imag[:, None]
        found = self._suspects((close, close), min(_FOLLOW_UP_SIZE, self._size), lanes=1)
        return sorted(found, key=lambda guess: guess.radius)[:1]

    def _suspects(self, shifts: tuple[complex, complex], size: int, lanes: int = 2) -> list[_Guess]:
        parts = np.zeros((size + 1, size, PARTS))
        _arnoldi(self.solver, *shifts, self.scale, self._basis, parts)
        found = []
        for lane in range(lanes):
            hessenberg = parts[..., lane] + 1j * parts[..., lane + 2]
            ritz, vectors = np.linalg.eig(hessenberg[:-1])
            values = shifts[lane] - 1 / ritz
            radii = abs(hessenberg[-1, -1] * vectors[-1] / ritz**2)
            suspect = (
                (values.real > LEAST_GROWTH) & (abs(values) > _SLOWEST) & (values.imag > -radii)
            )
            suspect &= radii < abs(values)
            for k in np.flatnonzero(suspect):
                both = np.tensordot([vectors[:, k].real, vectors[:, k].imag], self._basis[:size], 1)
                vector = (
                    both[0, :, lane]
                    - both[1, :, lane + 2]
                    + 1j * (both[0, :, lane + 2] + both[1, :, lane])
                )
                found.append(_Guess(complex(values[k]), float(radii[k]), vector))
        return found
