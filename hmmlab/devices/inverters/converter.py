"""What every inverter's hardware has: a filter, a DC link and protection."""

from __future__ import annotations

from typing import Any

from hmmlab.devices.base import Current, Inverter, Model, Parameter, State, Timer, Value
from hmmlab.devices.blocks import maximum, time_while
from hmmlab.devices.limits import require_within

_LIMITS, _NEVER = ("e_max", "v_block", "w_block", "t_island"), 1e6


class Converter(Inverter, family=True):
    xf = Parameter(0.15, "pu", "filter reactance", above=0)
    rf = Parameter(0.005, "pu", "filter resistance", at_least=0)
    e_max = Parameter(1.4, "pu", "largest voltage that the DC link can make", above=0)
    v_block = Parameter(1.3, "pu", "terminal voltage above which it blocks", above=0)
    t_block = Parameter(0.1, "s", "time above v_block after which it blocks", above=0)

    i_d = Current("pu", "d-axis current")
    i_q = Current("pu", "q-axis current")
    v_squared = State("pu", "filtered square of the terminal voltage")
    overvoltage = Timer("", "its terminal voltage stayed above v_block")

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Model:
        """A result of format 1 was run with no limits, and a zoom must show that same run."""
        if "e_max" in values:
            return cls(**values)
        return cls(**values, **{name: _NEVER for name in _LIMITS if name in cls.parameters})

    @property
    def reactance(self) -> float:
        return self.xf

    def start_converter(self, v: complex, i: complex, e_needed: float) -> None:
        """Start with this terminal voltage and current, in its own axes."""
        require_within(self, "converter voltage", e_needed, high="e_max")
        require_within(self, "terminal voltage", abs(v), high="v_block")
        self.i_d, self.i_q = i.real, i.imag
        self.v_squared, self.overvoltage = abs(v) ** 2, 0.0

    def beyond_dc_link(self, e_d: Value, e_q: Value) -> tuple[Value, Value]:
        """The part of this voltage that the converter cannot make. The rest keeps its angle."""
        square = maximum(e_d * e_d + e_q * e_q, self.e_max * self.e_max)
        share = 1 - self.e_max * square**-0.5
        return share * e_d, share * e_q

    def watch_voltage(self) -> None:
        time_while(self.overvoltage, self.v_squared > self.v_block * self.v_block, self.t_block)
