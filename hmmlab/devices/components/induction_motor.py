"""An induction motor with one cage."""

from __future__ import annotations

import cmath

import scipy  # which loads `optimize` only once it is used

from hmmlab.devices.base import Angle, Component, Current, Parameter, State, Value
from hmmlab.devices.blocks import inductor, integrate, maximum
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError

# The equations hold in any axes. These follow the voltage, in rad/s for each pu of its q part, so
# that the states stand still at any frequency.
_FOLLOWING = 50.0
_CRAWL = 1e-2  # pu of speed; below it, a load of a fractional exponent is taken as linear


class InductionMotor(Component):
    """Its stator is not grounded, and its load is `torque` × speed^`exponent`.

    A live one takes its slip and `torque` from the power that it draws. A dead one stands still.
    The defaults are typical of a small industrial motor that drives a pump or a fan.
    """

    rs = Parameter(0.031, "pu", "stator resistance", at_least=0)
    xs = Parameter(0.1, "pu", "stator leakage reactance", above=0)
    xm = Parameter(3.2, "pu", "magnetizing reactance", above=0)
    rr = Parameter(0.018, "pu", "rotor resistance", above=0)
    xr = Parameter(0.18, "pu", "rotor leakage reactance", at_least=0)
    h = Parameter(0.7, "s", "inertia constant, with its load", above=0)
    torque = Parameter(0.6, "pu", "load torque at synchronous speed")
    exponent = Parameter(2.0, "", "power of the speed to which the load torque rises", at_least=0)

    angle = Angle("rad", "angle of the d axis")
    i_d = Current("pu", "d-axis stator current")
    i_q = Current("pu", "q-axis stator current")
    psi_d = State("pu", "d-axis rotor flux")
    psi_q = State("pu", "q-axis rotor flux")
    speed = State("pu", "rotor speed")

    @property
    def reactance(self) -> Value:
        return self.xs + self.xm * self.xr / (self.xm + self.xr)

    def steady_state(self, voltage: complex, slip: float) -> tuple[complex, complex, float]:
        """The stator current, the rotor flux and the torque at a slip."""
        rotor = self.xm + self.xr
        flux = self.xm * self.rr / complex(self.rr, slip * rotor)  # for 1 pu of current
        current = voltage / (complex(self.rs, self.reactance) + 1j * self.xm / rotor * flux)
        return current, flux * current, -self.xm / rotor * flux.imag * abs(current) ** 2

    def demand(self, voltage: complex, scheduled: complex) -> complex:
        slip = self._slip(voltage, scheduled.real)
        return voltage * self.steady_state(voltage, slip)[0].conjugate()

    def start(self, unit: Unit) -> None:
        self.angle = cmath.phase(unit.v_phasor)
        voltage, fed = unit.phasors(self.angle)
        slip = self._slip(voltage, -(voltage * fed.conjugate()).real) if voltage else 1.0
        current, flux, torque = self.steady_state(voltage, slip)
        self.i_d, self.i_q, self.psi_d, self.psi_q = (
            current.real,
            current.imag,
            flux.real,
            flux.imag,
        )
        self.speed = 1 - slip
        if voltage:
            self.torque = torque / self.speed**self.exponent

    def equations(self, unit: Unit) -> None:
        vd, vq = unit.voltage(self.angle)
        self.angle.rate = _FOLLOWING * vq
        axes, rotor = 1 + self.angle.rate / unit.omega0, self.xm + self.xr
        # The rotor's EMF: from the decay of its flux, and from its turning.
        ed = self.rr / rotor * (self.xm * self.i_d - self.psi_d) - self.speed * self.psi_q
        eq = self.rr / rotor * (self.xm * self.i_q - self.psi_q) + self.speed * self.psi_d
        inductor(self.psi_d, self.psi_q, ed, eq, 1.0, unit.omega0, axes)
        coupling = self.xm / rotor
        drops = vd - self.rs * self.i_d - coupling * ed, vq - self.rs * self.i_q - coupling * eq
        inductor(self.i_d, self.i_q, *drops, self.reactance, unit.omega0, axes)
        torque = coupling * (self.psi_d * self.i_q - self.psi_q * self.i_d)
        integrate(self.speed, (torque - self._load()) / (2 * self.h), (0.0, 1e3))
        unit.draw(self.i_d, self.i_q, self.angle)
        unit.report(motor_speed=self.speed, motor_torque=torque)

    def _load(self) -> Value:
        for whole in range(4):
            if self.exponent == whole:
                return self.torque * self.speed**whole
        return self.torque * self.speed * maximum(self.speed, _CRAWL) ** (self.exponent - 1)

    def _slip(self, voltage: complex, power: float) -> float:
        """At which it draws this power, short of its pull-out torque. With no power it idles."""

        def drawn(slip: float) -> float:
            return (voltage * self.steady_state(voltage, slip)[0].conjugate()).real

        stator = 1 / (1 / complex(self.rs, self.xs) + 1 / (1j * self.xm))
        pull_out = min(self.rr / abs(stator + 1j * self.xr), 0.99)
        if not drawn(-pull_out) <= power <= drawn(pull_out) and power:
            limit = drawn(pull_out if power > 0 else -pull_out)
            raise InputError(
                f"InductionMotor: mw is {power:.3g} times its mva, beyond its pull-out torque. At "
                f"{abs(voltage):.3g} pu it can draw no more than {limit:.3g} times its mva"
            )
        if not power:
            return 0.0
        return scipy.optimize.brentq(lambda s: drawn(s) - power, -pull_out, pull_out, xtol=1e-15)
