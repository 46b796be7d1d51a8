"""The Jacobian of an unbalanced interval, for the stability monitor.

In the frames an unbalance turns, so no constant matrix describes it. But a small disturbance is
nearly a slow part plus two sidebands: a cosine and a sine at twice the fundamental, or at the
fundamental in the zero sequence. The equations of these three parts are constant (Hill's method).
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.jacobian import Jacobian
from hmmlab.circuit.unbalanced import Remainder

BANDS = 3
_ANGLES = np.arange(8) * (np.pi / 4)  # enough for an exact mean
_QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]])


def with_sidebands(
    interval: SwitchingInterval, jacobian: Jacobian, remainder: Remainder
) -> Jacobian:
    """On three state vectors, one after the other. It shares the values of `jacobian`."""
    system, width, extra = interval.system, interval.system.layout.width, jacobian.extra_mass
    starts = width * np.arange(BANDS)[:, None]
    # The derivative of each sideband feeds the other.
    rows, columns = (np.append(x, system.state_indices) for x in (extra.row, extra.col))
    spin = np.append(extra.data, np.ones(len(system.state_indices))) * system.omega0
    spin *= np.where(rows < system.layout.zeros, 2, 1)
    matrix, mass = _mean_remainder(remainder, system.omega0)
    read = (starts + remainder.threes.ravel()).ravel()
    constant = [
        (rows + width, columns + 2 * width, -spin),
        (rows + 2 * width, columns + width, spin),
        (read[matrix.row], read[matrix.col], matrix.data),
    ]
    masses = [(extra.row + start, extra.col + start, extra.data) for start in starts[:, 0]]
    masses.append((read[mass.row], read[mass.col], mass.data))
    rows, columns, weights = map(np.concatenate, zip(*constant, strict=True))
    *places, values = map(np.concatenate, zip(*masses, strict=True))
    return Jacobian(
        np.append(starts + jacobian.rows, rows),
        np.append(starts + jacobian.columns, columns),
        np.append(np.tile(jacobian.sources, BANDS), np.full(len(rows), len(jacobian.values) - 1)),
        np.append(np.tile(jacobian.weights, BANDS), weights),
        jacobian.values,
        sparse.coo_array((values, tuple(places)), (BANDS * width, BANDS * width)),
        jacobian.of_devices,
    )


def _mean_remainder(remainder: Remainder, omega: float) -> list[sparse.coo_array]:
    """What it adds to the Jacobian and to the mass of the three parts."""
    by_state, by_rate = remainder.pushes.T @ remainder.weights
    parts = []
    for angle in _ANGLES:
        read, slope = _waves(angle, len(remainder.threes))
        forces = by_state @ read - omega * by_rate @ slope
        parts.append([read.T @ forces, read.T @ by_rate @ read])
    means = np.mean(parts, axis=0)
    return [sparse.coo_array(x * (abs(x) > 1e-13 * abs(x).max(axis=1)[:, None])) for x in means]


def _waves(angle: float, threes: int) -> tuple[np.ndarray, np.ndarray]:
    """From the three parts to α, β and zero at this angle of the frame; and its derivative."""
    turn = np.diag([np.cos(angle), np.cos(angle), 1.0]) + np.sin(angle) * _QUARTER_TURN
    orders = np.array([2, 2, 1])
    cos, sin = np.sqrt(2) * np.cos(orders * angle), np.sqrt(2) * np.sin(orders * angle)
    waves = [turn * x for x in (1.0, cos, sin)]
    own = 0.0, -orders * sin, orders * cos
    slopes = [_QUARTER_TURN @ wave + turn * x for wave, x in zip(waves, own, strict=True)]
    read, slope = (np.hstack([np.kron(np.eye(threes), x) for x in xs]) for xs in (waves, slopes))
    return read, slope
