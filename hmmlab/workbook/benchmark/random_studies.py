"""A seeded set of studies, with every kind of event and of equipment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from hmmlab import checks
from hmmlab.devices import Arrester, InfiniteBus
from hmmlab.errors import InputError
from hmmlab.files import example
from hmmlab.grid.builtin import builtin
from hmmlab.grid.equipment import Branch
from hmmlab.grid.events import (
    BranchClose,
    BranchTrip,
    Event,
    Fault,
    GeneratorTrip,
    LineFault,
    LoadOutage,
    LoadStep,
    ShuntSwitch,
    SourceChange,
)
from hmmlab.grid.model import Grid
from hmmlab.grid.relays.relay import Relay
from hmmlab.simulation.scenario import Scenario
from hmmlab.workbook.benchmark import public

Item = TypeVar("Item")

_BUILT_IN = "kundur_ibr", "ieee39_ibr", "kundur", "ieee39"
_LARGE, _LARGE_WEIGHT = 100, 0.15  # buses, from which a grid is drawn less often
_DURATION = 5.0  # s
_LARGEST = "activsg2000", "texas-wind"


def _pick(random: Generator, items: Sequence[Item]) -> Item:
    return items[int(random.integers(len(items)))]


def _between(random: Generator, low: float, high: float) -> float:
    return round(float(random.uniform(low, high)), 4)


def _either(random: Generator) -> bool:
    return bool(random.integers(2))


def _line(random: Generator, grid: Grid) -> Branch:
    return _pick(random, [b for b in grid.branches if not b.transformer and b.x > 1e-3])


def _bolted_fault(random: Generator, grid: Grid, at: float) -> list[Event]:
    return [Fault(_pick(random, grid.buses).number, at, _between(random, 0.03, 0.15))]


def _long_fault(random: Generator, grid: Grid, at: float) -> list[Event]:
    """At a generator, and long enough that a machine may slip."""
    return [Fault(_pick(random, grid.generators).bus, at, _between(random, 0.2, 0.5))]


def _partial_fault(random: Generator, grid: Grid, at: float) -> list[Event]:
    bus, duration = _pick(random, grid.buses).number, _between(random, 0.03, 0.2)
    phases = _pick(random, ("a", "bc", "abc"))
    resistances = (0.02, 0.1) if phases == "abc" else (0.0, 0.02, 0.1)
    ground = phases == "a" or _either(random)
    return [Fault(bus, at, duration, _pick(random, resistances), phases, ground)]


def _lasting_unbalance(random: Generator, grid: Grid, at: float) -> list[Event]:
    bus, resistance = _pick(random, grid.buses).number, _between(random, 0.1, 1.0)
    return [Fault(bus, at, _DURATION, resistance, _pick(random, ("a", "bc")))]


def _generator_trip(random: Generator, grid: Grid, at: float) -> list[Event]:
    return [GeneratorTrip(_pick(random, grid.generators).label, at, _either(random))]


def _load_outage(random: Generator, grid: Grid, at: float) -> list[Event]:
    duration = _pick(random, (None, _between(random, 0.05, 1.0)))
    return [LoadOutage(_pick(random, grid.loads).bus, at, duration, _either(random))]


def _branch_trip(random: Generator, grid: Grid, at: float) -> list[Event]:
    duration = _pick(random, (None, _between(random, 0.1, 0.5)))
    return [BranchTrip(_pick(random, grid.branches).label, at, duration)]


def _fault_and_line_trip(random: Generator, grid: Grid, at: float) -> list[Event]:
    line = _line(random, grid)
    duration = _between(random, 0.05, 0.12)
    return [Fault(line.from_bus, at, duration), BranchTrip(line.label, round(at + duration, 4))]


def _line_fault(random: Generator, grid: Grid, at: float) -> list[Event]:
    line, duration = _line(random, grid).label, _between(random, 0.05, 0.12)
    position, phases = _between(random, 0.1, 0.9), _pick(random, ("a", "bc", "abc"))
    return [LineFault(line, at, duration, position, _pick(random, (0.0, 0.02)), phases)]


def _trip_and_close(random: Generator, grid: Grid, at: float) -> list[Event]:
    line = _line(random, grid).label
    return [BranchTrip(line, at), BranchClose(line, round(at + _between(random, 0.2, 2.0), 4))]


def _load_step(random: Generator, grid: Grid, at: float) -> list[Event]:
    size = _between(random, 0.05, 0.5) * grid.base_mva
    return [LoadStep(_pick(random, grid.buses).number, at, size, 0.3 * size)]


def _shunt_switch(random: Generator, grid: Grid, at: float) -> list[Event]:
    mvar = _pick(random, (-1, 1)) * _between(random, 0.05, 0.5) * grid.base_mva
    return [ShuntSwitch(_pick(random, grid.buses).number, at, mvar)]


def _source_change(random: Generator, grid: Grid, at: float) -> list[Event]:
    changes = {
        "voltage": _between(random, 0.8, 1.1),
        "angle": _between(random, -20, 20),
        "frequency": grid.frequency + _between(random, -0.5, 0.5),
    }
    name, ramp = _pick(random, list(changes)), _pick(random, (0.0, 0.5))
    return [SourceChange(_sources(grid)[0], at, ramp=ramp, **{name: changes[name]})]


def _sources(grid: Grid) -> list[str]:
    return [g.label for g in grid.generators if isinstance(g.source, InfiniteBus)]


_KINDS: dict[str, Callable[[Generator, Grid, float], list[Event]]] = {
    "bolted fault": _bolted_fault,
    "generator trip": _generator_trip,
    "load outage": _load_outage,
    "branch trip": _branch_trip,
    "partial fault": _partial_fault,
    "fault and line trip": _fault_and_line_trip,
    "long fault": _long_fault,
    "line fault": _line_fault,
    "trip and close": _trip_and_close,
    "load step": _load_step,
    "shunt switch": _shunt_switch,
    "source change": _source_change,
    "lasting unbalance": _lasting_unbalance,
}


Equipped = tuple[Grid, list[Event]]


def _relays(random: Generator, grid: Grid) -> Equipped:
    """They shed a load on its voltage, another on its frequency, and trip a line on its current."""
    dipping, slowing, line = (
        *(_pick(random, grid.loads).bus for _ in range(2)),
        _line(random, grid),
    )
    shed, delays = [LoadOutage(dipping, 0.0, breaker=True)], random.uniform(0.02, 0.2, 3).round(3)
    hertz, current = grid.frequency - _between(random, 0.02, 0.3), _between(random, 3, 15)
    return grid, [
        Relay("voltage", dipping, _between(random, 0.7, 0.92), None, delays[0], shed),
        Relay("frequency", slowing, hertz, None, delays[1], [LoadStep(slowing, 0.05, -5.0)]),
        Relay("current", line.label, None, current, delays[2], [BranchTrip(line.label, 0.03)]),
    ]


def _motors(random: Generator, grid: Grid) -> Equipped:
    return grid.with_motors(_between(random, 0.1, 0.4)), []


def _cores(random: Generator, grid: Grid) -> Equipped:
    transformers = [branch for branch in grid.branches if branch.transformer]
    for label in dict.fromkeys(_pick(random, transformers).label for _ in transformers[:2]):
        grid = grid.with_saturation(label, knee=_between(random, 1.15, 1.3))
    return grid, []


def _distributed_lines(random: Generator, grid: Grid) -> Equipped:
    return grid.with_distributed_lines(*(_line(random, grid).label for _ in range(3))), []


def _arrester(random: Generator, grid: Grid) -> Equipped:
    arrester = Arrester(_between(random, 1.6, 2.0), 1.0, _between(random, 20, 40))
    bus = _pick(random, [bus for bus in grid.buses if not bus.star])
    return grid.with_component(bus.number, arrester), []


# Every second study has one of these.
_EQUIPMENT = {
    "relays": _relays,
    "motors": _motors,
    "cores": _cores,
    "distributed lines": _distributed_lines,
    "an arrester": _arrester,
}


def own_grids() -> list[Grid]:
    """Those that come with hmmlab: built in, imported, and with an infinite bus."""
    valley = public.quietly_loaded(example("valley.raw"), example("valley.dyr"))
    two_areas = builtin("kundur_ibr")
    machine = two_areas.generators[3]
    stiff = two_areas.without_generator(machine.label).with_generator(
        machine.bus, InfiniteBus(x=0.1), mva=machine.mva, mw=700, v=machine.v
    )
    forming = builtin("ieee39_ibr").with_inverter(33, "forming").with_bandwidth(5000)
    return [*map(builtin, _BUILT_IN), valley, stiff, forming, builtin("synthetic390")]


def every_grid(cases: Path | None) -> list[Grid]:
    """With the public grids that are at hand, but for the largest."""
    grids = own_grids()
    for name in public.FILES:
        with suppress(InputError):
            grids += [public.grid(name, cases)] if name not in _LARGEST else []
    return grids


def random_studies(count: int = 56, seed: int = 0, grids: Sequence[Grid] = ()) -> list[Scenario]:
    """A larger `count` gives the same studies first. None is left out for its outcome."""
    count = checks.integer("count", count, at_least=1)
    seed, grids = checks.integer("seed", seed, at_least=0), grids or own_grids()
    return [_study(number, np.random.default_rng([seed, number]), grids) for number in range(count)]


def _study(number: int, random: Generator, grids: Sequence[Grid]) -> Scenario:
    kind = list(_KINDS)[number % len(_KINDS)]
    grids = [grid for grid in grids if kind != "source change" or _sources(grid)]
    weights = np.array([_LARGE_WEIGHT if len(grid.buses) > _LARGE else 1.0 for grid in grids])
    grid = grids[random.choice(len(grids), p=weights / weights.sum())]
    events = _KINDS[kind](random, grid, _between(random, 0.05, 0.3))
    name = f"{number}: {kind} on {grid.name}"
    if number % 2:
        equipment = list(_EQUIPMENT)[number // 2 % len(_EQUIPMENT)]
        grid, relays = _EQUIPMENT[equipment](random, grid)
        events, name = events + relays, f"{name} with {equipment}"
    return Scenario(grid, events, _DURATION, name)
