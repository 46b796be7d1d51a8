"""Under- and overfrequency."""

from __future__ import annotations

import numpy as np

from hmmlab.grid.relays.measurement import SAMPLES, Measurement, fundamental

_SIN_120 = 0.75**0.5
_LEAST_VOLTAGE = 0.2  # pu; below it a bus has no frequency


class Frequency(Measurement):
    """How fast the positive-sequence phasor of a bus's voltage has turned in half a cycle."""

    quantity = "frequency"
    units = "Hz"
    least = 2.0  # so that a limit in pu is not taken for one in Hz

    def extremes(self, *samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (a, b, c), half = samples[0], SAMPLES // 2
        (alpha, beta), (late_alpha, late_beta) = fundamental(
            np.array([a - (b + c) / 2, _SIN_120 * (b - c)])
        )
        x, y = alpha - late_beta, beta + late_alpha  # three times the positive sequence
        cos, sin = (
            x[half:] * x[:-half] + y[half:] * y[:-half],
            y[half:] * x[:-half] - x[half:] * y[:-half],
        )
        hertz = self.grid.frequency * (1 + np.arctan2(-sin, -cos).astype(float) / np.pi)
        low = x * x + y * y < (3 * _LEAST_VOLTAGE) ** 2
        hertz[low[half:] | low[:-half]] = np.nan
        return hertz, hertz
