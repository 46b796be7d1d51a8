"""WTDTA1: the drive train of a wind turbine."""

from __future__ import annotations

import math

from hmmlab import checks
from hmmlab.devices.base import Parameter, Setpoint, State
from hmmlab.devices.blocks import maximum
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.inverters.wecc.part import Part, PlantUnit

STANDSTILL = 0.01  # pu; the least speed that a power is divided by


class Wtdta1(Part):
    """A turbine and a generator on a shaft, or one mass if htfrac is 0 or 1, or freq1 is 0."""

    role = "drivetrain"
    dyr = Dyr("WTDTA1 WTDTAU1", "h damp htfrac freq1 | dshaft")

    h = Parameter(5.0, "s", "inertia constant of both masses", above=0)
    damp = Parameter(0.0, "pu", "damping of the generator's speed")
    htfrac = Parameter(0.0, "", "the turbine's share of the inertia", at_least=0)
    freq1 = Parameter(0.0, "Hz", "frequency of the shaft's mode", at_least=0)
    dshaft = Parameter(0.0, "pu", "damping of the shaft")

    pm = Setpoint("pu", "mechanical power, with no aerodynamic model")
    speed_start = Setpoint("pu", "initial speed")

    turbine = State("pu", "the turbine's speed")
    generator = State("pu", "the generator's speed")
    shaft = State("pu", "torque of the shaft's twist")

    def check(self) -> None:
        checks.number("Wtdta1 parameter htfrac", self.htfrac, at_most=1)

    @property
    def _two_masses(self) -> bool:
        return bool(0 < self.htfrac < 1 and self.freq1 > 0)

    def start(self, unit: PlantUnit) -> None:
        torque = unit.models.get("torque")
        speed = torque.best_speed(unit.pe) if torque else 1.0  # type: ignore[attr-defined]
        self.turbine = self.generator = self.speed_start = speed
        unit.turbine_speed = unit.generator_speed = unit.speed_ref = speed
        self.pm = unit.pm = unit.pe
        self.shaft = unit.pe / speed

    def equations(self, unit: PlantUnit) -> None:
        """Offer the speeds. `turn` moves them, once the controls have answered."""
        unit.generator_speed, unit.speed_ref = self.generator, self.speed_start
        unit.turbine_speed = self.turbine if self._two_masses else self.generator

    def turn(self, unit: PlantUnit) -> None:
        pm = (
            unit.models["aerodynamics"].equations(unit)
            if "aerodynamics" in unit.models
            else self.pm
        )
        driving = pm / maximum(unit.turbine_speed, STANDSTILL)
        braking = unit.pe / maximum(self.generator, STANDSTILL)
        braking += self.damp * (self.generator - self.speed_start)
        if not self._two_masses:
            self.generator.rate = (driving - braking) / (2 * self.h)
            return
        h_turbine, h_generator = self.htfrac * self.h, (1 - self.htfrac) * self.h
        slip = self.turbine - self.generator
        carried = self.shaft + self.dshaft * slip
        self.turbine.rate = (driving - carried) / (2 * h_turbine)
        self.generator.rate = (carried - braking) / (2 * h_generator)
        stiffness = 2 * h_turbine * h_generator / self.h * (2 * math.pi * self.freq1) ** 2
        self.shaft.rate = stiffness * slip
