"""A result seen as a flat list of signals over time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmlab.errors import InputError
from hmmlab.results.selection import VARIABLES
from hmmlab.results.stacked import case_of

_BLOCK = 2**20  # values read at a time, so that a result on disk need not fit in memory


class Signal(NamedTuple):
    variable: str
    labels: dict[str, Any]  # by dimension, such as {"bus": 7, "phase": "a"}

    @property
    def name(self) -> str:
        """Such as "bus_voltage/7/a"."""
        return "/".join([self.variable, *map(str, self.labels.values())])


def one_run(result: Any) -> xr.Dataset:
    """A result, a part of one or a sweep's case, as a Dataset that has samples over time."""
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xr.Dataset):
        raise InputError(f"result must be a Dataset from hl.simulate, not {type(result).__name__}")
    result = case_of(result)
    if not result.sizes.get("time") or "time" not in result.coords or not timed(result):
        raise InputError("the result has no samples over time")
    if not (np.diff(result["time"].values) > 0).all():
        raise InputError("the result's times must rise")
    return result


def timed(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """The real variables over time, with time first. Nothing is read from disk.

    A dimension that `sel` has reduced to one label comes back, so that the label is not lost.
    """
    found = {}
    for name, variable in result.data_vars.items():
        if "time" not in variable.dims or variable.dtype.kind not in "fiub":
            continue
        order = ["time"]
        if own := own_dimensions(str(name)):
            if reduced := [d for d in own if d in variable.coords and d not in variable.dims]:
                variable = variable.expand_dims(reduced)
            order += [dimension for dimension in own if dimension in variable.dims]
        found[str(name)] = variable.transpose(*order, ...)
    return found


def own_dimensions(name: str) -> list[str]:
    """Those of a recorded variable, or of one that is derived from it, apart from time."""
    source, _, kind = name.rpartition("_")
    if name in ("branch_active_power", "branch_reactive_power"):
        return ["branch", "end"]
    if name == "relay_operated":
        return ["relay"]
    if kind in ("rms", "phasor", "angle") and "phase" in (own := own_dimensions(source)):
        return own if kind == "rms" else [*own[:-1], "sequence"]
    if not (known := VARIABLES.get(name)):
        return []
    return [known.dimension, *known.inner]


def signals_of(variables: dict[str, xr.DataArray]) -> list[Signal]:
    """In the order of the columns of `blocks`."""
    return [
        Signal(name, dict(zip(map(str, variable.dims[1:]), labels, strict=True)))
        for name, variable in variables.items()
        for labels in product(*(variable[dim].values.tolist() for dim in variable.dims[1:]))
    ]


def blocks(variables: dict[str, xr.DataArray], samples: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Some rows at a time: which they are, and their values as (sample, signal)."""
    width = sum(variable.size for variable in variables.values()) // samples
    height = max(_BLOCK // max(width, 1), 1)
    for first in range(0, samples, height):
        count = min(height, samples - first)
        rows = slice(first, first + count)
        parts = (variable[rows].values.reshape(count, -1) for variable in variables.values())
        yield rows, np.hstack([np.empty((count, 0)), *parts])


def by_bus(result: xr.Dataset, name: str) -> dict[Any, Any]:
    """A coordinate such as `kv` or `bus_name`, by bus number. Empty if the result has lost it."""
    if name not in result.coords or "bus" not in result.coords:
        return {}
    numbers, values = (np.atleast_1d(result[key].values).tolist() for key in ("bus", name))
    return dict(zip(numbers, values, strict=True))
