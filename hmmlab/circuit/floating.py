"""Parts of a live grid that only capacitors join to ground, and the charge that they trap.

A switching can leave such a part with a direct voltage for ever. Its total charge is zero in any
steady state, at every frequency, so draining that charge changes nothing else.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hmmlab.circuit.circuit import FIXED, NO_PORT, Stamps
from hmmlab.circuit.network import Network
from hmmlab.circuit.shunts import DRAIN
from hmmlab.circuit.steady import closed_circuit
from hmmlab.circuit.topology import Topology
from hmmlab.grid.islands import levels

_MOST_BUSES = 100  # of one part, since the drain joins each of them to each
_LEAKS = 3.0  # a part with no more capacitance than so many leaks a bus drains by itself


def drains(network: Network, topology: Topology, fed: np.ndarray) -> Iterator[Stamps]:
    """Of a circuit with no fault and no breaker half open. Devices feed the nodes `fed`."""
    closed, node = closed_circuit(network, topology)
    whole, size = network.circuit.stamps, len(node)
    whole = whole.where(np.isin(whole.owners, [FIXED, *topology.present]))
    for part in range(2):
        held = node[fed] if part == 0 else fed[:0]  # no source has a zero sequence
        for shape in _floating(network, closed, part, held):
            weights = shape[node].conj()
            # What a filter of the fundamental draws, its second state integrates.
            steady, lagging = np.array([*network.circuit.filters.items()], int).reshape(-1, 2).T
            masses = _weighted(whole, whole.mass[part], np.isin(np.arange(size), lagging)).real
            drawn = _weighted(whole, whole.coupling[part], weights)[steady]
            weights[lagging] = -drawn / np.where(masses[lagging], masses[lagging], 1)
            charge, lost = _weighted(whole, whole.mass[part], weights), np.zeros(size, complex)
            np.add.at(lost, node, _weighted(whole, whole.coupling[part], weights))
            stored = (charge @ shape[node]).real
            leaks = _LEAKS * network.parasitics.leak * np.count_nonzero(shape)
            if abs(lost).sum() < leaks < stored:
                places = np.flatnonzero(abs(charge) > 1e-12 * stored)
                values = np.zeros((2, len(places) ** 2), complex)
                values[part] = np.outer(charge[places].conj(), charge[places]).ravel() / stored
                rows, columns = places.repeat(len(places)), np.tile(places, len(places))
                drawn = -DRAIN / network.circuit.omega0 * values
                yield Stamps(rows, columns, 0 * rows + FIXED, 0 * rows + NO_PORT, 0 * values, drawn)


def _weighted(stamps: Stamps, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum of a matrix's rows."""
    total = np.zeros(len(weights), complex)
    np.add.at(total, stamps.columns, weights[stamps.rows] * values)
    return total


def _floating(
    network: Network, stamps: Stamps, part: int, held: np.ndarray
) -> Iterator[np.ndarray]:
    """For each part with no inductor to ground, the direct voltages at which no current flows."""
    circuit, buses, size = network.circuit, len(network.buses), len(network.circuit.positions)
    drives = stamps.where(np.isin(stamps.rows, circuit.inductors) & (stamps.coupling[part] != 0))
    behind = drives.where(np.isin(drives.columns, circuit.capacitors))
    ends = drives.where(drives.columns < buses)
    blocked = np.isin(ends.rows, behind.rows)
    two_ended = (np.bincount(ends.rows, minlength=size) == 2)[ends.rows] & ~blocked
    links = ends.where(np.flatnonzero(two_ended)[np.argsort(ends.rows[two_ended], kind="stable")])
    first, second = links.columns.reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (buses, buses))
    island = connected_components(graph, directed=False)[1]
    grounded = island[np.concatenate([held[held < buses], ends.columns[~two_ended & ~blocked]])]
    charged = stamps.rows[
        (stamps.rows < buses) & (stamps.mass[part].real > _LEAKS * network.parasitics.leak)
    ]
    for found in np.setdiff1d(island[charged], grounded):
        members, inside = np.flatnonzero(island == found), island[first] == found
        if len(members) <= _MOST_BUSES:
            ratios = links.coupling[part].reshape(-1, 2)[inside]
            drops = zip(
                first[inside], second[inside], np.log(-ratios[:, 1] / ratios[:, 0]), strict=True
            )
            level, shape = levels(members[:1], drops), np.zeros(size, complex)
            shape[list(level)] = np.exp(list(level.values()))
            across = np.zeros(size, complex)
            np.add.at(across, ends.rows, ends.coupling[part] * shape[ends.columns])
            shape[behind.columns] = across[behind.rows]
            yield shape
