"""What an event is, and how one is read from its fields. Times are in seconds."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, Self

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid.actions import FROM_THE_START, Action, Close, Open, Target, poles
from hmmlab.grid.data import GridData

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


def bus_number(grid: GridData, label: Any) -> int:
    return grid.buses[grid.bus_index(label)].number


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
