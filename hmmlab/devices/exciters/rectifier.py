"""The rectifier bridge of the AC and static exciters, and the source that feeds a static one."""

from __future__ import annotations

import math

import numpy as np

from hmmlab.devices.base import Exciter, Parameter, Setpoint, State, Value
from hmmlab.devices.blocks import maximum, measured_voltage, where
from hmmlab.devices.dyr import SHORTEST_LAG
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError

_ROOT3 = 3**0.5


def rectified(ve: Value, load: Value) -> Value:
    """The bridge's output in its three modes of commutation."""
    light, heavy = load < _ROOT3 / 4 * ve, load > 0.75 * ve
    # The root gets a harmless argument outside its own mode.
    middle = where(light, 1.0, where(heavy, 1.0, 0.75 * ve * ve - load * load)) ** 0.5
    overloaded = maximum(_ROOT3 * (ve - load), 0.0)
    return where(light, ve - maximum(load, 0.0) / _ROOT3, where(heavy, overloaded, middle))


def before_rectifier(efd: float, load: float) -> float:
    """The inverse of `rectified`."""
    if load < efd / _ROOT3:
        return efd + max(load, 0.0) / _ROOT3
    if load > efd * _ROOT3:
        return load + efd / _ROOT3
    return ((efd**2 + load**2) / 0.75) ** 0.5


class CompoundSource(Exciter, family=True):
    """A bridge that is fed from the terminal voltage and current."""

    kp = Parameter(6.0, "pu", "gain of the voltage source", at_least=0)
    ki = Parameter(0.0, "pu", "gain of the current source", at_least=0)
    kc = Parameter(0.1, "pu", "rectifier loading factor", at_least=0)
    xl = Parameter(0.0, "pu", "reactance of the voltage source", at_least=0)
    thetap = Parameter(0.0, "°", "phase angle of the voltage source")

    v_ref = Setpoint("pu", "voltage reference")

    supply = State("pu", "square of the source's voltage, behind 1 ms")

    def start_bridge(self, unit: Unit) -> float:
        """The bridge's initial voltage."""
        self.supply = sum(part**2 for part in self._source(unit))
        bridge = self._loaded(self.supply**0.5, unit)
        if bridge <= 0:
            raise InputError(
                f"{type(self).__name__} has no steady state: with kp = {self.kp:g}, "
                f"ki = {self.ki:g} and kc = {self.kc:g} its rectifier gives no voltage"
            )
        return bridge

    def bridge(self, unit: Unit) -> Value:
        if self.ki + self.xl > 0:
            source = measured_voltage(self.supply, *self._source(unit), SHORTEST_LAG)
            return self._loaded(source, unit)
        return self._loaded(self.kp * unit.vt, unit)

    def _loaded(self, source: Value, unit: Unit) -> Value:
        return rectified(source, self.kc * unit.ifd) if self.kc > 0 else source

    def _source(self, unit: Unit) -> tuple[Value, Value]:
        """kp V + j (ki + kp xl) I, with kp at the angle thetap; turned back by that angle."""
        i_d, i_q = unit.stator_current
        angle = self.thetap * (math.pi / 180)
        r, x = self.ki * np.sin(angle), self.ki * np.cos(angle) + self.kp * self.xl
        return self.kp * unit.vd + r * i_d - x * i_q, self.kp * unit.vq + r * i_q + x * i_d
