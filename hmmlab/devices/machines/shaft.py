"""A turbine-generator shaft of several masses, for torsional studies."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg import eigh

from hmmlab.devices.base import ListParameter, Model, Numbers, Parameter, Speed, Value, element
from hmmlab.devices.blocks import Oscillatory
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError

# The IEEE first benchmark's HP, IP, LPA and LPB turbines, generator and exciter.
_INERTIAS = Numbers([0.092897, 0.155589, 0.858670, 0.884215, 0.868495, 0.0342165])
_SPRINGS = Numbers([19.303, 34.929, 52.038, 70.858, 2.822])
_SHARES = Numbers([0.30, 0.26, 0.22, 0.22])
_ROUNDING = 2e-3  # of the sum of the shares, as three times 0.333 has


class Shaft(Model):
    """Masses in a row, joined by springs. It replaces the machine's H, and fits any machine.

    The machine's speed and angle are those of the generator's mass, on which its own damping acts.
    The defaults are the IEEE first benchmark for sub-synchronous resonance.
    """

    role = "shaft"

    h = ListParameter(_INERTIAS, "s", "inertia constant of each mass", above=0)
    k = ListParameter(_SPRINGS, "pu/rad", "stiffness of each spring", above=0)
    shares = ListParameter(_SHARES, "", "share of the turbine's torque on each mass", at_least=0)
    generator = Parameter(4, "", "the generator's mass, counted from 0", at_least=0)
    d = ListParameter(Numbers(), "pu", "damping of each mass, on its speed deviation", at_least=0)
    d_mutual = ListParameter(Numbers(), "pu", "damping across each spring", at_least=0)

    speed = Speed("pu", "speed deviation of each mass but the generator's")
    torque = Oscillatory("pu", "torque that each spring passes on to the next mass")

    def __init__(self, **values: Any) -> None:
        given = {name: value for name, value in values.items() if value is not None}
        if "generator" not in given:  # it follows the last turbine
            shares = self.parameters["shares"].checked("Shaft shares", given.get("shares", _SHARES))
            given["generator"] = len(np.trim_zeros(np.array(shares), "b"))
        super().__init__(**given)

    def check(self) -> None:
        masses = len(self.h)
        if masses < 2:
            raise InputError("Shaft: h must list at least two masses")
        lengths = {"k": [masses - 1], "d": [0, masses], "d_mutual": [0, masses - 1]}
        for name, allowed in (lengths | {"shares": list(range(masses + 1))}).items():
            if len(getattr(self, name)) not in allowed:
                raise InputError(
                    f"Shaft: {name} has {len(getattr(self, name))} values, and the {masses} masses "
                    f"of h need {allowed[-1]}"
                )
        if abs(sum(self.shares) - 1) > _ROUNDING:
            raise InputError(f"Shaft: shares must sum to 1, not {sum(self.shares):g}")
        self.require_among("generator", *range(masses))

    @property
    def inertia(self) -> Value:
        return sum(self.h)

    def frequencies(self, nominal: float = 60.0) -> np.ndarray:
        """The torsional frequencies of the free shaft in Hz, on a grid of `nominal` Hz."""
        twist = np.diff(np.eye(len(self.h)), axis=0)
        stiffness = 2 * math.pi * nominal * twist.T @ np.diag(self.k) @ twist
        return np.sqrt(eigh(stiffness, 2 * np.diag(self.h), eigvals_only=True)[1:]) / (2 * math.pi)

    def start(self, unit: Unit) -> None:
        torques = self._driving(unit.pm)
        torques[int(self.generator)] -= unit.pm
        self.speed, self.torque = 0.0, np.cumsum(torques)[:-1].tolist()

    def equations(self, unit: Unit) -> None:
        """Runs after the machine's, and takes over the swing equation that it finds there."""
        machine, masses = unit.models["source"], range(len(self.h))
        rotor, inertia = _rotor(machine)
        own = next(i for i in masses if self.generator == i)
        speeds = [rotor if i == own else element(self.speed, i) for i in masses]
        mean = sum(h * speed for h, speed in zip(self.h, speeds, strict=True)) / self.inertia
        torques = self._driving(unit.pm)
        # A machine swings on powers. Taking each torque at the mean speed keeps that for a rigid
        # shaft, and adds no damping to a torsional mode.
        torques[own] -= (unit.pm - 2 * inertia * rotor.rate) * (1 + mean) / (1 + rotor)
        for i, stiffness in enumerate(self.k):
            spring, slip = element(self.torque, i), speeds[i] - speeds[i + 1]
            spring.rate = stiffness * unit.omega0 * slip
            passed = spring + (self.d_mutual[i] * slip if self.d_mutual else 0.0)
            torques[i], torques[i + 1] = torques[i] - passed, torques[i + 1] + passed
            unit.report(**{f"shaft_torque/{i}": spring})
        for i, speed in enumerate(speeds):
            speed.rate = (torques[i] - (self.d[i] * speed if self.d else 0.0)) / (2 * self.h[i])

    def _driving(self, total: Value) -> list[Value]:
        """The turbine's torque on each mass."""
        driven = [share / sum(self.shares) * total for share in self.shares]
        return driven + [0.0] * (len(self.h) - len(driven))


def _rotor(machine: Any) -> tuple[Value, Value]:
    """A machine's speed, and the H of its swing equation."""
    speeds = [name for name, field in machine.states.items() if isinstance(field, Speed)]
    inertia = machine.inertia if machine.inertia > 0 else getattr(machine, "h", 0.0)
    if not (speeds and inertia > 0):
        raise InputError(
            f"a Shaft needs {type(machine).__name__} to have a state of the class Speed, and its "
            "inertia constant as `inertia`"
        )
    return getattr(machine, speeds[0]), inertia
