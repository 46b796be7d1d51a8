"""What stands between a node and ground."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from hmmlab.circuit.circuit import FIXED, NO_PORT, Circuit
from hmmlab.circuit.paths import add_paths, paths
from hmmlab.circuit.xr_floor import add_fundamental

DRAIN = 50.0  # 1/s, at which a voltage that nothing holds dies away
# A series R-L near unity power factor would have a time constant of microseconds.
_MOST_R_OVER_X = 20.0
_GROUNDING_X_OVER_R = 30.0
# Of a terminal's snubber, at the bandwidth: its G over the capacitor's B, and its lag in radians.
_SNUBBER, _SNUBBER_LAG = 0.15, 2.0


def add_shunts(
    circuit: Circuit,
    names: Sequence[str],
    nodes: Any,
    admittances: Any,
    inverse_bandwidth: float,
    owners: Any = FIXED,
    ports: Any = NO_PORT,
    taken_up: Any = 0j,
    zero_change: Any = 0.0,
) -> None:
    """G beside C, or G beside a series R-L whose current is the element of the shunt's name.

    The arguments broadcast. `taken_up` is a further admittance, whose conductance is a plain one
    even if it is negative. In the zero sequence a capacitor's susceptance has `zero_change` more.
    """
    if not names:
        return
    nodes, given, owners, ports = (
        np.full(len(names), x) for x in (nodes, admittances, owners, ports)
    )
    feeding = given.real < 0
    if feeding.any():  # at the fundamental and with no zero sequence, lest it feed a resonance
        own = nodes[feeding], owners[feeding]
        # Not the shunt's own name, which the filter of its lossless reactor has.
        named = [f"{name} infeed" for name in compress(names, feeding)]
        steady, lagging = add_fundamental(circuit, named, own[1])
        circuit.stamp(steady, *own, coupling=(1, 1))
        circuit.stamp(own[0], steady, own[1], ports[feeding], coupling=(-given.real[feeding], 0))
        for elements in (steady, lagging):
            circuit.infeeds |= dict(zip(elements.tolist(), own[0].tolist(), strict=True))
    total = given - given.real * feeding + taken_up
    inductive, capacitive = np.maximum(-total.imag, 0), np.maximum(total.imag, 0)
    in_series = np.minimum(np.maximum(total.real, 0), _MOST_R_OVER_X * inductive)
    conductance = total.real - in_series
    quick = (
        conductance * inverse_bandwidth > capacitive
    )  # its time constant would be beyond the bandwidth
    plain = -conductance * ~quick
    mass = capacitive, capacitive + zero_change
    circuit.stamp(nodes, nodes, owners, ports, mass=mass, coupling=(plain,) * 2)
    for chosen, admittance, suffix in (
        (inductive > 0, in_series - 1j * inductive, ""),
        (quick, conductance, " resistor"),
    ):
        if named := [names[at] + suffix for at in chosen.nonzero()[0].tolist()]:
            where = nodes[chosen, None], 1.0, 1 / admittance[chosen], owners[chosen]
            add_paths(circuit, paths(named, *where, ports[chosen, None]), inverse_bandwidth)


def add_groundings(
    circuit: Circuit,
    names: Sequence[str],
    nodes: np.ndarray,
    x0: np.ndarray,
    inverse_bandwidth: float,
    owners: Any = FIXED,
) -> None:
    """Reactors that only the zero sequence flows through."""
    impedances = x0 / _GROUNDING_X_OVER_R + 1j * x0
    own = paths(names, nodes[:, None], [[[0.0]], [[1.0]]], impedances, owners)
    add_paths(circuit, own, inverse_bandwidth)


def add_parasitic_capacitors(
    circuit: Circuit, nodes: Any, susceptance: Any, owners: Any = FIXED, ports: Any = NO_PORT
) -> None:
    """A capacitor that gives a node a voltage of its own, and draws no balanced fundamental."""
    drain = -susceptance * DRAIN / circuit.omega0
    mass, coupling = (susceptance, susceptance), (1j * susceptance, drain)
    circuit.stamp(nodes, nodes, owners, ports, mass=mass, coupling=coupling)


def add_terminals(
    circuit: Circuit,
    labels: Sequence[str],
    nodes: np.ndarray,
    reactances: np.ndarray,
    owners: np.ndarray,
    inverse_bandwidth: float,
) -> None:
    """The capacitor across each generator's reactance, with an R-C beside it that damps them.

    Both see the voltage from the synchronous frame, so they draw nothing at the fundamental.
    """
    susceptance = inverse_bandwidth**2 / reactances
    conductance = _SNUBBER * susceptance / inverse_bandwidth
    own = 1j * susceptance - conductance
    circuit.stamp(nodes, nodes, owners, mass=(susceptance, 0), coupling=(own, 0))
    behind, lag = (
        circuit.elements([f"snubber {x}" for x in labels], owners),
        _SNUBBER_LAG * inverse_bandwidth,
    )
    circuit.stamp(nodes, behind, owners, coupling=(conductance, 0))
    circuit.stamp(behind, nodes, owners, coupling=(conductance, 0))
    stored, drawn = lag * conductance, (conductance * complex(-1, lag), -conductance)
    circuit.stamp(behind, behind, owners, mass=(stored, stored), coupling=drawn)
