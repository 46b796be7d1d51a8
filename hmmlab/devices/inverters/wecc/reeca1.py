"""REECA1: the electrical control of a wind or solar plant."""

from __future__ import annotations

import math

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import minimum, where
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.inverters.wecc.blocks import TRACKING
from hmmlab.devices.inverters.wecc.part import Flag, PlantUnit
from hmmlab.devices.inverters.wecc.voltage_dependent import TABLES, VoltageDependent


class Reeca1(VoltageDependent):
    """REECB1 with voltage-dependent limits, an injection in dips only, and holds after them."""

    dyr = Dyr(
        "REECA1 REECAU1",
        "bus pfflag vflag qflag pflag pqflag vdip vup trv dbd1 dbd2 kqv iqh1 iql1 vref0 iqfrz thld "
        "thld2 tp qmax qmin vmax vmin kqp kqi kvp kvi vbias tiq dpmax dpmin pmax pmin imax tpord "
        + TABLES,
        lags="tiq tpord",
    )

    pflag = Flag(0, "", "1 to multiply the power order by the generator's speed")
    iqfrz = Parameter(0.0, "pu", "reactive current injected after a dip, if thld > 0")
    thld = Parameter(
        0.0, "s", "time of iqfrz after a dip; if negative, of the injection", at_least=-math.inf
    )
    thld2 = Parameter(0.0, "s", "time after a dip for which the active current's limit is held")
    vbias = Parameter(0.0, "pu", "added to a voltage order")

    after_dip = State("", "1 in a dip, and 1/e when thld has passed")
    after_dip2 = State("", "1 in a dip, and 1/e when thld2 has passed")
    ip_held = State("pu", "the active current's limit at the end of a dip")

    def start(self, unit: PlantUnit) -> None:
        super().start(unit)
        self.after_dip = self.after_dip2 = 0.0
        self.ip_held = self.imax

    @property
    def voltage_bias(self) -> Value:
        return self.vbias

    def speed_factor(self, unit: PlantUnit) -> Value:
        return unit.generator_speed if self.pflag else 1.0

    def injection(self, unit: PlantUnit, v: Value) -> Value:
        during, after = self.proportional_injection(v), 0.0
        if self.thld != 0:
            held = self.iqfrz if self.thld > 0 else during
            after = where(_within(self.after_dip, unit.dip, abs(self.thld)), held, 0.0)
        return where(unit.dip, during, after)

    def initial_injection(self, v: float) -> float:
        return 0.0

    def active_command(self, unit: PlantUnit, wanted: Value, most: Value) -> Value:
        if self.thld2 > 0:
            holding = _within(self.after_dip2, unit.dip, self.thld2)
            released = where(holding, 0.0, self.imax - self.ip_held)
            self.ip_held.rate = where(unit.dip, most - self.ip_held, released) / TRACKING
            most = where(unit.dip, most, where(holding, minimum(most, self.ip_held), most))
        return super().active_command(unit, wanted, most)


def _within(memory: Value, dip: Value, time: Value) -> Value:
    """Whether the last dip ended less than `time` ago."""
    memory.rate = where(dip, (1 - memory) / TRACKING, -memory / time)
    return memory > 1 / math.e
