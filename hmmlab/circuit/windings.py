"""Lines and transformers as paths, with their zero sequence as they are wound."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy import linalg

from hmmlab.circuit.circuit import Circuit
from hmmlab.circuit.paths import Paths, add_paths, paths
from hmmlab.grid.equipment import Branch

_REVERSING_CLOCKS = (2, 6, 10)


def in_pairs(pairs: Sequence[tuple[complex, complex]], kind: type) -> np.ndarray:
    """As two rows, in half the time that `np.array` takes."""
    return np.fromiter(chain.from_iterable(pairs), kind, 2 * len(pairs)).reshape(-1, 2).T


def series_paths(
    names: Sequence[str],
    branches: Sequence[Branch],
    nodes: np.ndarray,
    owners: np.ndarray,
    ports: np.ndarray,
    least: float,
) -> Paths:
    """One for each branch. An impedance under `least` is raised to it, or rounding would show."""
    impedances = in_pairs([b.impedances for b in branches], complex)
    impedances[:, abs(impedances[0]) < least] = 1j * least
    turns = np.array([b.ratio for b in branches], complex)
    ratios = np.full((2, len(branches), 2), -1 + 0j)
    ratios[0, :, 0], ratios[1] = 1 / turns, in_pairs([_zero_ratios(b) for b in branches], float).T
    chargings = in_pairs([b.chargings for b in branches], float)
    plain = (turns == 1) & (chargings[0] > 0) & ~np.array([b.transformer for b in branches], bool)
    return paths(names, nodes, ratios, impedances, owners, ports, plain * chargings / 4)


def _zero_ratios(branch: Branch) -> tuple[float, float]:
    """An ungrounded wye blocks the zero sequence on both sides."""
    blocked = "wye" in (branch.from_winding, branch.to_winding)
    return (0.0, 0.0) if blocked else zero_drives(branch)


def zero_drives(branch: Branch) -> tuple[float, float]:
    """A delta shorts the zero sequence: its own bus has no part in it."""
    turns = -branch.tap if branch.clock in _REVERSING_CLOCKS else branch.tap
    first, second = branch.from_winding == "grounded-wye", branch.to_winding == "grounded-wye"
    return first / turns, -1.0 * second


def add_series(
    circuit: Circuit,
    branches: Sequence[Branch],
    own: Paths,
    stars: set[int],
    inverse_bandwidth: float,
) -> np.ndarray:
    """Add the `series_paths` of these branches, and return the elements of their currents.

    `stars` are the inner buses of transformers.
    """
    names: list[str] = []
    single, ratios, legs = np.ones(len(branches), dtype=bool), own.ratios.copy(), defaultdict(list)
    for position, branch in enumerate(branches):
        if branch.to_bus in stars:
            legs[branch.to_bus].append(position)
        if branch.delta_leg is not None:
            ratios[1, position] = 0
            add_paths(circuit, _open_tertiary(branch, own, position), inverse_bandwidth)
    for star, members in legs.items():
        if min(branches[leg].x for leg in members) < 0:
            chosen = np.isin(np.arange(len(branches)), members)
            if coupled := _coupled_legs(circuit, star, own.where(chosen)):
                add_paths(circuit, coupled, inverse_bandwidth)
                single[members] = False
                names += coupled.names
    own = own._replace(ratios=ratios).where(single)
    add_paths(circuit, own, inverse_bandwidth)
    return circuit.elements([*own.names, *names])


def _modes(impedance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shapes of current that do not couple, as columns, and the impedance that each one meets."""
    if np.linalg.eigvalsh(impedance.imag).min(initial=1) > 0:
        shapes = linalg.eigh(impedance.real, impedance.imag)[1]
    else:  # no transformer could be built so; its reactances at least are kept
        shapes = np.linalg.eigh(impedance.imag)[1]
    if len(shapes):
        shapes /= shapes[abs(shapes).argmax(axis=0), np.arange(len(shapes))]
    return shapes, np.diag(shapes.T @ impedance @ shapes)


def _open_tertiary(branch: Branch, own: Paths, position: int) -> Paths:
    """The zero sequence of each outer winding runs round the delta, whose leg they share."""
    legs = np.diag([branch.from_leg, complex(branch.r, branch.x) - branch.from_leg])
    closed = np.array([branch.from_winding, branch.to_winding]) != "wye"
    loops = branch.z0_z1 * (legs + branch.delta_leg)[closed][:, closed]
    shapes, impedances = _modes(loops)
    zero = shapes.T @ np.diag(zero_drives(branch))[closed]
    names = [f"{own.names[position]} tertiary {i + 1}" for i in range(len(zero))]
    nodes = np.tile(own.nodes[position], (len(zero), 1))
    ratios = np.array([0 * zero, zero])
    return paths(names, nodes, ratios, impedances, own.owners[position], own.ports[position])


def _coupled_legs(circuit: Circuit, star: int, legs: Paths) -> Paths | None:
    """The legs' currents sum to zero, so an inductance common to all changes nothing outside.

    One is added that makes the stored energy positive. None if there is no such one.
    """
    count = len(legs.names)
    shapes, impedances = np.array([np.eye(count)] * 2), 1j * abs(legs.impedances)
    for part in range(2):
        joined = np.flatnonzero(legs.ratios[part, :, 1])
        own = np.diag(legs.impedances[part, joined])
        reactances = own.diagonal().imag
        if (reactances < 0).any():
            own = own - 2j / np.sum(1 / np.where(reactances, reactances, 1e-12))
            if np.linalg.eigvalsh(own.imag).min() <= 0:
                return None
        shapes[part][np.ix_(joined, joined)], impedances[part, joined] = _modes(own)
    names = [f"star {star} mode {i + 1}" for i in range(count)]
    weights = np.linalg.inv(shapes).transpose(1, 2, 0).tolist()
    for element, row in zip(circuit.elements(names).tolist(), weights, strict=True):
        circuit.origins[element] = dict(zip(legs.names, map(tuple, row), strict=True))
    ratios = np.einsum("plm,ple->pmle", shapes, legs.ratios).reshape(2, count, -1)
    nodes = np.tile(legs.nodes.ravel(), (count, 1))
    return paths(names, nodes, ratios, impedances, legs.owners[0], legs.ports.ravel())
