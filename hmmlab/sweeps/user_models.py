"""A user's own classes and functions: how they reach a worker, and how a change is noticed."""

from __future__ import annotations

import hashlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from hmmlab.simulation.scenario import Scenario

_WRAPPED = "__wrapped__", "fget", "func", "args", "keywords", "__func__", "__self__"
_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


def own_code(study: Scenario, *functions: Any) -> list[Any]:
    """The classes of a study's models and events that are not the library's, and `functions`."""
    parts: list[Any] = [model for g in study.grid.generators for model in g.models.values()]
    parts += [*(component.model for component in study.grid.components), *study.events]
    for part in parts:
        parts += getattr(part, "consequences", ())
    kinds = {type(part) for part in parts} | {
        getattr(p, "measurement", type(p)) for p in study.events
    }
    return [*(k for k in kinds if not k.__module__.startswith("hmmlab.")), *filter(None, functions)]


def _is_own(name: str | None) -> bool:
    """Whether a module is the user's script, notebook or file, and not an installed one."""
    if name is None or name.partition(".")[0] == "hmmlab":
        return False
    if name == "__main__" or name not in sys.modules:
        return True
    file = inspect.getattr_static(sys.modules[name], "__file__", None)
    if file is None:  # built in, or made in memory so that no worker could import it
        return inspect.getattr_static(sys.modules[name], "__spec__", True) is None
    return isinstance(file, str) and file.endswith(".py") and not file.startswith(_INSTALLED)


@contextmanager
def by_value(code: Iterable[Any]) -> Iterator[None]:
    """Within this, cloudpickle sends this code itself, and that of the helpers which it uses."""
    names = {part for kind in code for part in _parts(kind, set()) if part in sys.modules}
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names - registered if _is_own(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def fingerprint(code: Iterable[Any]) -> str:
    """A hash of the code and of all that it refers to, the same in every process."""
    texts = sorted("\n".join(_parts(kind, set())) for kind in code)
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def _parts(item: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[str]:
    """Texts that describe `item`, among them the names of the modules that its code comes from.

    Of a module, only the attributes in `names` count.
    """
    inner: Iterable[Any] = ()
    if isinstance(item, type | FunctionType | ModuleType):
        module = item.__name__ if isinstance(item, ModuleType) else item.__module__
        yield from (str(module), item.__name__)
        if _is_own(module) and (item, names) not in seen:
            seen.add((item, names))
            names = _names(item.__code__) if isinstance(item, FunctionType) else names
            inner = _contents(item, names)
    elif isinstance(item, CodeType):
        inner = item.co_code, item.co_names, item.co_consts
    elif isinstance(item, np.ndarray | np.generic):
        inner = [item.tolist()]
    elif isinstance(item, list | tuple):
        inner = item
    elif isinstance(item, dict):
        inner = item.items()
    elif isinstance(item, set | frozenset):
        inner = sorted(item, key=repr)
    elif item is None or isinstance(item, str | bytes | int | float | complex):
        yield repr(item)
    elif id(item) not in seen:
        seen.add(id(item))
        wrapped = [getattr(item, n, None) for n in _WRAPPED]
        inner = type(item), wrapped, vars(item) if _is_own(type(item).__module__) else None
    for each in inner:
        yield from _parts(each, seen, names)


def _names(code: CodeType) -> tuple[str, ...]:
    nested = [name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c)]
    return (*code.co_names, *nested)


def _contents(item: type | FunctionType | ModuleType, names: tuple[str, ...]) -> list[Any]:
    if isinstance(item, type):
        # Pickling adds __slotnames__, and moving the class in its file changes __firstlineno__.
        passing = ("__doc__", "__slotnames__", "__firstlineno__", "__annotations__")
        return [item.__bases__, {n: v for n, v in vars(item).items() if n not in passing}]
    if isinstance(item, ModuleType):
        return [vars(item).get(name) for name in names]
    cells = [cell.cell_contents for cell in item.__closure__ or ()]
    used = [item.__globals__.get(name) for name in names]
    return [item.__code__, item.__defaults__, item.__kwdefaults__, cells, used]
