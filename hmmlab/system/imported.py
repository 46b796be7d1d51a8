"""What an imported grid needs to be an EMT circuit, without moving its operating point.

Each addition vanishes at the fundamental. At other frequencies it stores or dissipates energy, so
it cannot feed a resonance.
"""

from __future__ import annotations

from collections import defaultdict

from hmmlab.grid.equipment import Branch
from hmmlab.grid.model import Grid
from hmmlab.grid.short_branches import least_reactances
from hmmlab.system import elements
from hmmlab.system.circuit import FIXED, Circuit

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
