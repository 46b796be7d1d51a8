"""Impedances as circuits whose modes stay within a bandwidth, and are exact at the fundamental.

Each inductor gets a capacitor across it, with which it alone would ring at the bandwidth. No
network of such pairs can ring faster, however it is switched. docs/circuit.md has the reasons.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hmmlab.circuit.circuit import NO_PORT, Circuit

HIGHEST_X_OVER_R = 100.0  # away from the fundamental; a lossless loop would never settle
_DAMPING = 0.05  # of the resistor across an inductor: its current over theirs, at the bandwidth
_CAPACITOR_INDUCTANCE = 0.1  # of a series capacitor, over the one that rings at the bandwidth
_LAG = 0.02  # s, of the filter that tells the fundamental from the rest


class Paths(NamedTuple):
    """Each is an impedance that is driven by the sum of its nodes' voltages times their ratios."""

    names: Sequence[str]
    nodes: np.ndarray  # (path, end)
    ratios: np.ndarray  # (α β or zero, path, end)
    impedances: np.ndarray  # (α β or zero, path)
    owners: np.ndarray
    ports: np.ndarray  # (path, end)
    credit: np.ndarray  # the susceptance across it that its own charging already gives

    def where(self, chosen: Any) -> Paths:
        return Paths(
            list(compress(self.names, chosen)),
            self.nodes[chosen],
            self.ratios[:, chosen],
            self.impedances[:, chosen],
            self.owners[chosen],
            self.ports[chosen],
            self.credit[chosen],
        )


def paths(
    names: Sequence[str],
    nodes: Any,
    ratios: Any,
    impedances: Any,
    owners: Any,
    ports: Any = NO_PORT,
    credit: Any = 0.0,
) -> Paths:
    """From arguments that broadcast."""
    nodes, count = np.asarray(nodes, dtype=int), len(names)
    return Paths(
        names,
        nodes,
        np.broadcast_to(ratios, (2, *nodes.shape)),
        np.broadcast_to(np.asarray(impedances, dtype=complex), (2, count)),
        np.broadcast_to(owners, count),
        np.broadcast_to(ports, nodes.shape),
        np.broadcast_to(credit, count),
    )


def add_paths(circuit: Circuit, all_paths: Paths, slowness: float) -> None:
    """`slowness` is the fundamental over the bandwidth. At 0 each path is a plain R-L."""
    capacitive = all_paths.impedances[0].imag < 0
    for own, behind in ((all_paths.where(~capacitive), False), (all_paths.where(capacitive), True)):
        if len(own.names):
            r, x = own.impedances.real, own.impedances.imag
            least = np.where(r < 0, abs(x), x) / HIGHEST_X_OVER_R
            own = _behind_capacitors(circuit, own, slowness) if behind else own
            _add_inductive(circuit, own, slowness, least)


def _behind_capacitors(circuit: Circuit, own: Paths, slowness: float) -> Paths:
    """What is left of each path beside its series capacitor, whose voltage is one more end."""
    reactances = -own.impedances.imag
    left = _CAPACITOR_INDUCTANCE * max(slowness, 1e-6) ** 2 * reactances
    names = [f"capacitor {name.removeprefix('branch ')}" for name in own.names]
    voltages = circuit.elements(names, own.owners)
    circuit.capacitors += voltages.tolist()
    circuit.stamp(voltages, voltages, own.owners, mass=1 / (reactances + left))
    return own._replace(
        nodes=np.column_stack([own.nodes, voltages]),
        ratios=np.dstack([own.ratios, -np.ones_like(left)]),
        impedances=own.impedances.real + 1j * left,
        ports=np.column_stack([own.ports, np.full(len(names), NO_PORT)]),
        credit=np.zeros(len(names)),
    )


def _add_inductive(circuit: Circuit, own: Paths, slowness: float, least: np.ndarray) -> None:
    """Away from the fundamental, a resistance under `least` is raised to it."""
    currents, series = circuit.elements(own.names, own.owners), own.impedances
    owners, ends = own.owners[:, None], own.nodes
    circuit.inductors += currents.tolist()
    if slowness:
        r, x = series.real, series.imag
        # A path that is mostly resistance needs an inductance, which the capacitor then cancels.
        needed = 2 * slowness**2 / (x + np.hypot(x, 2 * slowness * r))
        susceptance = np.maximum(needed - own.credit * (x >= slowness * abs(r)), 0.0)
        conductance = _DAMPING * needed / slowness
        series = 1 / (1 / series - conductance - 1j * susceptance)
        across = own.ratios.conj()[..., :, None] * own.ratios[..., None, :]
        circuit.stamp(
            *(ends[:, :, None], ends[:, None, :], owners[:, None], own.ports[:, :, None]),
            mass=across * susceptance[..., None, None],
            coupling=-across * conductance[..., None, None],
        )
        lacking = np.where(r < least, np.maximum(least - series.real, 0.0), 0.0)
        _add_loss(circuit, own, currents, lacking)
    circuit.stamp(currents, currents, own.owners, mass=series.imag, coupling=-series.real)
    circuit.stamp(currents[:, None], ends, owners, coupling=own.ratios)
    circuit.stamp(ends, currents[:, None], owners, own.ports, coupling=-own.ratios.conj())


def _add_loss(circuit: Circuit, own: Paths, currents: np.ndarray, lacking: np.ndarray) -> None:
    """A resistance in series that is not there at the fundamental."""
    chosen = lacking.any(axis=0)
    if chosen.any():
        own, currents, lacking = own.where(chosen), currents[chosen], lacking[:, chosen]
        steady, _ = add_fundamental(circuit, own.names, currents, own.owners)
        circuit.stamp(currents, currents, own.owners, coupling=-lacking)
        circuit.stamp(currents, steady, own.owners, coupling=lacking)


def add_fundamental(
    circuit: Circuit, names: Sequence[str], followed: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Elements that follow only the fundamental of others, and those a quarter cycle behind."""
    steady = circuit.elements([f"{name} fundamental" for name in names], owners)
    lagging = circuit.elements([f"{name} quadrature" for name in names], owners)
    both = np.full(2, circuit.omega0 * _LAG / 2)
    circuit.stamp(steady, steady, owners, mass=both, coupling=(-1, -1))
    circuit.stamp(steady, followed, owners, coupling=(1, 1))
    circuit.stamp(steady, lagging, owners, coupling=-both)
    circuit.stamp(lagging, steady, owners, coupling=both)
    circuit.stamp(lagging, lagging, owners, mass=both)
    return steady, lagging
