"""All that happened in a run, with times and causes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from hmmlab.grid.events import Event
from hmmlab.grid.relays.relay import Relay
from hmmlab.grid.schedule import Entry, Schedule
from hmmlab.simulation.serialization import operations_of, study_of

_SCHEDULED = "scheduled"


def schedule_of(result: xr.Dataset) -> Schedule:
    study = study_of(result)
    return Schedule(study.grid, study.events, operations_of(result))


def events_of(result: xr.Dataset) -> list[Event]:
    """The study's events with, in place of its relays, those that they set off."""
    entries = schedule_of(result).entries
    return [e.event for e in entries if e.happens and not isinstance(e.event, Relay)]


def event_table(result: xr.Dataset) -> pd.DataFrame:
    """Each event, relay operation, opening of a pole and blocking, in order of `time`.

    `what` and `where` say what happened, and `cause` why.
    """
    schedule = schedule_of(result)
    rows = [*_scheduled(schedule)]
    for pole, time in result["pole_time"].to_series().items():
        rows.append((time, "pole opens", str(pole), "current zero"))
    if "blocked_at" in result:
        columns = (result[n].values.tolist() for n in ("blocked_at", "inverter", "blocked_reason"))
        rows += [(t, "inverter blocks", who, why) for t, who, why in zip(*columns, strict=True)]
    end = float(result["snapshot_time"].max())
    rows = sorted((row for row in rows if row[0] <= end), key=lambda row: row[0])
    return pd.DataFrame(rows, columns=["time", "what", "where", "cause"])


def _scheduled(schedule: Schedule) -> Iterator[tuple[float, str, str, str]]:
    idle = {id(obstacle.entry): obstacle.reason for obstacle in schedule.obstacles}
    for entry in (entry for entry in schedule.entries if entry.happens):
        event, cause = entry.event, f"relay {entry.cause}" if entry.cause else _SCHEDULED
        if isinstance(event, Relay):
            time = schedule.operated.get(entry.label, math.inf)
            yield time, "relay operates", entry.label, event.condition
            continue
        kind = type(event).__name__
        note = f" (no effect: it {idle[id(entry)]})" if id(entry) in idle else ""
        yield event.start, kind + note, entry.label, cause
        yield event.stop, f"end of {kind}", entry.label, cause


def protection_notes(
    schedule: Schedule,
    stuck: Mapping[str, float],
    past_at_first: list[str],
    span: tuple[float, float],
) -> list[str]:
    """What the relays and breakers could not do within this span of a run."""
    relays = schedule.of(Relay, possible=True)
    notes = [
        f"relay {label} is past its limit in the steady state already ({relays[label].condition})"
        for label in past_at_first
    ]
    for entry, (kind, label), reason, mistake in schedule.obstacles:
        if (entry.cause or mistake) and span[0] <= entry.event.at <= span[1]:
            notes.append(f"{_named(entry)} does nothing: {kind} {label} {reason}")
    if stuck:
        notes.append(
            f"the current in {', '.join(stuck)} has had no zero since the order to open at "
            f"{min(stuck.values()):g} s, so the breaker has not opened there"
        )
    return notes


def _named(entry: Entry) -> str:
    return f"{entry.event}, set off by relay {entry.cause}," if entry.cause else str(entry.event)
