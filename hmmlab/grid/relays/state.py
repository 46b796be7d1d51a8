"""Relays on what a device's own model computes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from hmmlab import checks, devices
from hmmlab.grid.data import GridData
from hmmlab.grid.relays.measurement import Measurement


class State(Measurement):
    """A state, by its label in `record`: such as "2:1/speed" or "2:1/governor.valve"."""

    quantity = "state"
    units = ""
    least = -np.inf
    field: ClassVar[type[devices.State]] = devices.State

    @classmethod
    def located(cls, grid: GridData, where: Any) -> str:
        owners = {generator.label: generator.models for generator in grid.generators}
        owners |= {f"component {c.label}": {"source": c.model} for c in grid.components}
        known = [
            f"{label}/{role}.{name}".replace("/source.", "/")
            for label, models in owners.items()
            for role, model in models.items()
            for name, field in model.states.items()
            if isinstance(field, cls.field) and not isinstance(field, devices.PhaseState)
        ]
        name, bracket, index = str(where).partition("[")  # such as an arrester's "energy[0]"
        return checks.choice(cls.quantity, name, known) + bracket + index

    def signals(self) -> dict[str, Sequence[Any]]:
        return {"states": self.places}

    def extremes(self, *samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return samples[0][0], samples[0][0]


class Timer(State):
    """A `Timer` of a model, which runs out at 1."""

    quantity = "timer"
    field = devices.Timer
    usual_above = 1 - 1e-6
