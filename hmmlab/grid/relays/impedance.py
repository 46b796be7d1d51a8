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
        return {"bus_voltage": [bus for _, bus in self.ends()], **super().signals()}

    def extremes(self, *samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        voltages, currents = samples
        branches = [branch for branch, _ in self.ends()]
        # A mimic filter takes out the DC offset, which would make the relay reach too far.
        decay = np.exp([[-_STEP * abs(b.r) / max(abs(b.x), 1e-12)] for b in branches])
        gain = 1 - decay * np.exp(-1j * _STEP)
        i = fundamental(currents[1:] - decay * currents[:-1]) / gain
        v = fundamental(voltages[1:])
        residual = (
            np.array([[b.impedances[1] / b.impedances[0] - 1] for b in branches])
            * i.mean(-1)[..., None]
        )
        v, i = (
            np.concatenate([x - np.roll(x, 1, axis=-1), to_ground], axis=-1)
            for x, to_ground in ((v, v), (i, i + residual))
        )
        size = abs(i)
        loops = np.divide(
            abs(v), size, out=np.full(size.shape, np.inf), where=size > _LEAST_CURRENT
        )
        least = loops.min(axis=-1)
        return least, least
