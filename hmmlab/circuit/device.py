"""Traced equations that connect to the circuit: a generator, a load's recovery, a motor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

from hmmlab.devices import Model, PhaseState, Setpoint, State, Unit
from hmmlab.devices.unit import TERMINALS, Tap
from hmmlab.errors import InputError


class Device(NamedTuple):
    label: str
    bus: int  # position in the grid
    nodes: tuple[int, ...]  # it feeds the first, and takes the same current from a second
    models: Mapping[str, Model]
    rating: float = 1.0  # over the grid's base
    current: complex = 0j  # in the steady state, on the grid's base
    reactance: float = 0.0  # of a source, on the grid's base
    admittance: complex = 0j  # which draws a further current in the steady state
    supply: Literal["", "follows", "forms"] = ""  # whether it keeps its island alive
    # The element that each further input reads, or the device whose speed it does.
    links: Mapping[Tap, int] = {}
    remote: Mapping[Tap, complex] = {}  # their phasors

    @property
    def name(self) -> str:
        return f"generator {self.label}" if self.reactance else self.label

    @property
    def opaque(self) -> bool:
        return any(s.opaque for model in self.models.values() for s in model.states.values())

    def started(self, omega0: float, voltages: Sequence[complex], current: complex) -> Device:
        """With its own copies of the models, in the steady state of the elements' phasors."""
        voltage = voltages[self.nodes[0]] - sum(voltages[node] for node in self.nodes[1:])
        try:
            unit = Unit.started(self.models, voltage, current / self.rating, omega0, self.remote)
        except (InputError, ZeroDivisionError) as error:
            raise InputError(
                f"{self.name}: {error}{'' if voltage else ' (it has no voltage at the start)'}"
            ) from None
        device = self._replace(models=unit.models, current=current)
        for role, model in unit.models.items():
            for name in model.setpoints:
                device.initial(f"{role}.{name}")
        return device

    def phase_states(self) -> list[tuple[Tap, Any]]:
        """Each `PhaseState`, with the value that `start` gave it."""
        return [
            (Tap(role, name, "voltage"), getattr(model, name))
            for role, model in self.models.items()
            for name in _phase_states(type(model))  # type: ignore[arg-type]
        ]

    def element(self, tap: Tap) -> int:
        """That which an input reads; for a speed, the device."""
        if tap.name in TERMINALS:
            return self.nodes[TERMINALS.index(tap.name)]
        return self.links[tap._replace(quantity="voltage") if tap.quantity == "zero" else tap]

    def fed(self, tap: Tap) -> list[tuple[int, float]]:
        """The elements that an output acts on, with its weight there."""
        if tap.name in TERMINALS:
            return list(zip(self.nodes, (self.rating, -self.rating), strict=False))
        return [(self.element(tap), 1.0)]

    def initial(self, key: str) -> float:
        """The value that `start` gave to a state or a set-point."""
        role, name, index = _parts(key)
        model = self.models[role]
        value = getattr(model, name)
        if index:
            value = model.states[name].initial(value, index)
        if type(value) is not float and isinstance(value, (State, Setpoint, complex)):
            kind = type(model).__name__
            raise InputError(f"{self.name}: {kind}.start must set self.{name} to a real number")
        return float(value)


@cache
def _phase_states(kind: type[Model]) -> list[str]:
    return [name for name, state in kind.states.items() if isinstance(state, PhaseState)]


@cache
def _parts(key: str) -> tuple[str, str, str]:
    """The role, the name and the index in one such as "shaft.torque[2]"."""
    key, _, index = key.removesuffix("]").partition("[")
    role, _, name = key.rpartition(".")
    return role or "source", name, index
