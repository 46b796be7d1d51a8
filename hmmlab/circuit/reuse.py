"""Lets the cases of a sweep share one system, where only times and bolted faults set them apart."""

from __future__ import annotations

import contextlib
import copy
import threading
from collections.abc import Iterator
from typing import Any

from hmmlab.circuit.components.faults import resistor_names
from hmmlab.circuit.system import System
from hmmlab.grid.events import Fault, LineFault
from hmmlab.grid.model import Grid
from hmmlab.grid.schedule import Schedule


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


def system_for(grid: Grid, schedule: Schedule) -> System:
    if not _kept.wanted:
        return System(grid, schedule, sampled=True)
    last = _kept.system
    if last is None or last.grid != grid or _equipment(last.schedule) != _equipment(schedule):
        system = System(grid, schedule, sampled=True)
        models = (model for device in system.devices for model in device.models.values())
        # A user's model may read variables that change between runs.
        ours = not any(model.qualified_name().startswith("user.") for model in models)
        _kept.system = system if ours else None
        return system
    system = copy.copy(last)
    system.schedule = schedule
    return system


def _equipment(schedule: Schedule) -> list[Any]:
    """All of the events that the circuit and the devices depend on."""
    own = [(e.label, e.happens, e.event.equipment) for e in schedule.entries if e.event.equipment]
    return [
        own,
        resistor_names(schedule.of(Fault) | schedule.of(LineFault), schedule.grid.frequency),
    ]
