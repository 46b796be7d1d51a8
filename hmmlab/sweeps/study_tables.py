"""The tables of a study file: the keys that they take, and how their lists span cases."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

from hmmlab import checks
from hmmlab.errors import InputError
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
# Each array of tables, with the word that starts the names of its factors.
_ARRAYS = {
    "events": "event",
    "inverters": "inverter",
    "devices": "device",
    "parameters": "parameter",
    "zero_sequence": "zero_sequence",
}
_KEYS = (*_VALUES, *_NEVER_SPAN, *_TABLES, *_ARRAYS)
_TAKE_A_LIST = ("generators", "windings")  # so only a list of lists spans


class _Span(NamedTuple):
    factor: str
    place: tuple[str | int, ...]
    values: list[Any]


def spanned(document: Table) -> Iterator[tuple[Table, Table]]:
    """Each case's table, with single values throughout, and the values that set it apart."""
    base = _checked(document, (*_KEYS, "cases"))
    variants = [_checked(table, _KEYS) for table in base.pop("cases", [])]
    tables = [_merged(base, variant) for variant in variants] or [base]
    tables = [single for table in tables for single in _by_method(table)]
    count = sum(math.prod(len(span.values) for span in _spans(table)) for table in tables)
    if count > MOST_CASES:
        raise InputError(f"the lists span {count:,} cases; a sweep takes at most {MOST_CASES:,}")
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
            if not (isinstance(value, list) and all(isinstance(item, dict) for item in value)):
                raise InputError(f"write each of the {key} under a heading [[{key}]]")
            if key != "cases":
                checked[key] = [_flat(item) for item in value]
        elif key in _TABLES:
            if not isinstance(value, dict):
                raise InputError(f"write the {key} under a heading [{key}]")
            checked[key] = _flat(value)
    return checked


def _flat(table: Table) -> Table:
    """TOML reads `governor.t1 = 0.3` as a table within a table. This gives it its name back."""
    flat: Table = {}
    for key, value in table.items():
        inner = value if isinstance(value, dict) and value else None
        flat |= {f"{key}.{name}": v for name, v in inner.items()} if inner else {key: value}
    return flat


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
            for position, item in enumerate(value):
                word = f"{_ARRAYS[key]}{position + 1 if position else ''}"
                for name, entry in item.items():
                    yield from _span(f"{word}_{name}", (key, position, name), entry)


def _span(factor: str, place: tuple[str | int, ...], value: Any) -> Iterator[_Span]:
    if not isinstance(value, list):
        return
    if place[-1] in _TAKE_A_LIST and not any(isinstance(item, list) for item in value):
        return
    if not value:
        raise InputError(f"{place[-1]} is an empty list, which spans no case")
    yield _Span(factor.replace(".", "_"), place, value)
