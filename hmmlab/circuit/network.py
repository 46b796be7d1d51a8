"""The circuit of a grid, with all that a study's events will connect to it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hmmlab.circuit.breakers import breakers_of, switched_owners
from hmmlab.circuit.circuit import (
    FIXED,
    FROM_SERIES,
    FROM_SHUNT,
    NO_PORT,
    PORTS_OF_A_BRANCH,
    Circuit,
)
from hmmlab.circuit.compensation import compensated_buses
from hmmlab.circuit.paths import add_paths
from hmmlab.circuit.shunts import Shunt, add_groundings, add_holders, add_shunts, add_terminals
from hmmlab.circuit.stray import stray_of
from hmmlab.circuit.windings import add_series, series_paths
from hmmlab.grid.equipment import Branch
from hmmlab.grid.events import Fault, GeneratorTrip, LineFault, ShuntSwitch
from hmmlab.grid.model import DEFAULT_BANDWIDTH
from hmmlab.grid.remotes import Site, measured_ends
from hmmlab.grid.timetable import Timetable

_LEAK = 1e-4  # of a typical branch's added capacitor: what holds a node that has nothing else
_SHORTEST = 1e-6  # of a typical branch's impedance
_SHORTEST_SECTION = 1e-4  # of a faulted line
_METER_LAG = 1e-3  # s
_ROUNDING = 1e-9  # of a load: what a step that takes all of it leaves


class Network:
    """`voltage` is the power flow's, at which the loads are admittances."""

    def __init__(self, timetable: Timetable, voltage: np.ndarray) -> None:
        self.timetable, self.grid, self._voltage = timetable, timetable.grid, voltage
        grid = self.grid
        self.circuit = Circuit(2 * np.pi * grid.frequency, switched_owners(timetable))
        self.buses = self.circuit.elements([f"bus {bus.number}" for bus in grid.buses])
        self.circuit.xr_floor, self.circuit.compensated = grid.xr_floor, compensated_buses(grid)
        # The fundamental over the bandwidth. A built-in grid has one only for what events add.
        self._events_slowness = grid.frequency / (grid.bandwidth or DEFAULT_BANDWIDTH)
        self.slowness = self._events_slowness if grid.bandwidth else 0.0
        self.stray = None if grid.bandwidth else stray_of(grid)
        sizes = [abs(complex(b.r, b.x)) for b in grid.branches if not b.is_tie]
        self.reactances = np.array(
            [g.source.reactance * grid.base_mva / g.mva for g in grid.generators]
        )
        self._typical = float(np.median(sizes or self.reactances))
        self.leak = _LEAK * self._events_slowness**2 / self._typical
        self.loads: dict[int, list[complex]] = {}  # by bus: its admittance after each step

        self.ends = self._add_branches()
        self._add_loads()
        self.terminals = self._add_generators()
        self._add_switched_shunts()
        if self.stray is None:
            add_holders(self.circuit, self.buses, self.leak)
        else:  # of unit size: a topology scales each to what its bus has lost
            keepers = np.array([self.circuit.owner("keeper", bus.number) for bus in grid.buses])
            add_holders(self.circuit, self.buses, 1.0 * (keepers != FIXED), keepers)
        self.meters = {site: self._add_meter(site) for site in measured_ends(grid)}

    def fault_node(self, number: int) -> int:
        """Where the fault at this position among the events lies."""
        fault = self.timetable.faults[number]
        if isinstance(fault, Fault):
            return self.grid.bus_positions[fault.bus]
        return self.circuit.positions[f"fault {fault.branch}"]

    def _behind_breaker(self, name: str, bus: int) -> int:
        node = int(self.circuit.elements([name])[0])
        self.circuit.joined[node] = bus
        self.circuit.origins[node] = {f"bus {self.grid.buses[bus].number}": (1, 1)}
        return node

    def _add_branches(self) -> np.ndarray:
        """Returns the nodes at their two ends."""
        grid, circuit, branches = self.grid, self.circuit, self.timetable.branches
        at, positions = grid.bus_positions, range(len(branches))
        ends = np.array([(at[b.from_bus], at[b.to_bus]) for b in branches], int).reshape(-1, 2)
        for position in self.timetable.outages:
            self._add_breakers(position, ends[position])
        series = np.array([circuit.owner("series", position) for position in positions], int)
        ports = PORTS_OF_A_BRANCH * np.arange(len(branches))[:, None] + FROM_SERIES + [0, 1]
        own = series_paths(branches, ends, series, ports, _SHORTEST * self._typical)
        stars = {bus.number for bus in grid.buses if bus.star}
        self.currents = add_series(circuit, branches, own, stars, self.slowness)
        shunts = []
        for position, (branch, nodes) in enumerate(zip(branches, ends.tolist(), strict=True)):
            shunts += _charging(branch, position, nodes, circuit.owner("charging", position))
        add_shunts(circuit, shunts, self.slowness)
        for position, numbers in self.timetable.line_faults.items():
            for number in numbers:
                self._add_sections(position, number, ends[position].tolist())
        return ends

    def _add_breakers(self, position: int, ends: np.ndarray) -> None:
        """Puts the branch's own nodes in `ends`."""
        circuit, branch = self.circuit, self.timetable.branches[position]
        # On a built-in grid no capacitor across the branch slows a bare end.
        bare = self.stray is not None and not branch.b
        held = self._events_slowness**2 / branch.x if bare else self.leak
        for end in breakers_of(self.timetable, position).ends:
            number, bus = (branch.from_bus, branch.to_bus)[end], int(ends[end])
            ends[end] = self._behind_breaker(f"end {branch.label} at {number}", bus)
            port = PORTS_OF_A_BRANCH * position + FROM_SHUNT + end
            add_holders(circuit, ends[end], held, circuit.owner("opening", position), port)

    def _add_sections(self, position: int, number: int, ends: list[int]) -> None:
        """The line as two, which take its place while the fault lasts."""
        circuit, line = self.circuit, self.timetable.branches[position]
        fault, owner = self.timetable.faults[number], circuit.owner("sections", number)
        assert isinstance(fault, LineFault)
        near = min(max(fault.position, _SHORTEST_SECTION), 1 - _SHORTEST_SECTION)
        middle = int(circuit.elements([f"fault {line.label}"])[0])
        shares = near, 1 - near
        halves = [replace(line, r=s * line.r, x=s * line.x, b=s * line.b) for s in shares]
        nodes, first = [[ends[0], middle], [middle, ends[1]]], PORTS_OF_A_BRANCH * position
        ports = np.array([[first, NO_PORT], [NO_PORT, first + 1]])
        own = series_paths(halves, np.array(nodes), np.array(owner), ports, 0.0)
        names = own.names[0], f"{own.names[0]} beyond the fault"
        add_paths(circuit, own._replace(names=names), self._events_slowness)
        shunts = _charging(line, position, ends, owner, shares)
        shunts.append(Shunt("", middle, 0.5j * line.b, owner))
        add_shunts(circuit, shunts, self._events_slowness)

        start, stop = (f"end {line.label} at {bus}" for bus in (line.from_bus, line.to_bus))
        before, beyond = circuit.elements(names).tolist()
        circuit.handovers[owner] = {
            middle: {start: (1 - near, 1 - near), stop: (near, near)},
            before: {names[0]: (1, 1), start: (0.5j * halves[1].b, 0)},
            beyond: {names[0]: (1, 1), stop: (-0.5j * halves[0].b, 0)},
        }

    def _add_loads(self) -> None:
        """And the buses' own shunts."""
        grid, circuit, at = self.grid, self.circuit, self.grid.bus_positions
        sizes = abs(self._voltage).tolist()
        stray = np.zeros(len(sizes)) if self.stray is None else self.stray.admittance
        # The stray capacitor's current is taken up by the bus's generator, or else by its load.
        taken_up = -stray
        taken_up[[at[generator.bus] for generator in grid.generators]] = 0
        demands: dict[int, complex] = defaultdict(complex)
        for load in grid.loads:
            demands[load.bus] += load.demand(sizes[at[load.bus]])
        shunts = []
        for node, bus in enumerate(grid.buses):
            if bus.shunt or stray[node]:
                shunts.append(Shunt(f"reactor {bus.number}", node, bus.shunt + stray[node]))
            steps = self.timetable.load_steps.get(bus.number, ())
            if bus.number in demands or steps or taken_up[node]:
                powers = [demands[bus.number]]
                for step in steps:
                    powers.append(_sum(powers[-1], complex(step.mw, step.mvar) / grid.base_mva))
                self.loads[bus.number] = [s.conjugate() / sizes[node] ** 2 for s in powers]
                for taken, y in enumerate(self.loads[bus.number]):
                    owner = circuit.owner("load", bus.number, taken)
                    name = f"load {bus.number}"
                    shunts.append(Shunt(name, node, y, owner, taken_up=taken_up[node]))
        add_shunts(circuit, shunts, self.slowness)

    def _add_generators(self) -> np.ndarray:
        """Returns the node of each."""
        grid, circuit = self.grid, self.circuit
        nodes = np.array([grid.bus_positions[generator.bus] for generator in grid.generators])
        x0 = {
            position: generator.x0 * grid.base_mva / generator.mva
            for position, generator in enumerate(grid.generators)
            if generator.x0 is not None
        }
        names = [f"grounding {grid.generators[position].label}" for position in x0]
        add_groundings(circuit, names, nodes[list(x0)], np.array([*x0.values()]), self.slowness)
        trips = (e for e in self.timetable.events if isinstance(e, GeneratorTrip) and e.breaker)
        breakered = sorted({grid.generator_index(trip.generator) for trip in trips})
        for position in breakered:
            name = f"terminal {grid.generators[position].label}"
            nodes[position] = self._behind_breaker(name, int(nodes[position]))
            add_holders(circuit, nodes[position], self.leak, circuit.owner("leaving", position))
        chosen = list(range(len(nodes))) if self.stray is None else breakered
        kind = "generator" if self.stray is None else "leaving"
        add_terminals(
            circuit,
            [grid.generators[position].label for position in chosen],
            nodes[chosen],
            self.reactances[chosen],
            np.array([circuit.owner(kind, position) for position in chosen], int),
            self._events_slowness,
        )
        for position in breakered if self.stray else ():
            label = grid.generators[position].label
            snubber = circuit.positions[f"snubber {label}"]
            owner = circuit.owner("leaving", position)
            circuit.handovers[owner] = {snubber: {f"terminal {label}": (1, 0)}}
        return nodes

    def _add_switched_shunts(self) -> None:
        grid, circuit, labels = self.grid, self.circuit, self.timetable.labels
        for number, event in enumerate(self.timetable.events):
            if isinstance(event, ShuntSwitch):
                place = grid.bus_positions[event.bus], 1j * event.mvar / grid.base_mva
                shunt = Shunt(f"shunt {labels[number]}", *place, circuit.owner("shunt", number))
                add_shunts(circuit, [shunt], self._events_slowness)
        for number, fault in self.timetable.faults.items():
            if fault.resistance:
                node, plain = self.fault_node(number), isinstance(fault, Fault) and self.stray
                own = node, 1 / fault.resistance + 0j, circuit.owner("fault", number)
                slowness = 0.0 if plain else self._events_slowness
                add_shunts(circuit, [Shunt(f"fault {labels[number]}", *own)], slowness)
                if plain:  # of unit size: an interval scales it to its solver
                    circuit.stamp(node, node, circuit.owner("fault capacitor", number), mass=(1, 1))

    def _add_meter(self, site: Site) -> int:
        """An element that follows the current into one end of a branch, with a short lag."""
        circuit, branch = self.circuit, self.grid.branches[site.branch]
        number, lag = self.grid.buses[site.bus].number, _METER_LAG * circuit.omega0
        port = PORTS_OF_A_BRANCH * site.branch + (number != branch.from_bus)
        stamps = circuit.so_far()
        own = stamps.where(np.isin(stamps.ports, [port + FROM_SERIES, port + FROM_SHUNT]))
        meter = int(circuit.elements([f"meter {branch.label} at {number}"])[0])
        circuit.stamp(meter, meter, mass=(lag, lag), coupling=(complex(-1, lag), -1))
        drawn = 1j * own.mass[0] - own.coupling[0]
        circuit.stamp(meter, own.columns, own.owners, coupling=(drawn, 0))
        return meter


def _charging(
    branch: Branch, position: int, nodes: list[int], owner: int, shares: Sequence[float] = (1, 1)
) -> list[Shunt]:
    """At its two ends. Line shunts and charging are apart, since they ring with each other."""
    shunts, port = [], PORTS_OF_A_BRANCH * position + FROM_SHUNT
    ends = (branch.from_bus, branch.from_shunt), (branch.to_bus, branch.to_shunt)
    for end, (bus, shunt) in enumerate(ends):
        charging = 0.5j * branch.b * shares[end]
        parts = (shunt, charging) if shunt.imag < 0 < branch.b else (shunt + charging,)
        name = f"reactor {branch.label} at {bus}"
        shunts += [Shunt(name, nodes[end], y, owner, port + end) for y in parts if y]
    return shunts


def _sum(power: complex, step: complex) -> complex:
    total, least = power + step, _ROUNDING * abs(step)
    return complex(total.real * (abs(total.real) > least), total.imag * (abs(total.imag) > least))
