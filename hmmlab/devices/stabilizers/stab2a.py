"""The power-sensitive stabilizer, STAB2A."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, Setpoint, Stabilizer, State, Value
from hmmlab.devices.blocks import clip, high_pass, lag
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.unit import Unit


class Stab2a(Stabilizer):
    """Three washouts of the fall in electrical power, a lag beside a gain, and two more lags."""

    dyr = Dyr("STAB2A", "k2 t2 k3 t3 k4 k5 t5 hlim")

    k2 = Parameter(1.0, "pu", "gain of each washout")
    t2 = Parameter(4.5, "s", "washout time constant; 0 for no washouts")
    k3 = Parameter(0.87, "pu", "gain of the lag")
    t3 = Parameter(2.0, "s", "its time constant")
    k4 = Parameter(0.087, "pu", "gain beside the lag")
    k5 = Parameter(1.0, "pu", "gain of each output lag")
    t5 = Parameter(0.01, "s", "their time constant")
    hlim = Parameter(0.04, "pu", "largest output of either sign", at_least=0)

    input0 = Setpoint("pu", "initial power")

    w1, w2, w3 = (State("pu", "washout state") for _ in range(3))
    x3 = State("pu", "lag state")
    y1, y2 = (State("pu", "output lag state") for _ in range(2))

    def start(self, unit: Unit) -> None:
        self.input0 = unit.pe
        self.w1 = self.w2 = self.w3 = self.x3 = self.y1 = self.y2 = 0.0

    def equations(self, unit: Unit) -> Value:
        signal = self.input0 - unit.pe
        for state in (self.w1, self.w2, self.w3):
            signal = self.k2 * high_pass(state, signal, self.t2)
        signal = self.k3 * lag(self.x3, signal, self.t3) + self.k4 * signal
        for state in (self.y1, self.y2):
            signal = self.k5 * lag(state, signal, self.t5)
        return clip(signal, -self.hlim, self.hlim)
