"""What a result's per-unit values are relative to, and the result in kV, kA, MW and Mvar."""

from __future__ import annotations

import json
import math
import re
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hmmlab.errors import AccuracyWarning, InputError
from hmmlab.results.signals import Signal, by_bus, one_run, signals_of, timed

_MOST_NAMED = 4
# A result in kV keeps its study under this name, so that nothing runs on from it as if in pu.
CONVERTED_STUDY = "converted_study"
_PEAK = math.sqrt(2 / 3)  # of a phase, for a line-to-line RMS value of 1
_OVER_A_CYCLE = re.compile("_(rms|phasor)$")


class Scale(NamedTuple):
    factor: float
    units: str


def bus_at(branch: str, end: str) -> int:
    """The bus at the "from" or the "to" end of a branch, by its label."""
    return int(branch.partition(":")[0].split("-")[end == "to"])


class Bases:
    """Read from the stored study as plain data, so a user's device need not be defined here."""

    def __init__(self, result: xr.Dataset) -> None:
        self.result = result
        self._kv = by_bus(result, "kv")
        self._mva = 0.0
        self.branches: dict[str, dict[str, Any]] = {}
        self.stars: set[int] = set()
        self.frequency: float | None = None
        self.grid_name = ""
        self.event_times: list[float] = []
        if study := result.attrs.get("study", result.attrs.get(CONVERTED_STUDY)):
            try:
                self._read(json.loads(study))
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise InputError(f"the result's attribute `study` is damaged: {error!r}") from None

    def _read(self, study: dict[str, Any]) -> None:
        grid = study["grid"]
        self.grid_name, self.frequency = str(grid["name"]), float(grid["frequency"])
        scheduled = [event["at"] for event in study["events"] if "then" not in event]
        operated = self.result["relay_time"].values.ravel() if "relay_time" in self.result else ()
        self.event_times = sorted(float(at) for at in (*scheduled, *operated) if math.isfinite(at))
        self._mva = float(grid["base_mva"])
        buses = _rows(grid["buses"])
        self._kv = {bus["number"]: bus.get("kv", 0.0) for bus in buses}
        self.stars = {bus["number"] for bus in buses if bus.get("star")}
        branches = [*_rows(grid["branches"]), *_rows(grid.get("open_branches") or {})]
        self.branches = {"{from_bus}-{to_bus}:{circuit}".format_map(b): b for b in branches}

    def stored(self, signal: Signal) -> Scale:
        """The signal's own unit."""
        units = str(self.result[signal.variable].attrs.get("units", ""))
        return Scale(1.0, "" if units == "1" else units)

    def physical(self, signal: Signal) -> Scale:
        """To kV, kA, MW or Mvar where the base is known, and the signal's own unit elsewhere."""
        stored, scale = self.stored(signal), self.base(signal)
        return scale if scale and scale.factor > 0 and stored.units == "pu" else stored

    def base(self, signal: Signal) -> Scale | None:
        """What 1 pu is: 0 where that is not known, and None for a signal with no such unit."""
        name, averaged = _OVER_A_CYCLE.subn("", signal.variable)
        peak, labels = _PEAK / math.sqrt(2 if averaged else 1), signal.labels
        match name:
            case "bus_voltage":
                return Scale(peak * self._kv.get(labels.get("bus"), 0.0), "kV")
            case "voltage_magnitude":
                return Scale(self._kv.get(labels.get("bus"), 0.0), "kV")
            case "branch_current" | "terminal_current" | "fault_current" | "component_current":
                kv = self._kv_of_current(name, labels)
                return Scale(peak * self._mva / kv if kv else 0.0, "kA")
            case "active_power" | "branch_active_power":
                return Scale(self._mva, "MW")
            case "reactive_power" | "branch_reactive_power":
                return Scale(self._mva, "Mvar")
        return None

    def bus_of(self, labels: dict[str, Any]) -> int | None:
        """Where a signal is measured."""
        if "branch" in labels and "end" in labels:
            return bus_at(labels["branch"], labels["end"])
        first = re.search(r"\d+", str(labels.get("fault", labels.get("component"))))
        return int(first[0]) if first else labels.get("bus")

    def _kv_of_current(self, name: str, labels: dict[str, Any]) -> float:
        if name != "branch_current":
            return self._kv.get(self.bus_of(labels), 0.0)
        if not (branch := self.branches.get(labels.get("branch", ""))):
            return 0.0
        # The recorded current is on the to side of the tap. A star point has no voltage of its
        # own, so there it is referred to the winding.
        kv = self._kv[branch["to_bus"]]
        if not kv and not branch.get("shift"):
            kv = self._kv[branch["from_bus"]] * branch.get("tap", 1.0)
        return float(kv)


def _rows(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def physical(result: xr.Dataset) -> xr.Dataset:
    """The result with its voltages in kV, currents in kA and powers in MW and Mvar.

    `hl.phasors`, `hl.rms` and `hl.branch_power` then give those units too. A signal whose base
    voltage the grid lacks becomes NaN, or stays in pu with its whole variable; both warn.
    """
    result = one_run(result)
    bases, converted, unknown = Bases(result), result.copy(), []
    for name, variable in timed(result).items():
        signals = signals_of({name: variable})
        scales = [scale for signal in signals if (scale := bases.base(signal))]
        if not scales or variable.attrs.get("units") != "pu":
            continue
        factors = np.array([scale.factor or np.nan for scale in scales])
        lacking = (one for one, scale in zip(signals, scales, strict=True) if not scale.factor)
        unknown += [_place(s) for s in lacking if bases.bus_of(s.labels) not in bases.stars]
        if np.isfinite(factors).any():
            scaled = variable.copy(data=variable.values * factors.reshape(variable.shape[1:]))
            scaled = scaled.squeeze([dim for dim in scaled.dims if dim not in result[name].dims])
            converted[name] = scaled.assign_attrs(units=scales[0].units).variable
            warn_of_series_currents(signals, bases)
    if unknown and bases.frequency is None:
        raise InputError("physical needs a result with its attributes: convert first, then pick")
    if unknown:
        message = f"the grid has no base voltage for {_some(unknown)}: "
        warnings.warn(message + "those are NaN, or still in pu", AccuracyWarning, stacklevel=2)
    converted.attrs = {CONVERTED_STUDY if k == "study" else k: v for k, v in result.attrs.items()}
    return converted


def warn_of_series_currents(signals: Iterable[Signal], bases: Bases) -> None:
    """In amperes, `branch_current` could be taken for what a current transformer measures."""
    if "terminal_current" in bases.result:
        return
    currents = (s for s in signals if s.variable.startswith("branch_current"))
    labels = dict.fromkeys(s.labels["branch"] for s in currents if bases.physical(s).units == "kA")
    branches = {label: bases.branches[label] for label in labels}
    doubts = []
    if charged := [label for label, branch in branches.items() if branch.get("b")]:
        doubts.append(f"of {_some(charged)} leaves out the charging current")
    ungrounded = [k for k, b in branches.items() if b.get("to_winding") in ("delta", "wye")]
    if ungrounded and bases.result.attrs.get("format_version") == 1:
        doubts.append(f"of {_some(ungrounded)} holds zero sequence that stays inside the windings")
    if doubts:
        warnings.warn(
            f"branch_current {', and '.join(doubts)}. For the amperes that a current transformer "
            'measures, record "terminal_current": hl.zoom can do that from this result.',
            AccuracyWarning,
            stacklevel=4,
        )


def _place(signal: Signal) -> str:
    return Signal(signal.variable, dict([*signal.labels.items()][:1])).name


def _some(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
