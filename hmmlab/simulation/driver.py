"""Carries a solver from trigger to trigger, in pieces short enough for Ctrl-C."""

from __future__ import annotations

import bisect
import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hmmlab.circuit import compiled
from hmmlab.circuit.initial import initial_interval
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.probes import Probes
from hmmlab.circuit.switching import OVERDUE
from hmmlab.circuit.topology import Topology
from hmmlab.compile.pointwise import DECIDE
from hmmlab.grid.events import instant
from hmmlab.simulation.black_boxes import start_controllers
from hmmlab.simulation.blocking import InverterBlocking
from hmmlab.simulation.checkpoints import Checkpoints
from hmmlab.simulation.relays import Relays
from hmmlab.solvers.base import Solver
from hmmlab.solvers.recorder import record_now
from hmmlab.solvers.stepping import AT_ZERO, DIVERGED, PAUSED, REACHED

_SNAPSHOTS = 32  # over a run, besides those at its switchings
_CLOSEST_SNAPSHOTS = 0.1  # s
_FIRST_PIECE = 5e-3  # s of the run
_CHOPPED = 1e-3  # pu; an arc cannot carry a smaller direct current
_OPERATED = -1  # beside a solver's statuses


class _Pauses(threading.local):
    """How long this thread's simulation runs between pauses, and whom it tells of each."""

    piece = 0.1  # s of wall time

    def reached(self, time: float) -> None:
        return None


PAUSES = _Pauses()


class Driver:
    """Runs from the last snapshot, or from the steady state if there is none."""

    def __init__(
        self,
        solver: Solver,
        checkpoints: Checkpoints,
        probes: Probes | None = None,
        relays: Relays | None = None,
    ) -> None:
        self.solver, self.checkpoints, self._relays = solver, checkpoints, relays
        self.system, self.recorder = solver.system, solver.recorder
        self._probes, self._piece = probes or Probes(self.system), _FIRST_PIECE
        self._speeds = solver.fastest, solver.step
        self._initial, self.state = initial_interval(self.system, *self._speeds)
        self._interval = self._initial
        self._connected: object = None  # the matrix that the meters are for
        if relays:
            relays.attach(self._initial, self.state, self.recorder, checkpoints.time)
        time, controllers = checkpoints.time, solver.controllers
        solver.notes += start_controllers(
            controllers, self._initial.compiled, self.state, time, checkpoints.memories.get(time)
        )
        if checkpoints.snapshots:
            self.recorder.time = checkpoints.time
            self.state[self.system.state_indices] = checkpoints.snapshots[self.time]
        self._blocking = InverterBlocking(self.system, checkpoints.blocked)
        self._blocking.recall(checkpoints.opened, self.time)
        self.counts: dict[float, dict[str, Any]] = {}  # the recorder's, at each snapshot
        self.stuck: dict[str, float] = {}  # poles that have waited too long, and since when

    @property
    def time(self) -> float:
        return self.recorder.time

    @property
    def topology(self) -> Topology:
        return self._interval.topology

    def run(self, end: float, progress: Callable[[float], None], length: float = 0.0) -> bool:
        """Until `end`, or until a relay operates. False if it diverged; `state` then shows where.

        `length` is that of the whole run, if this is only a part of it.
        """
        end, times, log = instant(end), self.system.schedule.times, self.checkpoints
        self._spacing = max((length or end - self.time) / _SNAPSHOTS, _CLOSEST_SNAPSHOTS)
        at_pole, entered = False, -math.inf
        PAUSES.reached(self.time)
        while True:
            topology = self._topology()
            if not at_pole or topology.checkpoint or self.time >= end:
                self._take_snapshot()
            self._enter(topology, first=self.time > entered)
            entered, retry = self.time, self._chop_direct_currents()
            if retry == self.time:
                continue
            if self.time >= end:
                self.solver.controllers.sample(self._interval.compiled, self.state, self.time)
                self._take_samples_due()
                return True
            passed = bisect.bisect_right(times, self.time)
            blockings = (blocking.time for blocking in log.blocked.values())
            switched = max([-math.inf, *times[:passed][-1:], *log.opened.values(), *blockings])
            self.solver.enter(self._interval, self.state, switched)
            stop = min([end, self._blocking.due, *times[passed : passed + 1]])
            status = self._follow(min(stop, retry), progress)
            if status in (DIVERGED, _OPERATED):
                return status == _OPERATED
            if status == AT_ZERO:
                log.opened[list(topology.waiting)[self.recorder.crossed]] = self.time
            at_pole = status == AT_ZERO or (status == REACHED and retry < stop)

    def take_over(self, last: Driver) -> None:
        """Keep what another driver of the same run had found by this one's time."""
        output, theirs = self.recorder.output, last.recorder.output
        output.values, output.steps, output.cursor = theirs.values, theirs.steps, theirs.cursor
        self.counts = {t: counts for t, counts in last.counts.items() if t <= self.time}
        self.recorder.rewind(self.counts[self.time])
        found = last.recorder.watch.found
        self.recorder.watch.found = np.where(found[:, :1] < self.time, found, [np.inf, 0.0])
        beyond = last.recorder.watch.beyond
        self.recorder.watch.beyond = np.where(beyond[:, :1] < self.time, beyond, [np.inf, 0.0])
        self.stuck = {pole: since for pole, since in last.stuck.items() if since < self.time}
        self.solver.oscillations[:0] = [o for o in last.solver.oscillations if o.time < self.time]
        self.solver.findings |= last.solver.findings
        self.solver.notes += last.solver.notes + last.solver.controllers.messages
        last.solver.controllers.close()

    def culprit(self) -> tuple[str, float]:
        """The name and value of the state that is largest, or first is not a number."""
        values = self.state[self.system.state_indices]
        worst = int(np.argmax(abs(values)))
        return self.system.state_names[worst], float(values[worst])

    def _topology(self) -> Topology:
        log = self.checkpoints
        while True:
            topology = self.system.topology(self.time, log.opened, log.blocked)
            if not self._blocking.blocks(topology, self.state, self.time):
                return topology

    def _enter(self, topology: Topology, first: bool) -> None:
        """Make the jump into its interval. What arrives at an instant does so only once."""
        system, known = self.system, (self._interval, self._initial)
        if same := next((interval for interval in known if interval.fits(topology)), None):
            self._interval = same.under(topology)
        else:
            self._interval = SwitchingInterval(system, topology, *self._speeds)
        if self._interval.matrix is not self._connected:
            self._connected = self._interval.matrix
            meters = self._probes.meters(self._interval)
            self.recorder.output.connect(system.layout, meters, whole=True)
            if self._relays:
                self._relays.connect(self._interval)
        for reinitialise in topology.reinitialisations if first else ():
            elements = self.state[system.elements]
            reinitialise(elements, self._elements_at)
            self.state[system.elements] = elements
        if first and any(topology.discharged & {*own.owners} for own in topology.faults.values()):
            self._take_samples_due()  # a fault's capacitor makes a jump of a quick fall
        self._interval.enter(self.state, discharged=first)

    def _elements_at(self, time: float) -> np.ndarray | None:
        if (states := self.checkpoints.snapshots.get(time)) is None:
            return None
        return states[len(self.system.device_states) :].reshape(-1, 3).copy()

    def _chop_direct_currents(self) -> float:
        """Open the poles whose currents have no zeros but have died. Returns when to look again."""
        equations, patience = self._interval.compiled, OVERDUE / self.system.grid.frequency
        currents = equations.crossing_weights @ self.state[equations.crossing_columns]
        again = math.inf
        for (label, pole), current in zip(self.topology.waiting.items(), currents, strict=True):
            waits = math.floor((self.time - pole.since) / patience + 1e-6)
            again = min(again, instant(pole.since + (waits + 1) * patience))
            if waits:
                self.stuck[label] = pole.since
            if waits and abs(current) < _CHOPPED:
                again = self.checkpoints.opened[label] = self.time
        return again

    def _follow(self, stop: float, progress: Callable[[float], None]) -> int:
        status, snapshots = PAUSED, self.checkpoints.snapshots
        self._piece = min(self._piece, 100 * _FIRST_PIECE)
        while status == PAUSED:
            before, started = self.time, time.perf_counter()
            due = self.checkpoints.time + self._spacing
            status = self.solver.advance(self.state, stop, min(due, before + self._piece))
            while self.checkpoints.time > self.time:  # the solver has gone back
                snapshots.popitem()
            if self._relays and self.time < before:
                self._relays.rewind(self.time)
            if status == PAUSED and self.time >= due:
                self._take_snapshot()
            # Only at times that do not depend on the wall clock, so that a run can be repeated.
            regular = status != PAUSED or self.time >= due
            if regular and self._relays and self._relays.operate_when_due(self.recorder):
                return _OPERATED
            if status == PAUSED:
                speed = max(self.time - before, 0.0) / (time.perf_counter() - started)
                self._piece = min(max(speed * PAUSES.piece, self._piece / 8), 8 * self._piece, stop)
            progress(self.time)
            PAUSES.reached(self.time)
        return status

    def _take_snapshot(self) -> None:
        if self.time not in self.checkpoints.snapshots:
            self.checkpoints.memories[self.time] = self.solver.controllers.save()
            self.checkpoints.snapshots[self.time] = self.state[self.system.state_indices]
        self.counts.setdefault(self.time, self.recorder.variables())

    def _take_samples_due(self) -> None:
        output, equations = self.recorder.output, self._interval.compiled
        state = output.state[: len(self.state)]
        state[:] = self.state
        self._interval.enter(state, discharged=False)
        compiled.field(equations, output.state, self.state.copy(), self.time, DECIDE)
        while output.times[output.cursor] <= self.time:
            record_now(equations, self.recorder, output, *self.solver.steps_in_force())
