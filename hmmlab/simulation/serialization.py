"""A study as a result keeps it: data only, never code."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import MISSING, fields
from operator import attrgetter
from typing import Any

import xarray as xr

from hmmlab.devices import Model
from hmmlab.devices.base import MODELS
from hmmlab.errors import InputError
from hmmlab.grid.cases import paper_cases
from hmmlab.grid.equipment import Attachment, Branch, Bus, Generator, Load
from hmmlab.grid.events import Event, event_from
from hmmlab.grid.model import Grid
from hmmlab.results.storage import FORMAT_VERSION
from hmmlab.simulation.scenario import Scenario

_TABLES: dict[str, Any] = {
    "buses": Bus,
    "branches": Branch,
    "open_branches": Branch,
    "loads": Load,
    "generators": Generator,
    "components": Attachment,
}


def study_json(study: Scenario) -> str:
    grid = {field.name: getattr(study.grid, field.name) for field in fields(Grid)}
    grid |= {name: _columns(kind, grid[name]) for name, kind in _TABLES.items()}
    described = {"name": study.name, "duration": study.duration, "events": study.events}
    described |= {"grid": grid, "settings": study.settings}
    return json.dumps(described, default=_plain, separators=(",", ":"), check_circular=False)


def _columns(kind: Any, items: Sequence[Any]) -> dict[str, list[Any]]:
    """A field that has its default throughout is left out."""
    found = {}
    for field in fields(kind) if items else ():
        own = list(map(attrgetter(field.name), items))
        if field.default is MISSING or own != [field.default] * len(own):
            found[field.name] = own
    return found


def _plain(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, Model):
        return {"model": value.qualified_name(), "parameters": value.values}
    if isinstance(value, Event):
        return {"kind": type(value).__name__, **vars(value)}
    return value.item()  # a numpy scalar


def study_of(result: xr.Dataset) -> Scenario:
    """The study that gave this result."""
    attributes = result.attrs if isinstance(result, xr.Dataset) else {}
    if "study" not in attributes:
        raise InputError(
            "result must be a Dataset from hl.simulate, with its attributes; "
            "open a stored one with xarray.open_dataset"
        )
    if attributes.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(
            f"the result has format {attributes['format_version']}, and this hmmlab reads up to "
            f"{FORMAT_VERSION}: upgrade it"
        )
    try:
        study = json.loads(attributes["study"])
        grid = study["grid"]
        grid |= {name: tuple(value) for name, value in grid.items() if isinstance(value, list)}
        grid |= {name: _items(kind, grid[name]) for name, kind in _TABLES.items() if name in grid}
        events = [event_from(event) for event in study["events"]]
        # Format 1 took the paper's settings from the study's name.
        paper = paper_cases().get(study["name"])
        settings = study.get("settings", {"hmm": paper["hmm"]} if paper else {})
        return Scenario(Grid(**grid), events, study["duration"], study["name"], settings)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"the result's attribute `study` is damaged: {error!r}") from None


def operations_of(result: xr.Dataset) -> dict[str, float]:
    """When each relay operated, of those that did."""
    return result["relay_time"].to_series().dropna().to_dict() if "relay_time" in result else {}


def _items(kind: Any, columns: dict[str, list[Any]]) -> tuple[Any, ...]:
    return tuple(
        kind(**{name: _restored(name, value) for name, value in zip(columns, row, strict=True)})
        for row in zip(*columns.values(), strict=True)
    )


def _restored(field: str, value: Any) -> Any:
    if isinstance(value, dict):
        if value["model"] not in MODELS:
            name = value["model"].removeprefix("user.")
            raise InputError(
                f"the result uses the device model {name}, which is not defined here. A result "
                "holds no code: run the definition of that class first."
            )
        return MODELS[value["model"]].from_stored(value["parameters"])
    if isinstance(value, list):
        return tuple(value) if field == "buses" else complex(*value)
    return value
