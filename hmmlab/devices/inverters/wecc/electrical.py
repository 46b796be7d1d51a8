"""What the WECC electrical controls share. REECB1 is this and no more."""

from __future__ import annotations

import math

from hmmlab.devices.base import Parameter, RemoteBus, Setpoint, State, Value
from hmmlab.devices.blocks import (
    clip,
    integrate,
    lag,
    lead_lag,
    maximum,
    measured_voltage,
    minimum,
    where,
)
from hmmlab.devices.inverters.wecc.blocks import NO_LIMIT, dead_band, limited, pi
from hmmlab.devices.inverters.wecc.part import Flag, Part, PlantUnit
from hmmlab.devices.limits import OutsideLimitError, require_within

_LEAST_VOLTAGE = 0.01  # pu, that a power is divided by
_ROOT_FLOOR = 1e-5  # keeps the root of the spare current smooth; 0.003 pu at most
_CLEAR = 0.02  # pu, by which a threshold of the dip logic is moved clear of the power flow


class Electrical(Part, family=True):
    """Turns orders of power or voltage into `unit.ip_command` and `unit.iq_command`."""

    role = "electrical"
    dead_bands = (("dbd1", "dbd2"),)
    rate_limits = (("dpmin", "dpmax"),)

    bus = RemoteBus("bus whose voltage the voltage loop holds")
    pfflag = Flag(0, "", "1 for a constant power factor, 0 to follow the reactive order")
    vflag = Flag(1, "", "with qflag: 1 if that order is a reactive power, 0 if a voltage")
    qflag = Flag(0, "", "1 for the PI loops, 0 to divide the order by the voltage")
    pqflag = Flag(0, "", "1 if the active current has priority, 0 if the reactive")
    vdip = Parameter(-NO_LIMIT, "pu", "voltage below which the dip logic acts")
    vup = Parameter(NO_LIMIT, "pu", "voltage above which the dip logic acts")
    trv = Parameter(0.02, "s", "voltage filter")
    dbd1 = Parameter(-0.05, "pu", "lower end of the voltage error's dead band")
    dbd2 = Parameter(0.05, "pu", "upper end of the voltage error's dead band")
    kqv = Parameter(0.0, "pu", "gain of the injected reactive current")
    iqh1 = Parameter(1.05, "pu", "highest injected reactive current")
    iql1 = Parameter(-1.05, "pu", "lowest injected reactive current")
    vref0 = Parameter(0.0, "pu", "reference of the injection; 0 for the initial voltage")
    tp = Parameter(0.05, "s", "active power filter of the power factor control")
    qmax = Parameter(0.44, "pu", "highest order of the reactive power loop")
    qmin = Parameter(-0.44, "pu", "lowest order of the reactive power loop")
    vmax = Parameter(1.1, "pu", "highest order of the voltage loop")
    vmin = Parameter(0.9, "pu", "lowest order of the voltage loop")
    kqp = Parameter(0.0, "pu", "reactive power loop proportional gain")
    kqi = Parameter(0.1, "1/s", "reactive power loop integral gain")
    kvp = Parameter(0.0, "pu", "voltage loop proportional gain")
    kvi = Parameter(40.0, "1/s", "voltage loop integral gain")
    tiq = Parameter(0.02, "s", "lag of the reactive current, without qflag", above=0)
    dpmax = Parameter(NO_LIMIT, "pu/s", "fastest rise of the power order")
    dpmin = Parameter(-NO_LIMIT, "pu/s", "fastest fall of the power order")
    pmax = Parameter(1.0, "pu", "highest power order")
    pmin = Parameter(0.0, "pu", "lowest power order")
    imax = Parameter(1.3, "pu", "current limit", above=0)
    tpord = Parameter(0.02, "s", "lag of the power order", above=0)

    p_ref = Setpoint("pu", "active order, with no plant control")
    q_ref = Setpoint("pu", "reactive order, with no plant control")
    v_ref = Setpoint("pu", "reference of the injection, and of the voltage loop")
    v_start = Setpoint("pu", "initial v_ref")
    p_start = Setpoint("pu", "initial active power")
    tan_phi = Setpoint("", "reactive order for each pu of active power, with pfflag")

    v = State("pu", "filtered terminal voltage")
    remote_squared = State("pu", "filtered square of the remote voltage")
    v_remote = State("pu", "filtered remote voltage")
    p = State("pu", "filtered active power")
    x_q = State("pu", "reactive power integrator")
    x_v = State("pu", "voltage integrator")
    iq = State("pu", "reactive current, without qflag")
    p_order = State("pu", "power order")

    def check(self) -> None:
        super().check()
        for pair in ("vdip vup", "iql1 iqh1", "qmin qmax", "vmin vmax", "pmin pmax"):
            self.require_ascending(*pair.split())

    def start(self, unit: PlantUnit) -> None:
        v, ip, iq = unit.v, unit.ip_command, unit.iq_command
        if v <= self.vdip:
            raise OutsideLimitError(self, "voltage, less a margin,", v - _CLEAR, "vdip")
        if v >= self.vup:
            raise OutsideLimitError(self, "voltage, with a margin,", v + _CLEAR, "vup")
        require_within(self, "current", math.hypot(ip, iq), high="imax")
        require_within(self, "power order", ip * v, "pmin", "pmax")
        self.v_ref = self.v_start = self.vref0 or v
        held = math.hypot(*unit.remote_voltage(self, "bus")) if self.bus else v
        self.v, self.v_remote, self.remote_squared, self.x_q = v, held, held**2, held
        self.x_v = self.iq = iq - self.initial_injection(v)
        self.q_ref = self.iq * v
        if self.qflag:
            require_within(self, "voltage", held, "vmin", "vmax")
            in_loop = math.hypot(ip * self.pqflag, self.iq)
            require_within(self, "voltage loop's current", in_loop, high="imax")
            self.q_ref = unit.qe if self.vflag else held - self.voltage_bias
            if self.vflag:
                require_within(self, "reactive power", unit.qe, "qmin", "qmax")
        self.p = self.p_start = unit.pe
        self.tan_phi = self.q_ref / unit.pe if abs(unit.pe) > 1e-6 else 0.0
        self.p_order = unit.p_order = ip * v
        self.p_ref = self.p_order / self.speed_factor(unit)
        unit.p_ref, unit.q_ref = self.p_ref, self.q_ref
        if "torque" in unit.models:  # which takes the place of this order
            unit.torque_order, self.p_ref = self.p_ref, unit.pe
            unit.p_ref = unit.pe

    def equations(self, unit: PlantUnit) -> None:
        low = unit.v < self.vdip if self.vdip > 0 else 0.0
        unit.dip = low + (unit.v > self.vup if self.vup < NO_LIMIT else 0.0)
        unit.p_ref, unit.q_ref, unit.p_order = self.p_ref, self.q_ref, self.p_order
        if "plant" in unit.models:
            unit.models["plant"].equations(unit)
        wanted = unit.models["torque"].equations(unit) if "torque" in unit.models else unit.p_ref
        rate = (wanted * self.speed_factor(unit) - self.p_order) / self.tpord
        rate = where(unit.dip, 0.0, limited(rate, self.dpmin, self.dpmax))
        integrate(self.p_order, rate, (self.pmin, self.pmax))

        v = self._filtered(unit, self.v, unit.v)
        ip_most, iq_most = self.current_limits(v)
        active = self.p_order / maximum(v, _LEAST_VOLTAGE)
        if self.pqflag:
            unit.ip_command = self.active_command(unit, active, ip_most)
            unit.iq_command = self._reactive(unit, v, self._spare(unit.ip_command, iq_most))
        else:
            unit.iq_command = self._reactive(unit, v, iq_most)
            most = self._spare(unit.iq_command, ip_most)
            unit.ip_command = self.active_command(unit, active, most)

    def _reactive(self, unit: PlantUnit, v: Value, most: Value) -> Value:
        order = unit.q_ref
        if self.pfflag:
            order = self.q_ref + self.tan_phi * (lag(self.p, unit.pe, self.tp) - self.p_start)
        if self.qflag:
            error = self._voltage_order(unit, order) - self._held_voltage(unit, v)
            current = pi(self.x_v, error, (self.kvp, self.kvi), (-most, most), unit.dip)
        else:
            rate = (order / maximum(v, _LEAST_VOLTAGE) - self.iq) / self.tiq
            current = integrate(self.iq, where(unit.dip, 0.0, rate))
        return clip(current + self.injection(unit, v), -most, most)

    def _voltage_order(self, unit: PlantUnit, order: Value) -> Value:
        if self.vflag:
            error = limited(order, self.qmin, self.qmax) - unit.qe
            return pi(self.x_q, error, (self.kqp, self.kqi), (self.vmin, self.vmax), unit.dip)
        return limited(order + self.voltage_bias + self.v_ref - self.v_start, self.vmin, self.vmax)

    def _held_voltage(self, unit: PlantUnit, own: Value) -> Value:
        if not self.bus:
            return own
        remote = measured_voltage(self.remote_squared, *unit.remote_voltage(self, "bus"), unit.t_m)
        return self._filtered(unit, self.v_remote, remote)

    def _filtered(self, unit: PlantUnit, state: Value, measured: Value) -> Value:
        """The lead cancels the measurement's own lag, which a fast voltage loop has no room for."""
        return lead_lag(state, measured, minimum(unit.t_lead, self.trv), self.trv)

    def _spare(self, taken: Value, most: Value) -> Value:
        """What the current with priority leaves for the other."""
        spare = (self.imax * self.imax + _ROOT_FLOOR - taken * taken) ** 0.5
        return spare if most is self.imax else minimum(spare, most)

    def proportional_injection(self, v: Value) -> Value:
        if self.kqv == 0:
            return clip(0.0, self.iql1, self.iqh1)
        error = dead_band(self.v_ref - v, self.dbd1, self.dbd2)
        return limited(self.kqv * error, self.iql1, self.iqh1)

    # Where the models differ.

    @property
    def voltage_bias(self) -> Value:
        return 0.0

    def speed_factor(self, unit: PlantUnit) -> Value:
        return 1.0

    def injection(self, unit: PlantUnit, v: Value) -> Value:
        return self.proportional_injection(v)

    def initial_injection(self, v: float) -> float:
        return self.proportional_injection(v)

    def current_limits(self, v: Value) -> tuple[Value, Value]:
        """The limits of the active and the reactive current, before priority is given."""
        return self.imax, self.imax

    def active_command(self, unit: PlantUnit, wanted: Value, most: Value) -> Value:
        """The diagram's lower limit is zero. It gives way for a plant that absorbs at first."""
        if self.pmin >= 0:
            return minimum(wanted, most)
        return clip(wanted, -most if self.p_start < -1e-9 else 0.0, most)
