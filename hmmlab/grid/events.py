"""What can happen to a grid, and the actions that each event stands for. Times are in seconds."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from hmmlab import checks
from hmmlab.devices import InfiniteBus
from hmmlab.errors import InputError
from hmmlab.grid.actions import FROM_THE_START, Action, Add, Close, Open, Target, poles
from hmmlab.grid.data import GridData

SETPOINTS = ("v_ref", "p_ref", "q_ref")
TIME_DECIMALS = 12  # so that 0.25 + 0.07 and a sample at 0.32 are the same instant
EVENTS: dict[str, type[Event]] = {}


def instant(time: float) -> float:
    return round(time, TIME_DECIMALS)


class Event:
    """Something that happens at the time `at`."""

    at: float

    def __init_subclass__(cls) -> None:
        EVENTS[cls.__name__] = cls

    def on(self, grid: GridData) -> Self:
        """This event with its labels checked against `grid` and spelt in full."""
        raise NotImplementedError

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        """What it does. `label` tells it from other events of its kind."""
        raise NotImplementedError

    def check_among(self, timed: Sequence[Any], events: Sequence[Any], grid: GridData) -> None:
        """Raise `InputError` if it makes no sense beside the study's other `events`.

        `timed` are those whose times can be compared with its own.
        """

    @property
    def consequences(self) -> Sequence[Event]:
        """The events that it may set off."""
        return ()

    @property
    def place(self) -> str:
        return str(next(iter(vars(self).values())))

    @property
    def start(self) -> float:
        return instant(self.at)

    @property
    def stop(self) -> float:
        """The end of its duration or its ramp; infinite if it has none."""
        span = getattr(self, "duration", None) or getattr(self, "ramp", None)
        return instant(self.at + span) if span else math.inf

    @property
    def equipment(self) -> Hashable:
        """What it adds to the circuit. Studies that agree in this can share their equations."""
        return type(self).__name__, *(vars(self) | {"at": None, "duration": None}).values()

    def _connection(self, switch: Target, phases: str = "abc") -> Iterator[Action]:
        """Of equipment that is there only from the event's start until its stop."""
        yield Open(FROM_THE_START, switch, at_zero=False)
        yield Close(self.start, switch, poles(phases))
        if self.stop < math.inf:
            yield Open(self.stop, switch, poles(phases))

    def _phases(self, name: str) -> None:
        given = getattr(self, name)
        phases = "".join(sorted(given.lower())) if isinstance(given, str) else ""
        if phases not in ("a", "b", "c", "ab", "ac", "bc", "abc"):
            kind = type(self).__name__
            raise InputError(f'{kind}: {name} must be like "a", "bc" or "abc", not {given!r}')
        object.__setattr__(self, name, phases)

    def _number(self, name: str, **bounds: float) -> None:
        value = checks.number(f"{type(self).__name__}: {name}", getattr(self, name), **bounds)
        object.__setattr__(self, name, value)

    def _flag(self, name: str) -> None:
        if (value := getattr(self, name)) not in (True, False):
            raise InputError(f"{type(self).__name__}: {name} is True or False, not {value!r}")
        object.__setattr__(self, name, bool(value))

    def _times(self, duration: float | None = None) -> None:
        self._number("at", at_least=0)
        if duration is not None:
            self._number("duration", above=0)


def _bus(grid: GridData, label: Any) -> int:
    return grid.buses[grid.bus_index(label)].number


@dataclass(frozen=True)
class Fault(Event):
    """A fault through `resistance` (pu) in each of `phases`, to ground or to a common point.

    After `duration`, each pole opens at the next zero of its current.
    """

    bus: int
    at: float
    duration: float
    resistance: float = 0.0
    phases: str = "abc"
    ground: bool = True

    def __post_init__(self) -> None:
        _check_fault(self)

    def on(self, grid: GridData) -> Self:
        return replace(self, bus=_bus(grid, self.bus))

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        return self._connection(("fault", label), self.phases)

    @property
    def equipment(self) -> Hashable:
        return super().equipment if self.resistance else None  # a bolted one is only a contact


@dataclass(frozen=True)
class LineFault(Event):
    """A `Fault` at the share `position` of a line's length, from the first bus named.

    After `duration` the poles of `trip` open at both ends, and stay open until a `BranchClose`.
    """

    branch: str
    at: float
    duration: float
    position: float = 0.5
    resistance: float = 0.0
    phases: str = "abc"
    ground: bool = True
    trip: str = "abc"

    def __post_init__(self) -> None:
        _check_fault(self)
        self._number("position", at_least=0, at_most=1)
        self._phases("trip")

    def on(self, grid: GridData) -> Self:
        line, *others = grid.branches_named(self.branch)
        if others or line.transformer or line.ratio != 1:
            raise InputError(
                f"LineFault: {self.branch} is a transformer. Use a Fault at one of its buses."
            )
        if line.x < 0:
            raise InputError(
                f"LineFault: {self.branch} is a series capacitor (x = {line.x:g}), which has no "
                "length. Use a Fault at one of its buses."
            )
        backwards = int(re.split("[-:]", str(self.branch))[0]) != line.from_bus
        position = 1 - self.position if backwards else self.position
        return replace(self, branch=line.label, position=position)

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        yield from self._connection(("fault", label), self.phases)
        yield Open(self.stop, ("branch", self.branch), poles(self.trip, (0, 1)))

    def check_among(self, timed: Sequence[Any], events: Sequence[Any], grid: GridData) -> None:
        for other in timed:
            here = isinstance(other, LineFault) and other.branch == self.branch
            if here and other is not self and other.start <= self.start <= other.stop:
                raise InputError(f"{self}: that line still has the fault of {other.at:g} s")


def _check_fault(fault: Fault | LineFault) -> None:
    fault._times()
    fault._number("duration", above=0)
    fault._number("resistance", at_least=0)
    fault._flag("ground")
    fault._phases("phases")
    if len(fault.phases) == 1 and not fault.ground:
        raise InputError(
            f"{type(fault).__name__}: with ground=False, phases must name two or three, "
            f"not {fault.phases!r}"
        )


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
        return replace(self, bus=_bus(grid, self.bus))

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
class LoadStep(Event):
    """Adds to a bus's load what draws `mw` and `mvar` at the bus's power-flow voltage."""

    bus: int
    at: float
    mw: float
    mvar: float = 0.0

    def __post_init__(self) -> None:
        self._times()
        self._number("mw")
        self._number("mvar")

    def on(self, grid: GridData) -> Self:
        return replace(self, bus=_bus(grid, self.bus))

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        yield Add(self.start, ("demand", self.place), complex(self.mw, self.mvar) / grid.base_mva)

    @property
    def equipment(self) -> Hashable:
        return self  # the order of the steps decides which admittances the load has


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
        return replace(self, bus=_bus(grid, self.bus))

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
    if (end := _bus(grid, event.end)) not in buses:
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


@dataclass(frozen=True)
class SourceChange(Event):
    """An infinite bus moves over `ramp` seconds: to `voltage` (pu), by `angle` (degrees), or to
    `frequency` (Hz). The voltage is the one behind its reactance.
    """

    generator: str | int
    at: float
    voltage: float | None = None
    angle: float | None = None
    frequency: float | None = None
    ramp: float = 0.0

    def __post_init__(self) -> None:
        self._times()
        self._number("ramp", at_least=0)
        bounds: dict[str, Any] = {"voltage": {"at_least": 0}, "frequency": {"above": 0}}
        given = [n for n in ("voltage", "angle", "frequency") if getattr(self, n) is not None]
        if not given:
            raise InputError("SourceChange: give a voltage, an angle or a frequency")
        for name in given:
            self._number(name, **bounds.get(name, {}))

    def on(self, grid: GridData) -> Self:
        generator = grid.generators[grid.generator_index(self.generator)]
        if not isinstance(generator.source, InfiniteBus):
            raise InputError(
                f"SourceChange: generator {generator.label} is a "
                f"{type(generator.source).__name__}, not an infinite bus. Use a SetpointStep."
            )
        return replace(self, generator=generator.label)

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        source = "source", str(self.generator)
        yield Add(self.start, source, (self,))
        if self.ramp:
            yield Add(self.stop, source, ())

    equipment = None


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
        self._flag("modulated")

    def on(self, grid: GridData) -> Self:
        return replace(self, bus=_bus(grid, self.bus))

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        return self._connection(("injection", label))

    @property
    def equipment(self) -> Hashable:
        return self  # its time is a parameter of its source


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

    def on(self, grid: GridData) -> Self:
        generator = grid.generators[grid.generator_index(self.generator)]
        offered = {name for model in generator.models.values() for name in model.setpoints}
        if self.name not in offered:
            known = ", ".join(name for name in SETPOINTS if name in offered) or "none"
            raise InputError(f"generator {generator.label} has no {self.name}. It has: {known}.")
        return replace(self, generator=generator.label)

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        yield Add(self.start, (self.name, str(self.generator)), self.change)

    equipment = None


def as_events(events: Any) -> list[Event]:
    """A list of events, from one or from any iterable of them."""
    try:
        listed = [events] if isinstance(events, Event) else list(events)
    except TypeError:
        listed = [events]
    for event in listed:
        if not isinstance(event, Event):
            raise InputError(f"events must be a list of {', '.join(EVENTS)}; found {event!r}")
    return listed


def event_kind(name: Any) -> type[Event]:
    """The class of this name, in any letter case."""
    spelt = {known.lower(): known for known in EVENTS}.get(str(name).strip().lower(), name)
    return EVENTS[checks.choice("event kind", spelt, EVENTS)]


def event_from(fields: Mapping[str, Any]) -> Event:
    """An event from its `kind` and its arguments."""
    arguments = dict(fields)
    return event_kind(arguments.pop("kind", None))(**arguments)
