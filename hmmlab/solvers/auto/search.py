"""The search for growing modes, which a long implicit step would damp without a trace.

Arnoldi's method runs in bands from 1 Hz to the circuit's bandwidth. Each Ritz value that may lie in
the right half-plane is then refined with a shift beside it, until it proves a mode or not.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.layout import aligned
from hmmlab.solvers.auto.arnoldi import arnoldi, combine
from hmmlab.solvers.auto.shifted import PARTS, SHIFTS, Shifted
from hmmlab.solvers.auto.tuning import LEAST_GROWTH

_SLOWEST = 0.5  # rad/s; below it lie the free angle and held limiters, and steps resolve it
_BANDS = np.array([4 + 10j, 35 + 80j, 200 + 520j, 1200 + 3600j])
# A thorough search has these too, and goes on from the last in steps of `_BAND_RATIO`.
_FURTHER_BANDS, _BAND_RATIO = np.array([90 + 230j, 450 + 1400j, 1800 + 7500j, 3000 + 18000j]), 2.4
_REACH = 30.0  # times its shift: how far a search is believed
_LARGEST_SIZE, _REFINING_SIZE = 32, 8
_CONVERGED = 1e-6  # the radius, over its size, at which a Ritz value is a mode
# A Ritz value that may lie on either side is refined below this radius, in so many rounds.
_USUAL, _THOROUGH = (0.01, 24), (0.05, 100)


class Mode(NamedTuple):
    eigenvalue: complex
    shape: np.ndarray


class _RitzPair(NamedTuple):
    eigenvalue: complex
    radius: float
    vector: np.ndarray

    @property
    def error(self) -> float:
        return self.radius / abs(self.eigenvalue)


class ModeSearch:
    """`scale` makes the unknowns' sizes comparable, which keeps false guesses few."""

    def __init__(self, solver: Shifted, scale: np.ndarray, of_devices: np.ndarray) -> None:
        self.solver, self.scale = solver, scale
        states = int(solver.moving[: len(scale)].sum())
        # A mode's share of a random start falls with the grid's size, and rises geometrically.
        size = min(round(3.5 * math.log(states + 1)), max(states, 2), _LARGEST_SIZE)
        self._basis = aligned(size + 1, len(scale), PARTS, filled=False)
        self._start = np.random.default_rng(0).standard_normal((len(scale), PARTS))
        self._start *= of_devices[:, None]  # the circuit alone cannot make a mode grow

    def growing_modes(self, highest: float) -> list[Mode]:
        """Of the Jacobian whose values the solver holds, by its unknowns; the fastest first.

        The search is thorough up to `highest` rad/s, unless that is 0.
        """
        nearly, budget = _THOROUGH if highest else _USUAL
        bands = [*_BANDS, *_FURTHER_BANDS] if highest else list(_BANDS)
        while bands[-1].imag * _BAND_RATIO < highest:
            bands.append(bands[-1] * _BAND_RATIO)
        guesses = []
        for first in range(0, len(bands), SHIFTS):
            self._basis[0], shifts = self._start, np.array(bands[first : first + SHIFTS])
            for of_shift in self._suspects(len(self._basis) - 1, shifts, abs(shifts[-1]), nearly):
                guesses += of_shift
        guesses.sort(key=lambda guess: guess.error)
        modes: list[Mode] = []
        while guesses:
            unsure: list[_RitzPair] = []
            while guesses and len(unsure) < SHIFTS:
                guess = guesses.pop(0)
                value, near = guess.eigenvalue, max(guess.radius, 1e-4 * abs(guess.eigenvalue))
                if any(abs(mode.eigenvalue - value) < near for mode in modes):
                    continue
                if guess.error >= _CONVERGED:
                    unsure.append(guess)
                elif value.real > LEAST_GROWTH:
                    modes.append(Mode(value, guess.vector / self.scale))
            if unsure and budget:
                budget -= 1
                guesses[:0] = self._refine(unsure)
        return sorted(modes, key=lambda mode: -mode.eigenvalue.real)

    def _refine(self, guesses: list[_RitzPair]) -> list[_RitzPair]:
        """Each in a lane of its own. Returns the best new guess of each lane that has one."""
        values = np.array([guess.eigenvalue for guess in guesses])
        close = np.maximum(values.real, 0) + 1e-4 * abs(values) + 1j * values.imag
        for lane in range(SHIFTS):
            vector = guesses[lane % len(guesses)].vector
            self._basis[0, :, lane], self._basis[0, :, lane + SHIFTS] = vector.real, vector.imag
        size = min(_REFINING_SIZE, len(self._basis) - 1)
        found = self._suspects(size, close, abs(close)[:, None], _USUAL[0])
        return [min(own, key=lambda guess: guess.error) for own in found if own]

    @np.errstate(all="ignore")
    def _suspects(
        self, size: int, shifts: np.ndarray, furthest: np.ndarray, nearly: float
    ) -> list[list[_RitzPair]]:
        """The Ritz values that may be growing modes, by shift."""
        overlaps, lanes = np.zeros((size + 1, size + 3, PARTS)), len(shifts)
        basis = self._basis[: size + 1]
        arnoldi(self.solver, np.resize(shifts, SHIFTS), self.scale, basis, overlaps)
        found: list[list[_RitzPair]] = [[] for _ in shifts]
        overlaps = overlaps[1:, 1:-1].T
        hessenberg = (overlaps[:SHIFTS] + 1j * overlaps[SHIFTS:])[:lanes]
        hessenberg[~np.isfinite(hessenberg).all(axis=(1, 2))] = 0.0
        ritz = np.linalg.eigvals(hessenberg[:, :size])
        values = shifts[:, None] - 1 / ritz
        sizes = abs(values)
        near = (values.real > -nearly * sizes) & (sizes > _SLOWEST) & (sizes < _REACH * furthest)
        lane, k = np.nonzero(near & (values.imag > -0.3 * sizes))
        ritz, values, sizes = ritz[lane, k], values[lane, k], sizes[lane, k]
        # The few vectors that are wanted come cheapest from one step of inverse iteration.
        pencils = hessenberg[lane, :size] - (1 + 1e-14) * ritz[:, None, None] * np.eye(size)
        vectors = np.linalg.solve(pencils, np.eye(size, 1)[None])[..., 0]
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        radii = abs(hessenberg[lane, size, -1] * vectors[:, -1] / ritz**2)
        suspect = values.real + radii * (radii < nearly * sizes) > LEAST_GROWTH
        suspect &= (values.imag > -radii - 1e-9 * sizes) & (radii < 0.3 * sizes)
        queues = [np.flatnonzero(suspect & (lane == own)) for own in range(lanes)]
        for turn in range(max(map(len, queues))):  # one from each lane at a time
            chosen = [queue[turn] for queue in queues if turn < len(queue)]
            weights, sums = np.zeros((size, 2, SHIFTS)), aligned(len(self.scale), PARTS)
            weights[:, :, lane[chosen]] = np.stack(
                [vectors[chosen].T.real, vectors[chosen].T.imag], 1
            )
            combine(basis, weights.reshape(size, PARTS), sums)
            for i in chosen:
                vector = sums[:, lane[i]] + 1j * sums[:, lane[i] + SHIFTS]
                # Once a small system's space is used up, the basis repeats itself and sums cancel.
                if np.linalg.norm(vector) > 0.1:
                    found[lane[i]].append(_RitzPair(complex(values[i]), float(radii[i]), vector))
        return found
