"""Traced equations that connect to the circuit: a generator, a load's recovery, a motor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from hmmlab.devices import Model, PhaseState, Setpoint, State, Unit
from hmmlab.devices.unit import TERMINALS, Tap
from hmmlab.errors import InputError


@dataclass(frozen=True)
class Device:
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
    links: Mapping[Tap, int] = field(default_factory=dict)
    remote: Mapping[Tap, complex] = field(default_factory=dict)  # their phasors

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
        device = replace(self, models=unit.models, current=current)
        for role, model in unit.models.items():
            for name in model.setpoints:
                device.initial(f"{role}.{name}")
        return device

    def phase_states(self) -> Iterator[tuple[Tap, Any]]:
        """Each `PhaseState`, with the value that `start` gave it."""
        for role, model in self.models.items():
            for name in (n for n, own in model.states.items() if isinstance(own, PhaseState)):
                yield Tap(role, name, "voltage"), getattr(model, name)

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
        key, _, index = key.removesuffix("]").partition("[")
        role, _, name = key.rpartition(".")
        model = self.models[role or "source"]
        value = getattr(model, name)
        if index:
            value = model.states[name].initial(value, index)
        if isinstance(value, State | Setpoint | complex):
            kind = type(model).__name__
            raise InputError(f"{self.name}: {kind}.start must set self.{name} to a real number")
        return float(value)
