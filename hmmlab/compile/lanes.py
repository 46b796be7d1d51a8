"""Vector instructions over a block of devices, and the layout that their kernels share.

Devices of one kind are stored in blocks: quantity by quantity, one device a lane.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

# A group of devices is one row of integers: the addresses of its kernels, then its extent.
FIELD, FIRST_ORDER, NEXT_ORDER, JACOBIAN, OBSERVE = range(5)
BLOCKS, LANES, STATES, PORTS, GUARDS, REPORTS, CONSTANTS, BUSES, HISTORY, SLOPES = range(5, 15)
GROUP_COLUMNS = 15

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
_DOUBLES, _INTEGERS = DOUBLE.as_pointer(), INTEGER.as_pointer()
# group, buses, constants, history, row, out, depth, k, t, scale
KERNEL = ir.FunctionType(
    ir.VoidType(), [_INTEGERS, _INTEGERS, *[_DOUBLES] * 4, INTEGER, INTEGER, DOUBLE, DOUBLE]
)

_CONTRACT = ("contract",)
_ROUNDER = 1.5 * 2.0**52  # adding this leaves no bits for a fraction
_SINE_TERMS = 11  # of the series on ±π/2, for an error below 1e-16

Code = Any  # an llvmlite value


class Lanes:
    """Writes one kernel, for blocks of `width` devices."""

    def __init__(self, module: ir.Module, name: str, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(DOUBLE, width)
        self.function = ir.Function(module, KERNEL, name)
        self.ir = ir.IRBuilder(self.function.append_basic_block())
        self.group, self.buses, self.constants, self.history, self.row, self.out = (
            self.function.args[:6]
        )
        self.depth, self.k, self.t, self.scale = self.function.args[6:]

    def extent(self, column: int) -> Code:
        return self.ir.load(self.at(self.group, column))

    def at(self, pointer: Code, offset: Code | int) -> Code:
        return self.ir.gep(pointer, [INTEGER(offset) if isinstance(offset, int) else offset])

    def times(self, index: Code, factor: int) -> Code:
        return self.ir.mul(index, INTEGER(factor))

    def number(self, value: float) -> Code:
        return self.vector([float(value)] * self.width)

    def spread(self, scalar: Code) -> Code:
        first = self.ir.insert_element(self.vector(ir.Undefined), scalar, ir.IntType(32)(0))
        return self.shuffle(first, first, [0] * self.width)

    def shuffle(self, a: Code, b: Code, picks: Sequence[int]) -> Code:
        return self.ir.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(picks))(list(picks)))

    def load(self, pointer: Code, slot: int, kind: ir.Type | None = None) -> Code:
        kind = kind or self.vector
        address = self.ir.bitcast(self.at(pointer, slot * self.width), kind.as_pointer())
        return self.ir.load(address, align=8)

    def store(self, value: Code, pointer: Code, slot: int) -> None:
        address = self.ir.bitcast(self.at(pointer, slot * self.width), self.vector.as_pointer())
        self.ir.store(value, address, align=8)

    def gather_pairs(self, indices: Code) -> tuple[Code, Code]:
        """The α and the β parts of the pairs at these indices of the state vector."""
        pair = ir.VectorType(DOUBLE, 2)
        pairs = [
            self.load(self.at(self.row, self.ir.load(self.at(indices, lane))), 0, pair)
            for lane in range(self.width)
        ]
        while len(pairs) > 2:
            joined = range(2 * pairs[0].type.count)
            pairs = [self.shuffle(pairs[i], pairs[i + 1], joined) for i in range(0, len(pairs), 2)]
        alpha, beta = (
            self.shuffle(pairs[0], pairs[1], range(i, 2 * self.width, 2)) for i in range(2)
        )
        return alpha, beta

    def store_pairs(self, alpha: Code, beta: Code, pointer: Code) -> None:
        picks = [lane + part for lane in range(self.width) for part in (0, self.width)]
        self.store(self.shuffle(alpha, beta, picks[: self.width]), pointer, 0)
        self.store(self.shuffle(alpha, beta, picks[self.width :]), pointer, 1)

    def add(self, a: Code, b: Code) -> Code:
        return self.ir.fadd(a, b, flags=_CONTRACT)

    def sub(self, a: Code, b: Code) -> Code:
        return self.ir.fsub(a, b, flags=_CONTRACT)

    def mul(self, a: Code, b: Code) -> Code:
        return self.ir.fmul(a, b, flags=_CONTRACT)

    def div(self, a: Code, b: Code) -> Code:
        return self.ir.fdiv(a, b)

    def compare(self, a: Code, relation: str, b: Code) -> Code:
        return self.ir.fcmp_ordered(relation, a, b)

    def everywhere(self, holds: Code) -> Code:
        """Whether a comparison holds in all lanes."""
        bits = ir.IntType(self.width)
        return self.ir.icmp_unsigned("==", self.ir.bitcast(holds, bits), bits(2**self.width - 1))

    def choose(self, flag: Code, a: Code, b: Code) -> Code:
        return self.ir.select(self.compare(flag, "!=", self.number(0)), a, b)

    def intrinsic(self, name: str, value: Code) -> Code:
        module, full_name = self.function.module, f"llvm.{name}.v{self.width}f64"
        if full_name not in module.globals:
            ir.Function(module, ir.FunctionType(self.vector, [self.vector]), full_name)
        return self.ir.call(module.globals[full_name], [value])

    def sin_cos(self, angle: Code) -> tuple[Code, Code]:
        """From the series of the half angle, since libm would take the lanes one by one."""
        turns = self.ir.fmul(angle, self.number(0.5 / math.pi))
        whole = self.ir.fsub(self.ir.fadd(turns, self.number(_ROUNDER)), self.number(_ROUNDER))
        half = self.mul(self.ir.fsub(turns, whole), self.number(math.pi))
        square = self.mul(half, half)
        sin = cos = self.number(0)
        for n in reversed(range(_SINE_TERMS)):
            sin = self.add(
                self.mul(sin, square), self.number((-1) ** n / math.factorial(2 * n + 1))
            )
            cos = self.add(self.mul(cos, square), self.number((-1) ** n / math.factorial(2 * n)))
        sin = self.mul(sin, half)
        return self.mul(self.add(sin, sin), cos), self.mul(self.sub(cos, sin), self.add(cos, sin))

    def loop(
        self,
        first: Code,
        stop: Code,
        carried: Sequence[Code],
        body: Callable[[Code, list[Code]], list[Code]],
    ) -> list[Code]:
        """for i in range(first, stop): carried = body(i, carried)"""
        before = self.ir.block
        inside, after = self.function.append_basic_block(), self.function.append_basic_block()
        self.ir.cbranch(self.ir.icmp_signed("<", first, stop), inside, after)
        self.ir.position_at_end(inside)
        starts = [first, *carried]
        running = [self.ir.phi(start.type) for start in starts]
        results = body(running[0], running[1:])
        ends = [self.ir.add(running[0], INTEGER(1)), *results]
        last = self.ir.block
        self.ir.cbranch(self.ir.icmp_signed("<", ends[0], stop), inside, after)
        self.ir.position_at_end(after)
        finals = [self.ir.phi(start.type) for start in starts]
        for phis in (running, finals):
            for phi, start, end in zip(phis, starts, ends, strict=True):
                phi.add_incoming(start, before)
                phi.add_incoming(end, last)
        return finals[1:]
