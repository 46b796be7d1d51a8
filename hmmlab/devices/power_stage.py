"""An inverter's hardware, for a control that works on the three phases."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmlab.devices.base import Current, Inverter, Parameter, State, Value
from hmmlab.devices.blocks import inductor
from hmmlab.devices.unit import Unit, power
from hmmlab.errors import InputError

_SIN_120 = math.sqrt(0.75)

Phases = tuple[Value, Value, Value]


class Measurements(NamedTuple):
    """Instantaneous values in kV, kA, MW and Mvar, or else in pu. Currents flow to the grid."""

    v: Phases  # at the bus
    i: Phases
    v_filter: Phases  # across the capacitor's branch; that of the bus with an L filter
    i_bridge: Phases
    p: Value  # at the bus
    q: Value


class PowerStage(Inverter, family=True):
    """An averaged three-wire bridge with an L or LCL filter. Give it a `control`.

    The bridge makes whatever voltage the control asks for, so the DC link's limit is the control's.
    """

    rf = Parameter(0.005, "pu", "resistance at the bridge", at_least=0)
    xf = Parameter(0.15, "pu", "reactance at the bridge", above=0)
    bc = Parameter(0.0, "pu", "susceptance of the capacitor; 0 for an L filter", at_least=0)
    rc = Parameter(0.0, "pu", "damping resistance in series with the capacitor", at_least=0)
    gc = Parameter(0.0, "pu", "damping conductance across the capacitor", at_least=0)
    rg = Parameter(0.0, "pu", "resistance on the grid's side", at_least=0)
    xg = Parameter(0.0, "pu", "reactance on the grid's side", at_least=0)
    base_kv = Parameter(0.0, "kV", "the control's line voltage at 1 pu; 0 for pu", at_least=0)
    base_mva = Parameter(0.0, "MVA", "the control's power at 1 pu; 0 for pu", at_least=0)

    # In the synchronous frame, where they are constant in the steady state.
    i_d = Current("pu", "d-axis current into the bus")
    i_q = Current("pu", "q-axis current into the bus")
    bridge_d = Current("pu", "d-axis current of the bridge")
    bridge_q = Current("pu", "q-axis current of the bridge")
    capacitor_d = State("pu", "d-axis voltage of the capacitor")
    capacitor_q = State("pu", "q-axis voltage of the capacitor")

    series = "rg", ("xg",)

    def start_control(self, unit: Unit, measured: Measurements, bridge: Phases) -> None:
        """Set the control's states and set-points, where it must make the voltages `bridge`."""

    def control(self, unit: Unit, measured: Measurements) -> Sequence[Value]:
        """Return the bridge's three phase voltages, in the units of `measured`."""
        raise InputError(f"{type(self).__name__} needs a method control(self, unit, measured)")

    @property
    def reactance(self) -> float:
        return self.xf + self.xg

    def check(self) -> None:
        kind = type(self).__name__
        if self.bc > 0 and not self.xg > 0:
            raise InputError(f"{kind}: an LCL filter (bc above 0) needs xg above 0")
        if (self.base_kv > 0) != (self.base_mva > 0):
            raise InputError(f"{kind}: give both base_kv and base_mva, or neither")

    def start(self, unit: Unit) -> None:
        v, i = unit.phasors(0.0)
        middle, admittance = v + complex(self.rg, self.xg) * i, complex(self.gc, self.bc)
        capacitor = middle / (1 + self.rc * admittance)
        bridge = i + admittance * capacitor if self.bc > 0 else i
        self.i_d, self.i_q = i.real, i.imag
        self.bridge_d, self.bridge_q = bridge.real, bridge.imag
        self.capacitor_d, self.capacitor_q = capacitor.real, capacitor.imag
        e = middle + complex(self.rf, self.xf) * bridge
        made = _phases(e.real, e.imag, 0.0, self._peaks()[0])
        self.start_control(unit, self._measured(v.real, v.imag, 0.0), made)

    def equations(self, unit: Unit) -> None:
        (vd, vq), omega0 = unit.voltage(0.0), unit.omega0
        theta = omega0 * unit.time
        unit.report(frequency=math.nan)  # unless the control reports its own
        made = self.control(unit, self._measured(vd, vq, theta))
        if not isinstance(made, Sequence | np.ndarray) or len(made) != 3:
            raise InputError(f"{type(self).__name__}.control must return three phase voltages")
        a, b, c = (phase / self._peaks()[0] for phase in made)
        alpha, beta = (2 * a - b - c) / 3, (b - c) / (2 * _SIN_120)
        ed, eq = alpha * theta.cos() + beta * theta.sin(), beta * theta.cos() - alpha * theta.sin()
        r, x = self.rf + self.rg, self.xf + self.xg
        if self.bc > 0:
            (md, mq), bd, bq = self._middle(vd, vq), self.bridge_d, self.bridge_q
            inductor(bd, bq, ed - md - self.rf * bd, eq - mq - self.rf * bq, self.xf, omega0)
            # A capacitor is an inductor's dual.
            cd, cq = self.capacitor_d, self.capacitor_q
            charging = bd - self.i_d - self.gc * cd, bq - self.i_q - self.gc * cq
            inductor(cd, cq, *charging, self.bc, omega0)
            ed, eq, r, x = md, mq, self.rg, self.xg
        inductor(self.i_d, self.i_q, ed - vd - r * self.i_d, eq - vq - r * self.i_q, x, omega0)
        unit.inject(self.i_d, self.i_q, 0.0)

    def _peaks(self) -> tuple[Value, Value, Value]:
        """A phase's peak voltage and current at 1 pu, and the power."""
        if not self.base_kv > 0:
            return 1.0, 1.0, 1.0
        peak = math.sqrt(2 / 3)
        return peak * self.base_kv, peak * self.base_mva / self.base_kv, self.base_mva

    def _middle(self, vd: Value, vq: Value) -> tuple[Value, Value]:
        if not self.bc > 0:
            return vd, vq
        return (
            self.capacitor_d + self.rc * (self.bridge_d - self.i_d),
            self.capacitor_q + self.rc * (self.bridge_q - self.i_q),
        )

    def _measured(self, vd: Value, vq: Value, theta: Value) -> Measurements:
        kv, ka, mva = self._peaks()
        bridge = (self.bridge_d, self.bridge_q) if self.bc > 0 else (self.i_d, self.i_q)
        p, q = power(vd, vq, self.i_d, self.i_q)
        return Measurements(
            _phases(vd, vq, theta, kv),
            _phases(self.i_d, self.i_q, theta, ka),
            _phases(*self._middle(vd, vq), theta, kv),
            _phases(*bridge, theta, ka),
            mva * p,
            mva * q,
        )


def _phases(d: Value, q: Value, theta: Value, peak: Value) -> Phases:
    cos, sin = np.cos(theta), np.sin(theta)
    alpha, beta = peak * (d * cos - q * sin), peak * (d * sin + q * cos)
    return alpha, _SIN_120 * beta - alpha / 2, -_SIN_120 * beta - alpha / 2
