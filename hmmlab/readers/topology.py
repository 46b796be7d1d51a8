"""Make a case solvable: a slack for each island, one voltage for each plant, phases that fit."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import compress

from hmmlab.grid.equipment import Generator
from hmmlab.grid.islands import islands, levels, live_buses, spare_buses
from hmmlab.grid.vector_groups import HOUR, signed
from hmmlab.readers.case import ISOLATED_BUS, UNEQUIPPED, BranchEntry, CaseData, GeneratorEntry
from hmmlab.readers.records import Place


def make_solvable(case: CaseData) -> None:
    if not case.buses:
        raise Place(case.file, 1).error("the case has no buses")
    if not any(bus.slack for bus in case.buses.values()):
        raise min(case.bus_places.values()).error("the bus data have no swing bus (type 3)")
    island_of = dict(zip(case.buses, islands(case.grid()).tolist(), strict=True))
    _energize(case, island_of)
    _name_circuits(case)
    _regulate(case, island_of)


def _name_circuits(case: CaseData) -> None:
    """Give each branch a label of its own. Those in service have the first choice."""
    seen: Counter[tuple[frozenset[int], str]] = Counter()
    for entry in sorted(case.branches, key=lambda entry: not entry.closed):
        branch = entry.branch
        key = frozenset((branch.from_bus, branch.to_bus)), branch.circuit
        seen[key] += 1
        if seen[key] > 1:
            entry.branch = replace(branch, circuit=f"{branch.circuit}_{seen[key]}")
            text = "repeated branches are kept, with a new circuit ID"
            case.findings.change(text, entry.branch.label)
        if not entry.closed:
            text = "branches out of service stay open until a BranchClose"
            case.findings.assume(text, entry.branch.label)


def _energize(case: CaseData, island_of: dict[int, int]) -> None:
    """Give a slack to each island with a generator. Leave out what no switching could energise."""
    note = case.findings.change
    live = {island_of[bus.number] for bus in case.buses.values() if bus.slack}
    for entry in sorted(case.generators, key=lambda entry: -entry.generator.p):
        if island_of[number := entry.generator.bus] not in live:
            live.add(island_of[number])
            case.buses[number] = replace(case.buses[number], slack=True)
            note("an island with no swing bus gets one at its largest generator", f"bus {number}")

    joined = {end for branch in case.grid().branches for end in (branch.from_bus, branch.to_bus)}
    generating = {entry.generator.bus for entry in case.generators}
    for number, bus in list(case.buses.items()):
        if bus.slack and number not in generating:
            source = Generator(number, "SW", 0.0, case.base_mva, UNEQUIPPED, v=bus.voltage)
            if number in joined or number in case.loads or len(live) == 1:
                case.generators.append(GeneratorEntry(source, case.bus_places[number]))
                note("a swing bus with no generator in service gets one", source.label)
            else:
                del case.buses[number]
                live.remove(island_of[number])
                note("swing buses with nothing connected are left out", number)
    _drop_loose_branches(case)
    grid = case.grid()
    for bus in compress(grid.buses, ~live_buses(grid) & ~spare_buses(grid)):
        del case.buses[bus.number]
        case.loads.pop(bus.number, None)
        if case.bus_types[bus.number] == ISOLATED_BUS:
            case.findings.assume("buses marked as isolated play no part", bus.number)
        else:
            note("buses that no generator reaches are left out, with all that is there", bus.number)
    _drop_loose_branches(case)


def _drop_loose_branches(case: CaseData) -> None:
    entries, case.branches = case.branches, []
    for entry in entries:
        if entry.branch.from_bus in case.buses and entry.branch.to_bus in case.buses:
            case.branches.append(entry)
        elif not entry.closed:
            text = "branches out of service that end at a bus which is left out play no part"
            case.findings.assume(text, entry.branch.label)


def _regulate(case: CaseData, island_of: dict[int, int]) -> None:
    """Where generators disagree the last one counts, as in MATPOWER. Tied buses are one."""
    note, grid = case.findings.change, case.grid()
    tied = islands(grid, (branch for branch in grid.branches if branch.is_tie))
    node = dict(zip(case.buses, tied.tolist(), strict=True))
    regulating = [entry for entry in case.generators if entry.generator.v is not None]
    leads = {entry.generator.bus: entry.generator for entry in regulating}
    targets, setpoints = {}, {}
    for bus, lead in leads.items():
        target = lead.regulated_bus or bus
        reached = target in case.buses and island_of[target] == island_of[bus]
        if target != bus and (not reached or case.buses[target].slack or case.buses[bus].slack):
            text = "plants that cannot regulate their remote bus hold their own bus's voltage"
            note(text, f"bus {bus}")
            target = bus
        targets[bus], setpoints[node[target]] = target, lead.v

    for position, entry in enumerate(case.generators):
        old = entry.generator
        if old.v is None:
            continue
        target, lead = targets[old.bus], leads[old.bus]
        if old.v != setpoints[node[target]] or (old.regulated_bus or old.bus) != (
            lead.regulated_bus or old.bus
        ):
            note(
                "generators that disagree on a bus's voltage follow the last in the file", old.label
            )
        remote = None if target == old.bus else target
        new = replace(old, v=setpoints[node[target]], regulated_bus=remote, q_share=lead.q_share)
        case.generators[position] = replace(entry, generator=new)


def turn_by_clock_numbers(case: CaseData) -> None:
    if not any(entry.lacking_hours for entry in case.branches):
        return
    hours = _hours_ahead(case)
    for number, bus in case.buses.items():
        case.buses[number] = replace(bus, angle=bus.angle + HOUR * hours[number])
    for entry in case.branches:
        branch = entry.branch
        if turn := signed(hours[branch.from_bus] - hours[branch.to_bus]):
            entry.branch = replace(branch, shift=branch.shift + HOUR * turn)
            case.findings.assume(
                "a clock number that the file's angle lacks is added to it, and the angles of the "
                "buses behind turn with it",
                f"{branch.label} ({HOUR * turn:+g}°)",
            )


def _hours_ahead(case: CaseData) -> dict[int, int]:
    """Of each bus. A turn that does not cancel around a loop would drive a current: it goes."""
    grid = case.grid()
    binding = [entry for entry in case.branches if _binds(entry)]
    while True:
        zones = islands(grid, (entry.branch for entry in binding if not entry.lacking_hours))
        zone = dict(zip(case.buses, zones.tolist(), strict=True))
        turning = [entry for entry in binding if entry.lacking_hours]
        drops = [(zone[e.branch.from_bus], zone[e.branch.to_bus], e.lacking_hours) for e in turning]
        level = levels((zone[b.number] for b in sorted(grid.buses, key=lambda b: -b.slack)), drops)
        clashing = [
            entry
            for entry, (first, second, drop) in zip(turning, drops, strict=True)
            if (level[first] - level[second] - drop) % 12
        ]
        if not clashing:
            return {number: signed(round(level[zone[number]])) for number in case.buses}
        for entry in clashing:
            entry.branch, entry.lacking_hours = replace(entry.branch, clock=None), 0
            case.findings.change(
                "clock numbers that the file's angles lack, and that do not cancel around a loop, "
                "are left out so that the power flow stays the file's",
                entry.branch.label,
            )


def _binds(entry: BranchEntry) -> bool:
    """A spare transformer of unknown clock number is taken to fit the buses that it would join."""
    return entry.closed or not entry.branch.transformer or entry.branch.clock is not None
