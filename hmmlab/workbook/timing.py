"""The one routine that times anything: in CPU time, interleaved, and with its spread."""

from __future__ import annotations

import contextlib
import gc
import operator
import os
import statistics
import sys
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import locket

from hmmlab.compile import cache
from hmmlab.workbook.lockstep import Round, Simulation

Name = TypeVar("Name", bound=Hashable)
Found = TypeVar("Found")

# Set while `alone` is held, so that a child process does not wait for its own parent.
TURN_VARIABLE = "HMMLAB_HAS_TURN"
_SETTLED = 0.05  # of the median: a narrower spread needs no further rounds
_LOADING = 0.01  # of a run's time: less than this spent on loading code does not spoil it


@dataclass(frozen=True)
class Spread:
    """A figure that was measured in several rounds. Arithmetic pairs the rounds one by one."""

    rounds: tuple[float, ...]

    @property
    def median(self) -> float:
        return statistics.median(self.rounds)

    @property
    def low(self) -> float:
        return sorted(self.rounds)[self._outliers]

    @property
    def high(self) -> float:
        return sorted(self.rounds)[-1 - self._outliers]

    @property
    def _outliers(self) -> int:
        """Rounds left out at each end. From five on, the rest hold the true median 9 in 10."""
        return max(len(self.rounds) - 5, 0) // 3

    def __float__(self) -> float:
        return self.median

    def __format__(self, form: str) -> str:
        return format(self.median, form)

    def _paired(self, other: Spread | float, combine: Callable[[Any, Any], float]) -> Spread:
        theirs = other.rounds if isinstance(other, Spread) else [other] * len(self.rounds)
        return Spread(tuple(map(combine, self.rounds, theirs)))

    def __add__(self, other: Spread | float) -> Spread:
        return self._paired(other, operator.add)

    def __sub__(self, other: Spread | float) -> Spread:
        return self._paired(other, operator.sub)

    def __mul__(self, other: Spread | float) -> Spread:
        return self._paired(other, operator.mul)

    def __truediv__(self, other: Spread | float) -> Spread:
        return self._paired(other, operator.truediv)


def side_by_side(
    runs: Mapping[Name, Callable[[], object]],
    least: int = 3,
    most: int = 9,
    budget: float = 2.5,
    clock: Callable[[], float] = time.process_time,
) -> dict[Name, Spread]:
    """The CPU seconds that each run takes. They take turns, so a busy spell hits them all.

    After `least` rounds, more follow up to `most`, until every spread is within 5 % or the runs
    have had `budget` seconds each on average. A run that compiled or loaded code is made again.
    """

    def one_round() -> list[float]:
        return [_undisturbed(partial(_whole, run, clock))[0] for run in runs.values()]

    rounds = _repeated(one_round, least, most, budget * len(runs), clock, shares=False)
    return dict(zip(runs, map(Spread, zip(*rounds, strict=True)), strict=True))


def in_lockstep(
    runs: Mapping[Name, Simulation],
    since: Sequence[float] = (0.0,),
    least: int = 3,
    most: int = 9,
    budget: float = 10.0,
    clock: Callable[[], float] = time.process_time,
) -> list[dict[Name, Spread]]:
    """Like `side_by_side`, for simulations: they take turns within each round, not only between.

    Gives the CPU seconds of stepping alone, from each of the times `since` to the end. Rounds stop
    once each run's share of a round is steady, or after `budget` seconds in all.
    """
    made: list[Round] = []

    def one_round() -> list[float]:
        made.append(_undisturbed(partial(_together, list(runs.values()), clock))[1])
        return made[-1].seconds()

    _repeated(one_round, least, most, budget, clock, shares=True)
    by_run = (zip(*(done.seconds(start) for done in made), strict=True) for start in since)
    return [dict(zip(runs, map(Spread, rounds), strict=True)) for rounds in by_run]


def _whole(run: Callable[[], object], clock: Callable[[], float]) -> tuple[float, None]:
    started = clock()
    run()
    return clock() - started, None


def _together(runs: Sequence[Simulation], clock: Callable[[], float]) -> tuple[float, Round]:
    done = Round(runs, clock).run()
    return min(done.seconds(), default=0.0), done


def _repeated(
    one_round: Callable[[], list[float]],
    least: int,
    most: int,
    budget: float,
    clock: Callable[[], float],
    shares: bool,
) -> list[list[float]]:
    rounds = []
    with alone():
        started = clock()
        for done in range(1, most + 1):
            rounds.append(one_round())
            judged = [[x / sum(row) for x in row] for row in rounds] if shares else rounds
            spreads = map(Spread, zip(*judged, strict=True))
            settled = all(s.high - s.low <= _SETTLED * s.median for s in spreads)
            if done >= least and (settled or clock() - started >= budget):
                break
    return rounds


def _undisturbed(timed: Callable[[], tuple[float, Found]]) -> tuple[float, Found]:
    """With no garbage collection, which would charge a run for others; again if code was loaded."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        loading = cache.Stopwatch.seconds
        found = timed()
        return timed() if cache.Stopwatch.seconds - loading > _LOADING * found[0] else found
    finally:
        if collecting:
            gc.enable()


@contextlib.contextmanager
def alone(say: Callable[[str], None] = lambda text: print(text, file=sys.stderr)) -> Iterator[None]:
    """Wait until no other timed work of this user's hmmlab is running, and keep it waiting."""
    with contextlib.ExitStack() as held:
        if TURN_VARIABLE not in os.environ:
            path = str(cache.folder() / "timed-run.lock")
            try:
                cache.folder().mkdir(parents=True, exist_ok=True)
                held.enter_context(locket.lock_file(path, timeout=0))
            except locket.LockError:
                say("waiting for another hmmlab, so that timed runs do not overlap")
                held.enter_context(locket.lock_file(path))
            except OSError:
                say(f"cannot write {path}: see to it that no other timed run overlaps this one")
            os.environ[TURN_VARIABLE] = "1"
            held.callback(os.environ.pop, TURN_VARIABLE, None)
        yield
