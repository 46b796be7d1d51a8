"""What can happen to a grid. Times are in seconds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid.model import Grid

SETPOINTS = ("v_ref", "p_ref", "q_ref")


class Event:
    """Something that happens at the time `at`."""

    at: float

    def on(self, grid: Grid) -> Self:
        """This event with its labels checked against `grid` and spelt in full."""
        raise NotImplementedError

    def _number(self, name: str, **bounds: float) -> None:
        value = checks.number(f"{type(self).__name__}: {name}", getattr(self, name), **bounds)
        object.__setattr__(self, name, value)

    def _times(self, duration: float | None = None) -> None:
        self._number("at", at_least=0)
        if duration is not None:
            self._number("duration", above=0)


def _bus(grid: Grid, label: Any) -> int:
    return grid.buses[grid.bus_index(label)].number


@dataclass(frozen=True)
class Fault(Event):
    """A fault to ground through `resistance` (pu) on each of `phases`.

    After `duration`, each pole opens at the next zero of its current.
    """

    bus: int
    at: float
    duration: float
    resistance: float = 0.0
    phases: str = "abc"

    def __post_init__(self) -> None:
        self._times()
        self._number("duration", above=0)
        self._number("resistance", at_least=0)
        phases = "".join(sorted(self.phases.lower())) if isinstance(self.phases, str) else ""
        if phases not in ("a", "b", "c", "ab", "ac", "bc", "abc"):
            raise InputError(f'Fault: phases must be like "a", "bc" or "abc", not {self.phases!r}')
        object.__setattr__(self, "phases", phases)

    def on(self, grid: Grid) -> Self:
        return replace(self, bus=_bus(grid, self.bus))


@dataclass(frozen=True)
class GeneratorTrip(Event):
    """A generator leaves at once. Its chopped current rings in the bus's capacitance."""

    generator: str | int
    at: float

    def __post_init__(self) -> None:
        self._times()

    def on(self, grid: Grid) -> Self:
        return replace(self, generator=grid.generators[grid.generator_index(self.generator)].label)


@dataclass(frozen=True)
class LoadOutage(Event):
    """A bus's load leaves at once, for `duration` or for good."""

    bus: int
    at: float
    duration: float | None = None

    def __post_init__(self) -> None:
        self._times(self.duration)

    def on(self, grid: Grid) -> Self:
        bus = _bus(grid, self.bus)
        loaded = sorted({load.bus for load in grid.loads}, key=lambda other: abs(other - bus))
        if bus not in loaded:
            nearest = ", ".join(map(str, sorted(loaded[:5]))) or "none"
            raise InputError(f"LoadOutage: bus {bus} has no load. The nearest with one: {nearest}.")
        return replace(self, bus=bus)


@dataclass(frozen=True)
class BranchTrip(Event):
    """A branch's poles open at their current zeros, and close together `duration` after `at`."""

    branch: str
    at: float
    duration: float | None = None

    def __post_init__(self) -> None:
        self._times(self.duration)

    def on(self, grid: Grid) -> Self:
        return replace(self, branch=grid.branches[grid.branch_index(self.branch)].label)


@dataclass(frozen=True)
class CurrentInjection(Event):
    """Injects amplitude · sin(2πf(t − at) − 2πp/3) in phase p.

    If `modulated`, it is amplitude · sin(2πf(t − at)) · cos(ω0 t − 2πp/3): a power oscillation.
    """

    bus: int
    amplitude: float
    frequency: float
    at: float = 0.0
    modulated: bool = False

    def __post_init__(self) -> None:
        self._times()
        self._number("amplitude")
        self._number("frequency", at_least=0)
        if self.modulated not in (True, False):
            raise InputError(
                f"CurrentInjection: modulated is True or False, not {self.modulated!r}"
            )
        object.__setattr__(self, "modulated", bool(self.modulated))

    def on(self, grid: Grid) -> Self:
        return replace(self, bus=_bus(grid, self.bus))


@dataclass(frozen=True)
class SetpointStep(Event):
    """Adds `change`, in pu of the device's base, to "v_ref", "p_ref" or "q_ref"."""

    generator: str | int
    name: str
    change: float
    at: float

    def __post_init__(self) -> None:
        self._times()
        self._number("change")
        checks.choice("set-point", self.name, SETPOINTS)

    def on(self, grid: Grid) -> Self:
        generator = grid.generators[grid.generator_index(self.generator)]
        offered = {name for model in generator.models.values() for name in model.setpoints}
        if self.name not in offered:
            known = ", ".join(name for name in SETPOINTS if name in offered) or "none"
            raise InputError(f"generator {generator.label} has no {self.name}. It has: {known}.")
        return replace(self, generator=generator.label)


EVENTS: dict[str, type[Event]] = {kind.__name__: kind for kind in Event.__subclasses__()}
