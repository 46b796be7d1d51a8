"""Where a branch's poles stand, and which parts of a circuit a study's events switch."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import NamedTuple

from hmmlab.grid.equipment import Branch
from hmmlab.grid.events import GeneratorTrip, LoadOutage, ShuntSwitch
from hmmlab.grid.timetable import Timetable


class Breakers(NamedTuple):
    """A pole at an end parts the branch's own node from the bus."""

    ends: tuple[int, ...]  # 0 for the from end, 1 for the to end
    series: bool  # in the series path too; the only one that a branch without shunts needs
    stays: bool  # a transformer's leg, which its star keeps alive


def breakers_of(timetable: Timetable, position: int) -> Breakers:
    branch, grid = timetable.branches[position], timetable.grid
    if grid.buses[grid.bus_positions[branch.to_bus]].star:
        return Breakers((0,), series=False, stays=True)
    series = phase_by_phase(branch) and branch.x >= 0 and position not in timetable.line_faults
    shunted = branch.b or branch.from_shunt or branch.to_shunt
    return Breakers((0, 1) if shunted or not series else (), series, stays=False)


def phase_by_phase(branch: Branch) -> bool:
    """Whether each phase at one end leads to the same phase at the other, and to no more."""
    grounded = branch.from_winding == branch.to_winding == "grounded-wye"
    return grounded and not branch.shift and not branch.clock and branch.delta_leg is None


def switched_owners(timetable: Timetable) -> Iterator[tuple[Hashable, ...]]:
    grid = timetable.grid
    for position in timetable.outages:
        branch = timetable.branches[position]
        yield "opening", position
        if not breakers_of(timetable, position).stays:
            yield from (("series", position), ("charging", position))
        yield from (("keeper", bus) for bus in (branch.from_bus, branch.to_bus))
    for number in timetable.faults:
        yield from (("fault", number), ("fault capacitor", number), ("sections", number))
    for bus, steps in timetable.load_steps.items():
        yield from (("load", bus, taken) for taken in range(len(steps) + 1))
    for number, event in enumerate(timetable.events):
        if isinstance(event, LoadOutage):
            yield "load", event.bus, 0
        elif isinstance(event, ShuntSwitch):
            yield "shunt", number
        elif isinstance(event, GeneratorTrip):
            position = grid.generator_index(event.generator)
            yield from (("generator", position), ("leaving", position))
