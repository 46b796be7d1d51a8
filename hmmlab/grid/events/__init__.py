"""What can happen to a grid. Each event expands itself into actions."""

from hmmlab.grid.events.base import (
    EVENTS,
    TIME_DECIMALS,
    Event,
    as_events,
    event_from,
    event_kind,
    instant,
)
from hmmlab.grid.events.changes import (
    SETPOINTS,
    CurrentInjection,
    LoadStep,
    SetpointStep,
    SourceChange,
)
from hmmlab.grid.events.faults import Fault, LineFault
from hmmlab.grid.events.switching import (
    BranchClose,
    BranchTrip,
    GeneratorTrip,
    LoadOutage,
    ShuntSwitch,
)

__all__ = [
    "EVENTS",
    "SETPOINTS",
    "TIME_DECIMALS",
    "BranchClose",
    "BranchTrip",
    "CurrentInjection",
    "Event",
    "Fault",
    "GeneratorTrip",
    "LineFault",
    "LoadOutage",
    "LoadStep",
    "SetpointStep",
    "ShuntSwitch",
    "SourceChange",
    "as_events",
    "event_from",
    "event_kind",
    "instant",
]
