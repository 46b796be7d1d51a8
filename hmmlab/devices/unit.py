"""What the models of one device see of the grid and of each other."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from hmmlab.devices.base import Model, Value
from hmmlab.devices.phases import Phases, from_phases
from hmmlab.errors import InputError

_60_HZ = 2 * math.pi * 60
TERMINALS = ("@first", "@second")


class Tap(NamedTuple):
    """A further input or output: the "voltage", "zero" sequence, "current" or "speed" of something.

    `name` is a model's remote field or `PhaseState`, or one of `TERMINALS`.
    """

    role: str
    name: str
    quantity: str


class Unit:
    """One component, or one source with its controllers, in pu of its own rating.

    In `start` the attributes are numbers; in `equations` they are traced signals.
    """

    omega0: Value
    """Nominal frequency in rad/s."""
    v_phasor: complex
    """Terminal voltage of the power flow (in `start` only)."""
    i_phasor: complex
    """Current into the grid in the power flow (in `start` only)."""
    time: Value
    """Seconds (in `equations` only)."""
    v_alpha: Value
    v_beta: Value
    mva: Value
    """Its rating (in `equations` only, as are the next two)."""
    capacitance: Value
    """What a fast transient meets across its terminals, in pu times seconds."""
    fastest_rate: Value
    """The fastest decay, in 1/s, that a model may have without holding the solver up."""

    # What a machine offers its controllers.
    v: Value
    """Terminal voltage as the exciter's regulator measures it, behind the machine's `t_r`."""
    angle: Value
    """The angle of the d axis: a rotor's, or a PLL's."""
    vd: Value
    vq: Value
    """Terminal voltage in the rotor's axes, unfiltered."""
    speed: Value
    """Speed deviation; 0 in the steady state."""
    pe: Value
    """Electrical power."""
    ifd: Value
    """Field current; equal to `efd` in the steady state."""
    efd: Value
    """Field voltage."""
    pm: Value
    """Mechanical power."""
    vs: Value = 0.0
    """The stabilizer's output."""

    def __init__(self, models: Mapping[str, Model], omega0: Value) -> None:
        self.models = models
        self.omega0 = omega0
        self.current: tuple[Value, Value] | None = None
        self.outputs: dict[Tap, tuple[Value, Value]] = {}  # besides the α β of its current
        self.terminals: Sequence[str] = TERMINALS[:1]
        self.reports: dict[str, Value] = {}
        self.read: Callable[[Tap], tuple[Value, Value]]
        self._unfiltered: Callable[[], Value] | None = None
        self._stator: tuple[Value, Value] | None = None

    @cached_property
    def vt(self) -> Value:
        """The size of the terminal voltage itself, which `t_r` does not delay."""
        return self._unfiltered() if self._unfiltered else self.v

    @property
    def stator_current(self) -> tuple[Value, Value]:
        """id and iq, in the rotor's axes."""
        if self._stator is None:
            raise InputError("this exciter needs its machine to give run_controllers a `current`")
        return self._stator

    @classmethod
    def started(
        cls,
        models: Mapping[str, Model],
        voltage: complex,
        current: complex,
        omega0: float = _60_HZ,
        remote: Mapping[Tap, complex] | None = None,
    ) -> Unit:
        """A unit whose own copies of `models` are in the steady state of these phasors.

        `remote` has the phasors elsewhere in the grid. The unit's own stand in for missing ones.
        """

        def read(tap: Tap) -> tuple[float, float]:
            own = {"voltage": voltage, "current": current, "speed": 0j}[tap.quantity]
            phasor = (remote or {}).get(tap, own)
            return phasor.real, phasor.imag

        unit = cls({role: model.working_copy() for role, model in models.items()}, omega0)
        unit.v_phasor, unit.i_phasor, unit.read = voltage, current, read
        unit.v_alpha, unit.v_beta = voltage.real, voltage.imag
        unit.models["source"].start(unit)
        return unit

    def connect(self, time: Value, v_alpha: Value, v_beta: Value, frame: Value) -> None:
        """Attach the first bus, whose α axis the solver has turned by the angle `frame`."""
        self.time, self.v_alpha, self.v_beta, self._frame = time, v_alpha, v_beta, frame
        self.bus_voltages = [(v_alpha, v_beta)]  # α and β at each of its buses
        for name in self.terminals[1:]:
            self.bus_voltages.append(second := self.read(Tap("", name, "voltage")))
            self.v_alpha, self.v_beta = v_alpha - second[0], v_beta - second[1]

    @property
    def _turn(self) -> Value:
        """The frame's angle, as a signal that the kernels cannot take for a constant."""
        return (self._frame + self.time) - self.time

    @cached_property
    def phase_voltages(self) -> Phases:
        """The instantaneous voltages of phases a, b and c."""
        first, *second = (self.read(Tap("", name, "zero"))[0] for name in self.terminals)
        return Phases(self.v_alpha, self.v_beta, first - sum(second), self._turn)

    def phase_state(self, role: str, name: str) -> Phases:
        """What a `PhaseState` is in `equations`."""
        pair, zero = (Tap(role, name, quantity) for quantity in ("voltage", "zero"))

        def set_rate(rates: Sequence[Value]) -> None:
            alpha, beta, common = from_phases(rates, self._turn)
            self.outputs |= {pair: (alpha, beta), zero: (common, 0.0)}

        return Phases(*self.read(pair), self.read(zero)[0], self._turn, set_rate)

    def draw_phases(self, a: Value, b: Value, c: Value) -> None:
        """Take these instantaneous currents from the phases of the bus."""
        alpha, beta, zero = from_phases((a, b, c), self._turn)
        self.current, self.outputs[Tap("", TERMINALS[0], "zero")] = (-alpha, -beta), (-zero, 0.0)

    def draw(self, i_d: Value, i_q: Value, angle: Value) -> None:
        """Take this current from the bus, for a d axis at ω0 t + `angle`."""
        self.inject(-i_d, -i_q, angle)

    def phasors(self, angle: float) -> tuple[complex, complex]:
        """vd + j vq and id + j iq of the power flow, for a d axis at `angle`."""
        self.angle, turn = angle, cmath.exp(-1j * angle)
        return self.v_phasor * turn, self.i_phasor * turn

    def voltage(self, angle: Value) -> tuple[Value, Value]:
        """vd and vq, for a d axis at ω0 t + `angle`."""
        self.angle = angle
        return self.in_axes(self.v_alpha, self.v_beta, angle)

    def in_axes(self, alpha: Value, beta: Value, angle: Value) -> tuple[Value, Value]:
        """The d and q parts of any α β pair, for a d axis at ω0 t + `angle`."""
        cos, sin = self._axis(angle)
        return alpha * cos + beta * sin, beta * cos - alpha * sin

    def remote_voltage(self, model: Model, name: str) -> tuple[Value, Value]:
        """α and β at a `RemoteBus`, or at the measured end of a `RemoteBranch`; else its own.

        In `start`, α and β are the real and the imaginary part of the phasor.
        """
        if not getattr(model, name):
            return self.v_alpha, self.v_beta
        return self.read(Tap(model.role, name, "voltage"))

    def remote_current(self, model: Model, name: str) -> tuple[Value, Value]:
        """α and β of the current into a `RemoteBranch`, in pu of this unit's rating."""
        return self.read(Tap(model.role, name, "current"))

    def remote_speed(self, model: Model, name: str) -> Value:
        """The speed deviation of a `RemoteMachine`."""
        return self.read(Tap(model.role, name, "speed"))[0]

    def inject(self, i_d: Value, i_q: Value, angle: Value) -> None:
        """Feed this current into the bus, for a d axis at ω0 t + `angle`."""
        cos, sin = self._axis(angle)
        self.current = i_d * cos - i_q * sin, i_d * sin + i_q * cos

    def report(self, **signals: Value) -> None:
        """Offer signals to `record`, by the names of the result's variables."""
        self.reports.update(signals)

    def report_rotor(self, angle: Value, speed: Value) -> None:
        """Offer a machine's `speed` and `rotor_angle`, from its d axis and speed deviation."""
        self.report(speed=1 + speed, rotor_angle=angle * (180 / math.pi) + 90)

    def start_controllers(self, *, v: complex, pe: float, efd: float, pm: float) -> None:
        """Bring the controllers to rest at these values, where `v` is vd + j vq."""
        self.v, self.vd, self.vq = abs(v), v.real, v.imag
        self.pe, self.efd, self.ifd, self.pm, self.speed = pe, efd, efd, pm, 0.0
        current = self.i_phasor * v / self.v_phasor
        self._stator = current.real, current.imag
        for role, model in self.models.items():
            if role != "source":
                model.start(self)

    def run_controllers(
        self,
        *,
        v: Value,
        axes: tuple[Value, Value],
        speed: Value,
        pe: Value,
        ifd: Value,
        efd: Value,
        pm: Value,
        current: tuple[Value, Value] | None = None,
        vt: Callable[[], Value] | None = None,
    ) -> tuple[Value, Value]:
        """The field voltage and mechanical power; `efd` and `pm` stand in for a missing one.

        `vt` is called only if a controller reads it, so that no other pays for its state.
        """
        self._stator, self._unfiltered = current, vt
        self.v, (self.vd, self.vq), self.speed, self.pe, self.ifd = v, axes, speed, pe, ifd
        self.efd, self.pm = efd, pm
        self.pm = self._output("governor", pm)
        self.vs = self._output("stabilizer", 0.0)
        self.efd = self._output("exciter", efd)
        self.report(field_voltage=self.efd, mechanical_power=self.pm)
        return self.efd, self.pm

    def _output(self, role: str, fallback: Value) -> Value:
        if role not in self.models:
            return fallback
        output = self.models[role].equations(self)
        if output is None:
            kind = type(self.models[role]).__name__
            raise InputError(f"{kind}.equations must return the {role}'s output")
        return output

    def _axis(self, angle: Value) -> tuple[Value, Value]:
        theta = (self.omega0 * self.time - self._frame) + angle
        return theta.cos(), theta.sin()


def power(vd: Value, vq: Value, i_d: Value, i_q: Value) -> tuple[Value, Value]:
    """Active and reactive power, in any pair of orthogonal axes."""
    return vd * i_d + vq * i_q, vq * i_d - vd * i_q
