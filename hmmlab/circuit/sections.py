"""The circuits of whole branches, and of the two sections on each side of a fault along a line."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hmmlab.circuit.circuit import FROM_SERIES, FROM_SHUNT, NO_PORT, PORTS_OF_A_BRANCH, Origin
from hmmlab.circuit.distributed import Span, add_distributed, carried_over
from hmmlab.circuit.network import Network
from hmmlab.circuit.paths import add_paths
from hmmlab.circuit.shunts import add_shunts
from hmmlab.circuit.windings import add_series, in_pairs, series_paths
from hmmlab.grid.equipment import Branch

_SHORTEST = 1e-6  # of a typical branch's impedance
_SHORTEST_SECTION = 1e-4  # of a faulted line


class Sections(NamedTuple):
    """A line as two, which take its place while a fault lasts."""

    node: int  # between them
    split: dict[int, Origin]  # their states from the whole line's
    merged: dict[int, Origin]  # and back


def add_branches(network: Network, ends: np.ndarray) -> np.ndarray:
    """Each between the nodes of its `ends`. Returns the elements of their series currents."""
    circuit, branches, parasitics = network.circuit, network.branches, network.parasitics
    lumped = np.array([not (b.distributed and b.has_waves) for b in branches], dtype=bool)
    pis, positions = list(compress(branches, lumped.tolist())), np.arange(len(branches))
    owners, ports = circuit.owners_of("series", len(branches)), _ports(positions, FROM_SERIES)
    names = [f"branch {label}" for label in compress(network.branch_labels, lumped.tolist())]
    own = ends[lumped], owners[lumped], ports[lumped]
    stars = {bus.number for bus in network.grid.buses if bus.star}
    series = series_paths(names, pis, *own, _SHORTEST * parasitics.typical_impedance)
    currents = add_series(circuit, pis, series, stars, parasitics.inverse_bandwidth)
    owners, shares = circuit.owners_of("charging", len(branches)), lumped[:, None]
    _add_shunts(network, positions, ends, owners, shares, parasitics.inverse_bandwidth)
    spans = [_whole(network, at, ends[at].tolist()) for at in positions[~lumped].tolist()]
    add_distributed(circuit, spans, parasitics.inverse_bandwidth)
    return np.append(currents, circuit.elements([span.name for span in spans]))


def add_sections(
    network: Network, position: int, ends: Sequence[int], share: float, owner: int
) -> Sections:
    """The line at this position, parted at this share of its length."""
    circuit, whole = network.circuit, _whole(network, position, ends)
    line, inverse_bandwidth = whole.line, network.parasitics.for_events
    near = min(max(share, _SHORTEST_SECTION), 1 - _SHORTEST_SECTION)
    middle = int(circuit.elements([f"fault {line.label}"])[0])
    names, shares = (whole.name, f"{whole.name} beyond the fault"), (near, 1 - near)
    nodes = np.array([[ends[0], middle], [middle, ends[1]]])
    ports = np.array([[whole.ports[0], NO_PORT], [NO_PORT, whole.ports[1]]])
    own_ends = np.array([position]), np.array([ends]), np.array([owner])
    if line.has_waves:
        bounds = (0.0, near), (near, 1.0)
        parts = [Span(names[i], line, nodes[i], owner, ports[i], *bounds[i]) for i in range(2)]
        add_distributed(circuit, parts, inverse_bandwidth)
        _add_shunts(network, *own_ends, 0.0, inverse_bandwidth)
        split, merged = (
            carried_over(circuit, new, old, inverse_bandwidth)
            for new, old in ((parts, [whole]), ([whole], parts))
        )
        return Sections(middle, split, merged)

    pis = [_share_of(line, share) for share in shares]
    own = series_paths(names, pis, nodes, np.array(owner), ports, 0.0)
    add_paths(circuit, own, inverse_bandwidth)
    _add_shunts(network, *own_ends, shares, inverse_bandwidth)
    b, b0 = line.chargings
    add_shunts(circuit, [""], middle, 0.5j * b, inverse_bandwidth, owner, zero_change=(b0 - b) / 2)
    start, stop = (f"end {line.label} at {bus}" for bus in (line.from_bus, line.to_bus))
    before, beyond = circuit.elements(names).tolist()
    split = {
        middle: {start: (1 - near, 1 - near), stop: (near, near)},
        before: {names[0]: (1, 1), start: (0.5j * pis[1].b, 0)},
        beyond: {names[0]: (1, 1), stop: (-0.5j * pis[0].b, 0)},
    }
    flux: Origin = {name: (share, share) for name, share in zip(names, shares, strict=True)}
    return Sections(middle, split, {before: flux})


def _whole(network: Network, position: int, nodes: Sequence[int]) -> Span:
    branch, port = network.branches[position], PORTS_OF_A_BRANCH * position + FROM_SERIES
    owner = network.circuit.owner("series", position)
    return Span(f"branch {branch.label}", branch, nodes, owner, (port, port + 1))


def _share_of(line: Branch, share: float) -> Branch:
    (z, z0), (b, b0) = (share * np.array(pair) for pair in (line.impedances, line.chargings))
    return replace(line, r=z.real, x=z.imag, b=b, z0=z0, b0=b0)


def _ports(positions: np.ndarray, first: int) -> np.ndarray:
    """By (branch, end)."""
    return PORTS_OF_A_BRANCH * positions[:, None] + [first, first + 1]


def _add_shunts(
    network: Network,
    positions: np.ndarray,
    nodes: np.ndarray,
    owners: np.ndarray,
    shares: Any,
    inverse_bandwidth: float,
) -> None:
    """At both ends of these branches, with `shares` of a pi's charging by (branch, end).

    Line shunts and charging are apart, since they ring with each other.
    """
    branches = [network.branches[position] for position in positions.tolist()]
    b, b0 = in_pairs([branch.chargings for branch in branches], float)[..., None]
    shunts = np.array([[x.from_shunt for x in branches], [x.to_shunt for x in branches]], complex).T
    # By (branch, end, part).
    parts = np.where(((shunts.imag < 0) & (b > 0))[..., None], [0.0, 1.0], [1.0, 0.0])
    admittances, zero_changes = (parts * (x * shares)[..., None] for x in (0.5j * b, (b0 - b) / 2))
    admittances[..., 0] += shunts
    at, end, _ = chosen = np.logical_or(admittances, zero_changes).nonzero()
    names = [
        f"reactor {network.branch_labels[position]} at {x.to_bus if second else x.from_bus}"
        for position, second in zip(positions[at].tolist(), end.tolist(), strict=True)
        for x in [network.branches[position]]
    ]
    own = nodes[at, end], admittances[chosen], inverse_bandwidth, owners[at]
    ports = _ports(positions, FROM_SHUNT)[at, end]
    add_shunts(network.circuit, names, *own, ports, zero_change=zero_changes[chosen])
