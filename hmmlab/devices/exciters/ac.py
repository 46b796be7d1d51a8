"""What the alternator-rectifier exciters have in common."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import clip, integrate, lag, lead_lag, washout
from hmmlab.devices.exciters.rectifier import before_rectifier, rectified
from hmmlab.devices.exciters.rotating import NEVER_NEGATIVE, RotatingExciter
from hmmlab.devices.limits import OutsideLimitError, require_within
from hmmlab.devices.unit import Unit


class AcExciter(RotatingExciter, family=True):
    """A regulator, a saturating alternator and a diode bridge."""

    tb = Parameter(0.0, "s", "lag time constant")
    tc = Parameter(0.0, "s", "lead time constant")
    ka = Parameter(400.0, "pu", "regulator gain", above=0)
    ta = Parameter(0.02, "s", "regulator time constant")
    vamax = Parameter(14.5, "pu", "highest amplifier output")
    vamin = Parameter(-14.5, "pu", "lowest amplifier output")
    kf = Parameter(0.03, "s", "rate feedback gain")
    tf = Parameter(1.0, "s", "rate feedback time constant; 0 for no feedback")
    kc = Parameter(0.2, "pu", "rectifier loading factor", at_least=0)
    kd = Parameter(0.38, "pu", "demagnetising factor", at_least=0)

    x = State("pu", "lead-lag state")
    va = State("pu", "amplifier output")
    ve = State("pu", "alternator voltage")
    xf = State("pu", "rate feedback state")

    def check(self) -> None:
        super().check()
        self.require_ascending("vamin", "vamax")

    def start(self, unit: Unit) -> None:
        self.ve = before_rectifier(unit.efd, self.kc * unit.ifd)
        if self.ve < 0:
            raise OutsideLimitError(self, "field voltage", unit.efd, None)
        self.xf = self._field_current(unit)
        self.va = self.start_regulator(self.xf, unit)
        self.x = self.va / self.ka
        self.v_ref = unit.v + self.x

    def equations(self, unit: Unit) -> Value:
        vfe = self._field_current(unit)
        vr = self.regulator(self.v_ref - unit.v + unit.vs, vfe, unit)
        integrate(self.ve, (vr - vfe) / self.te, NEVER_NEGATIVE)
        return rectified(self.ve, self.kc * unit.ifd) if self.kc > 0 else self.ve

    def start_regulator(self, vfe: float, unit: Unit) -> float:
        """The amplifier's output that holds the alternator's field current at `vfe`."""
        require_within(self, "amplifier output", vfe, "vamin", "vamax")
        require_within(self, "regulator output", vfe, "vrmin", "vrmax")
        return vfe

    def regulator(self, error: Value, vfe: Value, unit: Unit) -> Value:
        return clip(self.amplifier(error, vfe), self.vrmin, self.vrmax)

    def amplifier(self, error: Value, vfe: Value) -> Value:
        error = error - self.kf * washout(self.xf, vfe, self.tf)
        demand = self.ka * lead_lag(self.x, error, self.tc, self.tb)
        return lag(self.va, demand, self.ta, (self.vamin, self.vamax))

    def _field_current(self, unit: Unit) -> Value:
        return self.excitation(self.ve) + self.kd * unit.ifd
