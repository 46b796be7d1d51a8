"""What is switched, as a function of the time, the events and the poles that have opened."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from hmmlab.circuit.breakers import breakers_of, phase_by_phase
from hmmlab.circuit.circuit import FIXED
from hmmlab.circuit.network import Network
from hmmlab.circuit.topology import ALL_PHASES, GROUND, PHASES, Contact, Current, Topology
from hmmlab.grid.events import (
    CurrentInjection,
    Fault,
    GeneratorTrip,
    LineFault,
    LoadOutage,
    SetpointStep,
    ShuntSwitch,
)
from hmmlab.grid.timetable import Outage, end_of, instant


class Switching:
    """Fills in a topology as it is just after `t`."""

    def __init__(
        self, network: Network, topology: Topology, opened: Mapping[str, float], t: float
    ) -> None:
        self.network, self.topology, self.t = network, topology, t
        self.timetable, self.circuit, self.grid = network.timetable, network.circuit, network.grid
        self.opened = {label: time for label, time in opened.items() if time <= t}
        self.loads: dict[int, int | None] = {}  # by bus: the steps taken, or None if it is out

    def apply(self) -> None:
        timetable, events = self.timetable, self.timetable.events
        leaving = [self._branch(position) for position in timetable.outages]
        self._keep_capacitance(
            [p for p, gone in zip(timetable.outages, leaving, strict=True) if gone]
        )
        outages = [(n, e) for n, e in enumerate(events) if isinstance(e, LoadOutage)]
        for bus in dict.fromkeys([*timetable.load_steps, *(event.bus for _, event in outages)]):
            self._load(bus, [(n, event) for n, event in outages if event.bus == bus])
        trips = defaultdict(list)
        for number, event in enumerate(events):
            if isinstance(event, GeneratorTrip):
                trips[self.grid.generator_index(event.generator)].append((number, event))
            if self.t < instant(event.at):
                continue
            match event:
                case Fault():
                    self._bus_fault(number, event)
                case ShuntSwitch():
                    self._connect("shunt", number, at=event.at, discharged=True)
                    self.topology.intact = False
                case SetpointStep():
                    generator = self.grid.generator_index(event.generator)
                    self.topology.changes[generator, event.name] += event.change
        for position, own in trips.items():
            self._generator(position, own)
        injections = [event for event in events if isinstance(event, CurrentInjection)]
        for device, event in enumerate(injections, start=len(self.grid.generators)):
            self.topology.in_service[device] = instant(event.at) <= self.t

    def _connect(
        self,
        *key: Hashable,
        phases: np.ndarray = ALL_PHASES,
        at: float = math.inf,
        discharged: bool = False,
    ) -> int:
        owner, topology = self.circuit.owner(*key), self.topology
        if owner != FIXED and phases.any():
            topology.present[owner] = 1.0
            if (phases != ALL_PHASES).any():
                topology.partial[owner] = phases
                inner = self.circuit.inner.get(owner, ())
                topology.contacts += [Contact(element, ALL_PHASES - phases) for element in inner]
            if instant(at) == self.t:
                topology.arriving.add(owner)
                topology.discharged |= {owner} if discharged else set()
        return owner

    def _touch(self, element: int, phases: np.ndarray, other: int = GROUND) -> Current:
        self.topology.contacts.append(Contact(element, phases, other))
        return Current(element, contact=len(self.topology.contacts) - 1)

    def _closed(self, name: str, phases: Iterable[str] = PHASES) -> np.ndarray:
        """1 for each pole of this breaker that has not opened."""
        return np.array([p in phases and f"{name}/{p}" not in self.opened for p in PHASES], float)

    def _last_pole(self, names: Iterable[str]) -> float:
        """When these breakers were all open; infinite if they are not."""
        return max(self.opened.get(f"{name}/{p}", math.inf) for name in names for p in PHASES)

    def _wait(self, name: str, closed: np.ndarray, current: Current) -> None:
        for phase in np.flatnonzero(closed).tolist():
            self.topology.waiting[f"{name}/{PHASES[phase]}"] = current, phase

    def _fault(self, number: int, closed: np.ndarray) -> Current:
        fault, node = self.timetable.faults[number], self.network.fault_node(number)
        phases = np.diag(closed) - (0 if fault.ground else np.outer(closed, closed) / closed.sum())
        if fault.resistance:
            owners = (
                self._connect(part, number, phases=phases, at=fault.at, discharged=True)
                for part in ("fault", "fault capacitor")
            )
            current = Current(node, tuple(owners))
        else:
            current = self._touch(node, phases)
        self.topology.faults[number], self.topology.intact = current, False
        return current

    def _bus_fault(self, number: int, fault: Fault) -> None:
        name = f"fault {self.timetable.labels[number]}"
        if (closed := self._closed(name, fault.phases)).any():
            current = self._fault(number, closed)
            if self.t >= end_of(fault):
                self._wait(name, closed, current)

    def _pole_names(self, position: int, outage: Outage) -> dict[int | None, str]:
        """By end, or None for the series path. The one that `branch_current` sees is plain."""
        branch, breakers = self.timetable.branches[position], breakers_of(self.timetable, position)
        plain, buses = f"branch {branch.label}{outage.suffix}", (branch.from_bus, branch.to_bus)
        names: dict[int | None, str] = {end: f"{plain} at {buses[end]}" for end in breakers.ends}
        return names | {None if breakers.series else breakers.ends[-1]: plain}

    def _parted_at(self, position: int, outage: Outage) -> float:
        if outage.opens == -math.inf:
            return outage.opens
        return self._last_pole(self._pole_names(position, outage).values())

    def _branch(self, position: int) -> bool:
        """Returns whether it is open, or ordered to."""
        topology, t, outages = self.topology, self.t, self.timetable.outages[position]
        breakers, ends = breakers_of(self.timetable, position), self.network.ends[position].tolist()
        outage = next((one for one in outages if one.opens <= t < one.closes), None)
        if (outage is None) == (outages[0].opens == -math.inf) or (outage and outage.opens >= 0):
            topology.intact = False
        if outage and self._parted_at(position, outage) <= t:
            topology.parted.add(position)
            if not breakers.stays:
                return True
        for ended in (one for one in outages if one.closes == t and not breakers.stays):
            if (since := self._parted_at(position, ended)) <= t:
                topology.reclosing[position] = since
        names = self._pole_names(position, outage) if outage else {}
        currents: dict[int | None, Current] = {}
        closed = {end: self._closed(names.get(end, "")) for end in (*breakers.ends, None)}
        for end in breakers.ends:
            bus = self.circuit.joined[ends[end]]
            currents[end] = self._touch(ends[end], np.diag(closed[end]), bus)
        if not self._line_fault(position):
            # With no nodes of its own, nothing else says that it comes discharged.
            comes = t if position in topology.reclosing and not breakers.ends else math.inf
            self._connect(
                "series", position, phases=np.diag(closed[None]), at=comes, discharged=True
            )
            self._connect("charging", position)
        if breakers.series:
            label = self.timetable.branches[position].label
            currents[None] = Current(self.circuit.positions[f"branch {label}"])
        for place, name in names.items():
            self._wait(name, closed[place], currents[place])
        if outage:
            self._connect("opening", position)
            cut = ~np.all(list(closed.values()), axis=0)
            mixing = not phase_by_phase(self.timetable.branches[position])
            topology.cut_branches[position] = cut | (mixing and cut.any())
        return outage is not None

    def _line_fault(self, position: int) -> bool:
        """One lasts until its time is up and its line has been open."""
        outages = self.timetable.outages[position]
        cleared = max(
            [one.closes for one in outages if self._parted_at(position, one) <= self.t], default=0
        )
        for number in self.timetable.line_faults.get(position, ()):
            fault = self.timetable.faults[number]
            assert isinstance(fault, LineFault)
            if instant(fault.at) <= self.t and (self.t < end_of(fault) or cleared <= end_of(fault)):
                self._connect("sections", number, at=fault.at)
                self._fault(number, self._closed("", fault.phases))
                return True
        return False

    def _keep_capacitance(self, leaving: list[int]) -> None:
        """A built-in grid's bus that loses its charging gets stray capacitance in its place."""
        stray, branches = self.network.stray, self.timetable.branches
        numbers = {bus for p in leaving for bus in (branches[p].from_bus, branches[p].to_bus)}
        for number in numbers if stray else ():
            bus = self.grid.bus_positions[number]
            staying = (b for p, b in enumerate(branches) if p not in leaving)
            left = sum(b.b / 2 for b in staying if number in (b.from_bus, b.to_bus))
            assert stray is not None
            if (lacking := stray.least[bus] - left - self.grid.buses[bus].shunt.imag) > 0:
                self.topology.present[self.circuit.owner("keeper", number)] = lacking

    def _load(self, bus: int, outages: list[tuple[int, LoadOutage]]) -> None:
        taken = sum(instant(s.at) <= self.t for s in self.timetable.load_steps.get(bus, ()))
        closed, names = np.ones(3), []
        for number, outage in outages:
            if instant(outage.at) <= self.t < end_of(outage):
                names.append(f"load {self.timetable.labels[number]}")
                closed *= self._closed(names[-1]) * outage.breaker
        owner = self._connect("load", bus, taken, phases=np.diag(closed))
        for name in names:
            self._wait(name, closed, Current(self.grid.bus_positions[bus], (owner,)))
        self.loads[bus] = taken if closed.all() else None
        self.topology.intact &= not (taken or names)

    def _generator(self, position: int, trips: list[tuple[int, GeneratorTrip]]) -> None:
        topology, node = self.topology, int(self.network.terminals[position])
        begun = [(number, trip) for number, trip in trips if instant(trip.at) <= self.t]
        gone = min([instant(trip.at) for _, trip in begun if not trip.breaker], default=math.inf)
        name = f"generator {self.grid.generators[position].label}"
        topology.intact &= not begun
        if (gone := min(gone, self._last_pole([name]))) <= self.t:
            topology.in_service[position], topology.left[position] = False, gone
            return
        self._connect("generator", position)
        if node in self.circuit.joined:
            closed = self._closed(name)
            current = self._touch(node, np.diag(closed), self.circuit.joined[node])
            if not closed.all():
                topology.cut_generators.add(position)
            if begun:
                self._connect("leaving", position, at=min(trip.at for _, trip in begun))
                self._wait(name, closed, current)
