"""A seeded set of faults, trips and outages on the built-in grids."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from hmmlab import checks
from hmmlab.grid.builtin import builtin
from hmmlab.grid.events import BranchTrip, Event, Fault, GeneratorTrip, LoadOutage
from hmmlab.grid.model import Grid
from hmmlab.studies.scenario import Scenario

Item = TypeVar("Item")

_SMALL_GRIDS = ("kundur_ibr", "ieee39_ibr", "kundur", "ieee39")
_LARGE_GRID, _LARGE_EVERY = "synthetic390", 25
_DURATION = 5.0  # s


def _pick(random: Generator, items: Sequence[Item]) -> Item:
    return items[int(random.integers(len(items)))]


def _between(random: Generator, low: float, high: float) -> float:
    return round(float(random.uniform(low, high)), 4)


def _bolted_fault(random: Generator, grid: Grid, at: float) -> list[Event]:
    return [Fault(_pick(random, grid.buses).number, at, _between(random, 0.03, 0.15))]


def _long_fault(random: Generator, grid: Grid, at: float) -> list[Event]:
    """At a generator, and long enough that a machine may slip."""
    return [Fault(_pick(random, grid.generators).bus, at, _between(random, 0.2, 0.5))]


def _partial_fault(random: Generator, grid: Grid, at: float) -> list[Event]:
    bus, duration = _pick(random, grid.buses).number, _between(random, 0.03, 0.2)
    phases = _pick(random, ("a", "bc", "abc"))
    resistances = (0.02, 0.1) if phases == "abc" else (0.0, 0.02, 0.1)
    return [Fault(bus, at, duration, _pick(random, resistances), phases)]


def _generator_trip(random: Generator, grid: Grid, at: float) -> list[Event]:
    return [GeneratorTrip(_pick(random, grid.generators).label, at)]


def _load_outage(random: Generator, grid: Grid, at: float) -> list[Event]:
    duration = _pick(random, (None, _between(random, 0.05, 1.0)))
    return [LoadOutage(_pick(random, grid.loads).bus, at, duration)]


def _branch_trip(random: Generator, grid: Grid, at: float) -> list[Event]:
    duration = _pick(random, (None, _between(random, 0.1, 0.5)))
    return [BranchTrip(_pick(random, grid.branches).label, at, duration)]


def _fault_and_line_trip(random: Generator, grid: Grid, at: float) -> list[Event]:
    line = _pick(random, [branch for branch in grid.branches if not branch.transformer])
    duration = _between(random, 0.05, 0.12)
    return [Fault(line.from_bus, at, duration), BranchTrip(line.label, round(at + duration, 4))]


# Seven kinds and four grids, so that every pairing comes up in 28 studies.
_KINDS: dict[str, Callable[[Generator, Grid, float], list[Event]]] = {
    "bolted fault": _bolted_fault,
    "generator trip": _generator_trip,
    "load outage": _load_outage,
    "branch trip": _branch_trip,
    "partial fault": _partial_fault,
    "fault and line trip": _fault_and_line_trip,
    "long fault": _long_fault,
}


def random_studies(count: int = 56, seed: int = 0) -> list[Scenario]:
    """A larger `count` gives the same studies first. None is left out for its outcome."""
    count = checks.integer("count", count, at_least=1)
    seed = checks.integer("seed", seed, at_least=0)
    return [_study(number, np.random.default_rng([seed, number])) for number in range(count)]


def _study(number: int, random: Generator) -> Scenario:
    large = (number + 1) % _LARGE_EVERY == 0
    grid = builtin(_LARGE_GRID if large else _SMALL_GRIDS[number % len(_SMALL_GRIDS)])
    kind = list(_KINDS)[number % len(_KINDS)]
    events = _KINDS[kind](random, grid, _between(random, 0.05, 0.3))
    return Scenario(grid, events, _DURATION, f"{number}: {kind} on {grid.name}")
