"""The tables of a study file: the keys that they take, and how their lists span cases."""

from __future__ import annotations

import copy
import inspect
import math
import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple

from hmmlab import checks
from hmmlab.devices.base import MODELS, ListParameter
from hmmlab.errors import InputError
from hmmlab.grid.events import EVENTS
from hmmlab.grid.model import Grid
from hmmlab.simulation.simulate import METHODS

Table = dict[str, Any]

MOST_CASES = 100_000

_OF_THE_GRID = (
    *("scenario", "grid", "dyr", "skip_unsupported"),
    *("frequency", "bandwidth", "reactive_limits"),
)
GRID_KEYS = (*_OF_THE_GRID, "load_model")
_VALUES = (*_OF_THE_GRID, "name", "duration", "method")
_TABLES = {"options": "option", "load_model": "load"}  # with the words that start their factors
_NEVER_SPAN = ("sample", "record", "metrics")
# The arrays of tables that change the grid, in their order, with the `kind` that each implies.
EDITS = {
    "edits": None,
    "inverters": "with_inverter",
    "devices": "with_device",
    "parameters": "with_parameters",
    "zero_sequence": "with_zero_sequence",
    "components": "with_component",
}
GRID_EDITS = {name: getattr(Grid, name) for name in dir(Grid) if re.match("with(out)?_", name)}
_ARRAYS = ("events", *EDITS)
_KEYS = (*_VALUES, *_NEVER_SPAN, *_TABLES, *_ARRAYS)
_LIST_TYPE = re.compile(r"tuple|list|Sequence|Iterable|Collection")


class _Span(NamedTuple):
    factor: str
    place: tuple[str | int, ...]
    values: list[Any]


@cache
def arguments(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Those of an event's class or of a grid's method: they are the keys of its table."""
    found = inspect.signature(function).parameters
    return {name: one for name, one in found.items() if name not in ("self", "grid")}


def spanned(document: Table) -> Iterator[tuple[Table, Table]]:
    """Each case's table, with single values throughout, and the values that set it apart."""
    base = _checked(document, (*_KEYS, "cases"))
    variants = [_checked(table, _KEYS) for table in base.pop("cases", [])]
    tables = [_merged(base, variant) for variant in variants] or [base]
    tables = [single for table in tables for single in _by_method(table)]
    count = sum(math.prod(len(span.values) for span in _spans(table)) for table in tables)
    if count > MOST_CASES:
        many = f"{count:,}" if count < 1e15 else "too many"
        raise InputError(f"the lists span {many} cases; a sweep takes at most {MOST_CASES:,}")
    for table in tables:
        spans = list(_spans(table))
        for values in product(*(span.values for span in spans)):
            single = copy.deepcopy(table)
            for span, value in zip(spans, values, strict=True):
                holder: Any = single
                for step in span.place[:-1]:
                    holder = holder[step]
                holder[span.place[-1]] = value
            yield single, {span.factor: value for span, value in zip(spans, values, strict=True)}


def _checked(table: Table, keys: tuple[str, ...]) -> Table:
    checked = dict(table)
    for key, value in table.items():
        if key not in keys:
            unknown = checks.unknown("key", key, keys)
            raise InputError(f"{unknown} (A method's options go under a heading [options].)")
        if key in (*_ARRAYS, "cases"):
            if not (value == [] or are_tables(value)):
                raise InputError(f"write each of the {key} under a heading [[{key}]]")
            if key != "cases":
                implied = {"kind": EDITS[key]} if EDITS.get(key) else {}
                if implied and any("kind" in item for item in value):
                    raise InputError(f"[[{key}]] takes no kind")
                checked[key] = [implied | _flat(item) for item in value]
        elif key in _TABLES:
            if not isinstance(value, dict):
                raise InputError(f"write the {key} under a heading [{key}]")
            checked[key] = _flat(value)
    return checked


def _flat(table: Table) -> Table:
    """TOML reads `governor.t1 = 0.3` as a table within a table. This gives it its name back."""
    flat: Table = {}
    for key, value in table.items():
        if isinstance(value, dict) and value and "kind" not in value:
            flat |= {f"{key}.{name}": inner for name, inner in value.items()}
        else:
            value = [value] if isinstance(value, dict) and value else value
            flat[key] = list(map(_flat, value)) if are_tables(value) else value
    return flat


def are_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _merged(base: Table, variant: Table) -> Table:
    arrays = {key: base[key] + variant[key] for key in _ARRAYS if key in base and key in variant}
    options = base.get("options", {}) | variant.get("options", {})
    return base | variant | arrays | {"options": options}


def _by_method(table: Table) -> Iterator[Table]:
    """Options such as `hmm.tol` hold for that method alone, and span only its cases."""
    options = table.get("options", {})
    method = table.get("method", "auto")
    methods = method if isinstance(method, list) else [method]
    owners = {name: name.rpartition(".")[0] for name in options}
    if not (any(owners.values()) and methods):
        yield table
        return
    for owner in filter(None, owners.values()):
        checks.choice("method of [options]", owner, METHODS)
    for each in methods:
        own = {n.rpartition(".")[2]: v for n, v in options.items() if owners[n] == each}
        common = {n: v for n, v in options.items() if not owners[n]}
        yield table | {"method": [each] if methods is method else each, "options": common | own}


def _spans(table: Table) -> Iterator[_Span]:
    """In the order of the file, so that the last list varies fastest."""
    for key, value in table.items():
        if key in _VALUES:
            yield from _span(key, (key,), value)
        elif key in _TABLES:
            for name, option in value.items():
                yield from _span(f"{_TABLES[key]}_{name}", (key, name), option)
        elif key in _ARRAYS:
            yield from _array_spans(key.removesuffix("s"), (key,), value)


def _array_spans(word: str, place: tuple[str | int, ...], items: list[Table]) -> Iterator[_Span]:
    for position, item in enumerate(items):
        for name, value in item.items():
            factor, inner = (
                f"{word}{position + 1 if position else ''}_{name}",
                (*place, position, name),
            )
            if are_tables(value):
                yield from _array_spans(factor, inner, value)
            elif isinstance(value, list) and (
                any(isinstance(one, list) for one in value) or not _takes_a_list(item, name)
            ):
                yield from _span(factor, inner, value)


def _takes_a_list(item: Table, key: str) -> bool:
    """Whether a list is one value of this key, so that only a list of lists spans cases."""
    kinds, models = (
        {str(name).strip().lower() for name in (given if isinstance(given, list) else [given])}
        for given in (item.get("kind", []), item.get("model", []))
    )
    functions: dict[str, Any] = EVENTS | GRID_EDITS
    for name, function in functions.items():
        if name.lower() in kinds and (argument := arguments(function).get(key)):
            starred = argument.kind is argument.VAR_POSITIONAL
            return starred or bool(_LIST_TYPE.match(str(argument.annotation)))
    role, _, bare = key.rpartition(".")
    parameters = [
        kind.parameters[bare]
        for name, kind in MODELS.items()
        if bare in kind.parameters
        and (name.lower() in models or not models)
        and role in ("", getattr(kind, "role", ""))
    ]
    listed = bool(parameters) and all(isinstance(one, ListParameter) for one in parameters)
    return listed or key == "generators"


def _span(factor: str, place: tuple[str | int, ...], value: Any) -> Iterator[_Span]:
    if not isinstance(value, list):
        return
    if not value:
        raise InputError(f"{place[-1]} is an empty list, which spans no case")
    yield _Span(factor.replace(".", "_"), place, value)
