"""The valve, the turbine and the exhaust of GGOV1."""

from __future__ import annotations

import math

from hmmlab.devices.base import Governor, Parameter, State, Value
from hmmlab.devices.blocks import clip, integrate, lag, lead_lag, maximum
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError


class FuelTurbine(Governor, family=True):
    """From a fuel demand to the power on the shaft and the exhaust temperature."""

    rating = Parameter(1.0, "pu", "the turbine's base, Trate, over the generator's rating", above=0)
    flag = Parameter(1.0, "", "fuel flow: 0 independent of speed, 1 in proportion to it")
    vmax = Parameter(1.0, "pu", "highest valve position")
    vmin = Parameter(0.15, "pu", "lowest valve position")
    tact = Parameter(0.5, "s", "actuator time constant", above=0)
    ropen = Parameter(0.1, "1/s", "fastest opening of the valve", at_least=0)
    rclose = Parameter(-0.1, "1/s", "fastest closing of the valve; negative")
    kturb = Parameter(1.5, "pu", "turbine gain", above=0)
    wfnl = Parameter(0.2, "pu", "fuel flow at no load")
    tb = Parameter(0.1, "s", "turbine lag time constant")
    tc = Parameter(0.0, "s", "turbine lead time constant; negative for hydro", at_least=-math.inf)
    teng = Parameter(0.0, "s", "transport delay of a diesel engine, as a second-order Padé filter")
    dm = Parameter(
        0.0, "pu", "damping; if negative, the power of speed that the load limit follows"
    )
    tsa = Parameter(4.0, "s", "temperature lead time constant")
    tsb = Parameter(5.0, "s", "temperature lag time constant")
    tfload = Parameter(3.0, "s", "load limiter time constant")

    valve = State("pu", "valve position")
    delayed = State("pu", "transport delay state")
    delayed_rate = State("pu", "its change in the time of the delay")
    turbine = State("pu", "turbine state")
    xs = State("pu", "temperature lead-lag state")
    exhaust = State("pu", "exhaust temperature, as a fuel flow")

    def check(self) -> None:
        self.require_among("flag", 0, 1)
        self.require_ascending("vmin", "vmax")
        if self.rclose > 0:
            raise InputError(f"{type(self).__name__}: rclose must not be positive")

    def start(self, unit: Unit) -> None:
        self.delayed = self.turbine = unit.pm / self.rating
        self.valve = self.xs = self.exhaust = self.fuel_for(self.turbine)
        self.delayed_rate = 0.0
        require_within(self, "valve position", self.valve, "vmin", "vmax")

    def fuel_for(self, power: Value) -> Value:
        return power / self.kturb + self.wfnl

    def temperature(self, unit: Unit) -> Value:
        heat = self._fuel(unit) * (1 + unit.speed) ** self.dm if self.dm < 0 else self._fuel(unit)
        return lag(self.exhaust, lead_lag(self.xs, heat, self.tsa, self.tsb), self.tfload)

    def power(self, demand: Value, unit: Unit) -> Value:
        integrate(self.valve, clip((demand - self.valve) / self.tact, self.rclose, self.ropen))
        burnt = self.kturb * (self._fuel(unit) - self.wfnl)
        if self.teng > 0:
            self.delayed.rate = self.delayed_rate / self.teng
            self.delayed_rate.rate = (
                12 * (burnt - self.delayed) - 6 * self.delayed_rate
            ) / self.teng
            burnt = burnt - self.delayed_rate
        power = lead_lag(self.turbine, burnt, self.tc, self.tb)
        return self.rating * (power - maximum(self.dm, 0.0) * unit.speed)

    def _fuel(self, unit: Unit) -> Value:
        return self.valve * (1 + self.flag * unit.speed)
