"""numba, with our flags and our cache."""

from __future__ import annotations

import pickle
import re
import sys
from collections.abc import Callable
from functools import cache as once
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import caching, compiler, serialize

from hmmlab.compile import cache
from hmmlab.compile.pipeline import Pipeline, linked_once

Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS: dict[str, Any] = {
    "fastmath": {"contract"},  # the other flags would let NaN checks be dropped
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "pipeline_class": Pipeline,
}
_PACKAGE = Path(__file__).resolve().parent.parent
_COMPILED_IMPORT = re.compile(r"^from hmmlab\.((?:compile|circuit|solvers)\.[\w.]+) import", re.M)
# Compiled code gets only the arrays that these make.
_BUILDERS = ("circuit.system", "circuit.interval", "solvers.controllers")


@once
def _sources(file: Path) -> tuple[Path, ...]:
    """The file and those whose functions or constants can be compiled into it."""
    found = {file}
    for name in _COMPILED_IMPORT.findall(file.read_text(encoding="utf-8")):
        module = _PACKAGE.joinpath(*name.split(".")).with_suffix(".py")
        found.update(_sources(module) if module.is_file() and name not in _BUILDERS else ())
    return tuple(sorted(found, key=lambda path: path.parts[-2:]))


class _SealedCache(caching.NullCache):
    """numba's own cache misses changes in other files, and fails on a damaged entry."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def _key(self, signature: Any, codegen: Any) -> str:
        digest = cache.source_digest(*_sources(Path(self._function.__code__.co_filename).resolve()))
        arguments = getattr(signature, "args", signature)
        versions = sys.version, numba.__version__, np.__version__, codegen.magic_tuple()
        return repr((self._function.__qualname__, digest, tuple(map(str, arguments)), versions))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        stored = cache.fetch(self._key(sig, target_context.codegen()))
        if stored is None:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored))

    def save_overload(self, sig: Any, data: Any) -> None:
        cache.keep(self._key(sig, data.codegen), serialize.dumps(data._reduce()))


def compiled(function: Function) -> Function:
    """A function that Python may call. It cannot allocate, and so counts no references."""
    dispatcher: Any = numba.njit(nogil=True, **_FLAGS)(function)
    dispatcher._cache = _SealedCache(function)
    dispatcher.compile = cache.compiling()(linked_once()(dispatcher.compile))
    return dispatcher


def internal(function: Function) -> Function:
    """Like `compiled`, but quicker to compile and for compiled callers only."""
    return numba.extending.register_jitable(**_FLAGS)(function)


def inlined(function: Function) -> Function:
    """Like `internal`, for the innermost loops: a call would copy every field of its arguments."""
    return numba.extending.register_jitable(forceinline=True, **_FLAGS)(function)
