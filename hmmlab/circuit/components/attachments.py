"""What `with_component` connects: any model's equations, at a bus or between two."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.circuit import FIXED, NO_PORT, PORTS_OF_A_BRANCH
from hmmlab.circuit.components.meters import remote_inputs
from hmmlab.circuit.device import Device
from hmmlab.circuit.network import Network
from hmmlab.circuit.paths import add_paths, paths
from hmmlab.circuit.shunts import add_parasitic_capacitors, add_shunts, add_terminals
from hmmlab.circuit.switching import Component, Switching
from hmmlab.grid.editing.components import PART_OF_THE_LOAD
from hmmlab.grid.equipment import Attachment, Branch
from hmmlab.grid.events import LoadOutage
from hmmlab.grid.schedule import Schedule


class Attachments(Component):
    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        grid, parasitics = self.grid, network.parasitics
        outages = {outage.bus for outage in schedule.of(LoadOutage).values()}
        self._switched: dict[int, int] = {}  # the nodes of those that leave with a load, by bus
        terminals: list[tuple[str, int, float]] = []
        for position, own in enumerate(grid.components):
            name, rating = f"component {own.label}", own.mva / grid.base_mva
            nodes = buses = tuple(grid.bus_positions[bus] for bus in own.buses)
            first, *second = network.flow.voltage[list(buses)].tolist()
            drawn = complex(network.flow.component_power[position])
            current = -(drawn / (first - sum(second))).conjugate() if drawn else 0j
            if own.id == PART_OF_THE_LOAD and own.buses[0] in outages and not second:
                nodes = (network.behind_breaker(f"terminal {name}", buses[0]),)
                self._switched[own.buses[0]] = nodes[0]
                add_parasitic_capacitors(self.circuit, nodes[0], parasitics.leak)
            if own.model.reactance and (parasitics.inverse_bandwidth or nodes != buses):
                labels = (name, f"{name} to")
                terminals += [
                    (x, n, own.model.reactance / rating)
                    for x, n in zip(labels, nodes, strict=False)
                ]
            if own.model.impedance is not None:
                self._add_impedance(own, own.model.impedance, nodes, port_of(network, position))
            if second and (drawn or own.model.impedance is not None):
                network.ties.append(Branch(own.buses[0], own.buses[1], own.id, 0.0, 0.0))
            links, remote = remote_inputs(network, own)
            device = Device(
                name, buses[0], nodes, own.models, rating, current, links=links, remote=remote
            )
            network.add_device(device)
        if terminals:
            names, at, reactances = zip(*terminals, strict=True)
            parts = np.array(at), np.array(reactances), np.full(len(at), FIXED)
            add_terminals(self.circuit, names, *parts, parasitics.for_events)

    def _add_impedance(
        self, own: Attachment, impedance: complex, nodes: tuple[int, ...], port: int
    ) -> None:
        name, impedance = f"component {own.label}", impedance * self.grid.base_mva / own.mva
        inverse_bandwidth = self.network.parasitics.for_events
        if len(nodes) == 1:
            add_shunts(self.circuit, [name], nodes, 1 / impedance, inverse_bandwidth, ports=port)
        else:
            path = paths([name], [nodes], [1.0, -1.0], impedance, FIXED, [port, NO_PORT])
            add_paths(self.circuit, path, inverse_bandwidth)

    def switch(self, now: Switching) -> None:
        """A load's motor has poles of its own, which always wait for their zeros."""
        for bus, node in self._switched.items():
            breakers = []
            for label, outage in now.schedule.of(LoadOutage).items():
                if outage.bus == bus:
                    orders = (now.state(("load", label)) or {}).items()
                    waiting = {pole: order._replace(at_zero=True) for pole, order in orders}
                    breakers.append(now.breaker(f"motor {label}", waiting))
            closed = np.prod([breaker.closed for breaker in breakers], axis=0)
            current = now.contact(node, np.diag(closed), self.circuit.joined[node])
            for breaker in breakers:
                now.wait(breaker, current)


def port_of(network: Network, component: int) -> int:
    """That of a component's `impedance`."""
    return PORTS_OF_A_BRANCH * len(network.branches) + component
