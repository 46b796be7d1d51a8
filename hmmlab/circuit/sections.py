"""The circuits of whole branches, and of the two sections on each side of a fault along a line."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.circuit import FROM_SERIES, FROM_SHUNT, NO_PORT, PORTS_OF_A_BRANCH, Origin
from hmmlab.circuit.distributed import Span, add_distributed, carried_over
from hmmlab.circuit.network import Network
from hmmlab.circuit.paths import add_paths
from hmmlab.circuit.shunts import Shunt, add_shunts
from hmmlab.circuit.windings import add_series, series_paths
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
    spans = [_whole(network, position, nodes) for position, nodes in enumerate(ends.tolist())]
    lumped = np.array([not branch.has_waves for branch in branches], dtype=bool)
    pis = [branch for branch, chosen in zip(branches, lumped, strict=True) if chosen]
    owners, ports = np.array([s.owner for s in spans], int), np.array([s.ports for s in spans], int)
    own = ends[lumped], owners[lumped], ports.reshape(-1, 2)[lumped]
    stars = {bus.number for bus in network.grid.buses if bus.star}
    series = series_paths(pis, *own, _SHORTEST * parasitics.typical_impedance)
    currents = add_series(circuit, pis, series, stars, parasitics.inverse_bandwidth)
    shunts = []
    for position, (span, share) in enumerate(zip(spans, lumped.tolist(), strict=True)):
        owner = circuit.owner("charging", position)
        shunts += _shunts(span.line, position, span.nodes, owner, (share, share))
    add_shunts(circuit, shunts, parasitics.inverse_bandwidth)
    spans = [spans[position] for position in np.flatnonzero(~lumped)]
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
    if line.has_waves:
        bounds = (0.0, near), (near, 1.0)
        parts = [Span(names[i], line, nodes[i], owner, ports[i], *bounds[i]) for i in range(2)]
        add_distributed(circuit, parts, inverse_bandwidth)
        add_shunts(circuit, _shunts(line, position, ends, owner, (0, 0)), inverse_bandwidth)
        split, merged = (
            carried_over(circuit, new, old, inverse_bandwidth)
            for new, old in ((parts, [whole]), ([whole], parts))
        )
        return Sections(middle, split, merged)

    pis = [_share_of(line, share) for share in shares]
    own = series_paths(pis, nodes, np.array(owner), ports, 0.0)
    add_paths(circuit, own._replace(names=names), inverse_bandwidth)
    b, b0 = line.chargings
    between = Shunt("", middle, 0.5j * b, owner, zero_change=(b0 - b) / 2)
    add_shunts(circuit, [*_shunts(line, position, ends, owner, shares), between], inverse_bandwidth)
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


def _shunts(
    branch: Branch, position: int, nodes: Sequence[int], owner: int, shares: Sequence[float]
) -> list[Shunt]:
    """At its two ends, with these shares of a pi's charging.

    Line shunts and charging are apart, since they ring with each other.
    """
    shunts, (b, b0) = [], branch.chargings
    ends = (branch.from_bus, branch.from_shunt), (branch.to_bus, branch.to_shunt)
    for end, (bus, shunt) in enumerate(ends):
        name, port = f"reactor {branch.label} at {bus}", PORTS_OF_A_BRANCH * position + FROM_SHUNT
        charging, zero_change = 0.5j * b * shares[end], (b0 - b) / 2 * shares[end]
        parts = [(shunt + charging, zero_change)]
        if shunt.imag < 0 < b:
            parts = [(shunt, 0.0), (charging, zero_change)]
        shunts += [Shunt(name, nodes[end], y, owner, port + end, 0j, z) for y, z in parts if y or z]
    return shunts
