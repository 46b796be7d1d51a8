"""The gas turbine and governor, GAST."""

from __future__ import annotations

from hmmlab.devices.base import Governor, Parameter, Setpoint, State, Value
from hmmlab.devices.blocks import lag, minimum
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit


class Gast(Governor):
    """A droop, a limited fuel valve, and a load limit set by the exhaust temperature."""

    dyr = Dyr("GAST", "r t1 t2 t3 at kt vmax vmin dt")

    r = Parameter(0.05, "pu", "droop", above=0)
    t1 = Parameter(0.4, "s", "valve time constant")
    t2 = Parameter(0.1, "s", "fuel system time constant")
    t3 = Parameter(3.0, "s", "exhaust temperature time constant")
    at = Parameter(1.0, "pu", "load limit at the ambient temperature")
    kt = Parameter(2.0, "pu", "temperature limiter gain", at_least=0)
    vmax = Parameter(1.0, "pu", "highest valve position")
    vmin = Parameter(0.0, "pu", "lowest valve position")
    dt = Parameter(0.0, "pu", "turbine damping")

    p_ref = Setpoint("pu", "power reference")

    valve = State("pu", "valve position")
    fuel = State("pu", "fuel flow")
    exhaust = State("pu", "exhaust temperature, as a load")

    def check(self) -> None:
        self.require_ascending("vmin", "vmax")

    def start(self, unit: Unit) -> None:
        require_within(self, "valve position", unit.pm, "vmin", "vmax")
        require_within(self, "load", unit.pm, high="at")
        self.p_ref = self.valve = self.fuel = self.exhaust = unit.pm

    def equations(self, unit: Unit) -> Value:
        # The last lag of the chain is the temperature. With none, the limit is `at` itself.
        chain = (self.exhaust, self.t3), (self.fuel, self.t2), (self.valve, self.t1)
        heat = next((state for state, t in chain if t > 0), self.at)
        demand = minimum(self.p_ref - unit.speed / self.r, self.at + self.kt * (self.at - heat))
        fuel = lag(self.fuel, lag(self.valve, demand, self.t1, (self.vmin, self.vmax)), self.t2)
        lag(self.exhaust, fuel, self.t3)
        return fuel - self.dt * unit.speed
