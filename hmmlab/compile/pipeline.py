"""numba's compiler, cut down for a quick first run. All use of its private parts is here.

numba optimises each function with all that it calls, and writes machine code for it, even if only
compiled code ever calls it. So a function at the depth n is compiled n times. Here it stays in
LLVM's form until an entry point links it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import compiler, compiler_machinery, lowering, typed_passes, untyped_passes
from numba.core.cgutils import normalize_ir_text
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from hmmlab.compile import cache
from hmmlab.compile.intrinsics import array_data, array_shape, make_array

_MOST_BLOCKS_INLINED = 14  # or LLVM would optimise a long function again in each caller
# Of calls. numba would work each out again, and compile the callee for each caller's options.
_signatures: dict[tuple[Any, ...], Any] = {}


class _Lower(lowering.Lower):
    """Indexes a contiguous array by integers in a fifth of the usual instructions."""

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not (found := self._indexed(value, index)):
            return super().lower_getitem(resty, expr, value, index, signature)
        place, shape = found
        if shape:
            return make_array(self.context, self.builder, resty, place, shape)
        item = self.builder.load(place)
        return self.context.cast(self.builder, item, self.typeof(value.name).dtype, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        kinds = self.typeof(value_var.name), getattr(self.typeof(target_var.name), "dtype", None)
        found = isinstance(kinds[0], types.Number) and self._indexed(target_var, index_var)
        if not found or found[1]:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        item = self.context.cast(self.builder, self.loadvar(value_var.name), *kinds)
        return self.builder.store(item, found[0])

    def _indexed(self, array: Any, index: Any) -> tuple[Any, list[Any]] | None:
        """Where array[index] begins, and its shape."""
        builder, kind, by = self.builder, self.typeof(array.name), self.typeof(index.name)
        kinds = getattr(by, "types", [by]) if isinstance(by, types.BaseTuple) else [by]
        plain = isinstance(kind, types.Array) and kind.layout == "C" and kind.dtype != types.boolean
        if not (plain and all(isinstance(own, types.Integer) for own in kinds)):
            return None
        value, given = self.loadvar(array.name), self.loadvar(index.name)
        shape, offset = array_shape(builder, kind, value), None
        for axis, length in enumerate(shape):
            offset = builder.mul(offset, length, flags=["nsw"]) if axis else None
            if axis < len(kinds):
                at = given if by is kinds[0] else builder.extract_value(given, axis)
                at = self.context.cast(builder, at, kinds[axis], types.intp)
                if kinds[axis].signed:
                    negative = builder.icmp_signed("<", at, at.type(0))
                    at = builder.select(negative, builder.add(at, length), at)
                offset = builder.add(offset, at, flags=["nsw"]) if axis else at
        return builder.gep(array_data(builder, value), [offset], True), shape[len(kinds) :]


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name, lowering_class = "hmmlab_lowering", _Lower


class Pipeline(compiler.CompilerBase):
    """Without the passes for closures, generators, array expressions and `with`."""

    def define_pipelines(self) -> list[Any]:
        passes = compiler_machinery.PassManager("hmmlab")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.AnnotateTypes,
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


class _Library(JITCodeLibrary):
    _emitted = False

    def add_ir_module(self, text: Any) -> None:
        cache.pass_on_interrupt()
        module = llvm.parse_assembly(normalize_ir_text(str(text)))
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        if not self._emitted and any(own.name == name for own in self._final_module.functions):
            self._emit(name)
        return super().get_pointer_to_function(name)

    def _get_module_for_linking(self) -> llvm.ModuleRef:
        if not self._emitted:  # for someone else's library
            self._link_callees()
        return super()._get_module_for_linking()

    def _link_callees(self) -> None:
        callees = list(dict.fromkeys(self._linking_libraries))
        for library in callees:
            if isinstance(library, _Library) and not library._emitted:
                callees += [
                    x for x in dict.fromkeys(library._linking_libraries) if x not in callees
                ]
        for library in callees:
            module = library._final_module.clone()
            for function in module.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = "weak_odr"
            self._final_module.link_in(module)
        self._linking_libraries = []

    def _emit(self, entry: str) -> None:
        self._link_callees()
        for function in self._final_module.functions:
            if not function.is_declaration and function.name != entry:
                function.linkage = "internal"
                wanted = any(b"alwaysinline" in attribute for attribute in function.attributes)
                if not wanted and len(list(function.blocks)) > _MOST_BLOCKS_INLINED:
                    function.add_function_attribute("noinline")
        options = llvm.create_pipeline_tuning_options(2)
        options.loop_vectorization, options.slp_vectorization = True, False
        options.loop_interleaving = options.loop_unrolling = False  # most loops here are short
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)
        self._final_module.verify()
        cache.pass_on_interrupt()
        self._emitted = True
        self._finalize_final_module()


@contextlib.contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


@contextlib.contextmanager
def linked_once() -> Iterator[None]:
    """Within this, only entry points become machine code. Other users of numba wait."""
    target, typing = cpu_target.target_context, cpu_target.typing_context
    with global_compiler_lock, contextlib.ExitStack() as stack:
        target.refresh()  # numba's own runtime does need machine code
        codegen = target.codegen()
        set_env, resolve = codegen.set_env, typing.resolve_function_type

        def set_env_if_emitted(name: str, environment: Any) -> None:
            if codegen._engine.is_symbol_defined(name):
                set_env(name, environment)

        def resolve_once(function: Any, args: Any, named: Any) -> Any:
            if named or not all(isinstance(own, types.Type) for own in args):
                return resolve(function, args, named)
            if (key := (function, *args)) not in _signatures:
                _signatures[key] = resolve(function, args, named)
            return _signatures[key]

        stack.enter_context(_replaced(codegen, "_library_class", _Library))
        stack.enter_context(_replaced(codegen, "set_env", set_env_if_emitted))
        stack.enter_context(_replaced(typing, "resolve_function_type", resolve_once))
        yield
