"""The infinite bus: GENCLS with H = 0."""

from __future__ import annotations

import cmath
import math

from hmmlab.devices.base import Current, Machine, Parameter, Setpoint
from hmmlab.devices.blocks import inductor
from hmmlab.devices.unit import Unit


class InfiniteBus(Machine):
    """A voltage of fixed size, angle and frequency behind an impedance."""

    controllers = ()

    x = Parameter(0.01, "pu", "source reactance", above=0)
    r = Parameter(0.0001, "pu", "source resistance", at_least=0)

    v_ref = Setpoint("pu", "source voltage")
    delta = Setpoint("rad", "angle of the d axis, 90° behind the source voltage")

    i_d = Current("pu", "d-axis current")
    i_q = Current("pu", "q-axis current")

    @property
    def reactance(self) -> float:
        return self.x

    @property
    def inertia(self) -> float:
        return math.inf

    def start(self, unit: Unit) -> None:
        self.v_ref, q_axis = cmath.polar(unit.v_phasor + complex(self.r, self.x) * unit.i_phasor)
        self.delta = q_axis - math.pi / 2
        i = unit.phasors(self.delta)[1]
        self.i_d, self.i_q = i.real, i.imag

    def equations(self, unit: Unit) -> None:
        vd, vq = unit.voltage(self.delta)
        drop_d, drop_q = -vd - self.r * self.i_d, self.v_ref - vq - self.r * self.i_q
        inductor(self.i_d, self.i_q, drop_d, drop_q, self.x, unit.omega0)
        unit.inject(self.i_d, self.i_q, self.delta)
        unit.report_rotor(self.delta, 0.0)
