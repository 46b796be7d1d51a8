"""A sweep on disk: `sweep.json` lists the cases, and `cases/KEY.nc` holds each finished one."""

from __future__ import annotations

import dataclasses
import json
import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmlab.errors import InputError
from hmmlab.files import replacing
from hmmlab.results.dataset import described
from hmmlab.results.metrics import answer_table
from hmmlab.results.stacked import Stack, StoredCase, is_intact
from hmmlab.results.storage import FORMAT_VERSION
from hmmlab.sweeps.case import TAKEN_NAMES, Case
from hmmlab.version import __version__

_MISSING = {
    "status": "missing",
    "message": "not run yet, or its file is damaged: run the sweep again to complete it",
}
_DAMAGED = (OSError, KeyError, ValueError)


class Entry(NamedTuple):
    """A case's line in the index."""

    label: Any
    key: str
    name: str
    events: str
    factors: dict[str, Any]

    @classmethod
    def of(cls, label: Any, case: Case) -> Entry:
        key = case.key()
        for name in case.factors:
            if not (isinstance(name, str) and name.isidentifier()) or name in TAKEN_NAMES:
                raise InputError(f"a factor cannot be named {name!r}; try one like 'fault_bus'")
        factors = {name: _plain(value) for name, value in case.factors.items()}
        events = "; ".join(map(_brief, case.study.events))
        return cls(label, key, case.study.name, events, factors)


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value)) or "none"
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float) else str(value)


def _brief(event: Any) -> str:
    values = ((field, getattr(event, field.name)) for field in dataclasses.fields(event))
    given = (f"{field.name}={value!r}" for field, value in values if value != field.default)
    return f"{type(event).__name__}({', '.join(given)})"


class SweepFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self.index = self.path / "sweep.json"

    def file(self, key: str) -> Path:
        return self.path / "cases" / f"{key}.nc"

    def holds(self, key: str) -> bool:
        try:
            return is_intact(self.file(key))
        except OSError:
            return False

    def prepare(self, missing: Collection[str]) -> None:
        """Make the folder, and clear away what a killed sweep had half written of these cases."""
        cases, keys = self.path / "cases", set(missing)
        try:
            cases.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {self.path} as a folder: {error.strerror}") from None
        if missing and not os.access(cases, os.W_OK):
            raise InputError(f"cannot write to the folder {cases}")
        for scratch in cases.glob(".*.part"):
            if scratch.name.split(".")[1] in keys:
                scratch.unlink(missing_ok=True)

    def store(self, key: str, content: bytes) -> None:
        _write(self.file(key), content)

    def write_index(self, entries: Sequence[Entry], failures: Mapping[str, str]) -> None:
        cases = [entry._asdict() for entry in entries]
        index = {"format_version": FORMAT_VERSION, "cases": cases, "failures": failures}
        index["checksums"] = True
        _write(self.index, json.dumps(index, indent=1).encode())

    def dataset(
        self, entries: Sequence[Entry], failures: Mapping[str, str], lost: Collection[str]
    ) -> xr.Dataset:
        stack, rows = Stack(), []
        paths: list[Path | None] = []
        for entry in entries:
            failure, path = failures.get(entry.key), None
            row = {"status": "failed", "message": failure} if failure else _MISSING
            if entry.key not in lost:
                with suppress(*_DAMAGED), StoredCase.opened(self.file(entry.key)) as stored:
                    stack.add(stored)
                    row, path = stored.summary, self.file(entry.key)
            rows.append(row)
            paths.append(path)
        whole = _table(entries, rows).merge(stack.dataset(paths))
        return whole.assign_attrs(format_version=FORMAT_VERSION, hmmlab_version=__version__)


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def _table(entries: Sequence[Entry], rows: Sequence[Mapping[str, Any]]) -> xr.Dataset:
    def column(values: Sequence[Any], long_name: str, units: str = "1") -> xr.Variable:
        if all(isinstance(value, Real | None) for value in values):
            return described(
                "case", [math.nan if v is None else v for v in values], units, long_name
            )
        texts = ["" if value is None else str(value) for value in values]
        return described("case", np.array(texts, dtype=object), units, long_name)

    names = dict.fromkeys(name for entry in entries for name in entry.factors)
    coordinates = {
        "case": column([entry.label for entry in entries], "case"),
        "name": column([entry.name for entry in entries], "the study's name"),
        **{name: column([e.factors.get(name) for e in entries], name) for name in names},
    }
    measured = any(row["status"] == "ok" and "verdict" in row for row in rows)
    unmeasured = not measured and any(row["status"] == "ok" for row in rows)
    variables = {
        "status": column([row["status"] for row in rows], "ok, diverged, failed or missing"),
        "message": column([row["message"] for row in rows], "what went wrong, or a warning"),
        "events": column([entry.events for entry in entries], "events"),
        **({} if unmeasured else answer_table(rows).data_vars.variables),
        "wall_time": column([row.get("wall_time") for row in rows], "wall time of the run", "s"),
    }
    own = [row.get("extra", {}) for row in rows]
    for name, units in {name: units for row in own for name, (_, units) in row.items()}.items():
        values = [row[name][0] if name in row else None for row in own]
        variables[f"{name}_metric" if name in names else name] = column(values, name, units)
    return xr.Dataset(variables, coordinates)


def open_sweep(folder: str | os.PathLike[str]) -> xr.Dataset:
    """The latest sweep stored in `folder`, finished or not. Waveforms are read when used."""
    stored = SweepFolder(folder)
    if not stored.index.is_file():
        raise InputError(f"{folder} holds no sweep: it has no {stored.index.name}")
    try:
        index = json.loads(stored.index.read_bytes())
        newer = index["format_version"] > FORMAT_VERSION
        entries = [] if newer else [Entry(**entry) for entry in index["cases"]]
        failures = dict(index["failures"])
        if not all(re.fullmatch("[0-9a-f]+", entry.key) for entry in entries):
            raise ValueError("a key is not a hash")
    except (TypeError, *_DAMAGED) as error:
        raise InputError(f"{stored.index} is damaged ({error}): run the sweep again") from None
    if newer:
        raise InputError(f"{stored.index} is from a later hmmlab: upgrade this one")
    checked = entries if index.get("checksums") else ()
    return stored.dataset(entries, failures, {e.key for e in checked if not stored.holds(e.key)})
