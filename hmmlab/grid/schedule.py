"""The queue of a study: the actions of its events in order of time, and the states they leave."""

from __future__ import annotations

import bisect
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from hmmlab.grid.actions import FROM_THE_START, Action, Open, Target, poles
from hmmlab.grid.data import GridData
from hmmlab.grid.events import Event, instant

Kind = TypeVar("Kind", bound=Event)


class Entry(NamedTuple):
    label: str  # such as "7" or "7-8:1", and "7 #2" for the second of its kind there
    event: Any
    cause: str = ""  # the label of the relay that sets it off
    happens: bool = True  # if not, its `at` still counts from its relay's operation


class Obstacle(NamedTuple):
    """An event that finds nothing to do."""

    entry: Entry
    target: Target
    reason: str
    mistake: bool


class History(NamedTuple):
    times: list[float]
    states: list[Any]


class Schedule:
    """The events are spelt in full, as a `Scenario` has them.

    `operated` has the time at which each relay has operated so far, by its label.
    """

    def __init__(
        self, grid: GridData, events: Sequence[Event], operated: Mapping[str, float] | None = None
    ) -> None:
        self.grid, self.events, self.operated = grid, events, dict(operated or {})
        self.entries = list(self._entries(events, "", 0.0, Counter()))
        self._by_kind: dict[type, list[Entry]] = defaultdict(list)
        for entry in self.entries:
            for kind in type(entry.event).__mro__:
                self._by_kind[kind].append(entry)
        actions = [(a, e) for e in self.entries for a in e.event.actions(e.label, grid)]
        named = {action.target for action, _ in actions}
        # What a relay may act on, whether it does or not.
        self.protected = {action.target for action, entry in actions if entry.cause}
        spare = tuple(b for b in grid.open_branches if ("branch", b.label) in named)
        self.branches = grid.branches + spare
        self._histories: dict[str, dict[str, History]] = defaultdict(dict)
        for branch in spare:
            self._apply(Open(FROM_THE_START, ("branch", branch.label), poles(ends=(0, 1)), False))
        # At one instant, what closes does so first.
        self.actions = sorted(
            (pair for pair in actions if pair[1].happens),
            key=lambda pair: (pair[0].time, isinstance(pair[0], Open)),
        )
        self.times = sorted({action.time for action, _ in self.actions} - {FROM_THE_START})
        self.obstacles = self._run()

    def _entries(
        self, events: Sequence[Event], cause: str, start: float | None, seen: Counter[Any]
    ) -> Iterator[Entry]:
        for event in events:
            seen[key := (type(event), event.place)] += 1
            label = event.place + (f" #{seen[key]}" if seen[key] > 1 else "")
            timed = replace(event, at=instant(start + event.at)) if start else event  # type: ignore[type-var]
            yield Entry(label, timed, cause, start is not None)
            yield from self._entries(event.consequences, label, self.operated.get(label), seen)

    def _run(self) -> list[Obstacle]:
        """Apply all actions. An event is obstructed if all that it does at one time is."""
        found: dict[tuple[int, float], list[Obstacle | None]] = defaultdict(list)
        for action, entry in self.actions:
            reason = action.obstacle(self.state(action.target, math.inf))
            found[id(entry), action.time].append(reason and Obstacle(entry, action.target, *reason))
            self._apply(action)
        return [own[0] for own in found.values() if own[0] and all(own)]

    def _apply(self, action: Action) -> None:
        kind, label = action.target
        history = self._histories[kind].setdefault(label, History([], []))
        history.states.append(action.applied(history.states))
        history.times.append(action.time)

    @cached_property
    def branch_labels(self) -> list[str]:
        return [branch.label for branch in self.branches]

    @cached_property
    def switched_branches(self) -> list[int]:
        """The positions of those that something acts on."""
        histories = self.histories("branch")
        return [at for at, label in enumerate(self.branch_labels) if label in histories]

    def of(self, kind: type[Kind], possible: bool = False) -> dict[str, Kind]:
        """The events of a class by label: those that happen, or also those that only may."""
        return {e.label: e.event for e in self._by_kind[kind] if e.happens or possible}

    def histories(self, kind: str) -> dict[str, History]:
        """Of each switch or value of this kind that something acts on, by label."""
        return self._histories[kind]

    def state(self, target: Target, t: float, before: bool = False) -> Any:
        """Just after `t`, or just before it. None until the first action."""
        times, states = self._histories[target[0]].get(target[1], ((), ()))
        done = (bisect.bisect_left if before else bisect.bisect_right)(times, t)
        return states[done - 1] if done else None
