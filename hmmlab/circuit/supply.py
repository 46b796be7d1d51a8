"""Which buses still have a source."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmlab.circuit.network import Network
from hmmlab.circuit.topology import Contact, Topology


class Supply(NamedTuple):
    """By bus: whether its island has any source, and one that forms a grid."""

    fed: np.ndarray
    formed: np.ndarray


def supply_of(network: Network, topology: Topology, phase: int | None = None) -> Supply:
    """In one `phase`, a breaker counts as open from its pole there on."""
    parted, stopped = set(topology.parted), set(topology.blocked)
    if phase is not None:
        parted |= {position for position, cut in topology.cut_branches.items() if cut[phase]}
        stopped |= topology.cut_generators
    if not (parted or stopped or topology.left) and network.flow.live.all():
        return Supply(network.flow.live, network.flow.live)
    island = network.islands(frozenset(parted))
    devices = enumerate(network.devices)
    running = [d for p, d in devices if d.supply and topology.in_service[p] and p not in stopped]
    forming = [device for device in running if device.supply == "forms"]
    return Supply(*(np.isin(island, island[[d.bus for d in own]]) for own in (running, forming)))


def lost_phases(network: Network, topology: Topology) -> np.ndarray:
    """By bus and phase: whether it no longer leads to a source that forms a grid."""
    if not topology.cut_branches:
        return ~supply_of(network, topology, 0).formed[:, None].repeat(3, axis=1)
    return ~np.array([supply_of(network, topology, phase).formed for phase in range(3)]).T


def starved_infeeds(network: Network, topology: Topology) -> list[Contact]:
    """A negative load feeds only the phases that still lead to a grid."""
    circuit = network.circuit
    if not (circuit.infeeds and (lost := lost_phases(network, topology)).any()):
        return []
    contacts = []
    for element, node in circuit.infeeds.items():
        if (phases := lost[circuit.joined.get(node, node)]).any():
            held = np.column_stack([np.diag(phases), np.ones(3)])  # and it has no zero sequence
            contacts.append(Contact(element, held @ np.linalg.pinv(held)))
    return contacts
