"""The dominant oscillation in signals that ring down, by the matrix pencil method.

See Hua and Sarkar, IEEE Trans. ASSP 38(5), 1990. All signals share one set of poles.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_COMPONENTS = 6  # principal components that stand for all the signals
_PENCIL = 250  # samples in a row of the Hankel matrix, at most
_POLES = 40
_NOISE = 1e-4  # singular values below this share of the largest are left out
_FEWEST_SAMPLES = 24
_MOST_DAMPING = 0.5  # a better damped pair does not ring: it only shapes the trend
_SMALLEST_AMPLITUDE = 1e-6


class Oscillation(NamedTuple):
    """A mode that goes as exp(growth_rate t) cos(2π frequency t)."""

    frequency: float = math.nan
    growth_rate: float = math.nan
    final_amplitude: float = math.nan  # at the last sample, in the signal where it is largest

    @property
    def damping(self) -> float:
        return -self.growth_rate / math.hypot(self.growth_rate, 2 * math.pi * self.frequency)


def dominant_oscillation(signals: np.ndarray, interval: float, periods: float = 1.5) -> Oscillation:
    """The mode with the most energy in `signals` (time, signal), or NaN if nothing rings.

    A mode counts if the signals span at least that many `periods` of it.
    """
    if len(signals) < _FEWEST_SAMPLES or np.ptp(signals, axis=0).max() < _SMALLEST_AMPLITUDE:
        return Oscillation()
    centred = signals - signals.mean(axis=0)
    left, sizes, right = np.linalg.svd(centred, full_matrices=False)
    components = (left * sizes)[:, :_COMPONENTS]
    rates = _rates(components) / interval
    time = np.arange(len(signals)) * interval
    # Each mode is 1 where it is largest, so that a growing one cannot overflow.
    modes = np.exp((time[:, None] - np.where(rates.real > 0, time[-1], 0)) * rates)
    shapes = np.linalg.lstsq(modes, components, rcond=None)[0] @ right[:_COMPONENTS]
    amplitude = 2 * np.abs(shapes).max(axis=1)
    frequency = rates.imag / (2 * np.pi)
    rings = (frequency * time[-1] >= periods) & (frequency * interval < 0.45)
    rings &= (-rates.real < _MOST_DAMPING * np.abs(rates)) & (amplitude > _SMALLEST_AMPLITUDE)
    if not rings.any():
        return Oscillation()
    energy = np.linalg.norm(modes, axis=0) * np.linalg.norm(shapes, axis=1)
    best = np.argmax(np.where(rings, energy, -1))
    return Oscillation(frequency[best], rates[best].real, amplitude[best] * abs(modes[-1, best]))


def _rates(components: np.ndarray) -> np.ndarray:
    """The logarithms of the poles: the rates of the modes per sample."""
    width = min(len(components) // 3, _PENCIL)
    hankel = sliding_window_view(components, width, axis=0).reshape(-1, width)
    squares, vectors = np.linalg.eigh(hankel.T @ hankel)
    order = min(int(np.sum(squares > _NOISE**2 * squares[-1])), _POLES, width // 2)
    space = vectors[:, -order:]
    poles = np.linalg.eigvals(np.linalg.lstsq(space[:-1], space[1:], rcond=None)[0])
    return np.log(poles[poles != 0].astype(complex))
