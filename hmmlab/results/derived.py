"""The quantities that follow from recorded waves, by name: for the exports and the explorer."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import xarray as xr

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.results.meters import branch_power, phasors, rms
from hmmlab.results.selection import VARIABLES
from hmmlab.results.units import Bases


class Derived(NamedTuple):
    source: str  # the recorded variable whose labels it has
    kind: str  # "rms", "phasor", "angle" or "power"
    long_name: str
    units: str = "pu"

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.source, "bus_voltage") if self.kind == "power" else (self.source,)


RELAYS = "relay_operated"
WAVES = [name for name, variable in VARIABLES.items() if variable.phases and variable.units == "pu"]
_KINDS = {"rms": ("RMS", "pu"), "phasor": ("phasor of", "pu"), "angle": ("angle of", "degrees")}
DERIVED = {
    f"{wave}_{kind}": Derived(wave, kind, f"{words} {wave.replace('_', ' ')}", units)
    for wave in WAVES
    for kind, (words, units) in _KINDS.items()
} | {
    f"branch_{kind}_power": Derived("terminal_current", "power", f"{kind} power into branch")
    for kind in ("active", "reactive")
}


def derived(result: xr.Dataset, name: str) -> xr.DataArray:
    """One of DERIVED, of a whole result or a part of one."""
    entry = DERIVED[checks.choice("quantity", name, DERIVED)]
    if lacking := [source for source in entry.needs if source not in result]:
        raise InputError(f"{name} comes from {' and '.join(lacking)}: add that to `record`")
    if entry.kind == "power":
        return branch_power(result)[name]
    if (frequency := Bases(result).frequency) is None:
        raise InputError(f"{name} needs the grid's frequency: pass a result, not one variable")
    if entry.kind == "rms":
        return rms(result[entry.source], frequency)
    found = phasors(result[entry.source], frequency)
    return found["angle" if entry.kind == "angle" else "magnitude"].rename(name)


def with_derived(result: xr.Dataset, names: Any = ()) -> xr.Dataset:
    """With those of DERIVED, and with a flag over time for each relay."""
    listed = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    found = {name: derived(result, name) for name in listed}
    if "relay_time" in result:
        operated = result["time"] >= result["relay_time"]
        found[RELAYS] = operated.assign_attrs(units="1", long_name="relay has operated")
    return result.assign(found)
