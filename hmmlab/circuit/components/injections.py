"""The current sources of `CurrentInjection` events."""

from __future__ import annotations

import math

from hmmlab.circuit.device import Device
from hmmlab.circuit.network import Network
from hmmlab.circuit.switching import Component, Switching
from hmmlab.devices import Parameter, Source, Unit, where
from hmmlab.grid.events import CurrentInjection
from hmmlab.grid.schedule import Schedule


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


class Injections(Component):
    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        self._devices = {}
        for label, event in schedule.of(CurrentInjection).items():
            model = Injection(**{n: float(getattr(event, n)) for n in Injection.parameters})
            bus, name = self.grid.bus_positions[event.bus], f"injection {event.bus}"
            device = Device(name, bus, (bus,), {"source": model}, supply="follows")
            self._devices[label] = network.add_device(device)

    def switch(self, now: Switching) -> None:
        for label, event in now.schedule.of(CurrentInjection).items():
            on = now.topology.in_service[self._devices[label]] = not now.state(("injection", label))
            if on and event.amplitude:
                carrier = 0.0 if event.modulated else self.grid.frequency
                now.topology.forcing.append(abs(event.frequency - carrier))
