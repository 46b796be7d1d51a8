"""Distance protection, with a circle about the origin."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hmmlab.grid.relays.measurement import SAMPLES, BranchMeasurement, fundamental

_LEAST_CURRENT = 1e-3  # pu; a loop with less has no impedance
_STEP = 2 * np.pi / SAMPLES  # rad between samples


class Impedance(BranchMeasurement):
    """The least magnitude among the three loops between phases and the three to ground.

    Each gives the positive-sequence impedance up to a bolted fault on the branch.
    """

    quantity = "impedance"

    def signals(self) -> dict[str, Sequence[Any]]:
        return {"bus_voltage": [bus for _, bus in self.ends], **super().signals()}

    def extremes(self, *samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        voltages, currents = samples
        series, zero = np.array([branch.impedances for branch, _ in self.ends]).T
        # A mimic filter takes out the DC offset, which would make the relay reach too far.
        decay = np.exp(-_STEP * abs(series.real) / np.maximum(abs(series.imag), 1e-12))
        gain, k0 = abs(1 - decay * np.exp(-1j * _STEP)), (zero / series - 1) / 3
        decay, gain, kr, kx = np.array([decay, gain, k0.real, k0.imag], currents.dtype)
        ir, ix = fundamental(currents[:, 1:] - decay * currents[:, :-1])
        vr, vx = fundamental(voltages[:, 1:])
        nr, nx, following = ir.sum(axis=0), ix.sum(axis=0), [1, 2, 0]
        to_ground = vr, vx, ir + (kr * nr - kx * nx), ix + (kr * nx + kx * nr)
        between = (part - part[following] for part in (vr, vx, ir, ix))
        least = gain * np.sqrt(np.minimum(_least_square(*to_ground), _least_square(*between)))
        return least, least


def _least_square(vr: np.ndarray, vx: np.ndarray, ir: np.ndarray, ix: np.ndarray) -> np.ndarray:
    """Of the impedances of three loops, from the parts of their phasors."""
    current = ir * ir + ix * ix
    with np.errstate(all="ignore"):
        return np.where(current < _LEAST_CURRENT**2, np.inf, (vr * vr + vx * vx) / current).min(
            axis=0
        )
