"""The IEEE dual-input stabilizer, PSS2A."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import clip, high_pass, lag, lead_lag, where
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.limits import require_within
from hmmlab.devices.stabilizers.inputs import TwoInputs
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError

_MOST_POLES = 8  # of the ramp-tracking filter, as in PSS/E


class Pss2a(TwoInputs):
    """Two washed-out inputs, a ramp-tracking filter ((1 + s t8)/(1 + s t9)^m)^n, two lead-lags."""

    dyr = Dyr(
        "PSS2A",
        "mode bus mode_2 bus_2 m n tw1 tw2 t6 tw3 tw4 t7 ks2 ks3 t8 t9 ks1 t1 t2 t3 t4 "
        "vstmax vstmin",
    )

    mode_2 = Parameter(3.0, "", "second input, with the same choices; 0 for none")
    m = Parameter(5.0, "", "poles in each stage of the ramp-tracking filter")
    n = Parameter(1.0, "", "its stages; 0 for no filter")
    tw1 = Parameter(2.0, "s", "first washout of the first input; 0 for none")
    tw2 = Parameter(2.0, "s", "its second washout; 0 for none")
    t6 = Parameter(0.0, "s", "time constant of the first input")
    tw3 = Parameter(2.0, "s", "first washout of the second input; 0 for none")
    tw4 = Parameter(0.0, "s", "its second washout; 0 for none")
    t7 = Parameter(2.0, "s", "time constant of the second input")
    ks2 = Parameter(0.25, "pu", "gain of the second input")
    ks3 = Parameter(1.0, "pu", "its share in the filter's input")
    t8 = Parameter(0.5, "s", "lead time constant of the filter")
    t9 = Parameter(0.1, "s", "lag time constant of the filter")
    ks1 = Parameter(10.0, "pu", "gain")
    t1 = Parameter(0.15, "s", "first lead time constant")
    t2 = Parameter(0.03, "s", "first lag time constant")
    t3 = Parameter(0.15, "s", "second lead time constant")
    t4 = Parameter(0.03, "s", "second lag time constant")
    vstmax = Parameter(0.1, "pu", "highest output")
    vstmin = Parameter(-0.1, "pu", "lowest output")

    w1, w2, w3, w4 = (State("pu", "washout state") for _ in range(4))
    first = State("pu", "filtered first input")
    second = State("pu", "filtered second input")
    r1, r2, r3, r4, r5, r6, r7, r8 = (State("pu", "filter state") for _ in range(_MOST_POLES))
    x1 = State("pu", "first lead-lag state")
    x2 = State("pu", "second lead-lag state")

    def check(self) -> None:
        super().check()
        self.require_ascending("vstmin", "vstmax")
        for name in ("m", "n"):
            self.require_among(name, *range(_MOST_POLES + 1))
        if self.m * self.n > _MOST_POLES:
            raise InputError(f"Pss2a: m times n must not exceed {_MOST_POLES}")

    def start(self, unit: Unit) -> None:
        require_within(self, "output", 0.0, "vstmin", "vstmax")
        super().start(unit)

    def equations(self, unit: Unit) -> Value:
        first, second = self.inputs(unit)
        first = high_pass(self.w2, high_pass(self.w1, first, self.tw1), self.tw2)
        second = high_pass(self.w4, high_pass(self.w3, second, self.tw3), self.tw4)
        second = self.ks2 * lag(self.second, second, self.t7)
        signal = self._tracked(lag(self.first, first, self.t6) + self.ks3 * second) - second
        signal = lead_lag(self.x1, self.ks1 * signal, self.t1, self.t2)
        return clip(lead_lag(self.x2, signal, self.t3, self.t4), self.vstmin, self.vstmax)

    def _tracked(self, signal: Value) -> Value:
        for pole in range(_MOST_POLES):
            if self.m * self.n > pole:
                lead = where(self.n > pole, self.t8, 0.0)
                signal = lead_lag(getattr(self, f"r{pole + 1}"), signal, lead, self.t9)
        return signal
