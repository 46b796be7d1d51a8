"""A result's signals by variable and label: those it holds, and those that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from hmmlab.plots.explorer.labels import coordinates, has_ends, record_for, source_of, with_ends
from hmmlab.plots.traces import Array
from hmmlab.results.bases import Bases, bus_at
from hmmlab.results.cycles import whole_cycles
from hmmlab.results.derived import DERIVED, derived
from hmmlab.results.meters import SEQUENCES
from hmmlab.results.selection import VARIABLES
from hmmlab.results.signals import timed

_PARTS = ("phase", "sequence")


class Samples:
    """One on disk is read as far as it is shown."""

    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.time = result, result["time"].values
        self.variables = {
            name: variable
            for name, variable in timed(result).items()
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
