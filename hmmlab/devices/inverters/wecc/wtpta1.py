"""WTPTA1: the pitch control of a wind turbine."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, Setpoint, State, Value
from hmmlab.devices.blocks import integrate, minimum
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.inverters.wecc.blocks import limited, pi
from hmmlab.devices.inverters.wecc.part import Part, PlantUnit
from hmmlab.devices.limits import require_within


class Wtpta1(Part):
    """A PI loop on the speed and one on the power order, which turn the blades."""

    role = "pitch"
    acts_through = ("aerodynamics", "electrical")
    rate_limits = (("rtetamin", "rtetamax"),)
    dyr = Dyr(
        "WTPTA1 WTPTAU1", "kiw kpw kic kpc kcc tp tetamax tetamin rtetamax rtetamin", lags="tp"
    )

    kiw = Parameter(25.0, "deg/s/pu", "speed loop integral gain")
    kpw = Parameter(150.0, "deg/pu", "speed loop proportional gain")
    kic = Parameter(30.0, "deg/s/pu", "compensation integral gain")
    kpc = Parameter(3.0, "deg/pu", "compensation proportional gain")
    kcc = Parameter(0.0, "pu", "share of the power error in the speed error")
    tp = Parameter(0.3, "s", "lag of the blades", above=0)
    tetamax = Parameter(27.0, "deg", "highest pitch")
    tetamin = Parameter(0.0, "deg", "lowest pitch")
    rtetamax = Parameter(10.0, "deg/s", "fastest rise of the pitch")
    rtetamin = Parameter(-10.0, "deg/s", "fastest fall of the pitch")

    offset = Setpoint("pu", "initial power order less its reference")

    x_w = State("deg", "speed integrator")
    x_c = State("deg", "compensation integrator")
    pitch = State("deg", "pitch of the blades")

    def check(self) -> None:
        super().check()
        self.require_ascending("tetamin", "tetamax")

    def start(self, unit: PlantUnit) -> None:
        require_within(self, "pitch", unit.pitch, "tetamin", "tetamax")
        require_within(self, "compensation", 0.0, high="tetamax")
        self.pitch, self.x_w, self.x_c = unit.pitch, unit.pitch, 0.0
        self.offset = unit.p_order - unit.p_ref

    def equations(self, unit: PlantUnit) -> Value:
        limits = self.tetamin, self.tetamax
        surplus = unit.p_order - unit.p_ref - self.offset
        fast = unit.turbine_speed - unit.speed_ref + self.kcc * surplus
        order = pi(self.x_w, fast, (self.kpw, self.kiw), limits)
        order += pi(self.x_c, surplus, (self.kpc, self.kic), (minimum(limits[0], 0.0), limits[1]))
        rate = limited((order - self.pitch) / self.tp, self.rtetamin, self.rtetamax)
        return integrate(self.pitch, rate, limits)
