"""WTARA1: the aerodynamics of a wind turbine."""

from __future__ import annotations

from hmmlab.devices.base import Model, Parameter, Setpoint, Value
from hmmlab.devices.dyr import Dyr, Reading
from hmmlab.devices.inverters.wecc.part import Part, PlantUnit


class Wtara1(Part):
    """The power of a steady wind, less what the blades' pitch spills."""

    role = "aerodynamics"
    acts_through = ("drivetrain",)
    dyr = Dyr("WTARA1 WTARAU1", "ka theta0 | third")

    ka = Parameter(0.007, "pu/deg²", "aerodynamic gain")
    theta0 = Parameter(0.0, "deg", "initial pitch")

    pm = Setpoint("pu", "initial mechanical power")

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        values = record.values
        if "third" in values:
            values["ka"], values["theta0"] = values["theta0"], values.pop("third")
            record.assume("of a WTARA1 record's three values, the last two are Ka and Theta")
        return super().from_dyr(record)

    def start(self, unit: PlantUnit) -> None:
        self.pm, unit.pitch = unit.pm, self.theta0

    def equations(self, unit: PlantUnit) -> Value:
        pitch = unit.models["pitch"].equations(unit) if "pitch" in unit.models else self.theta0
        return self.pm - self.ka * pitch * (pitch - self.theta0)
