"""Which buses still have a source."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hmmlab.circuit.topology import Contact, Topology

if TYPE_CHECKING:
    from hmmlab.circuit.system import System


class Supply(NamedTuple):
    """By bus: whether its island has any source, and one that forms a grid."""

    fed: np.ndarray
    formed: np.ndarray


def supply_of(system: System, topology: Topology, phase: int | None = None) -> Supply:
    """In one `phase`, a breaker counts as open from its pole there on."""
    parted, stopped = set(topology.parted), set(topology.blocked)
    if phase is not None:
        parted |= {position for position, cut in topology.cut_branches.items() if cut[phase]}
        stopped |= topology.cut_generators
    island, count = system.islands(frozenset(parted)), len(system.grid.generators)
    sources = system.devices[: count + len(system.injections)]
    running = [p for p in range(len(sources)) if topology.in_service[p] and p not in stopped]
    forming = [p for p in running if p < count and island_delay(system, p) == math.inf]
    fed, formed = ([island[sources[p].bus] for p in chosen] for chosen in (running, forming))
    return Supply(np.isin(island, fed), np.isin(island, formed))


def lost_phases(system: System, topology: Topology) -> np.ndarray:
    """By bus and phase: whether it no longer leads to a source that forms a grid."""
    parted = topology.parted or topology.cut_branches or topology.cut_generators
    if not (parted or topology.left or topology.blocked):
        return np.zeros((len(system.grid.buses), 3), dtype=bool)
    return ~np.array([supply_of(system, topology, phase).formed for phase in range(3)]).T


def starved_infeeds(system: System, topology: Topology) -> list[Contact]:
    """A negative load feeds only the phases that still lead to a grid."""
    circuit = system.circuit
    if not circuit.infeeds:
        return []
    lost = lost_phases(system, topology)
    contacts = []
    for element, node in circuit.infeeds.items():
        if (phases := lost[circuit.joined.get(node, node)]).any():
            held = np.column_stack([np.diag(phases), np.ones(3)])  # and it has no zero sequence
            contacts.append(Contact(element, held @ np.linalg.pinv(held)))
    return contacts


def island_delay(system: System, generator: int) -> float:
    return system.grid.generators[generator].source.island_delay
