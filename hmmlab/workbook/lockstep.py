"""Carries several simulations through their time together, a few milliseconds of each in turn.

A shared or throttled processor changes its speed within a second, so whole runs that take turns
meet different machines. Runs in lockstep all meet the same one.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hmmlab.simulation.driver import PAUSES

_SLICE = 0.008  # s of wall time: short against a change of speed, long against refilling a cache
_STEADY_FROM = 0.6  # of a stretch


@dataclass(frozen=True)
class Simulation:
    """A call that simulates up to `end`. If that is short of `whole`, it is only a stretch.

    The last part of a stretch then stands for the rest of the run, as is right for a fixed step.
    """

    call: Callable[[], object]
    end: float
    whole: float

    def stands_for(self, time: float) -> float:
        steady = _STEADY_FROM * self.end
        return float(np.interp(time, [0, steady, self.end], [0, steady, self.whole]))


class _Abandoned(BaseException):
    pass


class Round:
    """One pass of all simulations. Each has a thread, and only the one furthest behind runs."""

    def __init__(self, simulations: Sequence[Simulation], clock: Callable[[], float]) -> None:
        self._simulations, self._clock = simulations, clock
        self._turns = [threading.Semaphore(0) for _ in simulations]
        self._handed_back = threading.Semaphore(0)
        self._pauses: list[list[tuple[float, float]]] = [[] for _ in simulations]
        self._progress = dict.fromkeys(range(len(simulations)), -1.0)
        self._failure: BaseException | None = None

    def seconds(self, since: float = 0.0) -> list[float]:
        """What each spent on stepping from the time `since` on: no set-up, and no dataset."""
        found = []
        for simulation, pauses in zip(self._simulations, self._pauses, strict=True):
            times, spent = np.array(pauses).T
            times = np.maximum.accumulate(times)  # a solver may go back
            stretched = np.array([simulation.stands_for(time) for time in times])
            steps = np.diff(times)
            weights = np.divide(np.diff(stretched), steps, np.ones_like(steps), where=steps > 0)
            total = np.append(0, np.cumsum(np.diff(spent) * weights))
            found.append(float(total[-1] - (np.interp(since, stretched, total) if since else 0)))
        return found

    def run(self) -> Round:
        threads = [threading.Thread(target=self._follow, args=[i]) for i in self._progress]
        try:
            for thread in threads:
                thread.start()
            while self._progress and self._failure is None:
                self._turns[min(self._progress, key=self._progress.__getitem__)].release()
                self._handed_back.acquire()
        except BaseException as interruption:
            self._failure = interruption
        for turn, thread in zip(self._turns, threads, strict=True):
            turn.release()
            if thread.is_alive():
                thread.join()
        if self._failure is not None:
            raise self._failure
        return self

    def _follow(self, index: int) -> None:
        simulation, pauses, resumed = self._simulations[index], self._pauses[index], 0.0

        def wait() -> None:
            self._turns[index].acquire()
            if self._failure is not None:
                raise _Abandoned

        def pause(time: float) -> None:
            nonlocal resumed
            pauses.append((time, pauses[-1][1] + self._clock() - resumed if pauses else 0.0))
            self._progress[index] = simulation.stands_for(time) / simulation.whole
            self._handed_back.release()
            wait()
            resumed = self._clock()

        vars(PAUSES).update(piece=_SLICE, reached=pause)
        try:
            wait()
            simulation.call()
        except BaseException as error:
            self._failure = self._failure or error
        finally:
            del self._progress[index]
            self._handed_back.release()
