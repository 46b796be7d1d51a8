"""Read a study file. It is data alone: nothing in it is imported or evaluated."""

from __future__ import annotations

import difflib
import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hmmlab import checks
from hmmlab.devices import Model
from hmmlab.devices.base import MODELS
from hmmlab.errors import InputError
from hmmlab.grid.builtin import BUILTIN
from hmmlab.grid.events import Event, event_kind
from hmmlab.grid.model import Grid
from hmmlab.readers.load import load
from hmmlab.simulation.scenario import Scenario, scenario
from hmmlab.sweeps.case import Case
from hmmlab.sweeps.study_tables import (
    EDITS,
    GRID_EDITS,
    GRID_KEYS,
    Table,
    are_tables,
    arguments,
    spanned,
)
from hmmlab.text import read_text

_RUN_KEYS = ("method", "sample", "record", "metrics")
_TOP_KEYS = ("grid", "duration", *_RUN_KEYS)
_BACKSLASH = "In a path, write / for each backslash."
_MODEL = re.compile(r"(Model|Component)\b")  # the type of an argument that is one
_DEEPEST = 32  # tables and lists within each other
_LONGEST_TEXT = 4096  # characters, as in the longest path
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}"|'[^'\n]{0,99}')[ \t]*+){32}""")
# What a line that is not TOML may hold, and what to do about it.
_SLIPS = {
    r"[“”‘’„]": 'Write straight quotes, as in "text".',
    r"\\": _BACKSLASH,
    r"=\s*-?\d+,\d": "Write a decimal point, not a comma.",
    r"=\s*-?\.\d": "Write a zero before the decimal point.",
    r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
    r"=\s*[A-Za-z]|=\s*\d+[:-]\d": 'Write text and labels in quotes, as in "2:1".',
}


def read_study(path: str | os.PathLike[str]) -> list[Case]:
    """The cases that a study file spans, each checked. docs/sweeps.md lists the keys."""
    document = _parsed(Path(path))
    grids = _Grids(Path(path).parent)
    with _within(str(path)):
        _require_plain(document, _DEEPEST)
        return [_case(table, factors, grids) for table, factors in spanned(document)]


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _parsed(path: Path) -> Table:
    text = read_text(path)
    # Text pasted from a web page or a word processor has spaces that TOML does not know.
    text = re.sub(r"[\xa0 \t]+", _plain_spaces, text)
    if deep := _DEEP_KEY.search(text):  # which would take TOML's parser minutes
        number = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {number}: a key may have {_DEEPEST} parts at most")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists are nested too deeply") from None
    except ValueError as error:
        lines = text.rstrip("\n").split("\n")
        cause, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()
        hint = next((hint for slip, hint in _SLIPS.items() if re.search(slip, line)), "")
        raise InputError(f"{path}, line {number}: {cause}: {line[:80]!r}. {hint}".strip()) from None


def _plain_spaces(run: re.Match[str]) -> str:
    before, after = run.string[run.start() - 1 : run.start()], run.string[run.end() : run.end() + 1]
    return " " if before in "\n=" or after in "\n=" else run[0]


def _require_plain(value: Any, depth: int, key: str = "") -> None:
    """Refuse what Python's parser lets pass, but no later step could even print."""
    if depth < 0:
        raise InputError(f"{key} is nested too deeply")
    if isinstance(value, int) and value.bit_length() > 64:
        raise InputError(f"{key} is too large a number")
    if isinstance(value, str) and len(value) > _LONGEST_TEXT:
        raise InputError(f"{key} may have {_LONGEST_TEXT} characters at most")
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else ((key, v) for v in value):
            _require_plain(inner, depth - 1, name)


def _case(table: Table, factors: Table, grids: _Grids) -> Case:
    base = scenario(table["scenario"]) if "scenario" in table else None
    if base is None:
        _require(table, ("grid", "duration"))
    events = list(base.events if base else ())
    grid = grids.of(table, base)
    for place, fields in _numbered(table, "events"):
        with _within(place):
            events.append(_event(fields).on(grid))
    duration = table.get("duration", base.duration) if base else table["duration"]
    name = _text("name", table.get("name", base.name if base else ""))
    options = table.get("options", {})
    for key in options.keys() & _RUN_KEYS:
        raise InputError(f"[options]: {key} belongs at the top of the file, before any heading")
    run = {key: table[key] for key in _RUN_KEYS if key in table}
    if isinstance(record := run.get("record"), dict):  # TOML has no None
        run["record"] = {name: None if own == "all" else own for name, own in record.items()}
    study = Scenario(grid, events, duration, name, base.settings if base else {})
    case = Case(study, run | options, factors)
    case.checked()
    return case


def _numbered(table: Table, key: str) -> Iterator[tuple[str, Table]]:
    return ((f"[[{key}]] number {n}", dict(item)) for n, item in enumerate(table.get(key, ()), 1))


def _require(table: Table, keys: Collection[str]) -> None:
    for key in keys:
        if key not in table:
            near = [other for other in difflib.get_close_matches(key, table) if other not in keys]
            slip = f" Did you mean {key} by {near[0]!r}?" if near else ""
            raise InputError(f"{key} is missing.{slip}")


def _only(table: Table, keys: Collection[str]) -> None:
    for key in table:
        if key not in keys and key in _TOP_KEYS:
            raise InputError(f"{key} belongs at the top of the file, before any heading")
        checks.choice("key", key, keys)


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} must be text in quotes, not {value!r}")
    return value


def _flag(table: Table, key: str, *, default: bool) -> bool:
    value = table.get(key, default)
    if not isinstance(value, bool):
        raise InputError(f"{key} is true or false, not {value!r}")
    return value


def _event(table: Table) -> Event:
    _require(table, ["kind"])
    kind: Any = event_kind(table.pop("kind"))
    for key in [key for key, value in table.items() if are_tables(value)]:
        inner = []
        for place, fields in _numbered(table, key):
            with _within(place):
                inner.append(_event(fields))
        table[key] = inner
    return _called(kind, table)


def _called(function: Callable[..., Any], table: Table, *leading: Any) -> Any:
    """With a table's keys as its arguments."""
    known = arguments(function)
    named = {n: a for n, a in known.items() if a.kind is not a.VAR_KEYWORD}
    if len(named) < len(known):  # it checks further keys itself, unless they look like slips
        slips = (
            k
            for k in table
            if k in ("self", *_TOP_KEYS) or difflib.get_close_matches(k, named, 1, 0.85)
        )
        _only(dict.fromkeys(slips), named)
    else:
        _only(table, named)
    _require(
        table,
        [n for n, a in named.items() if a.default is a.empty and a.kind is not a.VAR_POSITIONAL],
    )
    for name in table.keys() & named.keys():
        if table[name] == "none" and "None" in str(named[name].annotation):  # TOML has no None
            table[name] = None
    positional: list[Any] = []
    if any(a.kind is a.VAR_POSITIONAL for a in named.values()):
        for name, argument in named.items():
            if argument.kind is argument.VAR_POSITIONAL:
                listed = table.pop(name, None)
                if listed == []:
                    raise InputError(f"{name} is an empty list")
                positional += (
                    listed if isinstance(listed, list) else [listed] * (listed is not None)
                )
                break
            positional.append(table.pop(name, argument.default))
    return function(*leading, *positional, **table)


def _edited(grid: Grid, table: Table) -> Grid:
    """By the grid's method `kind`. Keys that it lacks are the parameters of its `model`."""
    _require(table, ["kind"])
    method = GRID_EDITS[checks.choice("edit", str(table.pop("kind")).strip().lower(), GRID_EDITS)]
    known = arguments(method)
    group = table.pop("generators", None) if "generator" in known else None
    if group is not None and ("generator" in table or not isinstance(group, list)):
        raise InputError("give either one generator or a list of generators")
    for name in (name for name, a in known.items() if _MODEL.match(str(a.annotation))):
        if known[name].default is None and "model" not in table:
            continue
        if are_tables(table.get(name)) and known[name].kind is known[name].VAR_POSITIONAL:
            table[name] = [_model(dict(fields), ()) for fields in table[name]]
        else:
            own = {key: table.pop(key) for key in list(table) if key == "model" or key not in known}
            table[name] = _model(own, known)
    for each in [{}] if group is None else [{"generator": label} for label in group]:
        grid = _called(method, table | each, grid)
    return grid


def _model(table: Table, other_keys: Collection[str]) -> Model:
    """One that Python has already defined: a file never makes code load."""
    _require(table, ["model"])
    complete = {name: kind for name, kind in MODELS.items() if kind.parameters or kind.states}
    spelt, given = {name.lower(): name for name in complete}, table.pop("model")
    name = given if str(given) in complete else spelt.get(str(given).lower(), given)
    kind = complete[checks.choice("model", name, complete)]
    prefix = f"{getattr(kind, 'role', '')}."  # tells a shaft's `generator` from the table's
    values = {key.removeprefix(prefix): value for key, value in table.items()}
    _only(
        values,
        [
            *kind.parameters,
            *kind.remotes,
            *(other_keys if values.keys().isdisjoint(other_keys) else ()),
        ],
    )
    return kind(**values)


class _Grids:
    """Reads and changes each grid once, so that the cases share it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._made: dict[object, Grid] = {}

    def of(self, table: Table, base: Scenario | None) -> Grid:
        key: object = repr([table.get(name) for name in GRID_KEYS])
        if key not in self._made:
            self._made[key] = self._loaded(table, base)
        grid = self._made[key]
        for array in EDITS:
            for place, fields in _numbered(table, array):
                if (key := (id(grid), repr(fields))) not in self._made:
                    with _within(place):
                        self._made[key] = _edited(grid, fields)
                grid = self._made[key]
        return grid

    def _loaded(self, table: Table, base: Scenario | None) -> Grid:
        if base and not table.keys() & {"grid", "dyr", "skip_unsupported"}:
            grid = base.grid
        else:
            _require(table, ["grid"])
            name, path = table["grid"], self._path("grid", table["grid"])
            is_file = name not in BUILTIN and (path.suffix or os.path.isfile(path))
            source = path if is_file else checks.choice("built-in grid", name, BUILTIN)
            dyr = self._path("dyr", table["dyr"]) if "dyr" in table else None
            grid = load(source, dyr, _flag(table, "skip_unsupported", default=False))
        if "frequency" in table:
            grid = grid.with_frequency(table["frequency"])
        if "bandwidth" in table:
            grid = grid.with_bandwidth(table["bandwidth"])
        if "load_model" in table:
            with _within("[load_model]"):
                grid = _called(Grid.with_load_model, dict(table["load_model"]), grid)
        limited = _flag(table, "reactive_limits", default=True)
        return grid if limited else grid.without_reactive_limits()

    def _path(self, key: str, value: Any) -> Path:
        if re.search(r"[\0-\x1f]", _text(key, value)):  # such as the \n of "cases\new.raw"
            raise InputError(f"{key} = {value!r} holds a control character. {_BACKSLASH}")
        return self._folder / os.path.expanduser(value.replace("\\", "/"))
