"""A program's kernels as machine code, built once for each kind of device and processor."""

from __future__ import annotations

import gc
import threading
from collections.abc import Callable, Sequence
from functools import cache as once
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.registry import cpu_target

from hmmlab.compile import cache, pointwise
from hmmlab.compile.lanes import BLOCKS, INTEGER, Code, Lanes
from hmmlab.compile.pointwise import Block
from hmmlab.compile.program import Program
from hmmlab.compile.recurrence import Recurrence

_NAMES = ("field", "first_order", "next_order", "jacobian", "observe")
_EMITTERS = ("kernels", "lanes", "pointwise", "program", "recurrence")


class Kernels(NamedTuple):
    addresses: dict[int, tuple[int, ...]]  # by width, in the order of `lanes.FIELD` and the rest
    remembered: int  # series that a Taylor step keeps for each device
    engine: Any  # owns the code


_loaded: dict[str, Kernels] = {}
_lock = threading.Lock()


def widths() -> tuple[int, ...]:
    """The numbers of lanes that a block may have. Spare lanes would fill the processor's cache."""
    return (4, 8) if _has_avx512() else (4,)


def kernels(program: Program) -> Kernels:
    """For every width at once, so that another grid compiles nothing."""
    with _lock:
        if program.digest not in _loaded:
            recurrence = _recurrence(program)
            build = partial(_module, program, recurrence)
            names = [f"{name}{width}" for name in _NAMES for width in widths()]
            found, engine = machine_code(program.digest, build, names)
            addresses = {width: found[i :: len(widths())] for i, width in enumerate(widths())}
            _loaded[program.digest] = Kernels(addresses, len(recurrence.slots), engine)
        return _loaded[program.digest]


def assembly(program: Program) -> str:
    """The kernels' instructions, for a look at how they were vectorised."""
    return str(_machine().emit_assembly(_parsed(_module(program, _recurrence(program)))))


@once
def _processor() -> tuple[str, str, str]:
    """Triple, name and features, as numba chose them."""
    return cpu_target.target_context.codegen().magic_tuple()


def _has_avx512() -> bool:
    return "+avx512vl" in _processor()[2]


def _recurrence(program: Program) -> Recurrence:
    return Recurrence(program, registers=32 if _has_avx512() else 16)


def _machine() -> llvm.TargetMachine:
    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


def machine_code(
    key: str, build: Callable[[], ir.Module], names: Sequence[str]
) -> tuple[tuple[int, ...], Any]:
    """The addresses of these functions of a module, which is built only if the cache lacks `key`,
    and what owns their code."""
    emitter = cache.source_digest(*(Path(__file__).with_name(f"{name}.py") for name in _EMITTERS))
    key = repr((key, emitter, llvmlite.__version__, _processor()))
    with cache.compiling():
        code = cache.fetch(key)
        if code is None:
            code = _machine().emit_object(_parsed(build()))
            cache.keep(key, code)
            gc.collect(0)  # the module is full of cycles, and dozens of kinds would add up
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return tuple(map(engine.get_function_address, names)), engine


def _parsed(module: ir.Module) -> llvm.ModuleRef:
    module.triple = _processor()[0]
    return llvm.parse_assembly(str(module))


def _module(program: Program, recurrence: Recurrence) -> ir.Module:
    module = ir.Module()
    bodies = (
        (pointwise.field, True),
        (recurrence.first_order, True),
        (recurrence.next_order, False),
        (pointwise.jacobian, False),
        (pointwise.observe, False),
    )
    for (name, (body, deciding)), width in product(zip(_NAMES, bodies, strict=True), widths()):
        lanes = Lanes(module, f"{name}{width}", width)
        make_block = partial(Block, lanes, program, deciding=deciding)
        lanes.loop(
            INTEGER(0), lanes.extent(BLOCKS), [], partial(_one_block, lanes, body, make_block)
        )
        lanes.ir.ret_void()
    return module


def _one_block(
    lanes: Lanes,
    body: Callable[[Block], None],
    make: Callable[[Code], Block],
    index: Code,
    carried: list[Code],
) -> list[Code]:
    # Backwards in odd orders, as the groups are.
    backwards = lanes.ir.sub(lanes.ir.sub(lanes.extent(BLOCKS), INTEGER(1)), index)
    body(make(lanes.ir.select(lanes.ir.trunc(lanes.k, ir.IntType(1)), backwards, index)))
    return carried
