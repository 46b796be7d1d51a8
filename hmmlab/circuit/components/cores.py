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

_NEUTRAL = 5.0  # resistance of a floating neutral, over the air-core reactance at the bandwidth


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
            drives, zero = _zero_sequence(branch, _NEUTRAL * x_air / inverse_bandwidth)
            ratios = [[[turn / branch.ratio / 2, turn / 2, -1]], [[*drives, -1]]]
            impedances = [[complex(branch.r, branch.x) / 4], [zero]]
            port = PORTS_OF_A_BRANCH * position + FROM_SHUNT
            nodes, ports = [[*ends[position], *node]], [port, port + 1, NO_PORT]
            path = paths([f"{name} current"], nodes, ratios, impedances, owner, ports)
            add_paths(circuit, path, inverse_bandwidth)
            circuit.inductors.pop()  # it is no link between the buses, but a path to ground
            # With it, a saturated core rings within the bandwidth where no winding holds it.
            neutral = inverse_bandwidth**2 / x_air * (abs(zero) > abs(branch.impedances[1]))
            circuit.stamp(node, node, owner, mass=(0, neutral))


def _towards_the_windings(branch: Branch) -> complex:
    """Turns the to side's phases into the cores', which are those of a wye winding."""
    if branch.from_winding != "delta":
        return cmath.rect(1, math.radians(branch.shift))
    return cmath.rect(1, math.pi / 6) if branch.to_winding == "delta" else 1


def _zero_sequence(branch: Branch, floating: float) -> tuple[np.ndarray, complex]:
    """How the two buses drive the core's zero sequence, and through what impedance."""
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
        return np.zeros(2), floating
    first, second = zero_drives(branch)
    shares = np.array([first * sizes[0], -second * sizes[1]]) / sum(sizes)
    return shares * (-1 if first < 0 else 1), branch.z0_z1 * z / abs(z) / sum(sizes)
