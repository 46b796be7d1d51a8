"""The sampled controllers of one run: their table of clocks, and the black boxes behind it."""

from __future__ import annotations

import ctypes
import math
import weakref
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem
from hmmlab.circuit.system import System
from hmmlab.compile import lanes
from hmmlab.compile.jit import compiled
from hmmlab.compile.updates import (
    DUE,
    EARLY,
    ENTRY,
    LEAD,
    NOTIFY,
    PERIOD,
    RECORD,
    UNREPORTED,
    update_kernel,
)
from hmmlab.devices.black_box.instance import MESSAGE
from hmmlab.devices.black_box.running import RunningBox
from hmmlab.devices.sampled import Update
from hmmlab.solvers.clocks import Clocks, take_samples
from hmmlab.tracing.graph import evaluate

Memory = Mapping[str, bytes | None]  # the boxes' states, by name
_Notify = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int64, ctypes.c_int64)


class Clock(NamedTuple):
    """One update of one device."""

    update: Update
    group: int
    member: int
    device: int
    entry: int  # in the table
    period: float
    states: list[int]  # in the state vector


class Controllers:
    """A state vector at a time is from before that time's samples, and so is `save()`."""

    def __init__(self, system: System) -> None:
        self.system, self.all = system, list[Clock]()
        kernels, count = [], 0
        for position, group in enumerate(system.groups):
            if updates := group.program.graph.updates:
                kernels.append((position, update_kernel(group.program, group.lanes), count * ENTRY))
                self.all += self._clocks(position, count)
                count += group.blocks * group.lanes * len(updates)
        self.table = np.zeros((count, ENTRY))
        self.table[:, DUE] = np.inf
        for clock in self.all:
            self.table[clock.entry, PERIOD] = clock.period
        self.shortest = min((clock.period for clock in self.all), default=math.inf)
        listed = np.array(kernels, np.int64).reshape(-1, 3)
        self.clocks = Clocks(listed, self.table.reshape(-1), np.zeros(1), self.shortest)
        boxed = [clock for clock in self.all if clock.update.box]
        ends = np.cumsum([0, *(clock.update.box.description.real_states for clock in boxed)])
        self.real_states = np.zeros(ends[-1])  # of all boxes, in their order
        self.boxes = [
            (clock, self._box(clock, self.real_states[start:end]))
            for clock, start, end in zip(boxed, ends, ends[1:], strict=False)
        ]
        self.run_in = max((box.box.run_in for _, box in self.boxes), default=0.0)
        if self.run_in:  # in whole cycles, at which the steady state repeats
            frequency = system.grid.frequency
            self.run_in = math.ceil(self.run_in * frequency - 1e-9) / frequency

    def start(self, state: np.ndarray) -> None:
        """Initialise the boxes in this steady state, `run_in` seconds before time 0."""
        self.go_to(-self.run_in)
        if self.boxes:
            report = weakref.WeakMethod(self._report)
            self._notify = _Notify(lambda *given: report()(*given))  # type: ignore[misc]
        for clock, box in self.boxes:
            box.start(self._inputs(clock, state))
            entry, instance = self.table[clock.entry], box.instance
            entry[LEAD] = -entry[DUE]
            called = (ctypes.cast(f, ctypes.c_void_p).value for f in (instance.step, self._notify))
            entry.view(np.int64)[RECORD : NOTIFY + 1] = ctypes.addressof(instance.record), *called

    def go_to(self, t: float) -> None:
        """Make each clock's next sample the first that is not before `t`."""
        for clock in self.all:
            due = math.ceil((t - EARLY) / clock.period) * clock.period
            self.table[clock.entry, DUE] = np.round(due, 12)
        self.clocks.due = self.table[:, DUE].min(initial=np.inf)

    def sample(self, equations: CompiledSystem, state: np.ndarray, t: float) -> None:
        """Take the samples due at `t`, as a step from there would."""
        if self.all:
            _sample(equations, self.clocks, state, t)

    def save(self) -> Memory:
        return {box.name: box.save() for _, box in self.boxes}

    def restore(self, memory: Memory, t: float) -> None:
        """Go back, or on, to the time at which `save` gave this. Raises `InputError`."""
        for _, box in self.boxes:
            box.restore(memory.get(box.name))
        self.go_to(t)

    @property
    def can_restore(self) -> bool:
        return not any(box.hidden_state() for _, box in self.boxes)

    @property
    def opaque(self) -> list[str]:
        """The names of the controllers whose equations are unknown."""
        return [box.name for _, box in self.boxes]

    @property
    def failure(self) -> tuple[float, str] | None:
        """When the first box failed, and how."""
        if any(box.instance.interrupted for _, box in self.boxes):
            raise KeyboardInterrupt
        return min((box.failure for _, box in self.boxes if box.failure), default=None)

    @property
    def messages(self) -> list[str]:
        return [message for _, box in self.boxes for message in box.messages]

    def close(self) -> None:
        self.table[:, DUE] = self.clocks.due = np.inf
        for _, box in self.boxes:
            box.close()

    def _clocks(self, position: int, first: int) -> Iterator[Clock]:
        group = self.system.groups[position]
        program, updates = group.program, group.program.graph.updates
        slots = {state.index: slot for slot, state in enumerate(program.states)}
        states = self.system.table[position, lanes.STATES] + group.offsets(len(slots))
        entries = first + group.offsets(len(updates))
        periods = evaluate([update.period for update in updates], group.parameters)
        for number, update in enumerate(updates):
            own = [slots[state.index] for state in update.states.values()]
            for member, period in enumerate(np.broadcast_to(periods[number], len(states)).tolist()):
                entry = int(entries[member, number])
                place = position, member, int(group.members[member]), entry
                yield Clock(update, *place, period, states[member, own].tolist())

    def _box(self, clock: Clock, real_states: np.ndarray) -> RunningBox:
        device = self.system.devices[clock.device]
        role = clock.update.key.rpartition(".")[0] or "source"
        owner = f"{device.label}/{clock.update.key}"
        return RunningBox(clock.update.box, device.models[role], owner, real_states)

    def _inputs(self, clock: Clock, state: np.ndarray) -> list[float]:
        """What a box samples in this state, at time 0."""
        system, group = self.system, self.system.groups[clock.group]
        program, member = group.program, clock.member
        leaves = {key: values[member] for key, values in group.parameters.items()}
        leaves |= {"@time": 0.0, "@frame": 0.0}
        first, states = system.table[clock.group, lanes.STATES], program.states
        own = state[first + group.offsets(len(states))[member]]
        measured = state[system.inputs[clock.group][member][:, None] + [0, 1]].ravel()
        for signal, value in zip([*states, *program.inputs], [*own, *measured], strict=True):
            leaves[signal.key] = value
        return [float(value) for value in evaluate(clock.update.inputs, leaves)]

    def _report(self, address: int, status: int) -> int:
        row = (address - self.table.ctypes.data) // self.table.strides[0]
        box, entry = next(box for c, box in self.boxes if c.entry == row), self.table[row]
        if not box.report(status, box.instance.record.time - entry[LEAD]):
            entry.view(np.int64)[UNREPORTED] = MESSAGE
        if status != MESSAGE:
            entry[DUE] = np.inf
        return status != MESSAGE


@compiled
def _sample(system: CompiledSystem, clocks: Clocks, state: np.ndarray, t: float) -> None:
    take_samples(system, clocks, state, t)
