"""A metal-oxide surge arrester."""

from __future__ import annotations

import warnings

from hmmlab.devices.base import Component, Parameter, Setpoint, State, Value, element
from hmmlab.devices.blocks import clip, integrate, maximum
from hmmlab.devices.unit import Unit
from hmmlab.errors import AccuracyWarning, InputError

_IDLE = 1e-3  # of `i_ref`, or of 1 pu if that is less: a smaller current is left out
_LEAKY, _CONDUCTING = 1e-3, 1e-2  # pu in the steady state: for a warning, and for an error
_DAMPING = 0.7  # of the loop by which the current follows the steep part of the curve


class Arrester(Component):
    """i = `i_ref` (v/`v_ref`)^`exponent` in each phase, in instantaneous values.

    Where the curve is steeper than a solver can follow, the current rises at once only along the
    steepest slope that it can. The rest is a state, which catches up within microseconds.
    """

    v_ref = Parameter(1.8, "pu", "voltage at which it carries i_ref", above=0)
    i_ref = Parameter(1.0, "pu", "current at v_ref", above=0)
    exponent = Parameter(25.0, "", "steepness of the curve", at_least=2)
    threshold = Setpoint("pu", "voltage below which its current is left out")

    excess = State("pu", "current beyond the tangent, for each phase and polarity")
    energy = State("pu s", "energy absorbed in each phase")

    def demand(self, voltage: complex, scheduled: complex) -> complex:
        return 0j

    def start(self, unit: Unit) -> None:
        steady = abs(unit.v_phasor)
        if steady > self._voltage(_LEAKY):
            text = (
                f"Arrester: with v_ref = {self.v_ref:g} it conducts {self._current(steady):.2g} pu "
                f"in the steady state, at {steady:.4g} pu"
            )
            if steady > self._voltage(_CONDUCTING):
                raise InputError(f"{text}. v_ref is in pu of the peak voltage to ground")
            warnings.warn(f"{text}. That much is left out", AccuracyWarning, stacklevel=1)
        self.threshold = max(self._voltage(_IDLE * min(self.i_ref, 1.0)), 1.001 * steady)
        self.excess = self.energy = 0.0

    def equations(self, unit: Unit) -> None:
        currents = []
        for phase, v in enumerate(unit.phase_voltages.once_beyond(self.threshold)):
            forward = self._conducted(unit, v, element(self.excess, 2 * phase))
            currents.append(
                forward - self._conducted(unit, -v, element(self.excess, 2 * phase + 1))
            )
            energy = element(self.energy, phase)
            energy.rate = 2 / 3 * v * currents[-1]  # a phase's peak values make 2/3 of the base
            unit.report(**{f"arrester_energy/{phase}": unit.mva * energy})
        unit.draw_phases(*currents)

    def _conducted(self, unit: Unit, v: Value, excess: Value) -> Value:
        """The current of one polarity."""
        slope = 2 * _DAMPING * unit.fastest_rate * unit.capacitance
        steepness = slope * self.v_ref / (self.exponent * self.i_ref)
        knee = maximum(self.v_ref * steepness ** (1 / (self.exponent - 1)), 1.001 * self.threshold)
        least, at_knee = self._current(self.threshold), self._current(knee)
        curve = self._current(clip(v, self.threshold, knee))
        tangent = at_knee - least * least / at_knee + slope * (v - knee) + excess
        error = v - self._voltage(maximum(tangent, at_knee))
        integrate(excess, unit.fastest_rate / (2 * _DAMPING) * slope * error, (0.0, 1e9))
        return maximum(curve - least * least / curve, tangent)

    # By way of squares, which keep both finite wherever a solver may try them.
    def _current(self, v: Value) -> Value:
        return self.i_ref * ((v / self.v_ref) ** 2) ** (self.exponent / 2)

    def _voltage(self, i: Value) -> Value:
        return self.v_ref * ((i / self.i_ref) ** 2) ** (0.5 / self.exponent)
