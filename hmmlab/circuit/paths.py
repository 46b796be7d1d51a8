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
from hmmlab.circuit.xr_floor import HIGHEST_X_OVER_R, add_floor

_DAMPING = 0.05  # of the resistor across an inductor: its current over theirs, at the bandwidth
_CAPACITOR_INDUCTANCE = 0.1  # of a series capacitor, over the one that rings at the bandwidth
_DAMPER_LAG = 0.15  # radians of the fundamental, of that resistor with a capacitor in series
_SLOWEST_RESONANCE = 1 / 3  # of the fundamental; a shunt reactor that rings slower keeps its floor


class Paths(NamedTuple):
    """Each is an impedance that is driven by the sum of its nodes' voltages times their ratios."""

    names: Sequence[str]
    nodes: np.ndarray  # (path, end)
    ratios: np.ndarray  # (α β or zero, path, end)
    impedances: np.ndarray  # (α β or zero, path)
    owners: np.ndarray
    ports: np.ndarray  # (path, end)
    # (α β or zero, path): the susceptance across it that its own charging already gives.
    # Infinite if the path needs nothing added, not even damping.
    credit: np.ndarray

    def where(self, chosen: np.ndarray) -> Paths:
        if chosen.all():
            return self
        return Paths(
            list(compress(self.names, chosen)),
            self.nodes[chosen],
            self.ratios[:, chosen],
            self.impedances[:, chosen],
            self.owners[chosen],
            self.ports[chosen],
            self.credit[:, chosen],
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
        np.full((2, *nodes.shape), ratios),
        np.full((2, count), impedances, complex),
        np.full(count, owners),
        np.full(nodes.shape, ports),
        np.full((2, count), credit),
    )


def add_paths(circuit: Circuit, all_paths: Paths, inverse_bandwidth: float) -> None:
    """`inverse_bandwidth` is the fundamental over the bandwidth. At 0 each path is a plain R-L."""
    capacitive = all_paths.impedances[0].imag < 0
    for chosen, behind in ((~capacitive, False), (capacitive, True)):
        if chosen.any():
            own = all_paths.where(chosen)
            r, x = own.impedances.real, own.impedances.imag
            inductive = np.maximum(x, 0)
            floor = np.where(r < 0, abs(x), inductive) / HIGHEST_X_OVER_R * circuit.xr_floor
            resonant = _near_series_capacitor(circuit, own) & (r < inductive)[0]
            own = _behind_capacitors(circuit, own, inverse_bandwidth) if behind else own
            _add_inductive(circuit, own, inverse_bandwidth, floor, resonant)


def _near_series_capacitor(circuit: Circuit, own: Paths) -> np.ndarray:
    """Whether each path joins only compensated buses. A shunt must also be small enough."""
    if not circuit.compensated.any():
        return np.zeros(len(own.names), dtype=bool)
    near = np.full(len(circuit.positions), circuit.compensated.max())
    near[: len(circuit.compensated)] = circuit.compensated
    near[list(circuit.joined)] = near[list(circuit.joined.values())]
    least = own.impedances[0].imag * _SLOWEST_RESONANCE**2 if own.nodes.shape[1] == 1 else 0.0
    return near[own.nodes].min(axis=1) > least


def _behind_capacitors(circuit: Circuit, own: Paths, inverse_bandwidth: float) -> Paths:
    """What is left of each path beside its series capacitor, whose voltage is one more end."""
    reactances = -own.impedances.imag
    left = _CAPACITOR_INDUCTANCE * max(inverse_bandwidth, 1e-6) ** 2 * reactances
    names = [f"capacitor {name.removeprefix('branch ')}" for name in own.names]
    voltages = circuit.elements(names, own.owners)
    circuit.capacitors += voltages.tolist()
    circuit.stamp(voltages, voltages, own.owners, mass=1 / (reactances + left))
    return own._replace(
        nodes=np.column_stack([own.nodes, voltages]),
        ratios=np.dstack([own.ratios, -np.ones_like(left)]),
        impedances=own.impedances.real + 1j * left,
        ports=np.column_stack([own.ports, np.full(len(names), NO_PORT)]),
        credit=np.zeros((2, len(names))),
    )


def _add_inductive(
    circuit: Circuit, own: Paths, inverse_bandwidth: float, floor: np.ndarray, resonant: np.ndarray
) -> None:
    """Away from the fundamental, a resistance under `floor` is raised to it.

    Below the fundamental, nothing that is added damps a path that is `resonant`.
    """
    currents, series = circuit.elements(own.names, own.owners), own.impedances
    owners, ends = own.owners[:, None], own.nodes
    circuit.inductors += currents.tolist()
    if inverse_bandwidth:
        r = series.real
        series = 1 / (1 / series - _add_parasitics(circuit, own, inverse_bandwidth, resonant))
        lossy = (r >= floor) & ((series.real >= 0) | (circuit.xr_floor & (floor == 0)))
        lacking = np.where(lossy, 0.0, np.maximum(floor - series.real, 0.0))
        if lacking.any():
            series -= add_floor(circuit, own.names, currents, own.owners, lacking, resonant, r)
    circuit.stamp(currents, currents, own.owners, mass=series.imag, coupling=-series.real)
    circuit.stamp(currents[:, None], ends, owners, coupling=own.ratios)
    circuit.stamp(ends, currents[:, None], owners, own.ports, coupling=-own.ratios.conj())


def _add_parasitics(
    circuit: Circuit, own: Paths, inverse_bandwidth: float, resonant: np.ndarray
) -> np.ndarray:
    """The capacitor and the damping resistor across each path. Returns their admittance."""
    r, x = own.impedances.real, own.impedances.imag
    # A path that is mostly resistance needs an inductance, which the capacitor then cancels.
    needed = 2 * inverse_bandwidth**2 / (x + np.hypot(x, 2 * inverse_bandwidth * r))
    susceptance = np.maximum(needed - np.where(x >= inverse_bandwidth * abs(r), own.credit, 0), 0.0)
    conductance = _DAMPING * needed / inverse_bandwidth * np.isfinite(own.credit)
    across = own.ratios.conj()[..., :, None] * own.ratios[..., None, :]
    circuit.stamp(
        *(own.nodes[:, :, None], own.nodes[:, None, :]),
        *(own.owners[:, None, None], own.ports[:, :, None]),
        mass=across * susceptance[..., None, None],
        coupling=-across * conductance[..., None, None],
    )
    lag, resonant = _DAMPER_LAG, resonant & conductance.all(axis=0)
    if resonant.any():  # a capacitor in series with the resistor keeps low frequencies out of it
        own, g = own.where(resonant), conductance[:, resonant]
        blocked = circuit.elements([f"{name} damper" for name in own.names], own.owners)[:, None]
        owners, g = own.owners[:, None], g[..., None]
        circuit.stamp(blocked, blocked, owners, mass=lag * g, coupling=-g)
        circuit.stamp(blocked, own.nodes, owners, coupling=g * own.ratios)
        circuit.stamp(own.nodes, blocked, owners, own.ports, coupling=g * own.ratios.conj())
    return 1j * susceptance + conductance * np.where(resonant, 1j * lag / (1 + 1j * lag), 1)
