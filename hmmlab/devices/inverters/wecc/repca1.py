"""REPCA1: the plant control."""

from __future__ import annotations

import cmath
import math

from hmmlab.devices.base import Model, Parameter, RemoteBranch, RemoteBus, Setpoint, State, Value
from hmmlab.devices.blocks import lag, lead_lag, maximum, measured_voltage, where
from hmmlab.devices.dyr import Dyr, Reading
from hmmlab.devices.inverters.wecc.blocks import NO_LIMIT, dead_band, limited, pi, positive_sequence
from hmmlab.devices.inverters.wecc.part import Flag, Part, PlantUnit
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import power


class Repca1(Part):
    """Holds a voltage or a reactive power, and an active power with a frequency droop."""

    role = "plant"
    acts_through = ("electrical",)
    dead_bands = (("dbd1", "dbd2"), ("fdbd1", "fdbd2"))
    dyr = Dyr(
        "REPCA1 REPCAU1 REPCTA1 REPCTAU1",
        "bus near far 'circuit' vcflag refflag fflag tfltr kp ki tft tfv vfrz rc xc kc emax emin "
        "dbd1 dbd2 qmax qmin kpg kig tp fdbd1 fdbd2 femax femin pmax pmin tg ddn dup",
    )

    bus = RemoteBus("bus whose voltage is held")
    branch = RemoteBranch("branch whose flow is measured, in place of the plant's output")
    vcflag = Flag(0, "", "1 for line drop compensation, 0 for the reactive droop")
    refflag = Flag(1, "", "1 to hold the voltage, 0 the reactive power")
    fflag = Flag(0, "", "1 to control the active power and the frequency")
    tfltr = Parameter(0.02, "s", "voltage or reactive power filter")
    kp = Parameter(1.0, "pu", "reactive loop proportional gain")
    ki = Parameter(5.0, "1/s", "reactive loop integral gain")
    tft = Parameter(0.0, "s", "lead of the reactive order")
    tfv = Parameter(0.05, "s", "lag of the reactive order")
    vfrz = Parameter(0.7, "pu", "voltage below which the reactive integrator stops")
    rc = Parameter(0.0, "pu", "line drop compensation resistance")
    xc = Parameter(0.0, "pu", "line drop compensation reactance")
    kc = Parameter(0.02, "pu", "reactive droop")
    emax = Parameter(0.1, "pu", "highest error of the reactive loop", at_least=0)
    emin = Parameter(-0.1, "pu", "lowest error of the reactive loop")
    dbd1 = Parameter(0.0, "pu", "lower end of that error's dead band")
    dbd2 = Parameter(0.0, "pu", "upper end of that error's dead band")
    qmax = Parameter(0.44, "pu", "highest reactive order")
    qmin = Parameter(-0.44, "pu", "lowest reactive order")
    kpg = Parameter(0.1, "pu", "active loop proportional gain")
    kig = Parameter(0.5, "1/s", "active loop integral gain")
    tp = Parameter(0.25, "s", "active power filter")
    fdbd1 = Parameter(-0.0006, "pu", "lower end of the frequency error's dead band")
    fdbd2 = Parameter(0.0006, "pu", "upper end of the frequency error's dead band")
    femax = Parameter(NO_LIMIT, "pu", "highest error of the active loop", at_least=0)
    femin = Parameter(-NO_LIMIT, "pu", "lowest error of the active loop")
    pmax = Parameter(1.0, "pu", "highest active order")
    pmin = Parameter(0.0, "pu", "lowest active order")
    tg = Parameter(0.1, "s", "lag of the active order")
    ddn = Parameter(20.0, "pu", "droop gain at a high frequency")
    dup = Parameter(0.0, "pu", "droop gain at a low frequency")

    p_ref = Setpoint("pu", "active power reference")
    q_ref = Setpoint("pu", "reactive power reference, without refflag")
    v_ref = Setpoint("pu", "voltage reference, with refflag")

    n_d = State("pu", "d axis of the filter that takes the negative sequence out")
    n_q = State("pu", "q axis of that filter")
    v_squared = State("pu", "filtered square of the voltage")
    compensated = State("pu", "filtered square of the compensated voltage")
    measured = State("pu", "filtered voltage or reactive power")
    x_q = State("pu", "reactive integrator")
    q_order = State("pu", "lag of the reactive order")
    p = State("pu", "filtered active power")
    x_p = State("pu", "active integrator")
    p_order = State("pu", "active order")

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        ends = [record.values.pop(name) for name in ("near", "far", "circuit")]
        record.values["branch"] = record.branch(*ends)
        return super().from_dyr(record)

    def check(self) -> None:
        super().check()
        for pair in ("emin emax", "qmin qmax", "femin femax", "pmin pmax"):
            self.require_ascending(*pair.split())

    def start(self, unit: PlantUnit) -> None:
        require_within(self, "error", 0.0, low="emin")
        require_within(self, "reactive order", unit.q_ref, "qmin", "qmax")
        if self.fflag:
            require_within(self, "error", 0.0, low="femin")
            require_within(self, "active order", unit.p_ref, "pmin", "pmax")
        self.p, self.q_ref = self._flow(unit)
        self.p_ref = self.p if self.fflag else unit.p_ref
        phasor = complex(*unit.remote_voltage(self, "bus")) * cmath.exp(-1j * unit.angle)
        self.n_d, self.n_q = phasor.real, phasor.imag
        v, behind = abs(phasor), math.hypot(*self._behind(unit))
        self.v_squared, self.compensated = v**2, behind**2
        self.v_ref = behind if self.vcflag else v + self.kc * self.q_ref
        self.measured = self.v_ref if self.refflag else self.q_ref
        self.x_q = self.q_order = unit.q_ref
        self.x_p = self.p_order = unit.p_ref

    def equations(self, unit: PlantUnit) -> None:
        p, q = self._flow(unit)
        unit.q_ref = self._reactive_order(unit, q)
        unit.p_ref = self._active_order(unit, p) if self.fflag else self.p_ref

    def _reactive_order(self, unit: PlantUnit, q: Value) -> Value:
        v = 1.0
        if self.vfrz > 0 or (self.refflag and not self.vcflag):
            axes = unit.in_axes(*unit.remote_voltage(self, "bus"), unit.angle)
            positive = positive_sequence((self.n_d, self.n_q), axes, unit.omega0)
            v = measured_voltage(self.v_squared, *positive, unit.t_m)
        if not self.refflag:
            reference, held = self.q_ref, q
        elif self.vcflag:
            behind = measured_voltage(self.compensated, *self._behind(unit), unit.t_m)
            reference, held = self.v_ref, behind
        else:
            reference, held = self.v_ref, v + self.kc * q
        error = reference - lag(self.measured, held, maximum(self.tfltr, unit.t_m))
        error = limited(dead_band(error, self.dbd1, self.dbd2), self.emin, self.emax)
        frozen = v < self.vfrz if self.vfrz > 0 else 0.0
        order = pi(self.x_q, error, (self.kp, self.ki), (self.qmin, self.qmax), frozen)
        return lead_lag(self.q_order, order, self.tft, self.tfv)

    def _active_order(self, unit: PlantUnit, p: Value) -> Value:
        error = self.p_ref - lag(self.p, p, maximum(self.tp, unit.t_m))
        if self.ddn != 0 or self.dup != 0:
            slow = dead_band(-unit.speed, self.fdbd1, self.fdbd2)
            # The band's own comparison tells the side, where zero would be an edge to sit on.
            error += slow * where(-unit.speed > self.fdbd2, self.dup, self.ddn)
        error = limited(error, self.femin, self.femax)
        order = pi(self.x_p, error, (self.kpg, self.kig), (self.pmin, self.pmax))
        return lag(self.p_order, order, self.tg)

    def _current(self, unit: PlantUnit) -> tuple[Value, Value]:
        return unit.remote_current(self, "branch") if self.branch else unit.own_current

    def _flow(self, unit: PlantUnit) -> tuple[Value, Value]:
        if not self.branch:
            return unit.pe, unit.qe
        return power(*unit.remote_voltage(self, "branch"), *self._current(unit))

    def _behind(self, unit: PlantUnit) -> tuple[Value, Value]:
        """The voltage less the current's drop across rc + j xc."""
        (v_re, v_im), (i_re, i_im) = unit.remote_voltage(self, "bus"), self._current(unit)
        return v_re - self.rc * i_re + self.xc * i_im, v_im - self.rc * i_im - self.xc * i_re
