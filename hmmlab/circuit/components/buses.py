"""The buses' own shunts, and the capacitance that each one needs."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.network import Network
from hmmlab.circuit.shunts import add_parasitic_capacitors, add_shunts
from hmmlab.circuit.switching import Component, Switching
from hmmlab.grid.schedule import Schedule


class Buses(Component):
    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        parasitics, at = network.parasitics, self.grid.bus_positions
        shunts = np.array([bus.shunt for bus in self.grid.buses]) + parasitics.stray
        nodes = np.flatnonzero(shunts)
        names = [f"reactor {self.grid.buses[node].number}" for node in nodes.tolist()]
        add_shunts(self.circuit, names, nodes, shunts[nodes], parasitics.inverse_bandwidth)
        add_parasitic_capacitors(self.circuit, network.buses, parasitics.held)
        switched = (network.branches[position] for position in schedule.switched_branches)
        ends = {at[bus] for branch in switched for bus in (branch.from_bus, branch.to_bus)}
        self._may_lack = sorted(bus for bus in ends if parasitics.least[bus])
        for bus in self._may_lack:  # of unit size: `switch` scales it to what the bus has lost
            add_parasitic_capacitors(self.circuit, bus, 1.0, self.circuit.switched("stray", bus))

    def switch(self, now: Switching) -> None:
        """A bus that loses its lines' charging gets stray capacitance in its place."""
        for position in self._may_lack:
            bus = self.grid.buses[position]
            lacking = self.network.parasitics.least[position] - bus.shunt.imag
            for branch in self.network.branches:
                if bus.number in (branch.from_bus, branch.to_bus):
                    lacking -= 0 if now.state(("branch", branch.label)) else branch.b / 2
            if lacking > 0:
                now.topology.present[self.circuit.owner("stray", position)] = lacking
