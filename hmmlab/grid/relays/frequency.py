"""Under- and overfrequency."""

from __future__ import annotations

import numpy as np

from hmmlab.grid.relays.measurement import SAMPLES, Measurement, fundamental

_POSITIVE_SEQUENCE = np.exp(2j * np.pi / 3 * np.arange(3)) / 3
_LEAST_VOLTAGE = 0.2  # pu; below it a bus has no frequency


class Frequency(Measurement):
    """How fast the positive-sequence phasor of a bus's voltage has turned in half a cycle."""

    quantity = "frequency"
    units = "Hz"
    least = 2.0  # so that a limit in pu is not taken for one in Hz

    def extremes(self, *samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phasors, half = fundamental(samples[0] @ _POSITIVE_SEQUENCE), SAMPLES // 2
        hertz = self.grid.frequency * (
            1 + np.angle(phasors[half:] * phasors[:-half].conj()) / np.pi
        )
        low = phasors.real**2 + phasors.imag**2 < _LEAST_VOLTAGE**2
        hertz[low[half:] | low[:-half]] = np.nan
        return hertz, hertz
