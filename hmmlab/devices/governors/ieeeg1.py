"""The IEEE type 1 steam turbine and governor, IEEEG1."""

from __future__ import annotations

from hmmlab.devices.base import Governor, Model, Parameter, RemoteMachine, Setpoint, State, Value
from hmmlab.devices.blocks import clip, integrate, lag, lead_lag
from hmmlab.devices.dyr import Dyr, Reading
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError


class Ieeeg1(Governor):
    """A rate-limited valve and four steam stages, which drive one shaft or two.

    The low-pressure machine of a cross-compound pair has a copy, with `high_pressure` set.
    """

    dyr = Dyr(
        "IEEEG1",
        "jbus 'm' k t1 t2 t3 uo uc pmax pmin t4 k1 k2 t5 k3 k4 t6 k5 k6 t7 k7 k8",
        lags="t3",
    )

    k = Parameter(20.0, "pu", "gain, the inverse of the droop", at_least=0)
    t1 = Parameter(0.0, "s", "governor lag time constant")
    t2 = Parameter(0.0, "s", "governor lead time constant")
    t3 = Parameter(0.1, "s", "servo time constant", above=0)
    uo = Parameter(0.1, "1/s", "fastest opening of the valve", at_least=0)
    uc = Parameter(-1.0, "1/s", "fastest closing of the valve; negative")
    pmax = Parameter(1.0, "pu", "highest valve position")
    pmin = Parameter(0.0, "pu", "lowest valve position")
    t4 = Parameter(0.3, "s", "steam chest time constant")
    t5 = Parameter(7.0, "s", "reheater time constant")
    t6 = Parameter(0.5, "s", "third stage time constant")
    t7 = Parameter(0.0, "s", "fourth stage time constant")
    k1 = Parameter(0.3, "", "share of the first stage on the high-pressure shaft")
    k2 = Parameter(0.0, "", "share of the first stage on the low-pressure shaft")
    k3 = Parameter(0.4, "", "second stage, high-pressure shaft")
    k4 = Parameter(0.0, "", "second stage, low-pressure shaft")
    k5 = Parameter(0.3, "", "third stage, high-pressure shaft")
    k6 = Parameter(0.0, "", "third stage, low-pressure shaft")
    k7 = Parameter(0.0, "", "fourth stage, high-pressure shaft")
    k8 = Parameter(0.0, "", "fourth stage, low-pressure shaft")
    rating = Parameter(1.0, "pu", "the turbine's base over the generator's rating", above=0)

    high_pressure = RemoteMachine("on a low-pressure shaft, the machine whose speed is governed")

    p_ref = Setpoint("pu", "power reference")

    x = State("pu", "lead-lag state")
    valve = State("pu", "valve position")
    x4 = State("pu", "first stage flow")
    x5 = State("pu", "second stage flow")
    x6 = State("pu", "third stage flow")
    x7 = State("pu", "fourth stage flow")

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        bus, unit = record.values.pop("jbus"), record.values.pop("m")
        if record.values["uc"] > 0:
            record.values["uc"] *= -1
            record.note("IEEEG1 with a positive UC closes its valve at that rate")
        model, own = cls(**record.values), record.generator
        if any((model.k2, model.k4, model.k6, model.k8)):
            label = f"{abs(bus):.0f}:{unit}"
            other = next((g for g in record.grid.generators if g.label == label), own)
            if other.label == own.label:
                record.note("IEEEG1 has no second machine in service for its K2, K4, K6 and K8")
            else:
                record.others[label] = model.replace(
                    high_pressure=own.label, rating=own.mva / other.mva
                )
                record.assume("each shaft of a cross-compound IEEEG1 starts at its own power")
        return model

    @property
    def shares(self) -> tuple[Value, ...]:
        if self.high_pressure:
            return self.k2, self.k4, self.k6, self.k8
        return self.k1, self.k3, self.k5, self.k7

    def check(self) -> None:
        self.require_ascending("pmin", "pmax")
        if self.uc > 0:
            raise InputError(f"Ieeeg1: uc must not be positive, but is {self.uc:g}")
        if sum(self.shares) <= 0:
            raise InputError("Ieeeg1: the shares of the stages on its shaft must add up to above 0")

    def start(self, unit: Unit) -> None:
        self.p_ref, self.x = unit.pm, 0.0
        self.valve = self.x4 = self.x5 = self.x6 = self.x7 = self._steady_valve()
        require_within(self, "valve position", self.valve, "pmin", "pmax")

    def equations(self, unit: Unit) -> Value:
        speed = unit.remote_speed(self, "high_pressure") if self.high_pressure else unit.speed
        demand = self._steady_valve() - self.k * lead_lag(self.x, speed, self.t2, self.t1)
        velocity = clip((demand - self.valve) / self.t3, self.uc, self.uo)
        flow, power = integrate(self.valve, velocity, (self.pmin, self.pmax)), 0.0
        stages = (self.x4, self.t4), (self.x5, self.t5), (self.x6, self.t6), (self.x7, self.t7)
        for (state, t), share in zip(stages, self.shares, strict=True):
            flow = lag(state, flow, t)
            power = power + share * flow
        return self.rating * power

    def _steady_valve(self) -> Value:
        return self.p_ref / (self.rating * sum(self.shares))
