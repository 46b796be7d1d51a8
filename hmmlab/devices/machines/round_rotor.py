"""The synchronous machine of the built-in grids."""

from __future__ import annotations

import cmath
import math

from hmmlab.devices.base import Angle, Parameter, Setpoint, Speed, State, Value
from hmmlab.devices.blocks import measured_voltage, swing
from hmmlab.devices.dyr import SHORTEST_LAG
from hmmlab.devices.machines.rotor_axis import RotorAxis
from hmmlab.devices.machines.stator import StatorMachine
from hmmlab.devices.unit import Unit, power


class RoundRotor(StatorMachine):
    """A machine with a field winding, three dampers and stator transients."""

    voltage_follows_speed = True

    xd = Parameter(1.8, "pu", "d-axis synchronous reactance, Xd", above=0)
    xq = Parameter(1.7, "pu", "q-axis synchronous reactance, Xq", above=0)
    xd1 = Parameter(0.3, "pu", "d-axis transient reactance, X'd", above=0)
    xq1 = Parameter(0.55, "pu", "q-axis transient reactance, X'q", above=0)
    xd2 = Parameter(0.25, "pu", "d-axis subtransient reactance, X''d", above=0)
    xq2 = Parameter(0.25, "pu", "q-axis subtransient reactance, X''q", above=0)
    xl = Parameter(0.2, "pu", "stator leakage reactance", at_least=0)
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
    v_squared = State("pu", "filtered square of the terminal voltage")
    vt_squared = State("pu", "the same behind 1 ms only, for ceilings and stabilizers")

    @property
    def reactance(self) -> float:
        return self.xd2

    @property
    def inertia(self) -> float:
        return self.h

    def check(self) -> None:
        for reactances in (("xd2", "xd1", "xd"), ("xq2", "xq1", "xq")):
            self.require_ascending("xl", *reactances)
            self.require_ascending("xl", reactances[1], strictly=True)

    def axes(self) -> tuple[RotorAxis, RotorAxis]:
        return (
            RotorAxis(self.xd, self.xd1, self.xd2, self.xl, self.td01, self.td02),
            RotorAxis(self.xq, self.xq1, self.xq2, self.xl, self.tq01, self.tq02),
        )

    def saturation(self, flux_d: Value, flux_q: Value) -> tuple[Value, Value]:
        """The excitation that the iron takes on each axis, at these subtransient fluxes."""
        return 0.0, 0.0

    def saturated_xq(self, unit: Unit) -> float:
        """The q-axis synchronous reactance at the power flow's point."""
        return self.xq

    def start(self, unit: Unit) -> None:
        d_axis, q_axis = self.axes()
        behind_xq = unit.v_phasor + complex(self.ra, self.saturated_xq(unit)) * unit.i_phasor
        self.delta, self.speed = cmath.phase(behind_xq) - math.pi / 2, 0.0
        v, i = unit.phasors(self.delta)
        self.start_stator(i)
        self.v_squared = self.vt_squared = abs(v) ** 2
        stator = (v + self.ra * i) / 1j
        flux_d, flux_q = stator.real + self.xd2 * i.real, stator.imag + self.xq2 * i.imag
        self.psi_fd, self.psi_1d = d_axis.steady_fluxes(flux_d, i.real)
        self.psi_1q, self.psi_2q = q_axis.steady_fluxes(flux_q, i.imag)
        self.efd0 = self._excitation(flux_d, flux_q)[0]
        delivered = (v * i.conjugate()).real
        self.p_ref = delivered + self.ra * abs(i) ** 2
        unit.start_controllers(v=v, pe=delivered, efd=self.efd0, pm=self.p_ref)

    def equations(self, unit: Unit) -> None:
        d_axis, q_axis = self.axes()
        vd, vq = unit.voltage(self.delta)
        i_d, i_q, omega = self.i_d, self.i_q, 1 + self.speed
        flux_d = d_axis.subtransient(self.psi_fd, self.psi_1d)
        flux_q = q_axis.subtransient(self.psi_1q, self.psi_2q)
        ifd, i1q = self._excitation(flux_d, flux_q)
        efd, pm = unit.run_controllers(
            v=measured_voltage(self.v_squared, unit.v_alpha, unit.v_beta, self.t_r),
            axes=(vd, vq),
            speed=self.speed,
            pe=power(vd, vq, i_d, i_q)[0],
            ifd=ifd,
            efd=self.efd0,
            pm=self.p_ref,
            current=(i_d, i_q),
            vt=lambda: self._terminal_voltage(unit),
        )
        flux_d_rate = d_axis.drive(self.psi_fd, self.psi_1d, i_d, efd - ifd)
        flux_q_rate = q_axis.drive(self.psi_1q, self.psi_2q, i_q, -i1q)
        turning_d, turning_q = omega * (flux_d - self.xd2 * i_d), omega * (flux_q - self.xq2 * i_q)
        drop_d, drop_q = self.resistive_drop()
        if not self.voltage_follows_speed:
            drop_d, drop_q = drop_d - self.speed * flux_q, drop_q + self.speed * flux_d
        i_d.rate = (flux_d_rate - unit.omega0 * (vd + turning_q + drop_d)) / self.xd2
        i_q.rate = (flux_q_rate - unit.omega0 * (vq - turning_d + drop_q)) / self.xq2
        air_gap_power = turning_d * i_q - turning_q * i_d
        swing(self.delta, self.speed, pm - air_gap_power, self.h, self.d, unit.omega0)
        unit.inject(i_d, i_q, self.delta)
        unit.report_rotor(self.delta, self.speed)

    def _terminal_voltage(self, unit: Unit) -> Value:
        """The short filter keeps the network's ringing out of the controllers' limits."""
        if not self.t_r > SHORTEST_LAG:
            return unit.v
        return measured_voltage(self.vt_squared, unit.v_alpha, unit.v_beta, SHORTEST_LAG)

    def _excitation(self, flux_d: Value, flux_q: Value) -> tuple[Value, Value]:
        """The currents of the field and of the first q-axis damper."""
        d_axis, q_axis = self.axes()
        iron_d, iron_q = self.saturation(flux_d, flux_q)
        return (
            d_axis.excitation(self.psi_fd, self.psi_1d, self.i_d) + iron_d,
            q_axis.excitation(self.psi_1q, self.psi_2q, self.i_q) + iron_q,
        )
