"""A result's signals by variable and label. One at a branch's end is such as "7-8:1 from"."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from hmmlab.plots.traces import Array
from hmmlab.results.channels import INNER
from hmmlab.results.derived import DERIVED, derived, with_derived
from hmmlab.results.meters import SEQUENCES, whole_cycles
from hmmlab.results.selection import VARIABLES
from hmmlab.results.signals import own_dimensions, timed
from hmmlab.results.units import Bases, bus_at

ENDS, _PARTS = INNER["end"], ("phase", "sequence")


def source_of(name: str) -> str:
    """The recorded variable from which this one comes."""
    return DERIVED[name].source if name in DERIVED else name


def dimension_of(name: str) -> str:
    """Such as "bus". It is "" for a variable that is not the library's."""
    return next(iter(own_dimensions(name)), "")


def has_ends(name: str) -> bool:
    return "end" in own_dimensions(name)


def with_ends(branches: Iterable[str], ends: Iterable[str] = ENDS) -> list[str]:
    return [f"{branch} {end}" for branch in branches for end in ends]


def coordinates(name: str, label: Any) -> dict[str, Any]:
    """The label as a result has it, by dimension."""
    if has_ends(name):
        branch, _, end = label.rpartition(" ")
        return {"branch": branch, "end": end}
    return {dimension_of(name): label}


def place_of(name: str, label: Any) -> Any:
    """The label without its end."""
    return coordinates(name, label)[dimension_of(name)]


def record_for(name: str, labels: Iterable[Any]) -> dict[str, list[Any]]:
    """What a run must record for these signals."""
    labels = list(labels)
    record = {source_of(name): [place_of(name, label) for label in labels]}
    if name in DERIVED and DERIVED[name].kind == "power":
        record["bus_voltage"] = [bus_at(**coordinates(name, label)) for label in labels]
    return record


class Samples:
    """Those that a result holds, and those that follow from them. A file is read as needed."""

    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.time = result, result["time"].values
        self.variables = {
            name: variable
            for name, variable in timed(with_derived(result)).items()
            if len(set(variable.dims) - {"time", *_PARTS}) <= 1 + has_ends(name)
            and name not in ("resolved", "gear")
        }
        self._columns: dict[str, dict[Any, Array]] = {}

    @cached_property
    def bases(self) -> Bases:
        return Bases(self.result)

    @cached_property
    def derivable(self) -> list[str]:
        if not self.bases.frequency or self.result.sizes.get("phase") != 3:
            return []
        if not whole_cycles(self.time, self.bases.frequency).any():
            return []
        held = self.variables.keys()
        return [n for n, entry in DERIVED.items() if n not in held and set(entry.needs) <= held]

    def has(self, name: str) -> bool:
        return name in self.variables or name in self.derivable

    def units(self, name: str) -> str:
        """Also of a variable that only a new run would give."""
        source = name if name in self.variables else source_of(name)
        if name in DERIVED and DERIVED[name].kind == "angle":
            return DERIVED[name].units
        if source not in self.variables:
            return VARIABLES[source].units if source in VARIABLES else ""
        units = str(self.variables[source].attrs.get("units", ""))
        if source != name and DERIVED[name].kind == "power" and units == "kA":
            return "MW" if name == "branch_active_power" else "Mvar"
        return units

    def labels(self, name: str) -> list[Any]:
        """A variable over time alone has the one label ""."""
        if name in self.derivable:
            labels, buses = self.labels(DERIVED[name].source), set(self.labels("bus_voltage"))
            if DERIVED[name].kind == "power":
                return [one for one in labels if bus_at(**coordinates(name, one)) in buses]
            return labels
        return _labels(self.variables[name]) if name in self.variables else []

    def phases(self, name: str) -> list[str]:
        """Or its sequences."""
        if name in self.derivable:
            if DERIVED[name].kind == "rms":
                return self.phases(DERIVED[name].source)
            return [] if DERIVED[name].kind == "power" else list(SEQUENCES)
        variable = self.variables[name]
        return next((variable[d].values.tolist() for d in _PARTS if d in variable.dims), [])

    def columns(self, name: str, labels: Sequence[Any]) -> dict[Any, Array]:
        """The values, as (time,) or (time, phase), of those labels that were recorded."""
        held = self._columns.get(name, {})
        held = {label: held[label] for label in labels if label in held}
        wanted = set(labels) - held.keys()
        if new := [label for label in self.labels(name) if label in wanted]:
            variable = self._derived(name, new) if name in self.derivable else self.variables[name]
            held |= zip(new, _read(variable, new), strict=True)
        self._columns[name] = held
        return held

    def _derived(self, name: str, labels: list[Any]) -> xr.DataArray:
        parts = {
            source: self.variables[source].sel({self.variables[source].dims[1]: sorted(set(own))})
            for source, own in record_for(name, labels).items()
        }
        return derived(xr.Dataset(parts, attrs=self.result.attrs), name)


def _places(variable: xr.DataArray) -> list[Any]:
    return [dim for dim in variable.dims if dim not in ("time", *_PARTS)]


def _labels(variable: xr.DataArray) -> list[Any]:
    own = [variable[dim].values.tolist() for dim in _places(variable)]
    return with_ends(*own) if len(own) == 2 else next(iter(own), [""])


def _read(variable: xr.DataArray, labels: list[Any]) -> Array:
    """As (label, time) or (label, time, phase)."""
    if not (places := _places(variable)):
        return np.ascontiguousarray(variable.values[None], float)
    position = {label: index for index, label in enumerate(_labels(variable))}
    ends = variable.sizes["end"] if len(places) == 2 else 1
    which, end = np.divmod([position[label] for label in labels], ends)
    read, among = np.unique(which, return_inverse=True)
    values = variable.isel({places[0]: read}).transpose(*places, "time", ...).values
    return np.ascontiguousarray(values[among, end] if len(places) == 2 else values[among], float)
