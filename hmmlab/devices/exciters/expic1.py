"""The exciter with a proportional-integral regulator, EXPIC1."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import (
    clip,
    integrate,
    lag,
    lead_two_lags,
    proportional_integral,
    washout,
)
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.exciters.feedback import Path
from hmmlab.devices.exciters.rectifier import CompoundSource
from hmmlab.devices.exciters.rotating import RotatingExciter
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit


class Expic1(RotatingExciter, CompoundSource):
    """A PI regulator and a compound source (none if kp = ki = 0), then an exciter if te > 0."""

    dyr = Dyr(
        "EXPIC1",
        "t_r ka ta1 vr1 vr2 ta2 ta3 ta4 vrmax vrmin kf tf1 tf2 efdmax efdmin ke te "
        "e1 se1 e2 se2 kp ki kc",
    )

    xl: Value = 0.0
    thetap: Value = 0.0

    ka = Parameter(4.0, "1/s", "regulator gain", above=0)
    ta1 = Parameter(1.0, "s", "time constant of the PI regulator")
    vr1 = Parameter(1.0, "pu", "highest output of the PI regulator")
    vr2 = Parameter(-0.87, "pu", "lowest output of the PI regulator")
    ta2 = Parameter(0.0, "s", "first lag time constant")
    ta3 = Parameter(0.0, "s", "lead time constant")
    ta4 = Parameter(0.0, "s", "second lag time constant")
    kf = Parameter(0.0, "s", "rate feedback gain")
    tf1 = Parameter(1.0, "s", "rate feedback time constant; 0 for no feedback")
    tf2 = Parameter(0.0, "s", "second rate feedback time constant")
    efdmax = Parameter(8.0, "pu", "highest rectifier output")
    efdmin = Parameter(-8.0, "pu", "lowest rectifier output")
    te = Parameter(0.0, "s", "exciter time constant; 0 for no rotating exciter")

    xa = State("pu", "regulator integral")
    x2 = State("pu", "first lag state")
    x4 = State("pu", "second lag state")
    xf = State("pu", "rate feedback state")
    vf = State("pu", "rate feedback")
    efd = State("pu", "field voltage")

    def check(self) -> None:
        super().check()
        self.require_ascending("vr2", "vr1")
        self.require_ascending("efdmin", "efdmax")

    def start(self, unit: Unit) -> None:
        e0 = self.excitation(unit.efd) if self.te else unit.efd
        vr = e0 / self.start_bridge(unit) if self.kp + self.ki else e0
        self.xa = self.x2 = self.x4 = self.xf = vr
        self.v_ref, self.vf, self.efd = unit.v, 0.0, unit.efd
        require_within(self, "PI output", vr, "vr2", "vr1")
        require_within(self, "regulator output", vr, "vrmin", "vrmax")
        require_within(self, "rectifier output", e0, "efdmin", "efdmax")

    def equations(self, unit: Unit) -> Value:
        error = self.v_ref - unit.v + unit.vs
        if feeds_back := bool(self.kf * self.tf1 > 0):
            error = error - (self.vf if self.tf2 > 0 else self._instant_feedback(error))
        va = proportional_integral(
            self.xa, error, self.ka * self.ta1, self.ka, (self.vr2, self.vr1)
        )
        vr = lead_two_lags(self.x2, self.x4, va, self.ta3, self.ta2, self.ta4)
        vr = clip(vr, self.vrmin, self.vrmax)
        if feeds_back:
            lag(self.vf, self.kf * washout(self.xf, vr, self.tf1), self.tf2)
        e0 = vr * self.bridge(unit) if self.kp + self.ki > 0 else vr
        e0 = clip(e0, self.efdmin, self.efdmax)
        return (
            integrate(self.efd, (e0 - self.excitation(self.efd)) / self.te) if self.te > 0 else e0
        )

    def _instant_feedback(self, error: Value) -> Value:
        def shaped(path: Path) -> Path:
            lead = 0.0 if self.ta2 > 0 else self.ta3
            return path.lead_lag(self.x2, self.ta3, self.ta2).lead_lag(self.x4, lead, self.ta4)

        gain, regulator = self.kf / self.tf1, Path(self.ka * self.ta1, self.xa)
        va = regulator.output(shaped(regulator).input_in_loop(error + gain * self.xf, gain))
        vr = shaped(Path()).output(clip(va, self.vr2, self.vr1))
        return gain * (clip(vr, self.vrmin, self.vrmax) - self.xf)
