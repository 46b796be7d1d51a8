"""The field of a rotating exciter, which the DC and the AC types share."""

from __future__ import annotations

from hmmlab.devices.base import Exciter, Parameter, Setpoint, Value
from hmmlab.devices.saturation import Point, extra_excitation, require_rising

NEVER_NEGATIVE = 0.0, 1e6


class RotatingExciter(Exciter, family=True):
    """A machine on the shaft, with a field time constant and a saturation curve."""

    te = Parameter(0.8, "s", "exciter time constant", above=0)
    ke = Parameter(1.0, "pu", "exciter field constant")
    e1 = Parameter(3.14, "pu", "first voltage of the saturation curve", at_least=0)
    se1 = Parameter(0.03, "", "saturation at e1; 0 for none", at_least=0)
    e2 = Parameter(4.18, "pu", "second voltage of the saturation curve", at_least=0)
    se2 = Parameter(0.1, "", "saturation at e2", at_least=0)
    vrmax = Parameter(6.03, "pu", "highest regulator output")
    vrmin = Parameter(-5.43, "pu", "lowest regulator output")

    v_ref = Setpoint("pu", "voltage reference")

    @property
    def curve(self) -> tuple[Point, Point]:
        return (self.e1, self.se1), (self.e2, self.se2)

    def check(self) -> None:
        self.require_ascending("vrmin", "vrmax")
        require_rising(self, *self.curve)

    def excitation(self, voltage: Value) -> Value:
        """What the exciter's field takes to give this voltage at no load."""
        return self.ke * voltage + extra_excitation(voltage, *self.curve)
