"""The IEEE stabilizer, IEEEST."""

from __future__ import annotations

import math

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import clip, lead_lag, where
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.limits import require_within
from hmmlab.devices.stabilizers.inputs import Input, OneInput, washout_or_lag
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError


class Ieeest(OneInput):
    """A filter (1 + a5 s + a6 s²)/((1 + a1 s + a2 s²)(1 + a3 s + a4 s²)), lead-lags, a washout."""

    dyr = Dyr("IEEEST", "mode bus a1 a2 a3 a4 a5 a6 t1 t2 t3 t4 t5 t6 ks lsmax lsmin vcu vcl")

    a1 = Parameter(0.0, "s", "first filter denominator, s term")
    a2 = Parameter(0.0, "s²", "first filter denominator, s² term", at_least=0)
    a3 = Parameter(0.0, "s", "second filter denominator, s term")
    a4 = Parameter(0.0, "s²", "second filter denominator, s² term", at_least=0)
    a5 = Parameter(0.0, "s", "filter numerator, s term", at_least=-math.inf)
    a6 = Parameter(0.0, "s²", "filter numerator, s² term")
    t1 = Parameter(0.05, "s", "first lead time constant")
    t2 = Parameter(0.02, "s", "first lag time constant")
    t3 = Parameter(3.0, "s", "second lead time constant")
    t4 = Parameter(5.4, "s", "second lag time constant")
    t5 = Parameter(10.0, "s", "washout numerator; 0 makes the washout a lag")
    t6 = Parameter(10.0, "s", "washout time constant; 0 for no washout")
    ks = Parameter(20.0, "pu", "gain")
    lsmax = Parameter(0.1, "pu", "highest output")
    lsmin = Parameter(-0.1, "pu", "lowest output")
    vcu = Parameter(0.0, "pu", "voltage above which the output is cut; 0 for never")
    vcl = Parameter(0.0, "pu", "voltage below which the output is cut; 0 for never")

    f1 = State("pu", "first filter output")
    f1_rate = State("pu/s", "its rate")
    f2 = State("pu", "second filter output")
    f2_rate = State("pu/s", "its rate")
    x1 = State("pu", "first lead-lag state")
    x2 = State("pu", "second lead-lag state")
    x3 = State("pu", "washout state")

    def check(self) -> None:
        super().check()
        if _degree(self.a5, self.a6) > _degree(self.a1, self.a2) + _degree(self.a3, self.a4):
            raise InputError("Ieeest: the filter has more zeros (a5, a6) than poles (a1 to a4)")
        self.require_ascending("lsmin", "lsmax")

    def start(self, unit: Unit) -> None:
        require_within(self, "output", 0.0, "lsmin", "lsmax")
        super().start(unit)

    def equations(self, unit: Unit) -> Value:
        signal = Input(self).deviation(unit)
        signal = lead_lag(self.x1, self._filtered(signal), self.t1, self.t2)
        signal = lead_lag(self.x2, signal, self.t3, self.t4)
        signal = washout_or_lag(self.x3, signal, self.t5, self.t6)
        output = clip(self.ks * signal, self.lsmin, self.lsmax)
        if self.vcu > 0:
            output = where(unit.vt > self.vcu, 0.0, output)
        return where(unit.vt < self.vcl, 0.0, output) if self.vcl > 0 else output

    def _filtered(self, signal: Value) -> Value:
        first = _poles(self.f1, self.f1_rate, [signal], self.a1, self.a2)
        second = _poles(self.f2, self.f2_rate, first, self.a3, self.a4)
        return sum(a * term for a, term in zip((1, self.a5, self.a6), second, strict=False))


def _degree(linear: Value, square: Value) -> int:
    return 2 if square != 0 else 1 if linear != 0 else 0


def _poles(state: Value, rate: Value, signal: list[Value], a: Value, b: Value) -> list[Value]:
    """1/(1 + a s + b s²), from a signal and its known derivatives to the output and its."""
    degree = _degree(a, b)
    if not degree:
        return signal
    output = [state, rate][:degree]
    for term in signal:
        excess = term - output[-degree]
        output.append((excess - a * output[-1]) / b if degree == 2 else excess / a)
    for order in range(degree):
        output[order].rate = output[order + 1]
    return output
