"""Over- and undercurrent."""

from __future__ import annotations

import numpy as np

from hmmlab.grid.relays.measurement import BranchMeasurement, rms_extremes


class Current(BranchMeasurement):
    """The RMS value of the currents into a branch over the last cycle. Any one phase is enough."""

    quantity = "current"

    def extremes(self, *samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rms_extremes(*samples)
