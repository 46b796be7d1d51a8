"""When an inverter blocks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.supply import supply_of
from hmmlab.circuit.system import System
from hmmlab.circuit.topology import Topology
from hmmlab.grid.events import instant

NO_GRID = "it has no grid left to follow"


class Blocking(NamedTuple):
    time: float
    reason: str


class InverterBlocking:
    """Adds to `blocked`: when a device's timer runs out, or its island has no grid for too long."""

    def __init__(self, system: System, blocked: dict[int, Blocking]) -> None:
        self.system, self.blocked = system, blocked
        delays = enumerate(generator.source.island_delay for generator in system.grid.generators)
        self._followers = {generator: delay for generator, delay in delays if delay < math.inf}
        self._deadlines: dict[int, float] = {}

    @property
    def due(self) -> float:
        """When the next one blocks for want of a grid, unless that comes back."""
        return min(self._deadlines.values(), default=math.inf)

    def recall(self, opened: Mapping[str, float], t: float) -> None:
        """Catch up with a run that has come as far as `t`."""
        times = {
            *self.system.schedule.times,
            *opened.values(),
            *(b.time for b in self.blocked.values()),
        }
        for time in sorted(time for time in times if time < t) if self._followers else ():
            blocked = (g for g, blocking in self.blocked.items() if blocking.time <= time)
            self._watch(self.system.topology(time, opened, blocked), time)

    def blocks(self, topology: Topology, state: np.ndarray, t: float) -> bool:
        """Whether any more do at this instant."""
        self._watch(topology, t)
        reasons = {g: NO_GRID for g, deadline in self._deadlines.items() if deadline <= t}
        expired = (timer for timer in self.system.timers(topology) if state[timer.index] >= 1)
        reasons |= {timer.device: timer.field.meaning for timer in expired}
        self.blocked |= {generator: Blocking(t, reason) for generator, reason in reasons.items()}
        return bool(reasons)

    def _watch(self, topology: Topology, t: float) -> None:
        system, alone = self.system, []
        if self._followers and (topology.parted or topology.left or topology.blocked):
            formed = supply_of(system.network, topology).formed
            running = (
                g for g in self._followers if topology.in_service[g] and g not in topology.blocked
            )
            alone = [g for g in running if not formed[system.devices[g].bus]]
        self._deadlines = {
            g: self._deadlines.get(g, instant(t + self._followers[g])) for g in alone
        }
