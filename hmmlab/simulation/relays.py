"""Runs a study's relays on samples of its waveforms, as numerical relays work.

They add nothing to the equations. They are read in batches, so a run goes a little past an
operation, and then back to the snapshot before it.
"""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.grid.events import instant
from hmmlab.grid.relays.frequency import Frequency
from hmmlab.grid.relays.measurement import MEMORY, SAMPLES, Measurement
from hmmlab.grid.relays.relay import Relay
from hmmlab.grid.schedule import Schedule
from hmmlab.results.channels import Channels
from hmmlab.results.selection import require_room
from hmmlab.solvers.recorder import Recorder, record_now

# A batch is read after so many steps times the state vector's length, or so many samples: enough to
# outweigh the cost of a reading.
_BATCH_WORK, _BATCH_SAMPLES = 1e6, 5000


class Relays:
    """Those of `schedule` that have yet to operate, if they are `armed`, from `start` to `end`.

    It also measures the frequency of some `buses`, for the result.
    """

    def __init__(
        self, schedule: Schedule, armed: bool, buses: Sequence[int], start: float, end: float
    ) -> None:
        grid, self.operated = schedule.grid, dict(schedule.operated)
        self._earlier, self._acting = schedule.operated, True
        self._relays = schedule.of(Relay, possible=True) if armed else {}
        self._start, self._end, self._rate = start, end, SAMPLES * grid.frequency
        places: dict[type[Measurement], dict[Any, None]] = defaultdict(dict)
        for relay in self._relays.values():
            places[relay.measurement][relay.where] = None
        self._measurements = [kind(grid, list(own)) for kind, own in places.items()]
        relays = list(self._relays.values())
        self._kinds = np.array([[*places].index(r.measurement) for r in relays], int)
        self._places = np.array([[*places[r.measurement]].index(r.where) for r in relays], int)
        limits = [(r.below, r.above, r.delay) for r in relays]
        self._below, self._above, self._delays = np.array(limits, float).reshape(-1, 3).T
        self._frequency = Frequency(grid, buses)
        # From here on the samples decide what happens after `start`.
        self.memory = max(start - self._delays.max(initial=0) - (MEMORY + 2) / self._rate, 0.0)
        first = math.floor(self.memory * self._rate) - MEMORY
        self._count, self._first = math.ceil(end * self._rate) - first, first
        self._samples = np.zeros(0)
        # After each batch: the next sample, and since when each relay has been past its limit.
        self._batches = [(MEMORY, np.full(len(relays), np.inf))]
        self._steps = 0
        self.interruption = math.inf  # the first consequence that the run has yet to follow
        self.past_at_first: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._relays or self._frequency.places)

    def attach(
        self, initial: SwitchingInterval, steady: np.ndarray, recorder: Recorder, time: float
    ) -> None:
        """Take samples of another system, or by another recorder, from `time` on."""
        system, wanted = initial.system, defaultdict[str, dict[Any, None]](dict)
        signals = [own.signals() for own in (*self._measurements, self._frequency)]
        for name, labels in (signal for own in signals for signal in own.items()):
            wanted[name] |= dict.fromkeys(labels)
        self._channels = Channels(system, {name: list(own) for name, own in wanted.items()})
        self._columns = [
            [self._channels.columns_of(*one) for one in own.items()] for own in signals
        ]
        require_room(self._count, self._channels.width)
        self._times = np.arange(self._first, self._first + self._count) / self._rate
        self._sampler = sampler = recorder.measurement = self._channels.sampler(self._times)
        if not len(self._samples):
            self._samples = sampler.values
            self._samples[: self._times.searchsorted(time)] = np.nan
            self.connect(initial)
            while not time and sampler.times[sampler.cursor] < 0:  # the grid was steady before
                turned = system.phasors * np.exp(1j * system.omega0 * self._times[sampler.cursor])
                sampler.state[: len(steady)] = steady
                sampler.state[system.elements[:, :2]] = turned.view(float).reshape(-1, 2)
                record_now(initial.compiled, recorder, sampler, np.nan, np.nan)
        sampler.values, sampler.cursor = self._samples, int(self._times.searchsorted(time))
        self.rewind(time)
        self.interruption = math.inf
        armed = system.schedule.of(Relay)
        self._armed = np.array([armed[x].at if x in armed else np.inf for x in self._relays])

    def connect(self, interval: SwitchingInterval) -> None:
        self._sampler.connect(interval.system.layout, self._channels.probes.meters(interval))

    def rewind(self, time: float) -> None:
        """Forget what was concluded from the samples after `time`."""
        while self._batches[-1][0] > max(int(self._times.searchsorted(time)), MEMORY):
            self._batches.pop()

    def operate_when_due(self, recorder: Recorder) -> bool:
        """`operate`, once there is a batch to read."""
        steps = recorder.micro_steps + recorder.macro_steps
        samples = self._sampler.cursor - self._batches[-1][0]
        work = abs(steps - self._steps) * len(self._sampler.state)
        few = work < _BATCH_WORK and samples < _BATCH_SAMPLES
        if few or recorder.time <= self._start or not self._acting:
            return False
        self._steps = steps
        return self.operate()

    def operate(self) -> bool:
        """Read the new samples into `operated`, up to the first of their consequences."""
        (first, since), last = self._batches[-1], self._sampler.cursor
        if last <= first or not self._relays or self.interruption < math.inf:
            return self.interruption < math.inf
        times = self._times[first:last, None]
        waiting = np.array([label not in self.operated for label in self._relays])
        past = np.zeros((len(times), len(waiting)), dtype=bool)
        for kind, own in enumerate(self._kinds == np.arange(len(self._measurements))[:, None]):
            own &= waiting
            if own.any() and (
                np.isfinite(since[own]).any() or self._may_pass(kind, own, first, last)
            ):
                past[:, own] = self._past(kind, own, self._samples[first - MEMORY : last])
        live = np.flatnonzero(past.any(axis=0))
        past = past[:, live] & (times >= self._armed[live])
        if times[0] == 0:
            self.past_at_first = [[*self._relays][relay] for relay in live[past[0]]]
        # Each sample's spell past the limit began at the sample after the last one within it.
        began = np.maximum.accumulate(np.where(past, -np.inf, times + 1 / self._rate), axis=0)
        began = np.maximum(began, np.minimum(since[live], times[0]))
        due = np.maximum(began + self._delays[live], self._start)
        due = np.where(past & (due < times + (1 - 1e-6) / self._rate), due, np.inf).min(axis=0)
        labels = list(self._relays)
        for time, relay in sorted(zip(map(instant, due.tolist()), live.tolist(), strict=True)):
            if time <= min(self.interruption, self._end):
                self.operated[labels[relay]] = time
                starts = (time + event.at for event in self._relays[labels[relay]].then)
                self.interruption = min([self.interruption, *map(instant, starts)])
        if self.interruption == math.inf:
            since = np.full(len(labels), np.inf)
            since[live] = np.where(past[-1], began[-1], np.inf)
            self._batches.append((last, since))
        return self.interruption < math.inf

    @property
    def last_action(self) -> float:
        """When a relay that sets something off last operated in this run; -inf if none has."""
        return max(self._actions().values(), default=-math.inf)

    def for_another_run(self) -> Relays:
        """A copy that only takes samples, of a run that repeats these operations."""
        other = copy.copy(self)
        other.operated, other._acting = dict(self._earlier), False
        other._samples, other._batches = self._samples.copy(), self._batches[:1]
        return other

    def disagreement(self, other: Relays, end: float) -> str:
        """Of those `for_another_run` that has come to `end`. One sample's delay is one too."""
        while other.operate():
            other.interruption = math.inf
        ours, theirs = self._actions(), other._actions()
        for label, _ in sorted([*ours.items(), *theirs.items()], key=lambda item: item[1]):
            first, second = ours.get(label, math.inf), theirs.get(label, math.inf)
            if first != second and min(first, second) + 2 / self._rate < end:
                when = [f"at {t:.4f} s" if t < math.inf else "never" for t in (second, first)]
                return f"has relay {label} operate {when[0]}, and this one {when[1]}"
        return ""

    def _actions(self) -> dict[str, float]:
        own = (label for label in self.operated if label not in self._earlier)
        return {label: self.operated[label] for label in own if self._relays[label].then}

    def frequencies(self, times: np.ndarray) -> np.ndarray:
        """Of the `buses`, by (time, bus)."""
        last = max(self._sampler.cursor, MEMORY + 1)
        hertz = self._extremes(len(self._measurements), self._samples[:last])[0]
        return np.transpose([np.interp(times, self._times[MEMORY:last], own) for own in hertz.T])

    def _may_pass(self, kind: int, relays: np.ndarray, first: int, last: int) -> bool:
        """A spell that outlasts its delay must show at one of a few instants that far apart."""
        stride, window = int(self._delays[relays].min() * self._rate), np.arange(-MEMORY, 1)
        if stride < 2 * len(window):
            return True
        instants = np.append(np.arange(first, last, stride), last - 1)
        samples = self._samples[(instants[:, None] + window).ravel()]
        return bool(self._past(kind, relays, samples)[:: len(window)].any())

    def _past(self, kind: int, relays: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """By (time, relay): whether it is past a limit."""
        low, high = (own[:, self._places[relays]] for own in self._extremes(kind, samples))
        return (low < self._below[relays]) | (high > self._above[relays])

    def _extremes(self, kind: int, samples: np.ndarray) -> tuple[np.ndarray, ...]:
        """From the sample after the first `MEMORY` on."""
        # Single precision is finer than any instrument transformer, and twice as quick.
        signals = (
            np.array([_columns(samples, own) for own in columns.T], np.float32)
            for columns in self._columns[kind]
        )
        found = [*self._measurements, self._frequency][kind].extremes(*signals)
        return tuple(values[MEMORY - len(samples) :] for values in found)


def _columns(samples: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """As a view where they are evenly spaced, which they mostly are."""
    evenly = len(columns) > 1 and (np.diff(columns) == 3).all()
    return samples[:, columns[0] : columns[-1] + 1 : 3] if evenly else samples.take(columns, 1)
