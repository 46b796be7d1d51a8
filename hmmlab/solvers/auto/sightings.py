"""Which of the growing modes that the guard meets are worth telling the user."""

from __future__ import annotations

import math

from hmmlab.solvers.auto.guard import Mode
from hmmlab.solvers.auto.linear import Linearised
from hmmlab.solvers.base import Oscillation

_FASTEST_SWING = 2 * math.pi * 3  # rad/s
_MAGNIFYING = 0.5  # 1/s
# In Hz. While the frequency drifts, the free angle and the governors show as a slow mode.
_SLOWEST_AT_REST, _SLOWEST = 0.05, 0.15
_SAME_FREQUENCY = 0.1
# How closely two looks must agree on a slow mode's frequency, and on its growth.
_STEADY_FREQUENCY, _STEADY_GROWTH = 0.02, 0.2


def is_fast(mode: Mode) -> bool:
    """Whether it is beyond the rotors' swings, and so beyond a macro-step."""
    return abs(mode.eigenvalue) > _FASTEST_SWING


class Sightings:
    """Within a large swing, the Jacobian of an instant has slow modes that the run never shows.

    So a slow mode counts only at rest, or once two looks in the state vector agree on it.
    """

    def __init__(self, oscillations: list[Oscillation]) -> None:
        self.oscillations = oscillations
        self._before: list[Mode] = []
        self._then = 0.0
        self.magnify = False  # a mode has grown fast enough to magnify errors

    def note(self, linearised: Linearised, modes: list[Mode], t: float, at_rest: bool) -> None:
        self.magnify |= any(mode.eigenvalue.real > _MAGNIFYING for mode in modes)
        slowest = _SLOWEST_AT_REST if at_rest else _SLOWEST
        known = [found.frequency for found in self.oscillations]
        for mode in modes:
            frequency = abs(mode.eigenvalue.imag) / (2 * math.pi)
            told = any(math.isclose(frequency, f, rel_tol=_SAME_FREQUENCY) for f in known)
            repeated = any(_agree(mode.eigenvalue, other.eigenvalue) for other in self._before)
            if frequency > slowest and not told and (is_fast(mode) or at_rest or repeated):
                devices, first = linearised.devices_in(mode), self._then if repeated else t
                found = Oscillation(first, frequency, mode.eigenvalue.real, devices)
                if at_rest or not any(_is_echo(found, other) for other in self.oscillations):
                    self.oscillations.append(found)
        self._before, self._then = modes, t


def _is_echo(found: Oscillation, told: Oscillation) -> bool:
    """Within a large oscillation, its own mode shows at another frequency."""
    return found.devices[:1] == told.devices[:1] and 0.5 < found.frequency / told.frequency < 2


def _agree(a: complex, b: complex) -> bool:
    in_frequency = math.isclose(a.imag, b.imag, rel_tol=_STEADY_FREQUENCY)
    return in_frequency and math.isclose(a.real, b.real, rel_tol=_STEADY_GROWTH)
