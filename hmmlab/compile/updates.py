"""The kernel that updates a program's discrete states, and calls its black boxes.

It reads a table of clocks, with one entry for each block, update and lane. It takes the samples
that are due at `t`, and lowers `out[0]` to the time of the next one.
"""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path

from llvmlite import ir

from hmmlab.compile.cache import source_digest
from hmmlab.compile.kernels import machine_code
from hmmlab.compile.lanes import BLOCKS, DOUBLE, INTEGER, STATES, Code, Lanes
from hmmlab.compile.pointwise import Block
from hmmlab.compile.program import Program
from hmmlab.devices.black_box.instance import REAL32, REAL64, Buffer, Record
from hmmlab.devices.sampled import Update
from hmmlab.tracing.graph import SWITCHES, Signal

# A clock's entry. Three times in seconds: its next sample, its period, and a box's own time less
# the study's. Then integers: the addresses of a box's record, of its step, and of `notify(entry,
# status)`, which returns whether the box has failed; and the highest status that goes unreported.
DUE, PERIOD, LEAD, RECORD, STEP, NOTIFY, UNREPORTED = range(7)
ENTRY = 7
NOT_FINITE = 99  # a status
EARLY = 1e-11  # s; a sample is taken this much before its time
_TICKS = 1e12  # a second; the times of events and of the output are rounded likewise

_STATUS = ir.IntType(32)
_WHOLE = {1: 8, 2: 8, 3: -8, 4: 16, 5: -16, 6: 32, 7: -32}  # bits by data type; unsigned below 0

_loaded: dict[str, tuple[tuple[int, ...], object]] = {}


def update_kernel(program: Program, width: int) -> int:
    """Its address. Its argument `depth` is where the group's entries start in the table."""
    layout = [
        (len(u.inputs), [(at, state.index) for at, state in u.states.items()], _buffers(u)[1])
        for u in program.graph.updates
    ]
    key = repr(("update", program.digest, width, layout, source_digest(Path(__file__))))
    if key not in _loaded:
        _loaded[key] = machine_code(key, partial(_module, program, width), ("update",))
    return _loaded[key][0][0]


def _buffers(update: Update) -> tuple[list[Buffer], list[list[int]]]:
    """A box's inputs and outputs, and their data types."""
    own = update.box and update.box.description
    buffers = [Buffer(own.inputs), Buffer(own.outputs)] if own else []
    return buffers, [buffer.codes for buffer in buffers]


class _Instant(Block):
    """A comparison is made on the spot: no solver watches one that only a sample reads."""

    def _computed(self, node: Signal) -> Code:
        if node.op not in SWITCHES:
            return super()._computed(node)
        lanes, zero = self.lanes, self.lanes.number(0)
        on = lanes.compare(self.value(node.args[-1]), ">", zero)
        if node.op == "held":
            on = lanes.ir.and_(on, lanes.compare(self.value(node.args[0]), "<=", zero))
        return lanes.ir.select(on, lanes.number(1), zero)


def _module(program: Program, width: int) -> ir.Module:
    module = ir.Module()
    lanes, updates = Lanes(module, "update", width), program.graph.updates

    def one_block(index: Code, _: list[Code]) -> list[Code]:
        block = _Instant(lanes, program, index, deciding=False)
        # All inputs come first, so that each sees the states from before this instant.
        inputs = [[block.value(signal) for signal in update.inputs] for update in updates]
        entries = lanes.at(lanes.history, lanes.depth)
        entries = lanes.at(entries, lanes.times(index, len(updates) * lanes.width * ENTRY))
        for number, (update, values) in enumerate(zip(updates, inputs, strict=True)):
            first = lanes.at(entries, number * lanes.width * ENTRY)
            lanes.loop(
                INTEGER(0), INTEGER(lanes.width), [], _Clock(block, update, values, first).write
            )
        return []

    lanes.loop(INTEGER(0), lanes.extent(BLOCKS), [], one_block)
    lanes.ir.ret_void()
    return module


class _Clock:
    """Writes the code for one update of one device."""

    def __init__(self, block: Block, update: Update, values: list[Code], first: Code) -> None:
        self.block, self.update, self.values, self.first = block, update, values, first
        self.lanes, self.ir = block.lanes, block.lanes.ir

    def write(self, lane: Code, _: list[Code]) -> list[Code]:
        lanes, code, block = self.lanes, self.ir, self.block
        self.lane, self.entry = lane, lanes.at(self.first, lanes.times(lane, ENTRY))
        now, due = code.fadd(lanes.t, DOUBLE(EARLY)), self._field(DUE)
        with code.if_then(code.fcmp_ordered("<=", due, now)):
            count = code.fadd(self._floor(code.fdiv(now, self._field(PERIOD))), DOUBLE(1))
            ticks = code.fmul(code.fmul(count, self._field(PERIOD)), DOUBLE(_TICKS))
            ticks = self._floor(code.fadd(ticks, DOUBLE(0.5)))
            code.store(code.fdiv(ticks, DOUBLE(_TICKS)), lanes.at(self.entry, DUE))
            live = code.extract_element(block.stored(block.program.in_service), lane)
            with code.if_then(code.fcmp_ordered("!=", live, DOUBLE(0))):
                inputs = [code.extract_element(value, lane) for value in self.values]
                if self.update.box:
                    self._call(inputs, code.fadd(due, self._field(LEAD)))
                else:
                    code.store(inputs[0], self._state(self.update.states[0]))
        due, soonest = self._field(DUE), code.load(lanes.out)
        code.store(code.select(code.fcmp_ordered("<", due, soonest), due, soonest), lanes.out)
        return []

    def _call(self, inputs: list[Code], time: Code) -> None:
        code, record = self.ir, self._field(RECORD, INTEGER)
        (given, taken), _ = _buffers(self.update)
        start = code.load(self._pointer(record, Record.inputs.offset, INTEGER))
        for value, offset, kind in zip(inputs, given.offsets, given.codes, strict=True):
            value = self._narrowed(value, kind)
            code.store(value, self._pointer(start, offset, value.type))
        code.store(time, self._pointer(record, Record.time.offset, DOUBLE))
        status = code.zext(self._invoke(STEP, record), INTEGER)
        start = code.load(self._pointer(record, Record.outputs.offset, INTEGER))
        finite = ir.IntType(1)(1)
        for position, state in self.update.states.items():
            value = self._widened(start, taken.offsets[position], taken.codes[position])
            code.store(value, self._state(state))
            finite = code.and_(finite, code.fcmp_ordered("==", code.fsub(value, value), DOUBLE(0)))
        status = code.add(status, code.select(finite, INTEGER(0), INTEGER(NOT_FINITE)))
        with code.if_then(code.icmp_signed(">", status, self._field(UNREPORTED, INTEGER))):
            failed = self._invoke(NOTIFY, code.ptrtoint(self.entry, INTEGER), status)
            with code.if_then(code.icmp_signed("!=", failed, _STATUS(0))):  # this ends the run
                code.store(DOUBLE(math.nan), self._state(self.block.program.states[0]))

    def _field(self, column: int, kind: ir.Type = DOUBLE) -> Code:
        return self.ir.load(self.ir.bitcast(self.lanes.at(self.entry, column), kind.as_pointer()))

    def _state(self, state: Signal) -> Code:
        lanes, states = self.lanes, self.block.program.states
        slot = [own.index for own in states].index(state.index)
        area = self.block.area(lanes.row, STATES, len(states))
        return lanes.at(lanes.at(area, slot * lanes.width), self.lane)

    def _pointer(self, address: Code, offset: int, kind: ir.Type) -> Code:
        return self.ir.inttoptr(self.ir.add(address, INTEGER(offset)), kind.as_pointer())

    def _invoke(self, column: int, *arguments: Code) -> Code:
        kind = ir.FunctionType(_STATUS, [INTEGER] * len(arguments))
        return self.ir.call(self._pointer(self._field(column, INTEGER), 0, kind), arguments)

    def _floor(self, value: Code) -> Code:
        return self.ir.call(self.ir.module.declare_intrinsic("llvm.floor", [DOUBLE]), [value])

    def _narrowed(self, value: Code, kind: int) -> Code:
        if kind >= REAL32:
            return value if kind == REAL64 else self.ir.fptrunc(value, ir.FloatType())
        whole = self.ir.fptosi(self._floor(self.ir.fadd(value, DOUBLE(0.5))), INTEGER)
        return self.ir.trunc(whole, ir.IntType(abs(_WHOLE[kind])))

    def _widened(self, start: Code, offset: int, kind: int) -> Code:
        code = self.ir
        if kind >= REAL32:
            value = code.load(
                self._pointer(start, offset, DOUBLE if kind == REAL64 else ir.FloatType())
            )
            return value if kind == REAL64 else code.fpext(value, DOUBLE)
        value = code.load(self._pointer(start, offset, ir.IntType(abs(_WHOLE[kind]))))
        return (code.sitofp if _WHOLE[kind] > 0 else code.uitofp)(value, DOUBLE)
