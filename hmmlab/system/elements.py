"""The circuit of a branch and of a shunt."""

from __future__ import annotations

import cmath
import math

from hmmlab.grid.equipment import Branch
from hmmlab.system.circuit import FIXED, Circuit

# A series R-L near unity power factor would have a time constant of microseconds.
_MOST_R_OVER_X = 20.0
_GROUNDING_X_OVER_R = 30.0


def add_shunt(
    circuit: Circuit, bus: int, admittance: complex, name: str, owner: int = FIXED
) -> None:
    """G beside C, or G beside a series R-L whose current is the element `name`."""
    conductance, inductive = admittance.real, -admittance.imag
    if inductive > 0:
        series = complex(min(max(conductance, 0.0), _MOST_R_OVER_X * inductive), -inductive)
        current = circuit.element(name, series * circuit.phasors[bus])
        circuit.store(current, (1 / series).imag)
        circuit.couple(current, current, -(1 / series).real)
        circuit.connect(current, bus, 1.0)
        conductance -= series.real
    elif inductive < 0:
        circuit.store(bus, -inductive, owner=owner)
    if conductance:
        circuit.couple(bus, bus, -conductance, owner=owner)


def add_grounding(circuit: Circuit, bus: int, x0: float, name: str) -> None:
    """A reactor that only the zero sequence flows through."""
    current = circuit.element(name, 0j)
    circuit.store(current, x0)
    circuit.couple(current, current, -x0, -x0 / _GROUNDING_X_OVER_R)  # α and β stay at zero
    circuit.connect(current, bus, 0.0, 1.0)


def add_branch(
    circuit: Circuit,
    branch: Branch,
    ends: tuple[int, int],
    inductance: float,
    capacitor: float = 0.0,
) -> int:
    """The series path, as reactances of an inductor and a capacitor. Returns its current.

    Where they do not make up `branch.x`, a lossless turn of α into β does at the fundamental.
    """
    ratio = cmath.rect(1 / branch.tap, -math.radians(branch.shift))
    drop = ratio * circuit.phasors[ends[0]] - circuit.phasors[ends[1]]
    phasor = drop / complex(branch.r, branch.x)
    current = circuit.element(f"branch {branch.label}", phasor)
    circuit.store(current, inductance, branch.z0_z1 * inductance)
    remainder = complex(branch.r, branch.x + capacitor - inductance)
    circuit.couple(current, current, -remainder, -branch.z0_z1 * branch.r)
    at_from, at_to = zero_sequence_ends(branch)
    circuit.connect(current, ends[0], ratio, at_from / branch.tap)
    circuit.connect(current, ends[1], -1.0, -1.0 * at_to)
    if capacitor:
        voltage = circuit.element(f"capacitor {branch.label}", -1j * capacitor * phasor)
        circuit.store(voltage, 1 / capacitor)
        circuit.connect(current, voltage, -1.0)
    return current


def zero_sequence_ends(branch: Branch) -> tuple[bool, bool]:
    """Which ends carry zero-sequence current: a delta shorts it, an ungrounded wye blocks it."""
    windings = branch.from_winding, branch.to_winding
    if "wye" in windings:
        return False, False
    return windings[0] != "delta", windings[1] != "delta"
