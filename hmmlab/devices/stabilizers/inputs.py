"""The signals that a stabilizer can take, at its own bus or at a remote one."""

from __future__ import annotations

from hmmlab.devices.base import Model, Parameter, RemoteBus, Setpoint, Stabilizer, State, Value
from hmmlab.devices.blocks import lag, measured_voltage, washout
from hmmlab.devices.dyr import SHORTEST_LAG
from hmmlab.devices.unit import Unit

NONE, SPEED, FREQUENCY, POWER, ACCELERATING_POWER, VOLTAGE, VOLTAGE_RATE = MODES = range(7)
CHOICES = "1 speed, 2 bus frequency, 3 power, 4 accelerating power, 5 V, 6 dV/dt"
_RATE_FILTER = 0.005  # s
_FREQUENCY_FILTER = 0.04  # s
_DEAD_BUS = 1e-4  # squared voltage, below which the measured frequency gives way to the speed


class Input:
    """One input of a stabilizer: the fields of `OneInput`, each with `suffix` to its name."""

    def __init__(self, model: Model, suffix: str = "") -> None:
        self.model, self.suffix = model, suffix

    def __getitem__(self, name: str) -> Value:
        return getattr(self.model, name + self.suffix)

    def start(self, unit: Unit) -> None:
        remote = complex(*unit.remote_voltage(self.model, f"bus{self.suffix}"))
        v = complex(unit.vd, unit.vq) * remote / complex(unit.v_alpha, unit.v_beta)
        level = self._level(unit) if self["mode"] < VOLTAGE else abs(v)
        initial = {
            "vd": v.real,
            "vq": v.imag,
            "square": abs(v) ** 2,
            "x_rate": 0.0,
            "input0": level,
        }
        for name, value in initial.items():
            setattr(self.model, name + self.suffix, value)

    def deviation(self, unit: Unit) -> Value:
        """The signal less its initial value."""
        signal = self._level(unit) - self["input0"]
        if self["mode"] == FREQUENCY:
            return signal + self._slip(unit)
        if self["mode"] == VOLTAGE_RATE:
            return washout(self["x_rate"], signal, _RATE_FILTER)
        return signal

    def _level(self, unit: Unit) -> Value:
        mode = self["mode"]
        if mode <= FREQUENCY:
            return unit.speed if mode > NONE else 0.0
        if mode < VOLTAGE:
            return unit.pe if mode == POWER else unit.pm - unit.pe
        if not self["bus"]:
            return unit.vt
        return measured_voltage(self["square"], *self._remote(unit), SHORTEST_LAG)

    def _slip(self, unit: Unit) -> Value:
        """How fast the voltage turns against the rotor, in pu."""
        d, q = unit.in_axes(*self._remote(unit), unit.angle) if self["bus"] else (unit.vd, unit.vq)
        vd, vq = lag(self["vd"], d, _FREQUENCY_FILTER), lag(self["vq"], q, _FREQUENCY_FILTER)
        return (vd * vq.rate - vq * vd.rate) / (vd * vd + vq * vq + _DEAD_BUS) / unit.omega0

    def _remote(self, unit: Unit) -> tuple[Value, Value]:
        return unit.remote_voltage(self.model, f"bus{self.suffix}")


class OneInput(Stabilizer, family=True):
    """A stabilizer with a choice of input. Its other states start at zero."""

    mode = Parameter(1.0, "", f"input: {CHOICES}")
    bus = RemoteBus("where a frequency or a voltage is measured")
    input0 = Setpoint("pu", "initial input")
    x_rate = State("pu", "filter of the voltage's rate")
    vd = State("pu", "filtered d-axis voltage, for the bus frequency")
    vq = State("pu", "filtered q-axis voltage")
    square = State("pu", "square of a remote voltage, behind 1 ms")

    def check(self) -> None:
        self.require_among("mode", *MODES[1:])

    def start(self, unit: Unit) -> None:
        for name in self.states:
            setattr(self, name, 0.0)
        Input(self).start(unit)


class TwoInputs(OneInput, family=True):
    """The same with a second input."""

    mode_2 = Parameter(0.0, "", "second input, with the same choices; 0 for none")
    bus_2 = RemoteBus("the same for the second input")
    input0_2 = Setpoint("pu", "initial second input")
    x_rate_2 = State("pu", "x_rate of the second input")
    vd_2 = State("pu", "vd of the second input")
    vq_2 = State("pu", "vq of the second input")
    square_2 = State("pu", "square of the second input")

    def check(self) -> None:
        self.require_among("mode", *MODES)
        self.require_among("mode_2", *MODES)

    def start(self, unit: Unit) -> None:
        super().start(unit)
        Input(self, "_2").start(unit)

    def inputs(self, unit: Unit) -> tuple[Value, Value]:
        return Input(self).deviation(unit), Input(self, "_2").deviation(unit)


def washout_or_lag(state: Value, signal: Value, numerator: Value, t: Value) -> Value:
    """s numerator/(1 + s t). As in PSS/E, a numerator of zero stands for 1."""
    if numerator * t > 0:
        return numerator * washout(state, signal, t)
    return lag(state, signal, t)
