"""Capacitor banks and reactors that events switch in and out."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.network import Network
from hmmlab.circuit.shunts import add_shunts
from hmmlab.circuit.switching import Component, Switching
from hmmlab.circuit.topology import Current
from hmmlab.grid.events import ShuntSwitch
from hmmlab.grid.schedule import Schedule


class Banks(Component):
    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        for label, event in schedule.of(ShuntSwitch).items():
            place = self.grid.bus_positions[event.bus], 1j * event.mvar / self.grid.base_mva
            owner = self.circuit.switched("shunt", label)
            add_shunts(
                self.circuit, [f"shunt {label}"], *place, network.parasitics.for_events, owner
            )

    def switch(self, now: Switching) -> None:
        for label, event in now.schedule.of(ShuntSwitch).items():
            breaker = now.breaker(f"shunt {label}", now.state(("shunt", label)))
            phases = np.diag(breaker.closed)
            owner = now.connect("shunt", label, phases=phases, discharged=event.start == now.t)
            now.wait(breaker, Current(self.grid.bus_positions[event.bus], (owner,)))
