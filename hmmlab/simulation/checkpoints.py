"""The trail of a run as a result keeps it: open poles, blocked inverters and snapshots."""

from __future__ import annotations

import numpy as np
import xarray as xr

from hmmlab.circuit.system import System
from hmmlab.devices import Inverter
from hmmlab.errors import InputError
from hmmlab.results.dataset import described
from hmmlab.simulation.driver import Trail
from hmmlab.simulation.migration import fitted_snapshots, with_all_poles
from hmmlab.simulation.protection import Blocking

Variables = dict[str, xr.Variable]
_NEEDED = {"pole_time", "snapshot_time", "snapshot_state", "snapshot_name"}


def trail_variables(trail: Trail, system: System) -> tuple[Variables, Variables]:
    """The variables and coordinates that keep a trail."""
    opened, states = np.array(list(trail.opened.values())), np.array(list(trail.snapshots.values()))
    generators = system.grid.generators
    inverters = [
        position for position, g in enumerate(generators) if isinstance(g.source, Inverter)
    ]
    blockings = [trail.blocked.get(position, Blocking(np.nan, "")) for position in inverters]
    times, reasons = [b.time for b in blockings], [b.reason for b in blockings]
    variables = {
        "pole_time": described("pole", opened, "s", "time at which the pole opened"),
        "blocked_at": described("inverter", np.array(times), "s", "time at which it blocked"),
        "blocked_reason": described("inverter", np.array(reasons, str), "1", "why it blocked"),
        "snapshot_time": described(
            "snapshot", np.array(list(trail.snapshots)), "s", "snapshot time"
        ),
        "snapshot_state": described(("snapshot", "snapshot_entry"), states, "pu", "whole state"),
    }
    labels, names = [generators[position].label for position in inverters], system.state_names
    return variables, {
        "pole": described("pole", np.array(list(trail.opened), str), "1", "breaker pole"),
        "inverter": described("inverter", np.array(labels, str), "1", "inverter"),
        "snapshot_name": described("snapshot_entry", np.array(names), "1", "state in a snapshot"),
    }


def trail_of(result: xr.Dataset, system: System, until: float) -> Trail:
    """The result's trail, up to its last snapshot that is not after `until`."""
    if not set(result.variables) >= _NEEDED:
        raise InputError("the result has lost its snapshots: pass all of it, as simulate gave it")
    times = result["snapshot_time"].values
    kept = np.flatnonzero(times <= until)
    if not len(kept):
        raise InputError(f"the result has no snapshot at or before {until:g} s")
    last, old = times[kept[-1]], result.attrs.get("format_version") == 1
    poles = zip(result["pole"].values.tolist(), result["pole_time"].values.tolist(), strict=True)
    opened = {label: time for label, time in poles if time <= last}
    trail = Trail(with_all_poles(system, opened) if old else opened)
    if "blocked_at" in result:
        columns = (
            result[name].values.tolist() for name in ("inverter", "blocked_at", "blocked_reason")
        )
        for label, time, reason in zip(*columns, strict=True):
            if time <= last:
                trail.blocked[system.grid.generator_index(label)] = Blocking(time, reason)
    stored = dict(zip(times[kept].tolist(), result["snapshot_state"].values[kept], strict=True))
    names = result["snapshot_name"].values.tolist()
    trail.snapshots = fitted_snapshots(system, names, stored, trail.opened, old)
    return trail
