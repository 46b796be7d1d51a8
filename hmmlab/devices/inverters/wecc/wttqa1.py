"""WTTQA1: the torque control of a wind turbine."""

from __future__ import annotations

from hmmlab.devices.base import Model, Parameter, State, Value
from hmmlab.devices.blocks import lag, maximum
from hmmlab.devices.dyr import Dyr, Reading
from hmmlab.devices.inverters.wecc.blocks import curve, pi
from hmmlab.devices.inverters.wecc.part import Flag, Part, PlantUnit
from hmmlab.devices.inverters.wecc.wtdta1 import STANDSTILL
from hmmlab.devices.limits import require_within
from hmmlab.errors import InputError


class Wttqa1(Part):
    """A PI loop that holds the speed which suits the power, or holds the power."""

    role = "torque"
    acts_through = ("drivetrain", "electrical")
    dyr = Dyr(
        "WTTQA1 WTTQAU1",
        "tflag kpp kip tp twref temax temin p1 spd1 p2 spd2 p3 spd3 p4 spd4 | trate",
    )

    tflag = Flag(0, "", "1 to hold the power, 0 the speed")
    kpp = Parameter(3.0, "pu", "proportional gain")
    kip = Parameter(0.6, "1/s", "integral gain")
    tp = Parameter(0.05, "s", "power filter")
    twref = Parameter(30.0, "s", "lag of the speed reference")
    temax = Parameter(1.2, "pu", "highest torque")
    temin = Parameter(0.0, "pu", "lowest torque")
    p1 = Parameter(0.2, "pu", "power of point 1 of the speed curve")
    spd1 = Parameter(0.58, "pu", "speed at p1", at_least=0)
    p2 = Parameter(0.4, "pu", "power of point 2 of the speed curve")
    spd2 = Parameter(0.72, "pu", "speed at p2", at_least=0)
    p3 = Parameter(0.6, "pu", "power of point 3 of the speed curve")
    spd3 = Parameter(0.86, "pu", "speed at p3", at_least=0)
    p4 = Parameter(0.8, "pu", "power of point 4 of the speed curve")
    spd4 = Parameter(1.0, "pu", "speed at p4", at_least=0)
    rating = Parameter(1.0, "pu", "the turbines' rating (TRATE) over the generator's", above=0)

    p = State("pu", "filtered power")
    speed_ref = State("pu", "speed reference")
    x_t = State("pu", "torque integrator")

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        record.values["rating"] = record.values.pop("trate", 0.0) / record.generator.mva or 1.0
        return super().from_dyr(record)

    def check(self) -> None:
        self.require_ascending("temin", "temax")
        self.require_table("p", "spd")
        if not self.table("p", "spd"):
            raise InputError("Wttqa1: the speed curve, p1 and spd1 to p4 and spd4, is empty")

    def best_speed(self, power: Value) -> Value:
        return maximum(curve(power / self.rating, self.table("p", "spd")), 2 * STANDSTILL)

    def start(self, unit: PlantUnit) -> None:
        self.p, self.speed_ref = unit.pe, unit.speed_ref
        self.x_t = unit.torque_order / unit.generator_speed / self.rating
        require_within(self, "torque", self.x_t, "temin", "temax")

    def equations(self, unit: PlantUnit) -> Value:
        p, speed = lag(self.p, unit.pe, maximum(self.tp, unit.t_m)), unit.generator_speed
        unit.speed_ref = lag(self.speed_ref, self.best_speed(p), self.twref)
        if self.tflag:
            error = (unit.p_ref - p) / self.rating / maximum(speed, STANDSTILL)
        else:
            error = speed - unit.speed_ref
        torque = pi(self.x_t, error, (self.kpp, self.kip), (self.temin, self.temax), unit.dip)
        return self.rating * torque * speed
