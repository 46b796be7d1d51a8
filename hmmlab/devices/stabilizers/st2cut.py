"""The stabilizer with two inputs and a voltage cut-out, ST2CUT."""

from __future__ import annotations

from hmmlab.devices.base import Model, Parameter, Setpoint, State, Value
from hmmlab.devices.blocks import clip, lag, lead_lag, where
from hmmlab.devices.dyr import Dyr, Reading
from hmmlab.devices.limits import require_within
from hmmlab.devices.stabilizers.inputs import TwoInputs, washout_or_lag
from hmmlab.devices.unit import Unit


class St2cut(TwoInputs):
    """The sum of two inputs, a washout and three lead-lags, cut out if the voltage moves far."""

    dyr = Dyr(
        "ST2CUT", "mode bus mode_2 bus_2 k1 k2 t1 t2 t3 t4 t5 t6 t7 t8 t9 t10 lsmax lsmin vcu vcl"
    )

    k1 = Parameter(10.0, "pu", "gain of the first input")
    k2 = Parameter(0.0, "pu", "gain of the second input")
    t1 = Parameter(0.0, "s", "time constant of the first input")
    t2 = Parameter(0.0, "s", "time constant of the second input")
    t3 = Parameter(3.0, "s", "washout numerator; 0 makes the washout a lag")
    t4 = Parameter(3.0, "s", "washout time constant; 0 for no washout")
    t5 = Parameter(0.15, "s", "first lead time constant")
    t6 = Parameter(0.05, "s", "first lag time constant")
    t7 = Parameter(0.15, "s", "second lead time constant")
    t8 = Parameter(0.05, "s", "second lag time constant")
    t9 = Parameter(0.0, "s", "third lead time constant")
    t10 = Parameter(0.0, "s", "third lag time constant")
    lsmax = Parameter(0.05, "pu", "highest output")
    lsmin = Parameter(-0.05, "pu", "lowest output")
    vcu = Parameter(0.0, "pu", "change of voltage above which the output is cut; 0 for never")
    vcl = Parameter(0.0, "pu", "change of voltage below which it is cut; negative, or 0 for never")

    v0 = Setpoint("pu", "initial terminal voltage")

    first = State("pu", "filtered first input")
    second = State("pu", "filtered second input")
    xw = State("pu", "washout state")
    x1 = State("pu", "first lead-lag state")
    x2 = State("pu", "second lead-lag state")
    x3 = State("pu", "third lead-lag state")

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        if record.values["vcl"] > 0 or record.values["vcu"] < 0:
            record.note("ST2CUT starts cut out, since its VCU and VCL are changes of the voltage")
        return super().from_dyr(record)

    def check(self) -> None:
        super().check()
        self.require_ascending("lsmin", "lsmax")

    def start(self, unit: Unit) -> None:
        require_within(self, "output", 0.0, "lsmin", "lsmax")
        super().start(unit)
        self.v0 = unit.vt

    def equations(self, unit: Unit) -> Value:
        first, second = self.inputs(unit)
        signal = self.k1 * lag(self.first, first, self.t1)
        if self.mode_2 > 0:
            signal = signal + self.k2 * lag(self.second, second, self.t2)
        signal = washout_or_lag(self.xw, signal, self.t3, self.t4)
        signal = lead_lag(self.x1, signal, self.t5, self.t6)
        signal = lead_lag(self.x2, signal, self.t7, self.t8)
        output = clip(lead_lag(self.x3, signal, self.t9, self.t10), self.lsmin, self.lsmax)
        if self.vcu != 0:
            output = where(unit.vt > self.v0 + self.vcu, 0.0, output)
        return where(unit.vt < self.v0 + self.vcl, 0.0, output) if self.vcl != 0 else output
