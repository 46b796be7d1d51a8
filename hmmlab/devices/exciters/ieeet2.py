"""The 1968 IEEE type 2 exciter, IEEET2."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import lag, washout
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.exciters.dc import Ieeet1
from hmmlab.devices.exciters.feedback import Path
from hmmlab.devices.unit import Unit


class Ieeet2(Ieeet1):
    """`Ieeet1` with its rate feedback taken from the regulator's output, through a second lag."""

    dyr = Dyr("IEEET2", "t_r ka ta vrmax vrmin ke te kf tf tf2 e1 se1 e2 se2", lags="te")

    tf2 = Parameter(0.5, "s", "second rate feedback time constant")

    vf = State("pu", "rate feedback")

    def start(self, unit: Unit) -> None:
        super().start(unit)
        self.xf, self.vf = self.vr, 0.0

    def regulator(self, error: Value, unit: Unit) -> Value:
        if self.tf2 > 0:
            vr = self.amplifier(error - self.vf, unit)
            lag(self.vf, self.kf * washout(self.xf, vr, self.tf), self.tf2)
            return vr
        if not self.tf > 0:
            return self.amplifier(error, unit)
        gain, path = self.kf / self.tf, Path(self.ka).lead_lag(self.vr, 0.0, self.ta)
        vr = self.amplifier(path.input_in_loop(error + gain * self.xf, gain), unit)
        washout(self.xf, vr, self.tf)
        return vr
