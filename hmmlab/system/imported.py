"""What an imported grid needs to be an EMT circuit, without moving its operating point.

Each addition is a store of energy that is at rest in the synchronous frame, so it draws no current
at the fundamental, and it is passive, so it cannot make a mode grow.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from hmmlab.grid.model import Grid
from hmmlab.system import elements
from hmmlab.system.circuit import FIXED, Circuit

_RESONANCE = 4000.0  # Hz, of a bus's least capacitance with its branches
_LEAST_REACTANCE = 5e-4  # pu; a shorter line would set the step
_SNUBBER_LOSS = 0.5  # its conductance over the admittance of the capacitor at resonance
_LEAK = 0.2  # zero-sequence G over B, which drains an ungrounded bus
_NEGATIVE_LOAD_LAG = 0.02  # s


def add_branches(circuit: Circuit, grid: Grid) -> None:
    at = grid.bus_positions
    legs = defaultdict(list)
    for branch in grid.branches:
        ends = at[branch.from_bus], at[branch.to_bus]
        star = next((end for end in ends if grid.buses[end].star), None)
        if branch.x < -_LEAST_REACTANCE and star is None:
            elements.add_branch(
                circuit, branch, ends, _LEAST_REACTANCE, _LEAST_REACTANCE - branch.x
            )
        else:
            inductance = branch.x if abs(branch.x) > _LEAST_REACTANCE else _LEAST_REACTANCE
            current = elements.add_branch(circuit, branch, ends, inductance)
            legs[star].append((current, inductance, inductance * branch.z0_z1))
    for star, found in legs.items():
        currents, *sequences = zip(*found, strict=True)
        if star is not None and min(sequences[0]) < 0:
            # The legs' currents sum to zero, so an inductance common to all changes nothing
            # outside; this one makes the stored energy positive.
            common, zero = (-2 / sum(1 / x for x in reactances) for reactances in sequences)
            circuit.mutuals.append((currents, common, zero))


def add_shunt(
    circuit: Circuit, bus: int, admittance: complex, name: str, owner: int = FIXED
) -> None:
    """A negative conductance acts on a filtered voltage, lest it feed the resonances."""
    if admittance.real < 0:
        filtered = _add_follower(circuit, bus, f"{name} filter", _NEGATIVE_LOAD_LAG)
        circuit.couple(bus, filtered, -admittance.real, 0.0, owner)
        admittance = 1j * admittance.imag
    elements.add_shunt(circuit, bus, admittance, name, owner)


def add_stray(circuit: Circuit, grid: Grid) -> None:
    """Raise each bus's capacitance to its least, and damp what rings with it."""
    at = grid.bus_positions
    stiffness = np.zeros(len(grid.buses))
    charging = np.array([max(bus.shunt.imag, 0.0) for bus in grid.buses])
    for branch in grid.branches:
        for end, tap in ((branch.from_bus, branch.tap), (branch.to_bus, 1.0)):
            stiffness[at[end]] += 1 / (tap**2 * max(abs(branch.x), _LEAST_REACTANCE))
            charging[at[end]] += max(branch.b, 0.0) / 2
    for generator in grid.generators:
        stiffness[at[generator.bus]] += generator.mva / grid.base_mva / generator.source.reactance
    harmonic = _RESONANCE / grid.frequency
    circuit.least_susceptance = least = stiffness / harmonic**2
    for bus in np.flatnonzero(charging < least).tolist():
        added = float(least[bus] - charging[bus])
        circuit.store(bus, added)
        snubber = _SNUBBER_LOSS * harmonic * added
        lag = 1 / (_SNUBBER_LOSS * harmonic * circuit.omega0)
        filtered = _add_follower(circuit, bus, f"snubber {grid.buses[bus].number}", lag)
        circuit.couple(bus, bus, complex(-snubber, added), -snubber - _LEAK * added)
        circuit.couple(bus, filtered, snubber)


def _add_follower(circuit: Circuit, bus: int, name: str, lag: float) -> int:
    """An element that follows the bus's voltage with a lag in the synchronous frame."""
    follower = circuit.element(name, circuit.phasors[bus])
    circuit.store(follower, circuit.omega0 * lag)
    circuit.couple(follower, follower, complex(-1, circuit.omega0 * lag))
    circuit.couple(follower, bus, 1.0)
    return follower
