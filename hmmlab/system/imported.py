"""What an imported grid needs to be an EMT circuit, without moving its operating point.

Each addition vanishes at the fundamental. At other frequencies it stores or dissipates energy, so
it cannot make a mode grow.
"""

from __future__ import annotations

import copy
from collections import defaultdict

import numpy as np
from scipy import sparse

from hmmlab.grid.equipment import Branch
from hmmlab.grid.model import Grid
from hmmlab.grid.short_branches import least_reactances
from hmmlab.system import elements
from hmmlab.system.circuit import FIXED, Circuit

_RESONANCE = 4000.0  # Hz, of a bus's least capacitance with the inductors at it
_SNUBBER_CORNER = 0.5  # as a share of that frequency
_HIGHEST_X_OVER_R = 100.0  # away from the fundamental; a lossless loop would never settle
_CAPACITOR_INDUCTANCE = 0.02  # as a share of a series capacitor's reactance
_LAG = 0.02  # s, of the filter that tells the fundamental from the rest


def add_branches(circuit: Circuit, grid: Grid) -> None:
    at = grid.bus_positions
    least = least_reactances(grid).tolist()
    inductances = [max(b.x, floor) for b, floor in zip(grid.branches, least, strict=True)]
    stars = _stars_with_a_negative_leg(grid, least)
    for legs in stars:
        for leg in legs:
            if grid.branches[leg].x < -least[leg]:
                inductances[leg] = grid.branches[leg].x

    currents = []
    for branch, inductance in zip(grid.branches, inductances, strict=True):
        capacitor = 0.0
        if branch.x < -inductance and not branch.transformer:
            inductance = max(inductance, -_CAPACITOR_INDUCTANCE * branch.x)
            capacitor = inductance - branch.x
        ends = at[branch.from_bus], at[branch.to_bus]
        currents.append(elements.add_branch(circuit, branch, ends, inductance, capacitor))
        _add_loss(circuit, currents[-1], complex(branch.r, abs(inductance)), branch.z0_z1)

    for legs in stars:
        # The legs' currents sum to zero, so an inductance common to all changes nothing outside.
        # This one makes the stored energy positive.
        sums = _reciprocal_sums([(grid.branches[leg], inductances[leg]) for leg in legs])
        circuit.mutuals.append(([currents[leg] for leg in legs], -2 / sums[0], -2 / sums[1]))


def _stars_with_a_negative_leg(grid: Grid, least: list[float]) -> list[list[int]]:
    """The legs of each, if they are those of a transformer that could be built."""
    stars = defaultdict(list)
    for position, branch in enumerate(grid.branches):
        if grid.buses[grid.bus_positions[branch.to_bus]].star:
            stars[branch.to_bus].append(position)

    def fits(positions: list[int]) -> bool:
        pairs = [(grid.branches[leg], least[leg]) for leg in positions]
        legs = [(leg, leg.x if abs(leg.x) > floor else floor) for leg, floor in pairs]
        return (
            sum(x < 0 for _, x in legs) == 1
            and max(_reciprocal_sums(legs)) < 0
            and all(elements.zero_sequence_ends(leg)[1] for leg, _ in legs)
        )

    return list(filter(fits, stars.values()))


def _reciprocal_sums(legs: list[tuple[Branch, float]]) -> tuple[float, float]:
    """Σ 1/X, for α β and for the zero sequence."""
    return sum(1 / x for _, x in legs), sum(1 / (x * leg.z0_z1) for leg, x in legs)


def add_shunt(
    circuit: Circuit, bus: int, admittance: complex, name: str, owner: int = FIXED
) -> None:
    """A negative conductance acts at the fundamental only, lest it feed the resonances."""
    if admittance.real < 0:
        fundamental = _add_filter(circuit, bus, f"{name} infeed")
        circuit.couple(bus, fundamental, -admittance.real, 0.0, owner)
        admittance = 1j * admittance.imag
    elements.add_shunt(circuit, bus, admittance, name, owner)
    if admittance.imag < 0:
        _add_loss(circuit, len(circuit.names) - 1, 1 / admittance)


def _add_loss(circuit: Circuit, current: int, impedance: complex, z0_z1: float = 1.0) -> None:
    """Away from the fundamental, raise a resistance that is negative or next to nothing."""
    missing = impedance.imag / _HIGHEST_X_OVER_R - impedance.real
    if missing > 0:
        fundamental = _add_filter(circuit, current, f"{circuit.names[current]} filter")
        circuit.couple(current, current, -missing, -missing * z0_z1)
        circuit.couple(current, fundamental, missing, 0.0)


def _add_filter(circuit: Circuit, element: int, name: str) -> int:
    """An element that follows another one with a lag in the synchronous frame."""
    follower = circuit.element(name, circuit.phasors[element])
    circuit.store(follower, circuit.omega0 * _LAG)
    circuit.couple(follower, follower, complex(-1, circuit.omega0 * _LAG))
    circuit.couple(follower, element, 1.0, 0.0)
    return follower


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

    branches = defaultdict(list)
    for owner, branch in enumerate(grid.branches):
        branches[branch.from_bus].append(owner)
        branches[branch.to_bus].append(owner)
    for position in np.flatnonzero(masses[0, :count] < least).tolist():
        number, added = grid.buses[position].number, least[position] - masses[0, position]
        loss = _add_tank(circuit, position, number, added, 1 / (_SNUBBER_CORNER * harmonic))
        # The branches make up the loss, so that a bus which they have all left goes dead.
        owners = branches[number] or [FIXED]
        for owner in owners:
            circuit.couple(position, position, loss / len(owners), 0.0, owner)


def _add_tank(circuit: Circuit, bus: int, number: int, susceptance: float, lag: float) -> float:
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
    elements.add_shunt(circuit, bus, admittance.conjugate(), f"stray reactor {number}")
    return 2 * admittance.real
