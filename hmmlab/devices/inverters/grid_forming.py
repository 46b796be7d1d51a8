"""The grid-forming inverter."""

from __future__ import annotations

import cmath
from typing import Any

from hmmlab.devices.base import Angle, Model, Parameter, Setpoint, State, Value
from hmmlab.devices.blocks import clip, inductor, integrate, lag, maximum, minimum
from hmmlab.devices.inverters.converter import Converter
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit, power

# The limiting resistances, in pu, at which the pull and the hold are at half their strength.
_HALF_PULL, _HALF_HOLD = 0.3, 0.02
_USABLE = 0.95  # of i_max: the current at which the power limit holds it
# A dip must not set that limit off: it stays above this share of i_max, and the initial power.
_LEAST, _ROOM = 0.7, 0.02
_LARGEST_SHIFT = 0.1  # pu of frequency, where an overloaded island stops falling


class GridForming(Converter):
    """A voltage behind the filter, set by P-f and Q-V droops, with a current limiter."""

    r_v = Parameter(0.05, "pu", "virtual resistance, which damps the network", at_least=0)
    m_p = Parameter(0.05, "pu", "frequency droop", above=0)
    m_q = Parameter(0.05, "pu", "voltage droop", at_least=0)
    t_m = Parameter(0.01, "s", "power and voltage measurement filter", above=0)
    i_max = Parameter(1.2, "pu", "current limit", above=0)
    k_lim = Parameter(1.0, "pu", "gain with which the current may approach its limit", above=0)
    x_r_lim = Parameter(1.0, "", "X/R that the droop ascribes to the limiter", at_least=0)
    x_r_made = Parameter(0.0, "", "X/R that the limiter makes; passive only at 0", at_least=0)
    k_sync = Parameter(2.0, "pu", "pull towards the terminal's angle, at the limit", at_least=0)
    v_hold = Parameter(0.7, "pu", "voltage below which it holds its angle at the limit", at_least=0)
    p_max = Parameter(99.0, "pu", "highest power, besides the limit that i_max sets")
    p_min = Parameter(-99.0, "pu", "lowest power, besides the limit that i_max sets")
    t_lim = Parameter(0.05, "s", "integral time of the power limit; 0 for no limit")

    p_ref = Setpoint("pu", "active power reference, P0")
    q_ref = Setpoint("pu", "reactive power reference, Q0")
    v_ref = Setpoint("pu", "internal voltage reference, V0")
    p_floor = Setpoint("pu", "the least power limit that i_max sets")

    delta = Angle("rad", "angle of the internal voltage")
    p = State("pu", "filtered active power")
    q = State("pu", "filtered reactive power")
    p_droop = State("pu", "the power that the droop asks for at the present frequency")

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Model:
        """What a result that lacks these parameters was run with."""
        former = {"x_r_made": values.get("x_r_lim", 1.0), "k_sync": 0.0, "v_hold": 0.0}
        return super().from_stored(former | {"t_lim": 0.0} | values)

    @property
    def inertia(self) -> float:
        """A droop with a filtered power obeys the swing equation of this inertia."""
        return self.t_m / (2 * self.m_p)

    def start(self, unit: Unit) -> None:
        require_within(self, "current", abs(unit.i_phasor), high="i_max")
        impedance = complex(self.rf + self.r_v, self.xf)
        self.v_ref, self.delta = cmath.polar(unit.v_phasor + impedance * unit.i_phasor)
        v, i = unit.phasors(self.delta)
        self.start_converter(v, i, abs(v + complex(self.rf, self.xf) * i))
        self.p, self.q = self.p_ref, self.q_ref = power(v.real, v.imag, i.real, i.imag)
        require_within(self, "power", self.p, "p_min", "p_max")
        self.p_droop, self.p_floor = self.p, max(_LEAST * self.i_max, abs(self.p) + _ROOM)

    def equations(self, unit: Unit) -> None:
        vd, vq = unit.voltage(self.delta)
        i_d, i_q = self.i_d, self.i_q
        emf = self.v_ref + self.m_q * (self.q_ref - self.q)
        free_d, free_q = emf - self.r_v * i_d, -self.r_v * i_q
        against_d, against_q = vd + self.rf * i_d, vq + self.rf * i_q
        limiting = self._limiting_resistance(free_d - against_d, free_q - against_q)
        wanted_d = free_d - limiting * (i_d - self.x_r_made * i_q)
        wanted_q = free_q - limiting * (i_q + self.x_r_made * i_d)
        lack_d, lack_q = self.beyond_dc_link(wanted_d, wanted_q)
        drop_d, drop_q = wanted_d - lack_d - against_d, wanted_q - lack_q - against_q
        inductor(i_d, i_q, drop_d, drop_q, self.xf, unit.omega0)

        lag(self.v_squared, vd * vd + vq * vq, self.t_m)
        self.watch_voltage()
        p, q = power(vd, vq, i_d, i_q)
        lag(self.q, q, self.t_m)
        measured = lag(self.p, self._counted_power(p, vq, limiting), self.t_m)
        reference = self.p_ref - self._beyond_power_limit(measured)
        self.delta.rate = unit.omega0 * self.m_p * (reference - measured)
        unit.inject(i_d, i_q, self.delta)

    def _beyond_power_limit(self, measured: Value) -> Value:
        """What is taken off the reference: zero within the limits, and an integral beyond them."""
        if self.t_lim == 0:
            return 0.0
        spare = (_USABLE * self.i_max) ** 2 * self.v_squared - self.q * self.q
        most = maximum(spare, self.p_floor**2) ** 0.5
        allowed = clip(self.p_droop, maximum(-most, self.p_min), minimum(most, self.p_max))
        reach = self.i_max + _LARGEST_SHIFT / self.m_p
        return integrate(self.p_droop, (measured - allowed) / self.t_lim, (-reach, reach)) - allowed

    def _counted_power(self, p: Value, vq: Value, limiting: Value) -> Value:
        """What the droop acts on. At the current limit, `p` no longer rises with the angle."""
        share = ((1 + self.x_r_made**2) / (1 + self.x_r_lim**2)) ** 0.5
        pull = self.k_sync * limiting / (limiting + _HALF_PULL)
        counted = p + share * self.i_max**2 * limiting - pull * vq
        if self.v_hold == 0:
            return counted
        fourth = (self.v_squared / self.v_hold**2) ** 2
        held = limiting / ((limiting + _HALF_HOLD) * (1 + fourth * fourth))
        return counted + held * (self.p_ref - counted)

    def _limiting_resistance(self, drop_d: Value, drop_q: Value) -> Value:
        """Zero, until the voltage drop would push the current too quickly towards its limit.

        At the limit it takes all of that push, so the current never passes `i_max`. It must be a
        resistance alone: a reactance that varied with the voltage would feed the grid's resonances.
        """
        push = drop_d * self.i_d + drop_q * self.i_q
        room = self.i_max**2 - self.i_d * self.i_d - self.i_q * self.i_q
        return maximum(push - self.k_lim / 2 * room, 0.0) / self.i_max**2
