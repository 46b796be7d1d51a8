"""The IEEE type AC6A exciter, ESAC6A."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import clip, lead_lag, limited_lead_lag
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.exciters.ac import AcExciter
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit


class Esac6a(AcExciter):
    """An alternator-rectifier exciter with a bus-fed regulator and a field current limiter."""

    dyr = Dyr(
        "ESAC6A",
        "t_r ka ta tk tb tc vamax vamin vrmax vrmin te vfelim kh vhmax th tj kc kd ke "
        "e1 se1 e2 se2",
        lags="te",
    )

    kf: Value = 0.0
    tf: Value = 0.0
    xf: Value = 0.0

    ta = Parameter(10.0, "s", "regulator lag time constant")
    tk = Parameter(1.0, "s", "regulator lead time constant")
    vfelim = Parameter(19.0, "pu", "alternator field current at which the limiter sets in")
    kh = Parameter(92.0, "pu", "limiter gain", at_least=0)
    vhmax = Parameter(75.0, "pu", "highest limiter output", at_least=0)
    th = Parameter(0.08, "s", "limiter lag time constant")
    tj = Parameter(0.02, "s", "limiter lead time constant")

    va = State("pu", "state of the limited lead-lag")
    xh = State("pu", "limiter state")

    def start_regulator(self, vfe: float, unit: Unit) -> float:
        self.xh = self._excess(vfe)
        require_within(self, "amplifier output", vfe + self.xh, "vamin", "vamax")
        require_within(self, "regulator output over voltage", vfe / unit.vt, "vrmin", "vrmax")
        return vfe + self.xh

    def regulator(self, error: Value, vfe: Value, unit: Unit) -> Value:
        demand = self.ka * lead_lag(self.x, error, self.tk, self.ta)
        va = limited_lead_lag(self.va, demand, self.tc, self.tb, (self.vamin, self.vamax))
        if self.kh > 0:
            va = va - lead_lag(self.xh, self._excess(vfe), self.tj, self.th)
        return clip(va, unit.vt * self.vrmin, unit.vt * self.vrmax)

    def _excess(self, vfe: Value) -> Value:
        return clip(self.kh * (vfe - self.vfelim), 0.0, self.vhmax)
