"""A study's circuit and devices, laid out in one state vector."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, repeat
from numbers import Number
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.assembly import Assembly
from hmmlab.circuit.components import build_network
from hmmlab.circuit.groups import Group, grouped, tracing_lock
from hmmlab.circuit.layout import FROM_PHASES, aligned, arrange
from hmmlab.circuit.steady import steady_state
from hmmlab.circuit.switching import Switching
from hmmlab.circuit.topology import Topology
from hmmlab.circuit.triplets import Triplets
from hmmlab.compile import lanes
from hmmlab.devices import Inverter, Speed, State, Timer
from hmmlab.devices.unit import TERMINALS, Tap
from hmmlab.errors import InputError
from hmmlab.grid.events import Event
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow.solution import PowerFlow, solve_power_flow
from hmmlab.grid.schedule import Schedule

SEQUENCES = ("alpha", "beta", "zero")
_BEFORE = -1.0  # s; earlier than any event
_HIGHEST_VOLTAGE = 100  # pu; past it a run has diverged


class DeviceState(NamedTuple):
    index: int  # type: ignore[assignment]  # in the state vector
    device: int
    key: str  # such as "speed" or "exciter.efd"
    field: State


class System:
    """The first devices are the grid's generators.

    `flow` saves solving the power flow again. Unless `sampled`, each sampled control is replaced
    by its continuous equivalent.
    """

    def __init__(
        self,
        grid: Grid,
        events: Sequence[Event] | Schedule = (),
        flow: PowerFlow | None = None,
        sampled: bool = False,
    ) -> None:
        if not grid.generators:
            raise InputError(f"grid {grid.name} has no generator")
        self.grid = grid
        self.schedule = events if isinstance(events, Schedule) else Schedule(grid, events)
        network, self.components = build_network(self.schedule, flow or solve_power_flow(grid))
        self.network = network
        self.circuit, self.omega0 = network.circuit, network.circuit.omega0
        self._initial_circuit: object = None
        initial = self.topology()
        self._initial_circuit = initial.circuit
        self.phasors, currents = steady_state(network, initial)
        voltages = self.phasors.tolist()
        self.devices = network.devices = [
            device.started(self.omega0, voltages, current)
            for device, current in zip(network.devices, currents.tolist(), strict=True)
        ]
        elements = len(self.circuit.positions)
        # A chopped current rings higher, the less capacitance there is.
        highest = max(_HIGHEST_VOLTAGE, round(3 * (grid.bandwidth or 0) / grid.frequency))
        with tracing_lock:
            groups = grouped(self.devices, self.omega0, grid.base_mva, sampled)
            self.groups = sorted(groups, key=lambda group: -group.lanes)  # which aligns each
            self.layout, self.table = arrange(self.groups, len(grid.buses), elements, highest)
        # The node of each device: its bus, unless a breaker stands between.
        self.device_buses = np.array([device.nodes[0] for device in self.devices])
        self.ratings = np.array([device.rating for device in self.devices])
        # In the state vector: α, β and zero of each element, and α of each device's current.
        alphas = self.layout.pairs + 2 * np.arange(elements)
        self.elements = np.column_stack(
            [alphas, alphas + 1, self.layout.zeros + np.arange(elements)]
        )
        self.ports = np.empty(len(self.devices), dtype=int)
        # By group: where each member's (current, then feeds) lie. Each is a pair of entries; that
        # of a zero sequence uses only the first.
        self.outputs: list[np.ndarray] = []
        # Indices among the constants of each device's "in service", which its frame follows.
        self.service_slots, self.frame_slots = np.empty((2, len(self.devices)), dtype=int)
        for group, extent in zip(self.groups, self.table.tolist(), strict=True):
            self.outputs.append(
                extent[lanes.PORTS] + 2 * group.offsets(1 + len(group.program.feeds))
            )
            self.ports[group.members] = self.outputs[-1][:, 0]
            stored = len(group.program.constants) + len(group.program.switches)
            self.service_slots[group.members] = (
                extent[lanes.CONSTANTS] + group.offsets(stored)[:, 0]
            )
            self.frame_slots[group.members] = self.service_slots[group.members] + group.lanes
        # By group: where each member's (bus, then taps) lie in the state vector.
        self.inputs = [self._inputs(group) for group in self.groups]
        read = zip(self.groups, self.inputs, strict=True)
        self.terminals = np.concatenate([group.in_lanes(own.T) for group, own in read])
        self._initial_constants = [group.constants({}) for group in self.groups]
        self.feeds = self._feeds()
        self.assembly = Assembly(self.circuit, self.elements, self.layout.width, self.feeds)
        self._zeros = np.zeros(elements)
        self._start_phase_states()

    def topology(
        self,
        t: float = _BEFORE,
        opened: Mapping[str, float] | None = None,
        blocked: Iterable[int] = (),
    ) -> Topology:
        """Just after `t`, with the poles that have opened and the generators that have blocked."""
        topology = Topology(np.ones(len(self.network.devices), dtype=bool), blocked=set(blocked))
        now = Switching(self.network, self.schedule, topology, opened or {}, t)
        for component in self.components:
            component.switch(now)
        topology.intact = self._initial_circuit in (None, topology.circuit)
        return topology

    def timers(self, topology: Topology) -> list[DeviceState]:
        """Those that would block an inverter which still runs."""
        running = (t for t in self._blocking_timers if topology.in_service[t.device])
        return [timer for timer in running if timer.device not in topology.blocked]

    @cached_property
    def _blocking_timers(self) -> list[DeviceState]:
        if not any(group.program.timers for group in self.groups):
            return []
        timers = (s for s in self.device_states if isinstance(s.field, Timer) and s.field.blocks)
        return [t for t in timers if isinstance(self.devices[t.device].models["source"], Inverter)]

    @cached_property
    def watches(self) -> np.ndarray:
        """Where the guards lie in the state vector that start, stop and end the timers."""
        guards = self.located(lanes.GUARDS, "guards")
        return np.concatenate([own[:, group.program.watching].ravel() for group, own in guards])

    def _inputs(self, group: Group) -> np.ndarray:
        own = self.elements[self.device_buses[group.members], 0]
        taps = (
            [self._tapped(member, tap) for member in group.members] for tap in group.program.taps
        )
        return np.column_stack([own, *taps])

    def _tapped(self, device: int, tap: Tap) -> int:
        linked = self.devices[device].element(tap)
        if tap.quantity == "speed":
            own = (state for state in self.device_states if state.device == linked)
            return next(state.index for state in own if isinstance(state.field, Speed))
        return self.elements[linked, 2 * (tap.quantity == "zero")]

    def _feeds(self) -> Triplets:
        """The entries by which the devices' outputs act on the circuit."""
        found = []
        for group, outputs in zip(self.groups, self.outputs, strict=True):
            taps = [Tap("", TERMINALS[0], "voltage"), *group.program.feeds]
            for member, ports in zip(group.members.tolist(), outputs.tolist(), strict=True):
                for tap, port in zip(taps, ports, strict=True):
                    for element, weight in self.devices[member].fed(tap):
                        for offset, part in enumerate([2] if tap.quantity == "zero" else [0, 1]):
                            found.append((element, part, port + offset, weight))
        elements, parts, columns, weights = map(np.array, zip(*found, strict=True))
        return Triplets(self.elements[elements, parts], columns, weights)

    def _start_phase_states(self) -> None:
        for device in self.devices:
            for tap, value in device.phase_states():
                element = device.element(tap)
                if isinstance(value, Number):
                    self.phasors[element] = value
                elif np.shape(value) == (3,):
                    alpha, beta, self._zeros[element] = FROM_PHASES @ value
                    self.phasors[element] = complex(alpha, beta)
                else:
                    raise InputError(
                        f"{device.name}: start must set self.{tap.name} to a phasor or three values"
                    )

    def located(self, column: int, quantities: str) -> Iterator[tuple[Group, np.ndarray]]:
        """Each group, with the index of its program's `quantities` by (member, quantity)."""
        for group, extent in zip(self.groups, self.table, strict=True):
            yield group, extent[column] + group.offsets(len(getattr(group.program, quantities)))

    @cached_property
    def device_states(self) -> list[DeviceState]:
        """Device by device."""
        found: list[list[DeviceState]] = [[] for _ in self.devices]
        for group, indices in self.located(lanes.STATES, "states"):
            keys, fields = [state.key for state in group.program.states], group.program.fields
            for device, own in zip(group.members.tolist(), indices.tolist(), strict=True):
                found[device] += map(DeviceState._make, zip(own, repeat(device), keys, fields))
        return list(chain.from_iterable(found))

    @cached_property
    def state_indices(self) -> np.ndarray:
        """Where the states of `state_names` lie in the state vector."""
        of_devices = np.array([state.index for state in self.device_states], dtype=int)
        return np.concatenate([of_devices, self.elements.ravel()])

    @cached_property
    def state_names(self) -> list[str]:
        return self.state_labels.tolist()

    @cached_property
    def state_labels(self) -> np.ndarray:
        """The `state_names` as an array."""
        labels = [f"{device.label}/" for device in self.devices]
        names = np.array([labels[state.device] + state.key for state in self.device_states], str)
        parts = np.strings.add(np.array(self.circuit.names)[:, None], [f"/{x}" for x in SEQUENCES])
        return np.append(names, parts)

    def report_indices(self, name: str) -> np.ndarray:
        """Where each device reports `name`; -1 if it does not."""
        found = np.full(len(self.devices), -1)
        for group, indices in self.located(lanes.REPORTS, "reports"):
            if name in group.program.reports:
                found[group.members] = indices[:, list(group.program.reports).index(name)]
        return found

    def initial_state(self) -> np.ndarray:
        """The state vector at time 0."""
        vector = aligned(self.layout.width)
        for group, start in zip(self.groups, self.table[:, lanes.STATES], strict=True):
            members = [self.devices[member] for member in group.members]
            values = [one.initial(state.key) for one in members for state in group.program.states]
            flat = group.in_lanes(np.array(values).reshape(len(members), -1).T)
            vector[start : start + len(flat)] = flat
        vector[self.elements[:, 0]], vector[self.elements[:, 1]] = (
            self.phasors.real,
            self.phasors.imag,
        )
        vector[self.elements[:, 2]] = self._zeros
        return vector

    def constants(self, topology: Topology, further: Mapping[tuple[int, str], float]) -> np.ndarray:
        """What the kernels read. `further` changes are added to the topology's."""
        changes = {**topology.changes, **further}
        parts = list(self._initial_constants)
        for position, group in enumerate(self.groups):
            changed: dict[str, np.ndarray] = {}
            for (device, name), change in changes.items():
                if device in group.members:
                    key = group.setpoint_key(self.devices[device], name)
                    before = changed.get(key, group.parameters[key])
                    changed[key] = before + change * (group.members == device)
            if changed:
                parts[position] = group.constants(changed)
        constants = np.concatenate(parts, out=aligned(sum(map(len, parts))))
        constants[self.service_slots] = topology.in_service
        return constants
