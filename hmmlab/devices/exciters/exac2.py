"""The 1981 IEEE type AC2 exciter, EXAC2."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, Value
from hmmlab.devices.blocks import clip, minimum
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.exciters.ac import AcExciter
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit


class Exac2(AcExciter):
    """A fast alternator-rectifier exciter, with feedback and a limit of its own field current."""

    dyr = Dyr(
        "EXAC2",
        "t_r tb tc ka ta vamax vamin kb vrmax vrmin te kl kh kf tf kc kd ke vlr e1 se1 e2 se2",
        lags="te",
    )

    kb = Parameter(1.0, "pu", "second stage gain", above=0)
    kl = Parameter(4.0, "pu", "gain of the field current's limiter; 0 for none", at_least=0)
    kh = Parameter(0.0, "pu", "gain of the field current's feedback", at_least=0)
    vlr = Parameter(10.0, "pu", "limit of the alternator's field current")

    def start_regulator(self, vfe: float, unit: Unit) -> float:
        va = vfe / self.kb + self.kh * vfe
        require_within(self, "amplifier output", va, "vamin", "vamax")
        require_within(self, "regulator output", vfe, "vrmin", "vrmax")
        if self.kl > 0:
            needed = vfe + vfe / (self.kl * self.kb)
            require_within(self, "field current's limit", needed, high="vlr")
        return va

    def regulator(self, error: Value, vfe: Value, unit: Unit) -> Value:
        demand = self.amplifier(error, vfe) - self.kh * vfe
        if self.kl > 0:
            demand = minimum(demand, self.kl * (self.vlr - vfe))
        return clip(self.kb * demand, self.vrmin, self.vrmax)
