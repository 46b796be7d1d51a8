"""A converter that follows the grid: a PLL, and loops that make the current it is told to."""

from __future__ import annotations

import cmath
import math

from hmmlab.devices.base import Angle, Parameter, State, Timer, Value
from hmmlab.devices.blocks import clip, lag, maximum, time_while
from hmmlab.devices.inverters.converter import Converter
from hmmlab.devices.unit import Unit

_USABLE = 0.98  # of e_max; the rest is left for the current loops to act with
_LEAD = math.radians(95)  # of the negative-sequence current; IEEE 2800 asks for 90° to 100°
# Bandwidths over the fundamental. Without the second filter, k2 would undamp the grid's resonances.
_SEPARATION, _ROLL_OFF = 0.25, 0.5
_SMOOTH = 0.02  # pu; a current below it counts as zero, which keeps the square roots smooth

Pair = tuple[Value, Value]  # d and q


def times(a: Pair, b: Pair) -> Pair:
    """The complex product, for signals."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


class CurrentSource(Converter, family=True):
    kp_pll = Parameter(25.0, "rad/s/pu", "PLL proportional gain", at_least=0)
    ki_pll = Parameter(150.0, "rad/s²/pu", "PLL integral gain", at_least=0)
    kp_i = Parameter(1.0, "pu", "current loop proportional gain", at_least=0)
    ki_i = Parameter(10.0, "1/s", "current loop integral gain", at_least=0)
    t_ff = Parameter(0.002, "s", "voltage feed-forward filter")
    t_aw = Parameter(0.02, "s", "anti-windup time constant", above=0)
    t_m = Parameter(0.002, "s", "power and voltage measurement filter", above=0)
    t_w = Parameter(0.1, "s", "frequency measurement filter")
    k2 = Parameter(0.0, "pu", "negative-sequence current over voltage; 0 for off", at_least=0)
    w_block = Parameter(0.1, "pu", "frequency deviation beyond which it blocks", above=0)
    t_island = Parameter(0.1, "s", "time with no grid to follow after which it blocks", above=0)

    delta = Angle("rad", "PLL angle")
    phi = State("pu s", "PLL integrator")
    w = State("pu", "filtered frequency deviation")
    x_d = State("pu", "d-axis current integrator")
    x_q = State("pu", "q-axis current integrator")
    f_d = State("pu", "d-axis feed-forward voltage")
    f_q = State("pu", "q-axis feed-forward voltage")
    v1_d = State("pu", "d-axis positive-sequence voltage, with k2")
    v1_q = State("pu", "q-axis positive-sequence voltage, with k2")
    v2_d = State("pu", "d-axis negative-sequence voltage, with k2")
    v2_q = State("pu", "q-axis negative-sequence voltage, with k2")
    u2_d = State("pu", "v2_d after a second filter")
    u2_q = State("pu", "v2_q after a second filter")
    adrift = Timer("", "it lost the grid: its PLL's frequency stayed beyond w_block")

    @property
    def island_delay(self) -> float:
        return self.t_island

    @property
    def step_up(self) -> tuple[Value, Value]:
        """The resistance and the reactance between its terminals and its bus."""
        return 0.0, 0.0

    def start_loops(self, unit: Unit) -> tuple[float, complex]:
        """Lock on to the power flow. Returns the terminal voltage and the current in its axes."""
        step_up = complex(*self.step_up)
        magnitude, self.delta = cmath.polar(unit.v_phasor + step_up * unit.i_phasor)
        at_bus, i = unit.phasors(self.delta)
        self.start_converter(magnitude, i, abs(magnitude + complex(self.rf, self.xf) * i) / _USABLE)
        self.x_d, self.x_q = (self.rf + step_up.real) * i.real, (self.rf + step_up.real) * i.imag
        self.f_d, self.f_q = self.v1_d, self.v1_q = at_bus.real, at_bus.imag
        self.phi = self.w = self.v2_d = self.v2_q = self.u2_d = self.u2_q = self.adrift = 0.0
        return magnitude, i

    def measure(self, unit: Unit) -> tuple[Pair, Pair, Pair]:
        """The terminal voltage, the current, and the negative-sequence current that k2 asks for.

        With k2, the first two are of the positive sequence alone.
        """
        (vd, vq), (r, x) = unit.voltage(self.delta), self.step_up
        i_d, i_q, negative = self.i_d, self.i_q, (0.0, 0.0)
        if self.k2 > 0:
            self._separate_sequences(unit, vd, vq)
            # An inductor of 1/k2 behind the step-up. The sequence turns backwards, so X is -jX.
            resistance, reactance = r - math.cos(_LEAD) / self.k2, x + math.sin(_LEAD) / self.k2
            square = resistance**2 + reactance**2
            negative = times((-resistance / square, -reactance / square), (self.u2_d, self.u2_q))
            vd, vq, i_d, i_q = vd - self.v2_d, vq - self.v2_q, i_d - negative[0], i_q - negative[1]
        return (vd + r * i_d - x * i_q, vq + r * i_q + x * i_d), (i_d, i_q), negative

    def _separate_sequences(self, unit: Unit, vd: Value, vq: Value) -> None:
        """Two decoupled filters. In these axes the negative sequence turns at twice the PLL's."""
        gain = _SEPARATION * unit.omega0
        turn = 2 * unit.omega0 + 2 * self.ki_pll * self.phi
        error_d, error_q = vd - self.v1_d - self.v2_d, vq - self.v1_q - self.v2_q
        self.v1_d.rate, self.v1_q.rate = gain * error_d, gain * error_q
        self.v2_d.rate = gain * error_d + turn * self.v2_q
        self.v2_q.rate = gain * error_q - turn * self.v2_d
        self.u2_d.rate = _ROLL_OFF * unit.omega0 * (self.v2_d - self.u2_d) + turn * self.u2_q
        self.u2_q.rate = _ROLL_OFF * unit.omega0 * (self.v2_q - self.u2_q) - turn * self.u2_d

    def pll(self, unit: Unit, vq: Value) -> Value:
        """Turn the PLL until `vq` is zero. Returns the filtered frequency deviation."""
        self.delta.rate = self.kp_pll * vq + self.ki_pll * self.phi
        self.phi.rate = vq
        w = lag(self.w, self.delta.rate / unit.omega0, self.t_w)
        time_while(self.adrift, w * w > self.w_block * self.w_block, self.t_island)
        return w

    def reactive_current_limit(self, v: Value) -> Value:
        """The most reactive current that the DC link can drive against the terminal voltage.

        A reference beyond it would saturate the current loops, which then lose the active current.
        """
        usable, across = _USABLE * self.e_max, self.xf * self.i_d
        return (usable - across * across / (2 * usable) - self.rf * self.i_d - v) / self.xf

    def current_loops(
        self, unit: Unit, active: Value, reactive: Value, negative: Pair, limit: Value
    ) -> None:
        """The current loops. With k2, the two sequences together keep within `limit`."""
        r, x = self.rf + self.step_up[0], self.xf + self.step_up[1]
        vd, vq = unit.voltage(self.delta)
        fed_d, fed_q = lag(self.f_d, vd, self.t_ff), lag(self.f_q, vq, self.t_ff)
        if self.k2 > 0:
            active, reactive, negative = _within_limit(active, reactive, negative, limit)
            active, reactive = active + negative[0], reactive - negative[1]
            # Fed forward at -2 ω0: the drop across the filter, and what the lag t_ff withholds.
            late = 2 * unit.omega0 * self.t_ff
            withheld = late * late / (1 + late * late), -late / (1 + late * late)
            for d, q in (times((r, -2 * x), negative), times(withheld, (self.u2_d, self.u2_q))):
                fed_d, fed_q = fed_d + d, fed_q + q
        error_d, error_q = active - self.i_d, -reactive - self.i_q
        # The converter adds j x i to these, which cancels the coupling of the axes.
        wanted_d = fed_d + self.kp_i * error_d + self.x_d
        wanted_q = fed_q + self.kp_i * error_q + self.x_q
        lack_d, lack_q = self.beyond_dc_link(wanted_d - x * self.i_q, wanted_q + x * self.i_d)
        self.i_d.rate = unit.omega0 / x * (wanted_d - lack_d - vd - r * self.i_d)
        self.i_q.rate = unit.omega0 / x * (wanted_q - lack_q - vq - r * self.i_q)
        self.x_d.rate = self.ki_i * error_d - lack_d / self.t_aw
        self.x_q.rate = self.ki_i * error_q - lack_q / self.t_aw
        self.watch_voltage()
        unit.inject(self.i_d, self.i_q, self.delta)


def _within_limit(
    active: Value, reactive: Value, negative: Pair, limit: Value
) -> tuple[Value, Value, Pair]:
    """The active current gives way first, and then the two reactive ones in proportion."""
    squares = negative[0] * negative[0] + negative[1] * negative[1], reactive * reactive
    second, first = (square * (square + _SMOOTH**2) ** -0.5 for square in squares)
    share = limit / maximum(first + second, limit)
    left = limit - share * second
    room = (left * left - (share * first) ** 2 + _SMOOTH**2) ** 0.5
    return clip(active, -room, room), share * reactive, (share * negative[0], share * negative[1])
