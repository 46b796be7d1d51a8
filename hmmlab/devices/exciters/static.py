"""What the static exciters with a limited voltage error have in common."""

from __future__ import annotations

from hmmlab.devices.base import Exciter, Parameter, Setpoint, State
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit


class StaticRegulator(Exciter, family=True):
    """A limited error, a lead-lag and an amplifier."""

    vimax = Parameter(1.0, "pu", "highest voltage error")
    vimin = Parameter(-1.0, "pu", "lowest voltage error")
    tc = Parameter(1.0, "s", "lead time constant")
    tb = Parameter(10.0, "s", "lag time constant")
    ka = Parameter(200.0, "pu", "regulator gain", above=0)
    ta = Parameter(0.02, "s", "regulator time constant")
    vrmax = Parameter(6.0, "pu", "highest output at 1 pu voltage")
    vrmin = Parameter(-5.0, "pu", "lowest output at 1 pu voltage")

    v_ref = Setpoint("pu", "voltage reference")

    x = State("pu", "lead-lag state")
    vr = State("pu", "regulator output")

    def check(self) -> None:
        self.require_ascending("vimin", "vimax")
        self.require_ascending("vrmin", "vrmax")

    def start_regulator(self, output: float, unit: Unit) -> None:
        self.vr, self.x = output, output / self.ka
        self.v_ref = unit.v + self.x
        require_within(self, "voltage error", self.x, "vimin", "vimax")
