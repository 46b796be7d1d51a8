"""Lets the cases of a sweep share one system, where only times and bolted faults set them apart."""

from __future__ import annotations

import contextlib
import copy
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from hmmlab.circuit.system import System
from hmmlab.grid.events import CurrentInjection, Event, Fault, LoadStep, SetpointStep, SourceChange
from hmmlab.grid.model import Grid
from hmmlab.grid.timetable import Timetable


class _Kept(threading.local):
    wanted = False
    system: System | None = None


_kept = _Kept()


@contextlib.contextmanager
def reusing() -> Iterator[None]:
    _kept.wanted = True
    try:
        yield
    finally:
        _kept.wanted = False


def system_for(grid: Grid, events: Sequence[Event]) -> System:
    if not _kept.wanted:
        return System(grid, events)
    timetable, last = Timetable(grid, events), _kept.system
    if last is None or last.grid != grid or _shape(last.timetable) != _shape(timetable):
        system = System(grid, events)
        models = (model for generator in grid.generators for model in generator.models.values())
        # A user's model may read variables that change between runs.
        ours = not any(model.qualified_name().startswith("user.") for model in models)
        _kept.system = system if ours else None
        return system
    system = copy.copy(last)
    system.network = copy.copy(last.network)
    system.timetable = system.network.timetable = timetable
    return system


def _shape(timetable: Timetable) -> list[Any]:
    """All of the events that the circuit and the devices depend on."""
    shape: list[Any] = []
    for number, event in enumerate(timetable.events):
        bolted = isinstance(event, Fault) and not event.resistance
        if bolted or isinstance(event, SetpointStep | SourceChange):
            shape.append(type(event))
        elif isinstance(event, CurrentInjection | LoadStep):
            shape.append(event)
        else:
            timeless = vars(event) | {"at": None, "duration": None}
            shape.append((type(event), timetable.labels.get(number), timeless))
    return shape
