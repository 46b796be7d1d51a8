"""A uniform line and its exact pi, each as a total series impedance and shunt admittance."""

from __future__ import annotations

import cmath
import math


def exact_pi(z: complex, y: complex) -> tuple[complex, complex]:
    """The pi that has the same voltages and currents at its ends as the uniform line."""
    half = cmath.sqrt(z * y) / 2
    if not half:
        return z, y
    return z * cmath.sinh(2 * half) / (2 * half), y * cmath.tanh(half) / half


def uniform_line(z: complex, y: complex) -> tuple[complex, complex] | None:
    """The line whose exact pi this is: cosh θ = 1 + zy/2. None if no line of R, L and C has it."""
    if z.imag <= 0 or y.imag <= 0 or (z * y).real <= -4:
        return None
    half = cmath.asinh(cmath.sqrt(z * y) / 2)
    z, y = z * 2 * half / cmath.sinh(2 * half), y * half / cmath.tanh(half)
    return (z, y) if z.imag > 0 and y.imag > 0 and electrical_length(z, y) < math.pi else None


def electrical_length(z: complex, y: complex) -> float:
    """A uniform line's travel time, in radians of the fundamental."""
    return math.sqrt(z.imag * y.imag)
