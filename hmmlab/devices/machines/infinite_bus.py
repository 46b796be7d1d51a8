"""The infinite bus: GENCLS with H = 0."""

from __future__ import annotations

import cmath
import math

from hmmlab.devices.base import Parameter, Setpoint
from hmmlab.devices.blocks import inductor
from hmmlab.devices.machines.stator import StatorMachine
from hmmlab.devices.unit import Unit


class InfiniteBus(StatorMachine):
    """A voltage behind an impedance. Only a `SourceChange` moves its angle or frequency."""

    controllers = ()

    x = Parameter(0.01, "pu", "source reactance", above=0)
    ra = Parameter(0.0001, "pu", "source resistance", at_least=0)

    v_ref = Setpoint("pu", "source voltage")
    delta = Setpoint("rad", "angle of the d axis, 90° behind the source voltage")
    # What a `SourceChange` moves.
    v_rate = Setpoint("pu/s", "term of the voltage in t")
    turn = Setpoint("rad", "lead of the voltage")
    slip = Setpoint("rad/s", "term of that lead in t")
    slip_rate = Setpoint("rad/s²", "term of that lead in t²")

    @property
    def reactance(self) -> float:
        return self.x

    @property
    def inertia(self) -> float:
        return math.inf

    def start(self, unit: Unit) -> None:
        self.v_ref, q_axis = cmath.polar(unit.v_phasor + complex(self.ra, self.x) * unit.i_phasor)
        self.delta = q_axis - math.pi / 2
        self.v_rate = self.turn = self.slip = self.slip_rate = 0.0
        self.start_stator(unit.phasors(self.delta)[1])

    def equations(self, unit: Unit) -> None:
        vd, vq = unit.voltage(self.delta)
        drop_d, drop_q = self.resistive_drop()
        t = unit.time
        emf, lead = self.v_ref + self.v_rate * t, self.turn + (self.slip + self.slip_rate * t) * t
        ed, eq = -emf * lead.sin(), emf * lead.cos()
        inductor(self.i_d, self.i_q, ed - vd - drop_d, eq - vq - drop_q, self.x, unit.omega0)
        unit.inject(self.i_d, self.i_q, self.delta)
        slip = self.slip + 2 * self.slip_rate * t
        unit.report_rotor(self.delta + lead, slip / unit.omega0)
        unit.report(frequency=(unit.omega0 + slip) / (2 * math.pi))
