"""The stray capacitance of an imported grid's buses, cancelled at the fundamental."""

from __future__ import annotations

import copy
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hmmlab.grid.model import Grid
from hmmlab.system.circuit import FIXED, Circuit

_RESONANCE = 4000.0  # Hz, of a bus's least capacitance with the inductors at it
_SNUBBER_CORNER = 0.5  # as a share of that frequency
_DRAIN = 0.4  # zero-sequence G over B at an ungrounded bus


def add_stray(circuit: Circuit, grid: Grid) -> None:
    """Give each bus the capacitance that keeps its fastest mode near `_RESONANCE`."""
    count, harmonic = len(grid.buses), _RESONANCE / grid.frequency
    so_far = copy.copy(circuit)  # a circuit keeps the first tables that it is asked for
    masses = so_far.masses() * circuit.omega0
    rows, columns, *sequences = so_far.couplings()
    shape = len(circuit.names), len(circuit.names)
    couplings = [sparse.csr_array((values, (rows, columns)), shape) for values in sequences]
    # Σ 1/X over the inductors at each bus.
    stiffness, zero_stiffness = (
        abs(coupling * coupling.T)[:count, count:] @ abs(1 / mass[count:])
        for coupling, mass in zip(couplings, masses, strict=True)
    )
    sources = np.bincount(
        [grid.bus_positions[generator.bus] for generator in grid.generators],
        [g.mva / grid.base_mva / g.source.reactance for g in grid.generators],
        count,
    )
    conductance = -couplings[0].diagonal()[:count].real
    least = np.maximum(stiffness + sources, zero_stiffness) / harmonic**2
    circuit.least_susceptance = least = np.maximum(least, conductance / harmonic)

    grounded, lag = _grounded(couplings[1], count), 1 / (_SNUBBER_CORNER * harmonic)
    branches = defaultdict(list)
    for owner, branch in enumerate(grid.branches):
        branches[branch.from_bus].append(owner)
        branches[branch.to_bus].append(owner)
    for position in np.flatnonzero(masses[0, :count] < least).tolist():
        number, added = grid.buses[position].number, least[position] - masses[0, position]
        loss = _add_tank(circuit, position, number, added, lag, grounded[position])
        # The branches make up the loss, so that a bus which they have all left goes dead.
        owners = branches[number] or [FIXED]
        for owner in owners:
            circuit.couple(position, position, loss / len(owners), 0.0, owner)


def _add_tank(
    circuit: Circuit, bus: int, number: int, susceptance: float, lag: float, grounded: bool
) -> float:
    """A capacitor, as much again behind a resistor, and a reactor that cancels both.

    Returns their conductance at the fundamental. The resistor's share rises with the frequency and
    the reactor's falls, and at the fundamental they are equal. So no frequency has less, and the
    caller may take it off at all frequencies.
    """
    voltage, behind_resistor = circuit.phasors[bus], 1 / complex(1, lag)
    circuit.store(bus, susceptance)
    snubber = circuit.element(f"snubber {number}", behind_resistor * voltage)
    circuit.store(snubber, susceptance)
    for near, far in ((bus, snubber), (snubber, bus)):
        circuit.couple(near, near, -susceptance / lag)
        circuit.couple(near, far, susceptance / lag)
    admittance = 1j * susceptance * (1 + behind_resistor)
    impedance = 1 / admittance.conjugate()
    reactor = circuit.element(f"stray reactor {number}", voltage / impedance)
    circuit.store(reactor, impedance.imag)
    circuit.couple(reactor, reactor, -impedance.real)
    # With no other path to ground, its offset would keep a fault's current from passing zero.
    circuit.connect(reactor, bus, 1.0, float(grounded))
    if not grounded:
        circuit.couple(bus, bus, 0.0, -_DRAIN * susceptance)
    return 2 * admittance.real


def _grounded(zero_coupling: sparse.csr_array, count: int) -> np.ndarray:
    """Which of the `count` buses have a zero-sequence path to ground, other than a capacitor."""
    links = zero_coupling != 0
    one_ended = links[count:, :count].sum(axis=1) == 1
    _, island = connected_components(links, directed=False)
    paths = np.concatenate([zero_coupling.diagonal()[:count] != 0, one_ended])
    return np.isin(island[:count], island[paths])
