"""The grid-following inverter."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, Setpoint, State, Value
from hmmlab.devices.blocks import clip, lag, measured_voltage
from hmmlab.devices.inverters.current_source import CurrentSource
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit, power


class GridFollowing(CurrentSource):
    """A PLL, frequency and voltage droops, power PI loops and current PI loops."""

    kp_p = Parameter(0.25, "pu", "power loop proportional gain", at_least=0)
    ki_p = Parameter(10.0, "1/s", "power loop integral gain", at_least=0)
    k_f = Parameter(20.0, "pu", "frequency droop gain", at_least=0)
    k_v = Parameter(5.0, "pu", "voltage droop gain", at_least=0)
    id_max = Parameter(1.1, "pu", "active current limit at 1 pu voltage", above=0)
    id_min = Parameter(0.0, "pu", "lowest active current; negative for storage")
    ir_max = Parameter(0.8, "pu", "reactive current limit", at_least=0)

    p_ref = Setpoint("pu", "active power reference, P0")
    q_ref = Setpoint("pu", "reactive power reference, Q0")
    v_ref = Setpoint("pu", "voltage reference, V0")

    p = State("pu", "filtered active power")
    q = State("pu", "filtered reactive power")
    x_p = State("pu", "active power integrator")
    x_r = State("pu", "reactive power integrator")

    def start(self, unit: Unit) -> None:
        v, i = self.start_loops(unit)
        require_within(self, "active current", i.real, low="id_min")
        require_within(self, "active current over voltage", i.real / v, high="id_max")
        require_within(self, "reactive current", abs(i.imag), high="ir_max")
        self.p, self.q = self.p_ref, self.q_ref = power(v, 0.0, i.real, i.imag)
        self.v_ref, self.x_p, self.x_r = v, i.real, -i.imag

    def equations(self, unit: Unit) -> None:
        (vd, vq), current, negative = self.measure(unit)
        w = self.pll(unit, vq)
        p, q = power(vd, vq, *current)
        v = measured_voltage(self.v_squared, vd, vq, self.t_m)
        p_error = self.p_ref - self.k_f * w - lag(self.p, p, self.t_m)
        q_error = self.q_ref + self.k_v * (self.v_ref - v) - lag(self.q, q, self.t_m)
        most = clip(self.reactive_current_limit(v), -self.ir_max, self.ir_max)
        active = self._power_loop(self.x_p, p_error, self.id_min, self.id_max * v)
        reactive = self._power_loop(self.x_r, q_error, -self.ir_max, most)
        limit = (self.id_max**2 + self.ir_max**2) ** 0.5
        self.current_loops(unit, active, reactive, negative, limit)

    def _power_loop(self, integral: Value, error: Value, low: Value, high: Value) -> Value:
        wanted = self.kp_p * error + integral
        allowed = clip(wanted, low, high)
        integral.rate = self.ki_p * error + (allowed - wanted) / self.t_aw
        return allowed
