"""Events that open and close breakers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from hmmlab.errors import InputError
from hmmlab.grid.actions import Action, Close, Open, Target, poles
from hmmlab.grid.data import GridData
from hmmlab.grid.events.base import Event, bus_number
from hmmlab.grid.events.changes import LoadStep


@dataclass(frozen=True)
class GeneratorTrip(Event):
    """A generator leaves: with `breaker` each pole at its current zero, else at once.

    A current that is chopped at once rings in the bus's capacitance.
    """

    generator: str | int
    at: float
    breaker: bool = False

    def __post_init__(self) -> None:
        self._times()
        self._flag("breaker")

    def on(self, grid: GridData) -> Self:
        return replace(self, generator=grid.generators[grid.generator_index(self.generator)].label)

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        yield Open(self.start, ("generator", str(self.generator)), at_zero=self.breaker)


@dataclass(frozen=True)
class LoadOutage(Event):
    """A bus's load leaves, for `duration` or for good. `breaker` is as in `GeneratorTrip`."""

    bus: int
    at: float
    duration: float | None = None
    breaker: bool = False

    def __post_init__(self) -> None:
        self._times(self.duration)
        self._flag("breaker")

    def on(self, grid: GridData) -> Self:
        return replace(self, bus=bus_number(grid, self.bus))

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        yield Open(self.start, ("load", label), at_zero=self.breaker)
        if self.duration:
            yield Close(self.stop, ("load", label))

    def check_among(self, timed: Sequence[Any], events: Sequence[Any], grid: GridData) -> None:
        steps = (event for event in events if isinstance(event, LoadStep))
        loaded = sorted({load.bus for load in grid.loads} | {step.bus for step in steps})
        if self.bus not in loaded:
            near = sorted(loaded, key=lambda other: abs(other - self.bus))[:5]
            raise InputError(
                f"LoadOutage: bus {self.bus} has no load. "
                f"The nearest with one: {', '.join(map(str, sorted(near))) or 'none'}."
            )


@dataclass(frozen=True)
class ShuntSwitch(Event):
    """Connects a discharged capacitor bank of `mvar` at 1 pu, or a reactor if that is negative.

    After `duration`, each pole opens at the next zero of its current.
    """

    bus: int
    at: float
    mvar: float
    duration: float | None = None

    def __post_init__(self) -> None:
        self._times(self.duration)
        self._number("mvar")

    def on(self, grid: GridData) -> Self:
        return replace(self, bus=bus_number(grid, self.bus))

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        return self._connection(("shunt", label))


@dataclass(frozen=True)
class BranchTrip(Event):
    """A branch's poles open at their current zeros, and close together `duration` after `at`.

    `end` is a bus, for the breaker there alone. "first-second-third:circuit" names all of a
    three-winding transformer.
    """

    branch: str
    at: float
    duration: float | None = None
    phases: str = "abc"
    end: int | None = None

    def __post_init__(self) -> None:
        self._times(self.duration)
        self._phases("phases")

    def on(self, grid: GridData) -> Self:
        return _on_branch(self, grid, grid.branch_name(self.branch))

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        for switch, ends in _breakers(self, grid):
            yield Open(self.start, switch, poles(self.phases, ends))
            if self.duration:
                yield Close(self.stop, switch, poles(self.phases, ends))


@dataclass(frozen=True)
class BranchClose(Event):
    """Closes the poles of a branch that is out of service in the file, or was tripped.

    `end` is a bus, for the breaker there alone.
    """

    branch: str
    at: float
    phases: str = "abc"
    end: int | None = None

    def __post_init__(self) -> None:
        self._times()
        self._phases("phases")

    def on(self, grid: GridData) -> Self:
        return _on_branch(self, grid, grid.branch_name(self.branch, prefer_open=True))

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        for switch, ends in _breakers(self, grid):
            yield Close(self.start, switch, poles(self.phases, ends), must_be_open=True)


def _on_branch(event: Any, grid: GridData, name: str) -> Any:
    if event.end is None:
        return replace(event, branch=name)
    ends = {bus for b in grid.branches_named(name) for bus in (b.from_bus, b.to_bus)}
    buses = sorted(bus for bus in ends if not grid.buses[grid.bus_positions[bus]].star)
    if (end := bus_number(grid, event.end)) not in buses:
        listed = " or ".join(map(str, buses))
        raise InputError(f"{type(event).__name__}: end must be bus {listed} of {name}, not {end}")
    return replace(event, branch=name, end=end)


def _breakers(
    event: BranchTrip | BranchClose, grid: GridData
) -> Iterator[tuple[Target, list[int]]]:
    """The switch of each branch that it names, and the ends of it that move."""
    for branch in grid.branches_named(event.branch):
        buses = branch.from_bus, branch.to_bus
        if ends := [end for end, bus in enumerate(buses) if event.end in (None, bus)]:
            yield ("branch", branch.label), ends
