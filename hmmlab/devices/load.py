"""What a load of constant current or power draws beyond its impedance."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, Setpoint, Source, State, Value
from hmmlab.devices.blocks import lag, maximum
from hmmlab.devices.unit import Unit

_VOLTAGE_LAG = 0.005  # s; keeps it out of the grid's resonances
_RECOVERY = 0.02  # s; an instant constant power is a negative resistance behind any inductor
_LEAST_VOLTAGE = 0.7  # of the steady one. Below it the load is an impedance again.


class LoadRecovery(Source):
    """The circuit holds the admittance g + jb. This draws a further `excess` times as much."""

    current = Parameter(0.0, "", "share of constant current")
    power = Parameter(0.0, "", "share of constant power")
    g = Parameter(0.0, "pu", "conductance")
    b = Parameter(0.0, "pu", "susceptance")
    v_ref = Setpoint("pu", "voltage in the steady state")

    vd = State("pu", "filtered d-axis voltage")
    vq = State("pu", "filtered q-axis voltage")
    excess = State("pu", "admittance beyond the steady one, as a share of it")

    def start(self, unit: Unit) -> None:
        self.v_ref = abs(unit.v_phasor) or 1.0  # a dead load's power is that at 1 pu
        self.excess = 0.0 if unit.v_phasor else self._wanted(_LEAST_VOLTAGE**2)
        self.vd, self.vq = unit.v_phasor.real, unit.v_phasor.imag

    def equations(self, unit: Unit) -> None:
        vd, vq = unit.voltage(0.0)
        vd, vq = lag(self.vd, vd, _VOLTAGE_LAG), lag(self.vq, vq, _VOLTAGE_LAG)
        square = maximum((vd * vd + vq * vq) / self.v_ref**2, _LEAST_VOLTAGE**2)
        fed = -lag(self.excess, self._wanted(square), _RECOVERY)
        unit.inject(fed * (self.g * vd - self.b * vq), fed * (self.g * vq + self.b * vd), 0.0)

    def _wanted(self, square: Value) -> Value:
        return self.current * (square**-0.5 - 1) + self.power * (1 / square - 1)
