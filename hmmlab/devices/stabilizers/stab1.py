"""The speed-sensitive stabilizer, STAB1."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, Stabilizer, State, Value
from hmmlab.devices.blocks import clip, high_pass, lead_lag
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.unit import Unit


class Stab1(Stabilizer):
    """A washout of the speed and two lead-lags."""

    dyr = Dyr("STAB1", "k_t t t1_t3 t3 t2_t4 t4 hlim")

    k_t = Parameter(10.0, "pu", "gain, K/T")
    t = Parameter(3.0, "s", "washout time constant; 0 for no washout")
    t1_t3 = Parameter(3.0, "", "ratio of the first lead to its lag", at_least=0)
    t3 = Parameter(0.05, "s", "first lag time constant")
    t2_t4 = Parameter(3.0, "", "ratio of the second lead to its lag", at_least=0)
    t4 = Parameter(0.05, "s", "second lag time constant")
    hlim = Parameter(0.05, "pu", "largest output of either sign", at_least=0)

    xw = State("pu", "washout state")
    x1 = State("pu", "first lead-lag state")
    x2 = State("pu", "second lead-lag state")

    def start(self, unit: Unit) -> None:
        self.xw = self.x1 = self.x2 = 0.0

    def equations(self, unit: Unit) -> Value:
        signal = self.k_t * high_pass(self.xw, unit.speed, self.t)
        signal = lead_lag(self.x1, signal, self.t1_t3 * self.t3, self.t3)
        signal = lead_lag(self.x2, signal, self.t2_t4 * self.t4, self.t4)
        return clip(signal, -self.hlim, self.hlim)
