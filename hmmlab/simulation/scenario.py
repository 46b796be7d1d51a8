"""A study, and the paper's cases."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid import relays  # noqa: F401  # which makes a relay a kind of event
from hmmlab.grid.builtin import builtin
from hmmlab.grid.cases import paper_cases
from hmmlab.grid.events import Event, as_events, event_from
from hmmlab.grid.model import Grid
from hmmlab.grid.schedule import Schedule


@dataclass(frozen=True)
class Scenario:
    """A grid in the steady state, what happens to it, and for how many seconds to follow it.

    `settings` are its own defaults for a method's options, such as {"hmm": {"tol": 1e-2}}. The
    paper's cases carry the paper's. Options given to `simulate` take their place.
    """

    grid: Grid
    events: Sequence[Event]
    duration: float
    name: str = ""
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.grid, Grid):
            raise InputError(f"grid must be a Grid, as hl.load returns it, not {self.grid!r}")
        duration = checks.number("duration", self.duration, above=0)
        events = as_events(self.events)
        for event in events:
            if event.at > duration:
                raise InputError(f"{event} comes after the end of the run at {duration:g} s")
        tables = self.settings.values() if isinstance(self.settings, Mapping) else [None]
        if not all(isinstance(table, Mapping) for table in tables):
            raise InputError(
                f'settings must be like {{"hmm": {{"tol": 0.01}}}}, not {self.settings!r}'
            )
        object.__setattr__(self, "settings", {m: dict(own) for m, own in self.settings.items()})
        object.__setattr__(self, "duration", duration)
        object.__setattr__(self, "events", tuple(event.on(self.grid) for event in events))
        _require_possible(Schedule(self.grid, self.events))


def _require_possible(schedule: Schedule) -> None:
    """What a relay may yet make possible is left for the run to find out."""
    certain = [entry.event for entry in schedule.entries if entry.happens]
    possible = [entry.event for entry in schedule.entries]
    for entry in schedule.entries:
        entry.event.check_among(certain if entry.happens else [], possible, schedule.grid)
    for entry, (kind, label), reason, mistake in schedule.obstacles:
        if mistake and (kind, label) not in schedule.protected:
            raise InputError(f"{entry.event}: {kind} {label} {reason} at {entry.event.at:g} s")


def scenario(name: str) -> Scenario:
    """One of the paper's cases: "S1" to "S6", or "S6-modulated"."""
    case = paper_cases()[checks.choice("case", name, paper_cases())]
    events = [event_from(fields) for fields in case["events"]]
    return Scenario(builtin(case["grid"]), events, case["duration"], name, {"hmm": case["hmm"]})
