"""The classical machine, GENCLS."""

from __future__ import annotations

import cmath
import math

from hmmlab.devices.base import Angle, Model, Parameter, Setpoint, Speed
from hmmlab.devices.blocks import inductor, swing
from hmmlab.devices.dyr import Dyr, Reading
from hmmlab.devices.machines.infinite_bus import InfiniteBus
from hmmlab.devices.machines.stator import StatorMachine
from hmmlab.devices.unit import Unit, power
from hmmlab.errors import InputError

_LEAST_REACTANCE = 1e-5  # pu


class Gencls(StatorMachine):
    """A constant flux behind the transient reactance, on a rotor. It takes no exciter."""

    dyr = Dyr("GENCLS", "h d")

    controllers = ("governor", "shaft")

    xd1 = Parameter(0.3, "pu", "transient reactance", above=0)
    h = Parameter(4.0, "s", "inertia constant", above=0)
    d = Parameter(0.0, "pu", "damping")

    flux = Setpoint("pu", "flux behind the transient reactance")
    p_ref = Setpoint("pu", "mechanical power without a governor")

    delta = Angle("rad", "rotor angle (d axis)")
    speed = Speed("pu", "speed deviation")

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        if record.impedance.imag < 0:
            raise InputError("GENCLS needs a positive ZX in the generator's record")
        if record.impedance.imag < _LEAST_REACTANCE:
            record.note(f"GENCLS with next to no ZX gets {_LEAST_REACTANCE:g} pu")
        x = max(record.impedance.imag, _LEAST_REACTANCE)
        stator = cls.resistances(record, x)
        if record.values["h"] == 0:
            return InfiniteBus(x=x, **stator)
        return cls(xd1=x, **stator, **record.values)

    @property
    def reactance(self) -> float:
        return self.xd1

    @property
    def inertia(self) -> float:
        return self.h

    def start(self, unit: Unit) -> None:
        self.flux, q_axis = cmath.polar(unit.v_phasor + complex(self.ra, self.xd1) * unit.i_phasor)
        self.delta, self.speed = q_axis - math.pi / 2, 0.0
        v, i = unit.phasors(self.delta)
        self.start_stator(i)
        self.p_ref = self.flux * i.imag
        unit.start_controllers(v=v, pe=(v * i.conjugate()).real, efd=self.flux, pm=self.p_ref)

    def equations(self, unit: Unit) -> None:
        vd, vq = unit.voltage(self.delta)
        i_d, i_q, omega = self.i_d, self.i_q, 1 + self.speed
        _, pm = unit.run_controllers(
            v=(vd * vd + vq * vq) ** 0.5,
            axes=(vd, vq),
            speed=self.speed,
            pe=power(vd, vq, i_d, i_q)[0],
            ifd=self.flux,
            efd=self.flux,
            pm=self.p_ref,
        )
        drop_d, drop_q = self.resistive_drop()
        inductor(i_d, i_q, -vd - drop_d, self.flux - vq - drop_q, self.xd1, unit.omega0, omega)
        swing(self.delta, self.speed, pm - omega * self.flux * i_q, self.h, self.d, unit.omega0)
        unit.inject(i_d, i_q, self.delta)
        unit.report_rotor(self.delta, self.speed)
