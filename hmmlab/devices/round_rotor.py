"""The synchronous machine of the built-in grids."""

from __future__ import annotations

import cmath
import math

from hmmlab.devices.base import Angle, Current, Machine, Parameter, Setpoint, Speed, State, Value
from hmmlab.devices.blocks import measured_voltage
from hmmlab.devices.unit import Unit, power


class _Axis:
    """The circuit values of one rotor axis with two windings, by the classical formulas."""

    def __init__(self, x: Value, x1: Value, x2: Value, xl: Value, t1: Value, t2: Value) -> None:
        self.mutual = x - xl
        self.subtransient = x2 - xl
        self.leakage1 = 1 / (1 / (x1 - xl) - 1 / self.mutual)
        self.leakage2 = 1 / (1 / self.subtransient - 1 / (x1 - xl))
        # ω0 R, which is all that the flux equations need.
        self.decay1 = (self.mutual + self.leakage1) / t1
        self.decay2 = (self.leakage2 + x1 - xl) / t2

    def linked(self, first: Value, second: Value) -> Value:
        """The rotor's share of the mutual flux, or of its rate."""
        return self.subtransient * (first / self.leakage1 + second / self.leakage2)

    def drive(self, first: Value, second: Value, current: Value, field: Value) -> Value:
        """Set the rates of both windings' fluxes, and return the mutual flux."""
        flux = self.linked(first, second) - self.subtransient * current
        first.rate = self.decay1 * (field / self.mutual - (first - flux) / self.leakage1)
        second.rate = self.decay2 * (flux - second) / self.leakage2
        return flux


class RoundRotor(Machine):
    """A machine with a field winding, three dampers and stator transients."""

    xd = Parameter(1.8, "pu", "d-axis synchronous reactance", above=0)
    xq = Parameter(1.7, "pu", "q-axis synchronous reactance", above=0)
    xd1 = Parameter(0.3, "pu", "d-axis transient reactance", above=0)
    xq1 = Parameter(0.55, "pu", "q-axis transient reactance", above=0)
    xd2 = Parameter(0.25, "pu", "d-axis subtransient reactance", above=0)
    xq2 = Parameter(0.25, "pu", "q-axis subtransient reactance", above=0)
    xl = Parameter(0.2, "pu", "stator leakage reactance", at_least=0)
    ra = Parameter(0.0025, "pu", "stator resistance", at_least=0)
    td01 = Parameter(8.0, "s", "d-axis transient open-circuit time constant", above=0)
    tq01 = Parameter(0.4, "s", "q-axis transient open-circuit time constant", above=0)
    td02 = Parameter(0.03, "s", "d-axis subtransient open-circuit time constant", above=0)
    tq02 = Parameter(0.05, "s", "q-axis subtransient open-circuit time constant", above=0)
    h = Parameter(4.0, "s", "inertia constant", above=0)
    d = Parameter(0.0, "pu", "damping")
    t_r = Parameter(0.02, "s", "voltage measurement filter", above=0)

    efd0 = Setpoint("pu", "field voltage without an exciter")
    p_ref = Setpoint("pu", "mechanical power without a governor")

    delta = Angle("rad", "rotor angle (d axis)")
    speed = Speed("pu", "speed deviation")
    psi_fd = State("pu", "field flux")
    psi_1d = State("pu", "d-axis damper flux")
    psi_1q = State("pu", "first q-axis damper flux")
    psi_2q = State("pu", "second q-axis damper flux")
    i_d = Current("pu", "d-axis stator current")
    i_q = Current("pu", "q-axis stator current")
    v_squared = State("pu", "filtered square of the terminal voltage")

    @property
    def reactance(self) -> float:
        return self.xd2

    @property
    def inertia(self) -> float:
        return self.h

    def check(self) -> None:
        self.require_ascending("xl", "xd2", "xd1", "xd", strictly=True)
        self.require_ascending("xl", "xq2", "xq1", "xq", strictly=True)

    def _axes(self) -> tuple[_Axis, _Axis]:
        return (
            _Axis(self.xd, self.xd1, self.xd2, self.xl, self.td01, self.td02),
            _Axis(self.xq, self.xq1, self.xq2, self.xl, self.tq01, self.tq02),
        )

    def start(self, unit: Unit) -> None:
        d_axis, q_axis = self._axes()
        behind_xq = unit.v_phasor + complex(self.ra, self.xq) * unit.i_phasor
        self.delta, self.speed = cmath.phase(behind_xq) - math.pi / 2, 0.0
        v, i = unit.phasors(self.delta)
        self.i_d, self.i_q, self.v_squared = i.real, i.imag, abs(v) ** 2
        self.psi_1d = v.imag + self.ra * i.imag + self.xl * i.real
        self.efd0 = self.psi_1d + d_axis.mutual * i.real
        self.psi_fd = self.psi_1d + d_axis.leakage1 * self.efd0 / d_axis.mutual
        self.psi_1q = self.psi_2q = -q_axis.mutual * i.imag
        delivered = (v * i.conjugate()).real
        self.p_ref = delivered + self.ra * abs(i) ** 2
        unit.start_controllers(v=abs(v), pe=delivered, efd=self.efd0, pm=self.p_ref)

    def equations(self, unit: Unit) -> None:
        d_axis, q_axis = self._axes()
        vd, vq = unit.voltage(self.delta)
        i_d, i_q, omega = self.i_d, self.i_q, 1 + self.speed
        air_gap = d_axis.linked(self.psi_fd, self.psi_1d) - d_axis.subtransient * i_d
        efd, pm = unit.run_controllers(
            v=measured_voltage(self.v_squared, vd, vq, self.t_r),
            speed=self.speed,
            pe=power(vd, vq, i_d, i_q)[0],
            ifd=d_axis.mutual * (self.psi_fd - air_gap) / d_axis.leakage1,
            efd=self.efd0,
            pm=self.p_ref,
        )
        psi_d = d_axis.drive(self.psi_fd, self.psi_1d, i_d, efd) - self.xl * i_d
        psi_q = q_axis.drive(self.psi_1q, self.psi_2q, i_q, 0.0) - self.xl * i_q
        psi_d_rate = unit.omega0 * (vd + omega * psi_q + self.ra * i_d)
        psi_q_rate = unit.omega0 * (vq - omega * psi_d + self.ra * i_q)
        i_d.rate = (d_axis.linked(self.psi_fd.rate, self.psi_1d.rate) - psi_d_rate) / self.xd2
        i_q.rate = (q_axis.linked(self.psi_1q.rate, self.psi_2q.rate) - psi_q_rate) / self.xq2
        air_gap_power = (omega * psi_d) * i_q - (omega * psi_q) * i_d
        self.speed.rate = (pm - air_gap_power - self.d * self.speed) / (2 * self.h)
        self.delta.rate = unit.omega0 * self.speed
        unit.inject(i_d, i_q, self.delta)
        unit.report(speed=omega, rotor_angle=self.delta * (180 / math.pi) + 90)
