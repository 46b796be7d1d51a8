"""The states that a part brings when it joins the circuit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import linalg

from hmmlab.circuit.assembly import in_sequences
from hmmlab.circuit.circuit import Origin
from hmmlab.circuit.system import System
from hmmlab.circuit.topology import PHASES, Topology
from hmmlab.grid.timetable import instant


def hand_over(
    system: System,
    topology: Topology,
    row: np.ndarray,
    t: float,
    snapshots: Mapping[float, np.ndarray],
) -> None:
    for position, since in topology.reclosing.items():
        if since in snapshots:  # else it has never been live
            stored = np.zeros_like(row)
            stored[system.state_indices] = snapshots[since]
            _restore(system, position, stored, since, t, row)
    before, positions = row[system.elements], system.circuit.positions
    for owner in topology.arriving:
        origins = system.circuit.handovers.get(owner, {})
        derive(system, origins, row, lambda name: before[positions[name]])


def derive(
    system: System,
    origins: Mapping[int, Origin],
    row: np.ndarray,
    value_of: Callable[[str], np.ndarray],
) -> None:
    """Set these elements from others, of which `value_of` gives α, β and zero."""
    for element, origin in origins.items():
        turning, zero = 0j, 0.0
        for name, (weight, zero_weight) in origin.items():
            alpha, beta, own = value_of(name)
            turning, zero = turning + weight * complex(alpha, beta), zero + zero_weight * own
        row[system.elements[element]] = turning.real, turning.imag, zero


def _restore(
    system: System, position: int, stored: np.ndarray, since: float, t: float, row: np.ndarray
) -> None:
    """An open branch rings on by itself. That is linear and apart, so it is not stepped."""
    circuit, network = system.circuit, system.network
    ends = [end for end in network.ends[position].tolist() if end in circuit.joined]
    owners = [circuit.owner(kind, position) for kind in ("series", "charging", "opening")]
    inner = [element for owner in owners for element in circuit.inner.get(owner, ())]
    for number in system.timetable.line_faults.get(position, ()):
        fault = system.timetable.faults[number]
        middle = stored[system.elements[network.fault_node(number)]]
        if instant(fault.at) <= since and middle.any():  # only its healthy phases keep a charge
            healthy = np.diag([float(phase not in fault.phases) for phase in PHASES])
            stored[system.elements[inner]] = 0
            stored[system.elements[ends]] = in_sequences(healthy) @ middle
    if ends and math.isfinite(since):
        own, width = system.elements[ends + inner].ravel(), system.layout.width
        parts = system.assembly.switched(dict.fromkeys(owners, 1.0), {})
        mass, coupling = (terms.listed.dense_rows(own, width)[:, own] for terms in parts)
        row[own] = linalg.expm((t - since) * np.linalg.solve(mass, coupling)) @ stored[own]
