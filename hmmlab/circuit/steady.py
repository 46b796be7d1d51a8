"""The circuit's phasors in the steady state."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from hmmlab.circuit.circuit import Stamps
from hmmlab.circuit.network import Network
from hmmlab.circuit.topology import Topology
from hmmlab.errors import InputError

_OFF_THE_FLOW = 1e-4  # pu


def steady_state(network: Network, topology: Topology) -> tuple[np.ndarray, np.ndarray]:
    """Each element's phasor and each device's current, from those of the power flow.

    The circuit is solved, so that it starts exactly whatever its paths are made of.
    """
    stamps, node = closed_circuit(network, topology)
    devices, voltage = network.devices, network.flow.voltage
    buses = np.array([device.bus for device in devices])
    norton = np.array([-1j / device.reactance if device.reactance else 0j for device in devices])
    sources = np.array([device.current for device in devices]) + norton * voltage[buses]
    injected = np.zeros(len(node), dtype=complex)
    nodes = node[[device.nodes[0] for device in devices]]
    np.add.at(injected, nodes, sources)
    for device in (device for device in devices if len(device.nodes) > 1):
        injected[device.nodes[1]] -= device.current
    norton += [device.admittance for device in devices]
    dead = np.flatnonzero(~network.flow.live)  # nothing else may hold these at zero
    shunts = np.append(nodes, dead), np.append(norton, np.ones(len(dead)))
    matrix = admittance(stamps, len(node), 1.0, *shunts)
    factors = factorised(matrix)
    phasors = factors.solve(injected)
    phasors += factors.solve(injected - matrix @ phasors)
    for at in np.flatnonzero(~(abs(phasors[: len(voltage)] - voltage) < _OFF_THE_FLOW)):
        bus, phasor, right = network.grid.buses[at], phasors[at], voltage[at]
        if not bus.star:
            raise InputError(
                f"the circuit of grid {network.grid.name} does not rest at its power flow: bus "
                f"{bus.number} has {abs(phasor):.5g} pu, not {abs(right):.5g}. "
                "Check the impedances there."
            )
    return phasors[node], sources - norton * phasors[nodes]


def closed_circuit(network: Network, topology: Topology) -> tuple[Stamps, np.ndarray]:
    """With each node behind a closed breaker put on its bus; and where each element then is."""
    stamps = network.circuit.present(topology.present)
    node = np.arange(len(network.circuit.positions))
    for contact in (contact for contact in topology.contacts if contact.joins):
        node[contact.element] = contact.other
    return stamps._replace(rows=node[stamps.rows], columns=node[stamps.columns]), node


def admittance(
    stamps: Stamps, size: int, harmonic: float, buses: np.ndarray, sources: np.ndarray
) -> sparse.csc_array:
    """Of the positive sequence, with the `sources`' admittances at their `buses`."""
    bare = np.flatnonzero(np.bincount(stamps.rows, minlength=size) == 0)
    own = 1j * harmonic * stamps.mass[0] - stamps.coupling[0]
    rows, columns = (np.concatenate([at, buses, bare]) for at in (stamps.rows, stamps.columns))
    values = np.concatenate([own, sources, np.ones(len(bare))])
    matrix = sparse.csc_array((values, (rows, columns)), (size, size))
    matrix.eliminate_zeros()
    return matrix


def factorised(matrix: sparse.csc_array) -> SuperLU:
    return splu(matrix, "MMD_AT_PLUS_A", 1e-3, relax=1, panel_size=1)
