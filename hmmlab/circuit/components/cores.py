"""Transformers' saturable cores, each on a node of its own midway in the leakage impedance.

The two halves of that impedance carry the load current as the whole does. So the branch stays as
it is, and the core hangs on the mean of its two voltages, behind a quarter of its impedance.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from hmmlab.circuit.circuit import FIXED, FROM_SHUNT, NO_PORT, PORTS_OF_A_BRANCH
from hmmlab.circuit.device import Device
from hmmlab.circuit.network import Network
from hmmlab.circuit.paths import add_paths, paths
from hmmlab.circuit.switching import Component, Switching
from hmmlab.circuit.windings import zero_drives
from hmmlab.grid.equipment import Branch
from hmmlab.grid.schedule import Schedule

_NEUTRAL_DAMPING = 0.2  # a floating neutral's conductance, over its capacitor's at the bandwidth


class Cores(Component):
    """`add_core_nodes` has made their nodes, along with the branches."""

    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        self._devices = {}
        for position, branch in enumerate(network.branches):
            if branch.core:
                name, bus = f"core {branch.label}", self.grid.bus_positions[branch.from_bus]
                own = (self.circuit.positions[name],), {"source": branch.core}
                device = Device(name, bus, *own, admittance=-1j * branch.core.values["magnetizing"])
                self._devices[position] = network.add_device(device)

    def switch(self, now: Switching) -> None:
        for position, device in self._devices.items():
            if self.circuit.owner("charging", position) not in (FIXED, *now.topology.present):
                now.topology.changes[device, "disconnected"] = 1.0


def add_core_nodes(network: Network, ends: np.ndarray) -> None:
    """`ends` are the nodes of every branch."""
    circuit, inverse_bandwidth = network.circuit, network.parasitics.inverse_bandwidth
    for position, branch in enumerate(network.branches):
        if branch.core:
            owner, name = circuit.owner("charging", position), f"core {branch.label}"
            node, x_air = circuit.elements([name], owner), branch.core.values["x_air"]
            turn = _towards_the_windings(branch)
            drives, zero = _zero_sequence(branch)
            ratios = [[[turn / branch.ratio / 2, turn / 2, -1]], [drives]]
            impedances = [[complex(branch.r, branch.x) / 4], [zero]]
            port = PORTS_OF_A_BRANCH * position + FROM_SHUNT
            nodes, ports = [[*ends[position], *node]], [port, port + 1, NO_PORT]
            path = paths([f"{name} current"], nodes, ratios, impedances, owner, ports)
            add_paths(circuit, path, inverse_bandwidth)
            circuit.inductors.pop()  # it is no link between the buses, but a path to ground
            windings = {branch.from_winding, branch.to_winding}
            if "wye" in windings and "delta" not in windings and branch.delta_leg is None:
                # Nothing may hold its neutral. These make it ring at the bandwidth, and damp that.
                size = inverse_bandwidth / x_air
                mass, coupling = (0, inverse_bandwidth * size), (0, -_NEUTRAL_DAMPING * size)
                circuit.stamp(node, node, owner, mass=mass, coupling=coupling)


def _towards_the_windings(branch: Branch) -> complex:
    """Turns the to side's phases into the cores', which are those of a wye winding."""
    if branch.from_winding != "delta":
        return cmath.rect(1, math.radians(branch.shift))
    return cmath.rect(1, math.pi / 6) if branch.to_winding == "delta" else 1


def _zero_sequence(branch: Branch) -> tuple[list[float], complex]:
    """The ratios of the two buses and of the core in that sequence, and the path's impedance."""
    z = complex(branch.r, branch.x)
    legs = [z / 2, z / 2]
    if branch.delta_leg is not None:
        legs = [branch.from_leg, z - branch.from_leg, branch.delta_leg]
    windings = (branch.from_winding, branch.to_winding, "delta")
    sizes = [
        (winding != "wye") / max(abs(leg), abs(z) / 100)
        for winding, leg in zip(windings, legs, strict=False)
    ]
    if not any(sizes):
        return [0.0, 0.0, 0.0], z
    first, second = zero_drives(branch)
    shares = np.array([first * sizes[0], -second * sizes[1]]) / sum(sizes)
    return [*(-shares if first < 0 else shares), -1.0], branch.z0_z1 * z / abs(z) / sum(sizes)
