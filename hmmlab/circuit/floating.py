"""Parts of a live grid that only capacitors join to ground, and the charge that they trap.

A switching can leave such a part with a direct voltage for ever. Its total charge is zero in any
steady state, at every frequency, so draining that charge changes nothing else.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hmmlab.circuit.circuit import FIXED, NO_PORT, Stamps
from hmmlab.circuit.network import Network
from hmmlab.circuit.shunts import DRAIN
from hmmlab.circuit.steady import closed_circuit
from hmmlab.circuit.topology import Topology
from hmmlab.grid.islands import joined, levels

_MOST_BUSES = 100  # of one part, since the drain joins each of them to each
_LEAKS = 3.0  # a part with no more capacitance than so many leaks a bus drains by itself


def drains(network: Network, topology: Topology, fed: np.ndarray) -> Iterator[Stamps]:
    """Of a circuit with no fault and no breaker half open. Devices feed the nodes `fed`."""
    closed, node = closed_circuit(network, topology)
    size, shapes = len(node), list(_floating(network, closed, node[fed]))
    if not shapes:
        return
    whole = network.circuit.present(topology.present)
    # What a filter of the fundamental draws, its second state integrates.
    steady, lagging = np.array([*network.circuit.filters.items()], int).reshape(-1, 2).T
    lags = np.bincount(lagging, minlength=size)
    masses = [_weighted(whole, values, lags).real[lagging] for values in whole.mass]
    whole = whole.where(
        (np.any([shape for _, shape in shapes], axis=0)[node] | (lags > 0))[whole.rows]
    )
    for part, shape in shapes:
        weights = shape[node].conj()
        drawn = _weighted(whole, whole.coupling[part], weights)[steady]
        weights[lagging] = -drawn / np.where(masses[part], masses[part], 1)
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
    total, at = np.zeros(len(weights), complex), (weights != 0)[stamps.rows].nonzero()[0]
    np.add.at(total, stamps.columns[at], weights[stamps.rows[at]] * values[at])
    return total


def _floating(
    network: Network, stamps: Stamps, held: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """For each part with no inductor to ground, the direct voltages at which no current flows.

    Each comes with 0 for α β, where sources hold the nodes `held`, or 1 for the zero sequence.
    """
    circuit, buses, size = network.circuit, len(network.buses), len(network.circuit.positions)
    inductor, capacitor = np.zeros((2, size), dtype=bool)
    inductor[circuit.inductors] = capacitor[circuit.capacitors] = True
    # One graph has both: the zero sequence's elements are numbered from `size` on.
    at = inductor[stamps.rows].nonzero()[0]
    parts, entries = stamps.coupling[:, at].nonzero()
    at = at[entries]
    rows, columns = stamps.rows[at] + size * parts, stamps.columns[at] + size * parts
    ratios, behind = stamps.coupling[parts, at], capacitor[stamps.columns[at]]
    ends = stamps.columns[at] < buses
    direct = ends & (np.bincount(rows[behind], minlength=2 * size) == 0)[rows]
    two_ended = direct & (np.bincount(rows[ends], minlength=2 * size) == 2)[rows]
    links = two_ended.nonzero()[0][np.argsort(rows[two_ended], kind="stable")].reshape(-1, 2)
    first, second = columns[links].T
    island = joined(first, second, 2 * size)
    parts, at = (stamps.mass.real > _LEAKS * network.parasitics.leak).nonzero()
    floats = np.zeros(2 * size, dtype=bool)  # by island
    floats[island[(stamps.rows[at] + size * parts)[stamps.rows[at] < buses]]] = True
    floats[island[held[held < buses]]] = floats[island[columns[direct & ~two_ended]]] = False
    ends, behind = (ends & ~direct).nonzero()[0], behind.nonzero()[0]  # of series capacitors
    for found in np.flatnonzero(floats & (np.bincount(island, minlength=2 * size) <= _MOST_BUSES)):
        root, inside = int((island == found).argmax()), links[island[first] == found].T
        steps = np.log(-ratios[inside[1]] / ratios[inside[0]])
        level = levels([root], zip(*columns[inside].tolist(), steps.tolist(), strict=True))
        shape, across = np.zeros((2, 2 * size), complex)
        shape[list(level)] = np.exp(list(level.values()))
        np.add.at(across, rows[ends], ratios[ends] * shape[columns[ends]])
        shape[columns[behind]] = across[rows[behind]]
        yield root // size, shape.reshape(2, size)[root // size]
