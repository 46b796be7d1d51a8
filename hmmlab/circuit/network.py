"""A study's circuit and devices while the components add to them."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.circuit import Circuit
from hmmlab.circuit.compensation import compensated_buses
from hmmlab.circuit.device import Device
from hmmlab.circuit.parasitics import parasitics_of
from hmmlab.compile.program import qualified
from hmmlab.grid.equipment import Branch
from hmmlab.grid.islands import islands
from hmmlab.grid.powerflow.solution import PowerFlow
from hmmlab.grid.schedule import Schedule


class Network:
    """It holds all that the scheduled events will ever connect."""

    def __init__(self, schedule: Schedule, flow: PowerFlow) -> None:
        self.grid, self.branches, self.flow = schedule.grid, schedule.branches, flow
        self.branch_labels = schedule.branch_labels
        self.circuit = Circuit(2 * np.pi * self.grid.frequency)
        self.buses = self.circuit.elements([f"bus {bus.number}" for bus in self.grid.buses])
        self.circuit.xr_floor = self.grid.xr_floor
        self.circuit.compensated = compensated_buses(self.grid)
        self.parasitics = parasitics_of(self.grid)
        self.devices: list[Device] = []
        self.ties: list[Branch] = []  # further paths that join buses into one island
        self.currents = self.buses[:0]  # the elements of the branches' series currents
        self._islands: dict[frozenset[int], np.ndarray] = {}

    def add_device(self, device: Device) -> int:
        """Returns its position. Each `PhaseState` of it becomes an element of the circuit."""
        for tap, _ in device.phase_states():
            (element,) = self.circuit.elements([f"{device.label}/{qualified(tap.role, tap.name)}"])
            self.circuit.stamp(element, element, mass=(self.circuit.omega0,) * 2)
            device = device._replace(links={**device.links, tap: int(element)})
        self.devices.append(device)
        return len(self.devices) - 1

    def behind_breaker(self, name: str, bus: int) -> int:
        """A new node, which a breaker joins to the bus at this position."""
        node = int(self.circuit.elements([name])[0])
        self.circuit.joined[node] = bus
        self.circuit.origins[node] = {f"bus {self.grid.buses[bus].number}": (1, 1)}
        return node

    def islands(self, parted: frozenset[int]) -> np.ndarray:
        """The island of each bus without the branches at these positions."""
        if parted not in self._islands:
            branches = (b for p, b in enumerate(self.branches) if p not in parted)
            self._islands[parted] = islands(self.grid, [*branches, *self.ties])
        return self._islands[parted]
