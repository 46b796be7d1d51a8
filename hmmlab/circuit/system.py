"""A grid's circuit and devices, laid out in one row."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.assembly import Assembly
from hmmlab.circuit.fleet import Device, Group, grouped, tracing_lock
from hmmlab.circuit.layout import aligned, arrange
from hmmlab.circuit.listed import Listed
from hmmlab.circuit.network import Network
from hmmlab.circuit.sources import source_course
from hmmlab.circuit.steady import steady_state
from hmmlab.circuit.supply import lost_phases
from hmmlab.circuit.switching import Switching
from hmmlab.circuit.topology import Topology
from hmmlab.compile import lanes
from hmmlab.compile.lanes import LANES
from hmmlab.devices import Speed, State, Timer
from hmmlab.devices.injection import Injection
from hmmlab.devices.load import LoadRecovery
from hmmlab.devices.unit import Tap
from hmmlab.errors import InputError
from hmmlab.grid.events import CurrentInjection, Event, SourceChange
from hmmlab.grid.islands import islands
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow.solution import solve_power_flow
from hmmlab.grid.remotes import remote_phasors, site_of
from hmmlab.grid.timetable import Timetable, instant

SEQUENCES = ("alpha", "beta", "zero")
_BEFORE = -1.0  # s; earlier than any event
_HIGHEST_VOLTAGE = 100  # pu; past it a run has diverged


class DeviceState(NamedTuple):
    index: int  # type: ignore[assignment]  # in the row
    device: int
    key: str  # such as "speed" or "exciter.efd"
    field: State


class System:
    """The devices are the grid's generators, then the events' injections, then the loads' own."""

    def __init__(self, grid: Grid, events: Sequence[Event] = ()) -> None:
        if not grid.generators:
            raise InputError(f"grid {grid.name} has no generator")
        self.grid, self.timetable, flow = grid, Timetable(grid, events), solve_power_flow(grid)
        self.network = network = Network(self.timetable, flow.voltage)
        self.circuit, self.omega0 = network.circuit, network.circuit.omega0
        self.injections = [event for event in events if isinstance(event, CurrentInjection)]
        at_rest = Topology(np.ones(len(grid.generators) + len(self.injections), dtype=bool))
        Switching(network, at_rest, {}, _BEFORE).apply()
        self.phasors, currents = steady_state(network, at_rest, flow)
        self._load_devices: dict[int, int] = {}  # by bus
        self._islands: dict[frozenset[int], np.ndarray] = {}
        self.devices = list(self._started(flow.voltage.tolist(), currents.tolist()))
        elements = len(self.circuit.positions)
        # A chopped current rings higher, the less capacitance there is.
        highest = max(_HIGHEST_VOLTAGE, round(3 * (grid.bandwidth or 0) / grid.frequency))
        with tracing_lock:
            self.groups = list(grouped(self.devices, self.omega0))
            self.layout, self.table = arrange(self.groups, len(grid.buses), elements, highest)
        # The node of each device: its bus, unless a breaker stands between.
        self.device_buses = np.array([device.bus for device in self.devices])
        self.device_buses[: len(grid.generators)] = network.terminals
        self.ratings = np.array([device.rating for device in self.devices])
        # Indices in the row: α, β and zero of each element, and α of each device's current.
        alphas = self.layout.pairs + 2 * np.arange(elements)
        self.elements = np.column_stack(
            [alphas, alphas + 1, self.layout.zeros + np.arange(elements)]
        )
        self.ports = np.empty(len(self.devices), dtype=int)
        # Indices among the constants of each device's "in service", which its frame follows.
        self.service_slots = np.empty(len(self.devices), dtype=int)
        for group, row in zip(self.groups, self.table, strict=True):
            self.ports[group.members] = row[lanes.PORTS] + 2 * np.arange(len(group.members))
            stored = len(group.program.constants) + len(group.program.switches)
            self.service_slots[group.members] = row[lanes.CONSTANTS] + group.offsets(stored)[:, 0]
        self.frame_slots = self.service_slots + LANES
        # By group: where each member's (bus, then taps) lie in the row.
        self.inputs = [self._inputs(group) for group in self.groups]
        pairs = zip(self.groups, self.inputs, strict=True)
        self.terminals = np.concatenate([group.in_lanes(own.T) for group, own in pairs])
        self._resting_constants = [group.constants(group.parameters) for group in self.groups]
        ports = self.ports[:, None] + [0, 1]
        feeds = self.elements[self.device_buses, :2].ravel(), ports.ravel(), self.ratings.repeat(2)
        self.assembly = Assembly(self.circuit, self.elements, self.layout.width, Listed(*feeds))

    def _started(self, flow_voltages: list[complex], currents: list[complex]) -> Iterator[Device]:
        grid, voltages = self.grid, self.phasors.tolist()
        for generator, current in zip(grid.generators, currents, strict=True):
            bus, rating = grid.bus_positions[generator.bus], generator.mva / grid.base_mva
            remote = remote_phasors(grid, flow_voltages, generator)
            yield Device.started(
                generator.label, bus, rating, generator.models, self.omega0, voltages[bus], current,
                remote,
            )  # fmt: skip
        for event in self.injections:
            values = {name: float(getattr(event, name)) for name in Injection.parameters}
            models = {"source": Injection(**values)}
            yield Device(f"injection {event.bus}", grid.bus_positions[event.bus], 1.0, 0j, models)
        (current, power), first = grid.load_model, len(grid.generators) + len(self.injections)
        for number, (y, *_) in self.network.loads.items() if current or power else ():
            bus, model = (
                grid.bus_positions[number],
                LoadRecovery(current=current, power=power, g=y.real, b=y.imag),
            )
            self._load_devices[number] = first + len(self._load_devices)
            yield Device.started(
                f"load {number}", bus, 1.0, {"source": model}, self.omega0, voltages[bus], 0j, {}
            )

    def topology(
        self,
        t: float = _BEFORE,
        opened: Mapping[str, float] | None = None,
        blocked: Iterable[int] = (),
    ) -> Topology:
        """Just after `t`, with the poles that have opened and the generators that have blocked."""
        topology = Topology(np.ones(len(self.devices), dtype=bool), blocked=set(blocked))
        switching = Switching(self.network, topology, opened or {}, t)
        switching.apply()
        changes = topology.changes
        changes.update({(device, "@blocked"): 1.0 for device in topology.blocked})
        for bus, taken in switching.loads.items() if self._load_devices else ():
            device, admittances = self._load_devices[bus], self.network.loads[bus]
            topology.in_service[device] = taken is not None
            if taken:
                step = admittances[taken] - admittances[0]
                changes[device, "g"], changes[device, "b"] = step.real, step.imag
        if self._load_devices:  # a load with no grid is an impedance
            lost = lost_phases(self, topology)
            for device in self._load_devices.values():
                topology.in_service[device] &= not lost[self.devices[device].bus].any()
        moves = [
            e for e in self.timetable.events if isinstance(e, SourceChange) and instant(e.at) <= t
        ]
        for label in dict.fromkeys(move.generator for move in moves):
            device = self.grid.generator_index(label)
            own, voltage = (
                [m for m in moves if m.generator == label],
                self.devices[device].initial("v_ref"),
            )
            for name, change in source_course(own, voltage, self.grid.frequency, t).items():
                changes[device, name] += change
        return topology

    def islands(self, parted: frozenset[int]) -> np.ndarray:
        """The island of each bus without the branches at these positions."""
        if parted not in self._islands:
            branches = (b for p, b in enumerate(self.timetable.branches) if p not in parted)
            self._islands[parted] = islands(self.grid, branches)
        return self._islands[parted]

    def timers(self, topology: Topology) -> list[DeviceState]:
        """Those of the inverters that still run."""
        running = (t for t in self._timers if topology.in_service[t.device])
        return [timer for timer in running if timer.device not in topology.blocked]

    @cached_property
    def _timers(self) -> list[DeviceState]:
        return [state for state in self.device_states if isinstance(state.field, Timer)]

    @cached_property
    def watches(self) -> np.ndarray:
        """Where the guards lie in the row that start, stop and end the timers."""
        guards = self.located(lanes.GUARDS, "guards")
        return np.concatenate([own[:, group.program.watching].ravel() for group, own in guards])

    def _inputs(self, group: Group) -> np.ndarray:
        own = self.elements[self.device_buses[group.members], 0]
        taps = (
            [self._tapped(member, tap) for member in group.members] for tap in group.program.taps
        )
        return np.column_stack([own, *taps])

    def _tapped(self, device: int, tap: Tap) -> int:
        site = site_of(self.grid, self.grid.generators[device], tap.role, tap.name)
        if tap.quantity == "speed":
            own = (state for state in self.device_states if state.device == site.machine)
            return next(state.index for state in own if isinstance(state.field, Speed))
        if tap.quantity == "voltage":
            return self.elements[site.bus, 0]
        return self.elements[self.network.meters[site], 0]

    def located(self, column: int, quantities: str) -> Iterator[tuple[Group, np.ndarray]]:
        """Each group, with the index of its program's `quantities` by (member, quantity)."""
        for group, row in zip(self.groups, self.table, strict=True):
            yield group, row[column] + group.offsets(len(getattr(group.program, quantities)))

    @cached_property
    def device_states(self) -> list[DeviceState]:
        """Device by device."""
        found = [
            DeviceState(index, device, state.key, field)
            for group, indices in self.located(lanes.STATES, "states")
            for device, own in zip(group.members.tolist(), indices.tolist(), strict=True)
            for index, state, field in zip(
                own, group.program.states, group.program.fields, strict=True
            )
        ]
        return sorted(found, key=lambda state: state.device)

    @cached_property
    def state_indices(self) -> np.ndarray:
        """Where the states of `state_names` lie in the row."""
        of_devices = np.array([state.index for state in self.device_states], dtype=int)
        return np.concatenate([of_devices, self.elements.ravel()])

    @cached_property
    def state_names(self) -> list[str]:
        names = [f"{self.devices[state.device].label}/{state.key}" for state in self.device_states]
        return names + [f"{name}/{part}" for name in self.circuit.names for part in SEQUENCES]

    def report_indices(self, name: str) -> np.ndarray:
        """Where each device reports `name`; -1 if it does not."""
        found = np.full(len(self.devices), -1)
        for group, indices in self.located(lanes.REPORTS, "reports"):
            if name in group.program.reports:
                found[group.members] = indices[:, list(group.program.reports).index(name)]
        return found

    def at_rest(self) -> np.ndarray:
        """The row at time 0."""
        row = aligned(self.layout.width)
        for group, start in zip(self.groups, self.table[:, lanes.STATES], strict=True):
            members = [self.devices[member] for member in group.members]
            values = [[one.initial(state.key) for one in members] for state in group.program.states]
            flat = group.in_lanes(np.reshape(values, (-1, len(members))))
            row[start : start + len(flat)] = flat
        row[self.elements[:, 0]], row[self.elements[:, 1]] = self.phasors.real, self.phasors.imag
        return row

    def constants(self, topology: Topology) -> np.ndarray:
        """What the kernels read."""
        parts = list(self._resting_constants)
        for position, group in enumerate(self.groups):
            moved = {
                (device, name): change
                for (device, name), change in topology.changes.items()
                if device in group.members
            }
            if moved:
                parameters = dict(group.parameters)
                for (device, name), change in moved.items():
                    key = group.setpoint_key(self.devices[device], name)
                    parameters[key] = parameters[key] + change * (group.members == device)
                parts[position] = group.constants(parameters)
        constants = np.concatenate(parts, out=aligned(sum(map(len, parts))))
        constants[self.service_slots] = topology.in_service
        return constants
