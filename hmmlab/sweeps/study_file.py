"""Read a study file. It is data alone: nothing in it is imported or evaluated."""

from __future__ import annotations

import dataclasses
import difflib
import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hmmlab import checks
from hmmlab.devices import INVERTER_CONTROLS
from hmmlab.devices.base import MODELS
from hmmlab.errors import InputError
from hmmlab.grid.builtin import BUILTIN
from hmmlab.grid.events import Event
from hmmlab.grid.model import Grid
from hmmlab.readers.load import load
from hmmlab.simulation.scenario import Scenario, event_from, event_kind, scenario
from hmmlab.sweeps.case import Case
from hmmlab.sweeps.study_tables import GRID_KEYS, Table, spanned
from hmmlab.text import read_text

_RUN_KEYS = ("method", "sample", "record", "metrics")
_BACKSLASH = "In a path, write / for each backslash."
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
    text = re.sub(r"(?m)^[\xa0 \t]+|[\xa0 ]+(?==)|(?<==)[\xa0 ]+|[\xa0 ]+$", " ", text)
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
        if key not in keys and key in ("grid", "duration", *_RUN_KEYS):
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
    kind: Any = event_kind(table["kind"])
    fields = dataclasses.fields(kind)
    _only(table, ["kind", *(field.name for field in fields)])
    _require(table, [field.name for field in fields if field.default is dataclasses.MISSING])
    return event_from(table)


class _Grids:
    """Reads and changes each grid once, so that the cases share it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._made: dict[str, Grid] = {}

    def of(self, table: Table, base: Scenario | None) -> Grid:
        key = repr([table.get(name) for name in GRID_KEYS])
        if key not in self._made:
            self._made[key] = self._loaded(table, base)
        grid = self._made[key]
        for array, change in _CHANGES.items():
            for place, fields in _numbered(table, array):
                key += repr((array, fields))
                if key not in self._made:
                    with _within(place):
                        self._made[key] = change(grid, fields)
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
                _only(table["load_model"], ("current", "power"))
                grid = grid.with_load_model(**table["load_model"])
        limited = _flag(table, "reactive_limits", default=True)
        return grid if limited else grid.without_reactive_limits()

    def _path(self, key: str, value: Any) -> Path:
        if re.search(r"[\0-\x1f]", _text(key, value)):  # such as the \n of "cases\new.raw"
            raise InputError(f"{key} = {value!r} holds a control character. {_BACKSLASH}")
        return self._folder / os.path.expanduser(value.replace("\\", "/"))


def _generators(table: Table) -> list[Any]:
    """Takes `generator`, or the group `generators`, out of the table."""
    if "generators" not in table:
        _require(table, ["generator"])
        return [table.pop("generator")]
    if "generator" in table or not isinstance(table["generators"], list):
        raise InputError("give either one generator or a list of generators")
    return table.pop("generators")


def _with_inverters(grid: Grid, table: Table) -> Grid:
    generators = _generators(table)
    control = checks.choice("control", table.get("control", "following"), INVERTER_CONTROLS)
    _only(table, ["control", *INVERTER_CONTROLS[control].parameters])
    for generator in generators:
        grid = grid.with_inverter(generator, **table)
    return grid


def _with_devices(grid: Grid, table: Table) -> Grid:
    generators = _generators(table)
    _require(table, ["model"])
    complete = {name: kind for name, kind in MODELS.items() if kind.parameters or kind.states}
    device = complete[checks.choice("model", table.pop("model"), complete)](**table)
    for generator in generators:
        grid = grid.with_device(generator, device)
    return grid


def _with_parameters(grid: Grid, table: Table) -> Grid:
    for generator in _generators(table):
        grid = grid.with_parameters(generator, **table)
    return grid


def _with_zero_sequence(grid: Grid, table: Table) -> Grid:
    _only(table, ("branch", "z0_z1", "windings"))
    _require(table, ["branch"])
    return grid.with_zero_sequence(**table)


# In the order in which they apply.
_CHANGES: dict[str, Callable[[Grid, Table], Grid]] = {
    "inverters": _with_inverters,
    "devices": _with_devices,
    "parameters": _with_parameters,
    "zero_sequence": _with_zero_sequence,
}
