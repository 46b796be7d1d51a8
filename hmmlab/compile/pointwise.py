"""Code for the values of a program's signals at one instant."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from hmmlab.compile.lanes import (
    BUSES,
    CONSTANTS,
    GUARDS,
    INTEGER,
    PORTS,
    REPORTS,
    SLOPES,
    STATES,
    Code,
    Lanes,
)
from hmmlab.compile.program import Program
from hmmlab.tracing.graph import SWITCHES, Signal

# The `k` of the field kernel: choose the switches' flags from the state, or keep them.
DECIDE, KEEP = 0, 1

Value = Callable[[Signal], Code]


class Block:
    """One block of devices: where its quantities lie, and their values."""

    def __init__(self, lanes: Lanes, program: Program, index: Code, *, deciding: bool) -> None:
        self.lanes, self.program, self.index, self.deciding = lanes, program, index, deciding
        stored = [*program.constants, *program.switches]
        self._slots = {node.index: slot for slot, node in enumerate(stored)}
        self._slots |= {state.index: slot for slot, state in enumerate(program.states)}
        self._values: dict[int, Code] = {}
        self._taps: dict[int, tuple[Code, Code]] = {}
        self._constants = self.area(lanes.constants, CONSTANTS, len(stored))
        self._states = self.area(lanes.row, STATES, len(program.states))

    def area(self, base: Code, column: int, slots: int) -> Code:
        lanes = self.lanes
        return lanes.at(
            lanes.at(base, lanes.extent(column)), lanes.times(self.index, slots * lanes.width)
        )

    def stored(self, node: Signal) -> Code:
        """A constant, a flag, or a state or a voltage."""
        if node.op == "number":
            return self.lanes.number(node.key)
        if node.op == "input":
            inputs = [signal.index for signal in self.program.inputs]
            tap, part = divmod(inputs.index(node.index), 2)
            if tap not in self._taps:
                lanes, area = self.lanes, self.area(self.lanes.buses, BUSES, len(inputs) // 2)
                self._taps[tap] = lanes.gather_pairs(lanes.at(area, tap * lanes.width))
            return self._taps[tap][part]
        area = self._states if node.op == "state" else self._constants
        return self.lanes.load(area, self._slots[node.index])

    def value(self, node: Signal) -> Code:
        if node.constant:
            return self.stored(node)
        if node.index not in self._values:
            self._values[node.index] = self._computed(node)
        return self._values[node.index]

    def write(
        self, nodes: Sequence[Signal], value: Value, base: Code, column: int, factor: Code = None
    ) -> None:
        """Store each signal's value, which is zero for a device out of service."""
        live, area = self.stored(self.program.in_service), self.area(base, column, len(nodes))
        factor = live if factor is None else self.lanes.mul(live, factor)
        for slot, node in enumerate(nodes):
            self.lanes.store(self.lanes.mul(value(node), factor), area, slot)

    def write_rates(self, value: Value) -> None:
        self.write_current(value)
        lanes = self.lanes
        self.write(self.program.rates, value, lanes.out, STATES, lanes.spread(lanes.scale))

    def write_current(self, value: Value) -> None:
        lanes, live = self.lanes, self.stored(self.program.in_service)
        parts = [lanes.mul(value(part), live) for part in self.program.current]
        area = self.area(lanes.row, PORTS, len(parts))
        for at in range(0, len(parts), 2):
            lanes.store_pairs(parts[at], parts[at + 1], lanes.at(area, at * lanes.width))

    def _computed(self, node: Signal) -> Code:
        lanes = self.lanes
        if node is self.program.time:
            return lanes.spread(lanes.t)
        if self.deciding and node in self.program.bounds:
            return self._clamped(node)
        if not node.args or (node.op in SWITCHES and not self.deciding):
            return self.stored(node)
        if node.op in SWITCHES:
            return self._decided(node)
        args = [self.value(arg) for arg in node.args]
        if node.op in ("sin", "cos"):
            return lanes.sin_cos(args[0])[node.op == "cos"]  # LLVM merges the twin
        if node.op in ("sqrt", "exp", "log"):
            return lanes.intrinsic(node.op, args[0])
        return lanes.choose(*args) if node.op == "select" else getattr(lanes, node.op)(*args)

    def _unless_kept(self, node: Signal, decided: Code, area: Code) -> Code:
        lanes = self.lanes
        keep = lanes.ir.icmp_signed("==", lanes.k, INTEGER(KEEP))
        value = lanes.ir.select(keep, self.stored(node), decided)
        lanes.store(value, area, self._slots[node.index])
        return value

    def _clamped(self, state: Signal) -> Code:
        lanes, value = self.lanes, self.stored(state)
        for relation, bound in zip("<>", self.program.bounds[state], strict=True):
            limit = self.stored(bound)
            value = lanes.ir.select(lanes.compare(value, relation, limit), limit, value)
        return self._unless_kept(state, value, self._states)

    def _decided(self, switch: Signal) -> Code:
        lanes, zero = self.lanes, self.lanes.number(0)
        on = lanes.compare(self.value(switch.args[-1]), ">", zero)
        if switch.op == "held":
            on = lanes.ir.and_(on, lanes.compare(self.value(switch.args[0]), "<=", zero))
        flag = lanes.ir.select(on, lanes.number(1), zero)
        return self._unless_kept(switch, flag, self._constants)


def field(block: Block) -> None:
    """out = scale × rates, and the injected current into the state vector."""
    program = block.program
    for switch in program.switches:
        block.value(switch)
    block.write_rates(block.value)


def jacobian(block: Block) -> None:
    """out = the entries of `Program.jacobian`."""
    slopes = [slope for *_, slope in block.program.jacobian]
    block.write(slopes, block.value, block.lanes.out, SLOPES)


def observe(block: Block) -> None:
    """The currents, guards and reports into the state vector."""
    program, row = block.program, block.lanes.row
    block.write_current(block.value)
    block.write(program.guards, block.value, row, GUARDS)
    block.write(list(program.reports.values()), block.value, row, REPORTS)
