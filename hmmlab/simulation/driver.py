"""Carries a solver through a study's switchings, in pieces short enough for Ctrl-C."""

from __future__ import annotations

import bisect
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hmmlab.circuit import compiled
from hmmlab.circuit.gauges import Probes
from hmmlab.circuit.handover import hand_over
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.rest import resting
from hmmlab.circuit.topology import Topology
from hmmlab.compile.pointwise import DECIDE
from hmmlab.grid.timetable import instant
from hmmlab.simulation.protection import Blocking, Protection
from hmmlab.solvers.base import Solver
from hmmlab.solvers.recorder import record_now
from hmmlab.solvers.stepping import AT_ZERO, DIVERGED, PAUSED

_SNAPSHOTS = 32  # over a run, besides those at its switchings
_CLOSEST_SNAPSHOTS = 0.1  # s
_FIRST_PIECE = 5e-3  # s of the run


class _Pauses(threading.local):
    """How long this thread's simulation runs between pauses, and whom it tells of each."""

    piece = 0.1  # s of wall time

    def reached(self, time: float) -> None:
        return None


PAUSES = _Pauses()


@dataclass
class Trail:
    """What a later run needs to start within this one."""

    opened: dict[str, float] = field(default_factory=dict)  # when, by the pole's label
    # The states at some times, from before any switching at that very time.
    snapshots: dict[float, np.ndarray] = field(default_factory=dict)
    blocked: dict[int, Blocking] = field(default_factory=dict)  # by generator


class Driver:
    """Runs from the trail's last snapshot, or from rest if it has none."""

    def __init__(self, solver: Solver, trail: Trail, probes: Probes | None = None) -> None:
        self.solver, self.trail, self._probes = solver, trail, probes
        self.system, self.recorder = solver.system, solver.recorder
        self._piece = _FIRST_PIECE
        self._resting, self.state = resting(self.system, solver.fastest, probes)
        if trail.snapshots:
            self.recorder.time = max(trail.snapshots)
            self.state[self.system.state_indices] = trail.snapshots[self.time]
        self._protection = Protection(self.system, trail.blocked)
        self._protection.recall(trail.opened, self.time)

    @property
    def time(self) -> float:
        return self.recorder.time

    def run(self, end: float, progress: Callable[[float], None]) -> bool:
        """Returns False if the run diverged; `state` then shows where."""
        end, times, trail = instant(end), self.system.timetable.times, self.trail
        self._spacing = max((end - self.time) / _SNAPSHOTS, _CLOSEST_SNAPSHOTS)
        status, entered, parted = PAUSED, -np.inf, 0
        PAUSES.reached(self.time)
        while True:
            topology = self._topology()
            # A branch's last pole leaves it with the charge that it will bring back.
            if status != AT_ZERO or len(topology.parted) > parted or self.time >= end:
                self._take_snapshot()
            interval = self._enter(topology, first=self.time > entered)
            entered, parted = self.time, len(topology.parted)
            if self.time >= end:
                self._take_samples_due(interval)
                return True
            passed = bisect.bisect_right(times, self.time)
            blockings = (blocking.time for blocking in trail.blocked.values())
            switched = max([-np.inf, *times[:passed], *trail.opened.values(), *blockings])
            self.solver.enter(interval, self.state, switched)
            stop = min([end, self._protection.due, *times[passed : passed + 1]])
            status = self._follow(stop, progress)
            if status == DIVERGED:
                return False
            if status == AT_ZERO:
                trail.opened[list(topology.waiting)[self.recorder.crossed]] = self.time

    def culprit(self) -> tuple[str, float]:
        """The name and value of the state that is largest, or first is not a number."""
        values = self.state[self.system.state_indices]
        worst = int(np.argmax(abs(values)))
        return self.system.state_names[worst], float(values[worst])

    def _topology(self) -> Topology:
        while True:
            topology = self.system.topology(self.time, self.trail.opened, self.trail.blocked)
            if not self._protection.blocks(topology, self.state, self.time):
                return topology

    def _enter(self, topology: Topology, first: bool) -> SwitchingInterval:
        """The interval, with the jump into it. What arrives at an instant does so only once."""
        same_devices = (topology.in_service == self._resting.topology.in_service).all()
        if topology.intact and same_devices and not (topology.changes or topology.reclosing):
            interval = self._resting
        else:
            interval = SwitchingInterval(self.system, topology, self.solver.fastest, self._probes)
        self.recorder.output.connect(self.system.layout, interval.compiled.meters, whole=True)
        if first:
            hand_over(self.system, topology, self.state, self.time, self.trail.snapshots)
            if any(set(fault.owners) & topology.discharged for fault in topology.faults.values()):
                self._take_samples_due(interval)  # its capacitor makes a jump of a quick fall
        interval.enter(self.state, discharged=first)
        return interval

    def _follow(self, stop: float, progress: Callable[[float], None]) -> int:
        status = PAUSED
        self._piece = min(self._piece, 100 * _FIRST_PIECE)
        while status == PAUSED:
            before, started = self.time, time.perf_counter()
            due = next(reversed(self.trail.snapshots)) + self._spacing
            status = self.solver.advance(self.state, stop, min(due, before + self._piece))
            while next(reversed(self.trail.snapshots)) > self.time:  # the solver has gone back
                self.trail.snapshots.popitem()
            if status == PAUSED and self.time >= due:
                self._take_snapshot()
            if status == PAUSED:
                pace = max(self.time - before, 0.0) / (time.perf_counter() - started)
                self._piece = min(max(pace * PAUSES.piece, self._piece / 8), 8 * self._piece, stop)
            progress(self.time)
            PAUSES.reached(self.time)
        return status

    def _take_snapshot(self) -> None:
        self.trail.snapshots.setdefault(self.time, self.state[self.system.state_indices])

    def _take_samples_due(self, interval: SwitchingInterval) -> None:
        output = self.recorder.output
        state = output.state[: len(self.state)]
        state[:] = self.state
        interval.enter(state, discharged=False)
        compiled.field(interval.compiled, output.state, self.state.copy(), self.time, DECIDE)
        while output.times[output.cursor] <= self.time:
            record_now(interval.compiled, self.recorder, output, *self.solver.steps_in_force())
