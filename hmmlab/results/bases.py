"""What a result's per-unit values are relative to."""

from __future__ import annotations

import json
import math
from typing import Any, NamedTuple

import xarray as xr

from hmmlab.errors import InputError
from hmmlab.results.signals import Signal, by_bus

_PEAK = math.sqrt(2 / 3)  # of a phase, for a line-to-line RMS value of 1
_POWER_UNITS = {"active_power": "MW", "reactive_power": "Mvar"}


class Scale(NamedTuple):
    factor: float
    units: str


class Bases:
    """Read from the stored study as plain data, so a user's device need not be defined here."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result
        self._kv = by_bus(result, "kv")
        self._branch_ka: dict[str, float] = {}
        self._mva = 0.0
        self.frequency: float | None = None
        self.grid_name = ""
        self.event_times: list[float] = []
        if "study" in result.attrs:
            try:
                self._read(json.loads(result.attrs["study"]))
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise InputError(f"the result's attribute `study` is damaged: {error!r}") from None

    def _read(self, study: dict[str, Any]) -> None:
        grid = study["grid"]
        self.grid_name, self.frequency = str(grid["name"]), float(grid["frequency"])
        self.event_times = sorted(float(event["at"]) for event in study["events"])
        self._mva = float(grid["base_mva"])
        self._kv = {bus["number"]: bus.get("kv", 0.0) for bus in _rows(grid["buses"])}
        for branch in _rows(grid["branches"]):
            # The recorded current is on the to side of the tap. A star point has no voltage of
            # its own, so there it is referred to the winding.
            kv = self._kv[branch["to_bus"]]
            if not kv and not branch.get("shift"):
                kv = self._kv[branch["from_bus"]] * branch.get("tap", 1.0)
            label = "{from_bus}-{to_bus}:{circuit}".format_map(branch)
            self._branch_ka[label] = _PEAK * self._mva / kv if kv else 0.0

    def stored(self, signal: Signal) -> Scale:
        """The signal's own unit."""
        units = str(self._result[signal.variable].attrs.get("units", ""))
        return Scale(1.0, "" if units == "1" else units)

    def physical(self, signal: Signal) -> Scale:
        """To kV, kA, MW or Mvar where the base is known, and the signal's own unit elsewhere."""
        kv = self._kv.get(signal.labels.get("bus"), 0.0)
        known = {
            "bus_voltage": Scale(_PEAK * kv, "kV"),
            "voltage_magnitude": Scale(kv, "kV"),
            "branch_current": Scale(self._branch_ka.get(signal.labels.get("branch", ""), 0), "kA"),
            **{name: Scale(self._mva, units) for name, units in _POWER_UNITS.items()},
        }
        stored = self.stored(signal)
        scale = known.get(signal.variable, stored)
        return scale if scale.factor > 0 and stored.units == "pu" else stored


def _rows(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
