"""The IEEE type ST1A exciter, ESST1A."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import clip, lag, lead_lag, maximum, washout
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.exciters.feedback import Path
from hmmlab.devices.exciters.static import StaticRegulator
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit


class Esst1a(StaticRegulator):
    """A bus-fed rectifier with two lead-lags, a limited amplifier and a field current limiter."""

    dyr = Dyr(
        "ESST1A",
        "_ vos t_r vimax vimin tc tb tc1 tb1 ka ta vamax vamin vrmax vrmin kc kf tf klr ilr",
    )

    vos = Parameter(1.0, "", "the stabilizer adds to: 1 the error, 2 the amplifier's output")
    tc1 = Parameter(0.0, "s", "second lead time constant")
    tb1 = Parameter(0.0, "s", "second lag time constant")
    vamax = Parameter(15.0, "pu", "highest amplifier output")
    vamin = Parameter(-15.0, "pu", "lowest amplifier output")
    kc = Parameter(0.0, "pu", "rectifier loading factor", at_least=0)
    kf = Parameter(0.0, "s", "rate feedback gain")
    tf = Parameter(1.0, "s", "rate feedback time constant; 0 for no feedback")
    klr = Parameter(0.0, "pu", "gain of the field current's limiter", at_least=0)
    ilr = Parameter(4.4, "pu", "field current at which the limiter sets in")

    x1 = State("pu", "second lead-lag state")
    xf = State("pu", "rate feedback state")

    def check(self) -> None:
        super().check()
        self.require_ascending("vamin", "vamax")
        self.require_among("vos", 1, 2)

    def start(self, unit: Unit) -> None:
        self.start_regulator(unit.efd + self._limiter(unit), unit)
        self.x1, self.xf = self.x, unit.efd
        require_within(self, "amplifier output", self.vr, "vamin", "vamax")
        needed = (unit.efd + self.kc * unit.ifd) / unit.vt
        require_within(self, "rectifier output over voltage", needed, high="vrmax")
        require_within(self, "field voltage over voltage", unit.efd / unit.vt, low="vrmin")

    def equations(self, unit: Unit) -> Value:
        early, late = (unit.vs, 0.0) if self.vos == 1 else (0.0, unit.vs)
        error, added = self.v_ref - unit.v + early, late - self._limiter(unit)
        if feeds_back := bool(self.kf * self.tf > 0):
            gain = self.kf / self.tf
            error = error - gain * (added - self.xf)
            error = error - gain * self._amplified(error, gain)
        error = lead_lag(self.x, clip(error, self.vimin, self.vimax), self.tc, self.tb)
        demand = self.ka * lead_lag(self.x1, error, self.tc1, self.tb1)
        output = lag(self.vr, demand, self.ta, (self.vamin, self.vamax)) + added
        if feeds_back:
            washout(self.xf, output, self.tf)
        return clip(output, unit.vt * self.vrmin, unit.vt * self.vrmax - self.kc * unit.ifd)

    def _limiter(self, unit: Unit) -> Value:
        return self.klr * maximum(unit.ifd - self.ilr, 0.0) if self.klr > 0 else 0.0

    def _amplified(self, error: Value, gain: Value) -> Value:
        """The amplifier's output, while `gain` times it is taken from the error."""
        if self.ta > 0:
            return self.vr
        path = Path().lead_lag(self.x, self.tc, self.tb).lead_lag(self.x1, self.tc1, self.tb1)
        path = path.times(self.ka)
        error = clip(path.input_in_loop(error, gain), self.vimin, self.vimax)
        return clip(path.output(error), self.vamin, self.vamax)
