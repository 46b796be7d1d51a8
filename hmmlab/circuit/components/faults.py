"""Short circuits: a contact, or a resistance in each phase."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from hmmlab.circuit.network import Network
from hmmlab.circuit.shunts import add_shunts
from hmmlab.circuit.switching import Breaker, Component, Switching
from hmmlab.circuit.topology import Current
from hmmlab.grid.events import Fault, LineFault
from hmmlab.grid.schedule import Schedule

_CLEARING = 1.5  # cycles after its duration, by which a resistance's current has had its zeros


class Faults(Component):
    """Those at buses. A line holds its own."""

    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        faults, inverse_bandwidth = schedule.of(Fault), network.parasitics.inverse_bandwidth
        for label, name in resistor_names(faults, self.grid.frequency).items():
            node = self.grid.bus_positions[faults[label].bus]
            add_resistor(network, label, name, node, faults[label].resistance, inverse_bandwidth)
            if not inverse_bandwidth:  # of unit size: an interval scales it to its solver
                owner = self.circuit.switched("fault capacitor", label)
                self.circuit.stamp(node, node, owner, mass=(1, 1))

    def switch(self, now: Switching) -> None:
        for label, fault in now.schedule.of(Fault).items():
            if fault.start <= now.t:
                breaker = now.breaker(f"fault {label}", now.state(("fault", label)))
                connect_fault(now, label, fault, self.grid.bus_positions[fault.bus], breaker)


def resistor_names(faults: Mapping[str, Fault | LineFault], frequency: float) -> dict[str, str]:
    """By label. Faults that follow each other at one place share a resistor's states."""
    names: dict[str, str] = {}
    free: dict[str, dict[str, float]] = defaultdict(dict)  # by place: from when each name is
    for label, fault in sorted(faults.items(), key=lambda item: item[1].at):
        if fault.resistance:
            here = free[fault.place]
            names[label] = next((n for n in here if here[n] <= fault.at), f"fault {label}")
            here[names[label]] = fault.stop + _CLEARING / frequency
    return names


def add_resistor(
    network: Network, label: str, name: str, node: int, resistance: float, inverse_bandwidth: float
) -> None:
    owner = network.circuit.switched("fault", label)
    add_shunts(network.circuit, [name], node, 1 / resistance, inverse_bandwidth, owner)


def connect_fault(
    now: Switching, label: str, fault: Fault | LineFault, node: int, breaker: Breaker
) -> None:
    """In the phases whose poles are closed."""
    closed = breaker.closed
    if not closed.any():
        return
    phases = np.diag(closed) - (0 if fault.ground else np.outer(closed, closed) / closed.sum())
    if fault.resistance:
        resistor, capacitor = (
            now.connect(part, label, phases=phases, discharged=fault.start == now.t)
            for part in ("fault", "fault capacitor")
        )
        if capacitor in now.topology.present:
            now.topology.padding[capacitor] = node, fault.resistance
        current = Current(node, (resistor, capacitor))
    else:
        current = now.contact(node, phases)
    now.topology.faults[label] = current
    now.wait(breaker, current)
