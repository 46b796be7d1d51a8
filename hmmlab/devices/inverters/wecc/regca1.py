"""REGCA1: the converter of a WECC plant."""

from __future__ import annotations

from typing import Any, ClassVar

from hmmlab import checks
from hmmlab.devices.base import Model, Parameter, Setpoint, State, Value
from hmmlab.devices.blocks import clip, lag, maximum, measured_voltage, minimum, where
from hmmlab.devices.dyr import Dyr, Reading
from hmmlab.devices.inverters.current_source import CurrentSource
from hmmlab.devices.inverters.wecc.blocks import (
    NO_LIMIT,
    TRACKING,
    curve,
    limited,
    positive_sequence,
)
from hmmlab.devices.inverters.wecc.part import Flag, Part, PlantUnit
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import power
from hmmlab.errors import InputError

_RELEASE = 100.0  # pu/pu; the slope with which LVPL lets go above its breakpoint
_IMAX = 1.3  # pu; the current limit of a plant with no electrical control
_ABSORBING = -1e-3  # pu; clear of zero, where an idle plant sits
# Each starts from what the ones before it have left in the unit.
_STARTING_ORDER = ("drivetrain", "electrical", "torque", "aerodynamics", "pitch", "plant")


class Regca1(Part, CurrentSource):
    """Lags, ramp limits and the low- and high-voltage logic, before a PLL and current loops."""

    dyr = Dyr(
        "REGCA1 REGCAU1",
        "lvplsw tg rrpwr brkpt zerox lvpl1 volim lvpnt1 lvpnt0 iolim tfltr khv iqrmax iqrmin | _",
        lags="tg",
    )
    controllers = _STARTING_ORDER
    series = "rt", ("xt",)
    rate_limits = (("iqrmin", "iqrmax"),)
    assumed_loops: ClassVar[dict[str, tuple[str, ...]]] = {
        "current loops (kp_i, ki_i, t_ff, xf)": ("i_d", "i_q", "x_d", "x_q", "f_d", "f_q"),
        "PLL (kp_pll, ki_pll)": ("delta", "phi"),
        "measurement filters (t_m, t_w, t_lv)": ("v_squared", "n_d", "n_q", "w", "v_logic"),
    }

    lvplsw = Flag(1, "", "1 to limit the active current at low voltage (LVPL)")
    tg = Parameter(0.02, "s", "converter time constant", above=0)
    rrpwr = Parameter(10.0, "pu/s", "fastest rise of the active current", above=0)
    brkpt = Parameter(0.9, "pu", "voltage below which LVPL acts")
    zerox = Parameter(0.4, "pu", "voltage at which LVPL is zero")
    lvpl1 = Parameter(1.22, "pu", "LVPL at brkpt", at_least=0)
    volim = Parameter(1.2, "pu", "voltage above which reactive current is taken off")
    lvpnt1 = Parameter(0.8, "pu", "voltage below which the active current is scaled down")
    lvpnt0 = Parameter(0.4, "pu", "voltage at which no active current is left")
    iolim = Parameter(-1.3, "pu", "lowest reactive current")
    tfltr = Parameter(0.02, "s", "voltage filter of LVPL")
    khv = Parameter(0.7, "pu", "reactive current taken off for each pu above volim", at_least=0)
    iqrmax = Parameter(NO_LIMIT, "pu/s", "fastest rise of the reactive current, if Q0 > 0")
    iqrmin = Parameter(-NO_LIMIT, "pu/s", "fastest fall of the reactive current, if Q0 < 0")
    rt = Parameter(0.0, "pu", "step-up transformer's resistance", at_least=0)
    xt = Parameter(0.0, "pu", "step-up transformer's reactance", at_least=0)
    # docs/inverters.md has the reasons for these defaults, which differ from GridFollowing's.
    kp_pll = Parameter(60.0, "rad/s/pu", "PLL proportional gain", at_least=0)
    ki_pll = Parameter(900.0, "rad/s²/pu", "PLL integral gain", at_least=0)
    kp_i = Parameter(3.0, "pu", "current loop proportional gain", at_least=0)
    t_ff = Parameter(0.0005, "s", "voltage feed-forward filter")
    t_aw = Parameter(0.3, "s", "anti-windup time constant; best near kp_i/ki_i", above=0)
    t_w = Parameter(0.04, "s", "frequency measurement filter")
    t_lv = Parameter(0.01, "s", "voltage filter of the low- and high-voltage logic")
    cancel_t_m = Flag(1, "", "1 to cancel the lag of t_m in the electrical control's filter trv")

    p_ref = Setpoint("pu", "active current order, with no electrical control")
    q_ref = Setpoint("pu", "reactive current order, with no electrical control")
    v_ref = Setpoint("pu", "initial voltage, which only the controls can hold")
    q_start = Setpoint("pu", "initial reactive power, Q0")
    i_limit = Setpoint("pu", "limit of both sequences together: the electrical control's imax")

    ip = State("pu", "active current, before the low-voltage scaling")
    ir = State("pu", "reactive current, before the high-voltage logic")
    n_d = State("pu", "d axis of the filter that takes the negative sequence out")
    n_q = State("pu", "q axis of that filter")
    v_lvpl = State("pu", "filtered voltage of LVPL")
    v_logic = State("pu", "filtered voltage of the low- and high-voltage logic")

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        record.assume(
            "REGCA1 gets a filter, a PLL, current loops, a DC link and blocking, which a DYR file "
            "does not give (with_parameters changes them)"
        )
        if record.values["rrpwr"] == 0:
            record.values["rrpwr"] = NO_LIMIT
            record.assume("REGCA1 with RRPWR = 0 has no such rate limit")
        if record.values["iolim"] > 0:
            record.values["iolim"] *= -1
            record.note("REGCA1 has IOLIM with the wrong sign: it is turned")
        return super().from_dyr(record)

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Model:
        """A result that lacks these parameters was run without their filters."""
        return super().from_stored({"t_lv": 0.0, "cancel_t_m": 0} | values)

    def check(self) -> None:
        super().check()
        checks.number("Regca1 parameter iolim", self.iolim, at_most=0)
        self.require_ascending("lvpnt0", "lvpnt1")
        if self.lvplsw:
            self.require_ascending("zerox", "brkpt")

    @property
    def reactance(self) -> float:
        return self.xf + self.xt

    @property
    def step_up(self) -> tuple[Value, Value]:
        return self.rt, self.xt

    def start(self, unit: PlantUnit) -> None:
        v, i = self.start_loops(unit)
        if self._low_voltage_gain(v) <= 0 or (self.lvplsw and v <= self.zerox):
            raise InputError(f"Regca1 makes no power at {v:.3g} pu, below its lvpnt0 or zerox")
        require_within(self, "reactive current", -i.imag, low="iolim")
        self.ip = self.p_ref = i.real / self._low_voltage_gain(v)
        self.ir = self.q_ref = -i.imag + self._high_voltage_current(v)
        self.v_lvpl, self.v_ref, self.q_start = v, v, -v * i.imag
        self.i_limit = getattr(unit.models.get("electrical"), "imax", max(_IMAX, abs(i)))
        if self.lvplsw and self.ip > self._lvpl(v):
            at_breakpoint = self.ip * max(1, (self.brkpt - self.zerox) / (v - self.zerox))
            require_within(self, "LVPL", at_breakpoint, high="lvpl1")

        self.v_logic, self.n_d, self.n_q, unit.angle = v, v, 0.0, self.delta
        unit.v, unit.pe, unit.qe = v, v * i.real, self.q_start
        unit.ip_command, unit.iq_command = self.ip, self.ir
        unit.own_current = unit.i_phasor.real, unit.i_phasor.imag
        unit.generator_speed = unit.turbine_speed = unit.speed_ref = 1.0
        for role in _STARTING_ORDER:
            if role in unit.models:
                unit.models[role].start(unit)

    def equations(self, unit: PlantUnit) -> None:
        (vd, vq), current, negative = self.measure(unit)
        positive = positive_sequence((self.n_d, self.n_q), (vd, vq), unit.omega0)
        unit.speed, unit.t_m, unit.angle = self.pll(unit, positive[1]), self.t_m, self.delta
        unit.v = v = measured_voltage(self.v_squared, *positive, self.t_m)
        unit.t_lead = self.cancel_t_m * self.t_m
        unit.pe, unit.qe = power(vd, vq, *current)
        unit.ip_command, unit.iq_command = self.p_ref, self.q_ref
        unit.generator_speed = unit.turbine_speed = 1.0
        unit.inject(self.i_d, self.i_q, self.delta)
        assert unit.current
        unit.own_current = unit.current
        for role in ("drivetrain", "electrical"):  # each runs those that it takes orders from
            if role in unit.models:
                unit.models[role].equations(unit)
        if "drivetrain" in unit.models:
            unit.models["drivetrain"].turn(unit)  # type: ignore[attr-defined]

        rate = (unit.ip_command - self.ip) / self.tg
        if self.rrpwr < NO_LIMIT:
            absorbing = self.ip < _ABSORBING
            rate = where(absorbing, maximum(rate, -self.rrpwr), minimum(rate, self.rrpwr))
        if self.lvplsw:
            rate = minimum(rate, (self._lvpl(lag(self.v_lvpl, v, self.tfltr)) - self.ip) / TRACKING)
        self.ip.rate = rate
        fall = where(self.q_start < 0, self.iqrmin, -NO_LIMIT)
        rise = where(self.q_start > 0, self.iqrmax, NO_LIMIT)
        self.ir.rate = limited((unit.iq_command - self.ir) / self.tg, fall, rise)
        # Unfiltered, these gains would oscillate with the inductance of a weak grid.
        v = lag(self.v_logic, v, self.t_lv)
        reactive = maximum(
            minimum(self.ir - self._high_voltage_current(v), self.reactive_current_limit(v)),
            self.iolim,
        )
        self.current_loops(
            unit, self.ip * self._low_voltage_gain(v), reactive, negative, self.i_limit
        )

    def _low_voltage_gain(self, v: Value) -> Value:
        """Of the active current, that is left at a low voltage."""
        return curve(v, [(self.lvpnt0, 0.0), (self.lvpnt1, 1.0)]) if self.lvpnt1 > 0 else 1.0

    def _lvpl(self, v: Value) -> Value:
        slope = self.lvpl1 / maximum(self.brkpt - self.zerox, 1e-3)
        below = slope * (clip(v, self.zerox, self.brkpt) - self.zerox)
        return below + where(v > self.brkpt, _RELEASE * (v - self.brkpt), 0.0)

    def _high_voltage_current(self, v: Value) -> Value:
        return self.khv * maximum(v - self.volim, 0.0) if self.khv > 0 else 0.0
