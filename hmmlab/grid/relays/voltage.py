"""Under- and overvoltage."""

from __future__ import annotations

import numpy as np

from hmmlab.grid.relays.measurement import Measurement, rms_extremes


class Voltage(Measurement):
    """The RMS value of a bus's phase voltages over the last cycle. Any one phase is enough."""

    quantity = "voltage"

    def extremes(self, *samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rms_extremes(*samples)
