"""The buses' own shunts, and the capacitance that each one needs."""

from __future__ import annotations

from hmmlab.circuit.network import Network
from hmmlab.circuit.shunts import Shunt, add_parasitic_capacitors, add_shunts
from hmmlab.circuit.switching import Component, Switching
from hmmlab.grid.schedule import Schedule


class Buses(Component):
    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        parasitics, at = network.parasitics, self.grid.bus_positions
        own = zip(self.grid.buses, parasitics.stray.tolist(), strict=True)
        shunts = [
            Shunt(f"reactor {bus.number}", node, bus.shunt + stray)
            for node, (bus, stray) in enumerate(own)
            if bus.shunt or stray
        ]
        add_shunts(self.circuit, shunts, parasitics.inverse_bandwidth)
        add_parasitic_capacitors(self.circuit, network.buses, parasitics.held)
        switched = (b for b in network.branches if b.label in schedule.histories("branch"))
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
