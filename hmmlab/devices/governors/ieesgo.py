"""The IEEE standard governor of 1973, IEESGO."""

from __future__ import annotations

from hmmlab.devices.base import Governor, Parameter, Setpoint, State, Value
from hmmlab.devices.blocks import clip, lag, lead_two_lags
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit


class Ieesgo(Governor):
    """A governor with a lead and two lags, and a steam turbine of three stages."""

    dyr = Dyr("IEESGO", "t1 t2 t3 t4 t5 t6 k1 k2 k3 pmax pmin")

    t1 = Parameter(0.1, "s", "controller lag time constant")
    t2 = Parameter(0.0, "s", "controller lead time constant")
    t3 = Parameter(0.2, "s", "governor time constant")
    t4 = Parameter(0.3, "s", "steam chest time constant")
    t5 = Parameter(8.0, "s", "reheater time constant")
    t6 = Parameter(0.4, "s", "crossover time constant")
    k1 = Parameter(20.0, "pu", "gain, the inverse of the droop", at_least=0)
    k2 = Parameter(0.7, "", "share of the power that comes after the reheater")
    k3 = Parameter(0.4, "", "share of that which comes after the crossover")
    pmax = Parameter(1.0, "pu", "highest power")
    pmin = Parameter(0.0, "pu", "lowest power")

    p_ref = Setpoint("pu", "power reference")

    x1 = State("pu", "controller state")
    x3 = State("pu", "governor state")
    chest = State("pu", "steam chest flow")
    reheater = State("pu", "reheater flow")
    crossover = State("pu", "crossover flow")

    def check(self) -> None:
        self.require_ascending("pmin", "pmax")

    def start(self, unit: Unit) -> None:
        require_within(self, "power", unit.pm, "pmin", "pmax")
        self.x1 = self.x3 = 0.0
        self.p_ref = self.chest = self.reheater = self.crossover = unit.pm

    def equations(self, unit: Unit) -> Value:
        less = lead_two_lags(self.x1, self.x3, self.k1 * unit.speed, self.t2, self.t1, self.t3)
        high = lag(self.chest, clip(self.p_ref - less, self.pmin, self.pmax), self.t4)
        middle = lag(self.reheater, high, self.t5)
        low = lag(self.crossover, middle, self.t6)
        return (1 - self.k2) * high + self.k2 * ((1 - self.k3) * middle + self.k3 * low)
