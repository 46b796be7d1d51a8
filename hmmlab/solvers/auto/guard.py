"""The search for growing modes, which a long implicit step would damp without a trace.

Arnoldi's method runs in four or eight bands from 1 Hz to some kHz. Each Ritz value that may lie in
the right half-plane is then followed up with a shift beside it, until it proves a mode or not.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.layout import aligned
from hmmlab.solvers.auto.arnoldi import Krylov, arnoldi, new_krylov, ritz_vector
from hmmlab.solvers.auto.shifted import PARTS, SHIFTS, Shifted

LEAST_GROWTH = 0.01  # 1/s; a lossless loop has 0, give or take rounding
_SLOWEST = 0.5  # rad/s; below it lie the free angle and held limiters, and steps resolve it
_BANDS = np.array([4 + 10j, 35 + 80j, 200 + 520j, 1200 + 3600j])
_FURTHER_BANDS = np.array([90 + 230j, 450 + 1400j, 1800 + 7500j, 3000 + 18000j])
_REACH = 30.0  # times its shift: how far a search is believed
_LARGEST_SIZE, _FOLLOW_UP_SIZE = 32, 8
_CONVERGED = 1e-6  # the radius, over its size, at which a Ritz value is a mode
# A Ritz value that may lie on either side is followed up below this radius, in so many rounds.
_USUAL, _THOROUGH = (0.01, 24), (0.05, 100)


class Mode(NamedTuple):
    eigenvalue: complex
    shape: np.ndarray


class _Guess(NamedTuple):
    eigenvalue: complex
    radius: float
    vector: np.ndarray

    @property
    def doubt(self) -> float:
        return self.radius / abs(self.eigenvalue)


class Guard:
    """`scale` makes the unknowns' sizes comparable, which keeps false guesses few."""

    def __init__(self, solver: Shifted, scale: np.ndarray, of_devices: np.ndarray) -> None:
        self.solver, self.scale = solver, scale
        states = int(solver.moving[: len(scale)].sum())
        # A mode's share of a random start falls with the grid's size, and rises geometrically.
        size = min(round(3.5 * math.log(states + 1)), max(states, 2), _LARGEST_SIZE)
        self._basis = aligned(size + 1, len(scale), PARTS)
        self._wide = new_krylov(self._basis, size)
        self._narrow = new_krylov(self._basis, min(_FOLLOW_UP_SIZE, size))
        self._start = np.random.default_rng(0).standard_normal((len(scale), PARTS))
        self._start *= of_devices[:, None]  # the circuit alone cannot make a mode grow

    def growing_modes(self, thorough: bool) -> list[Mode]:
        """Of the Jacobian whose values the solver holds, by its unknowns; the fastest first."""
        nearly, budget = _THOROUGH if thorough else _USUAL
        guesses = []
        for shifts in (_BANDS, _FURTHER_BANDS) if thorough else (_BANDS,):
            self._basis[0] = self._start
            for of_shift in self._suspects(self._wide, shifts, abs(shifts[-1]), nearly):
                guesses += of_shift
        guesses.sort(key=lambda guess: guess.doubt)
        modes: list[Mode] = []
        while guesses:
            unsure: list[_Guess] = []
            while guesses and len(unsure) < SHIFTS:
                guess = guesses.pop(0)
                value, near = guess.eigenvalue, max(guess.radius, 1e-4 * abs(guess.eigenvalue))
                if any(abs(mode.eigenvalue - value) < near for mode in modes):
                    continue
                if guess.doubt >= _CONVERGED:
                    unsure.append(guess)
                elif value.real > LEAST_GROWTH:
                    modes.append(Mode(value, guess.vector / self.scale))
            if unsure and budget:
                budget -= 1
                guesses[:0] = self._follow_up(unsure)
        return sorted(modes, key=lambda mode: -mode.eigenvalue.real)

    def _follow_up(self, guesses: list[_Guess]) -> list[_Guess]:
        """Each in a lane of its own. Returns the best new guess of each lane that has one."""
        values = np.array([guess.eigenvalue for guess in guesses])
        close = np.maximum(values.real, 0) + 1e-4 * abs(values) + 1j * values.imag
        for lane in range(SHIFTS):
            vector = guesses[lane % len(guesses)].vector
            self._basis[0, :, lane], self._basis[0, :, lane + SHIFTS] = vector.real, vector.imag
        found = self._suspects(self._narrow, close, abs(close)[:, None], _USUAL[0])
        return [min(own, key=lambda guess: guess.doubt) for own in found if own]

    @np.errstate(all="ignore")
    def _suspects(
        self, krylov: Krylov, shifts: np.ndarray, furthest: np.ndarray, nearly: float
    ) -> list[list[_Guess]]:
        """The Ritz values that may be growing modes, by shift."""
        arnoldi(self.solver, np.resize(shifts, SHIFTS), self.scale, krylov)
        values, radii = krylov.values[: len(shifts)], krylov.radii[: len(shifts)]
        sizes = abs(values)
        suspect = values.real + radii * (radii < nearly * sizes) > LEAST_GROWTH
        suspect &= (values.imag > -radii - 1e-9 * sizes) & (radii < 0.3 * sizes)
        suspect &= (sizes > _SLOWEST) & (sizes < _REACH * furthest)
        found: list[list[_Guess]] = [[] for _ in shifts]
        for lane, k in np.argwhere(suspect):
            vector = ritz_vector(krylov, lane, k)
            # Once a small system's space is used up, the basis repeats itself and such sums cancel.
            if np.linalg.norm(vector) > 0.1:
                found[lane].append(_Guess(complex(values[lane, k]), float(radii[lane, k]), vector))
        return found
