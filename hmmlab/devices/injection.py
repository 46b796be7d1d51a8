"""The external current source behind the `CurrentInjection` event."""

from __future__ import annotations

import math

from hmmlab.devices.base import Parameter, Source
from hmmlab.devices.blocks import where
from hmmlab.devices.unit import Unit


class Injection(Source):
    """A balanced sine in the phases, or a sine that modulates the fundamental."""

    amplitude = Parameter(0.0, "pu", "peak current")
    frequency = Parameter(1.0, "Hz", "frequency of the sine")
    at = Parameter(0.0, "s", "time at which the sine starts")
    modulated = Parameter(0.0, "", "1 to modulate the fundamental")

    def start(self, unit: Unit) -> None:
        """There is no state."""

    def equations(self, unit: Unit) -> None:
        phase = 2 * math.pi * self.frequency * (unit.time - self.at)
        modulated = self.modulated > 0
        size = self.amplitude * where(modulated, phase.sin(), 1.0)
        unit.inject(size, 0.0, where(modulated, 0.0, phase - math.pi / 2 - unit.omega0 * unit.time))
