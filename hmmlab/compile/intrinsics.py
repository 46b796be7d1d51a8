"""What numba lacks: a call through a kernel's address, and explicit vector arithmetic."""

from __future__ import annotations

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

from hmmlab.compile.lanes import DOUBLE, INTEGER, KERNEL

# Callers leave out the first argument, which numba's annotations do not say.
intrinsic: Any = extending.intrinsic


_ITEMS, _ITEM_SIZE, _DATA, _SHAPE, _STRIDES = range(2, 7)  # the members of numba's array


def array_data(builder: Any, array: Any) -> Any:
    return builder.extract_value(array, _DATA)


def array_shape(builder: Any, kind: Any, array: Any) -> list[Any]:
    return [builder.extract_value(array, [_SHAPE, axis]) for axis in range(kind.ndim)]


def make_array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A contiguous array that owns nothing."""
    size, items = INTEGER(kind.dtype.bitwidth // 8 if kind.dtype != types.boolean else 1), None
    array = builder.insert_value(context.get_value_type(kind)(None), data, _DATA)
    for axis, length in reversed(list(enumerate(shape))):
        array = builder.insert_value(array, length, [_SHAPE, axis])
        stride = builder.mul(items, size) if items else size
        array = builder.insert_value(array, stride, [_STRIDES, axis])
        items = builder.mul(items, length) if items else length
    return builder.insert_value(builder.insert_value(array, items, _ITEMS), size, _ITEM_SIZE)


@intrinsic
def call_kernel(
    typer: Any,
    address: Any,
    group: Any,
    buses: Any,
    constants: Any,
    history: Any,
    row: Any,
    out: Any,
    depth: Any,
    k: Any,
    t: Any,
    scale: Any,
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arguments = [
            builder.bitcast(array_data(builder, value), wanted)
            if isinstance(kind, types.Array)
            else value
            for kind, value, wanted in zip(signature.args[1:], values[1:], KERNEL.args, strict=True)
        ]
        builder.call(builder.inttoptr(values[0], KERNEL.as_pointer()), arguments)

    arrays = group, buses, constants, history, row, out
    scalars = types.int64, types.int64, types.float64, types.float64
    return types.void(types.int64, *arrays, *scalars), generate


class _Vector(types.Type):
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"Vector{size}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(DOUBLE, kind.size))


def _address(context: Any, builder: Any, signature: Any, values: Any, size: int) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.gep(array_data(builder, values[0]), [index])
    return builder.bitcast(first, ir.VectorType(DOUBLE, size).as_pointer())


def _loader(size: int) -> Any:
    @intrinsic
    def load(typer: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, size), align=8)

        return _Vector(size)(array, index), generate

    return load


# load(array, i): that many doubles from flat index i on.
load1, load2, load4, load8, load16 = map(_loader, (1, 2, 4, 8, 16))


@intrinsic
def join(typer: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        picks = ir.VectorType(ir.IntType(32), 2 * first.size)(list(range(2 * first.size)))
        return builder.shuffle_vector(*values, picks)

    return _Vector(2 * first.size)(first, second), generate


def _shuffler(*picks: int) -> Any:
    @intrinsic
    def shuffled(typer: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            order = ir.VectorType(ir.IntType(32), len(picks))(list(picks))
            return builder.shuffle_vector(values[0], values[0], order)

        return _Vector(len(picks))(vector), generate

    return shuffled


# Of eight doubles.
swap_halves, swap_neighbours = _shuffler(4, 5, 6, 7, 0, 1, 2, 3), _shuffler(1, 0, 3, 2, 5, 4, 7, 6)


@intrinsic
def store_transposed(typer: Any, array: Any, index: Any, stride: Any, tile: Any) -> Any:
    """The columns of 8 × 8 doubles become rows of `array`, from a flat index on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row, picks = ir.VectorType(DOUBLE, 8), ir.VectorType(ir.IntType(32), 8)
        source = builder.bitcast(array_data(builder, values[3]), row.as_pointer())
        rows = [builder.load(builder.gep(source, [INTEGER(i)]), align=8) for i in range(8)]
        for bit in (1, 2, 4):  # exchange this bit of the row's number with that of the column's
            rows = [
                builder.shuffle_vector(
                    rows[i & ~bit],
                    rows[i | bit],
                    picks([8 * bool(j & bit) + (j & ~bit | i & bit) for j in range(8)]),
                )
                for i in range(8)
            ]
        for i, value in enumerate(rows):
            at = builder.add(values[1], builder.mul(values[2], INTEGER(i)))
            builder.store(value, _address(context, builder, signature, (values[0], at), 8), align=8)

    return types.void(array, types.int64, types.int64, tile), generate


@intrinsic
def inverse(typer: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fdiv(values[0].type([1.0] * vector.size), values[0])

    return vector(vector), generate


@intrinsic
def sizes(typer: Any, vector: Any) -> Any:
    """Absolute values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.VectorType(INTEGER, vector.size)
        unsigned = builder.and_(builder.bitcast(values[0], bits), bits([2**63 - 1] * vector.size))
        return builder.bitcast(unsigned, values[0].type)

    return vector(vector), generate


@intrinsic
def summed(typer: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = (builder.extract_element(values[0], INTEGER(i)) for i in range(vector.size))
        return reduce(builder.fadd, parts)

    return types.float64(vector), generate


@intrinsic
def store(typer: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(
            values[2], _address(context, builder, signature, values, vector.size), align=8
        )

    return types.void(array, index, vector), generate


def _spread(builder: Any, value: Any, size: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    lane = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(DOUBLE, size)(ir.Undefined), value, lane(0))
    return builder.shuffle_vector(first, first, ir.VectorType(lane, size)([0] * size))


@intrinsic
def times(typer: Any, vector: Any, factor: Any) -> Any:
    """vector × factor, where the factor is a vector or a float."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(values[0], _spread(builder, values[1], vector.size))

    return vector(vector, factor), generate


@intrinsic
def times_plus(typer: Any, vector: Any, factor: Any, addend: Any) -> Any:
    """vector × factor + addend, fused where the processor can."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = values[0], _spread(builder, values[1], vector.size)
        return builder.fadd(
            builder.fmul(*factors, flags=("contract",)), values[2], flags=("contract",)
        )

    return vector(vector, factor, addend), generate


@intrinsic
def size_bits(typer: Any, value: Any) -> Any:
    """An integer that orders floats by size, with NaN last. A maximum of these vectorises."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.and_(builder.bitcast(values[0], INTEGER), INTEGER(2**63 - 1))

    return types.int64(types.float64), generate


@intrinsic
def from_bits(typer: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], DOUBLE)

    return types.float64(types.int64), generate
