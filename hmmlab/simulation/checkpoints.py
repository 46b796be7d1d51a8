"""What a later run needs to start within this one, and how a result keeps it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from hmmlab.circuit.system import System
from hmmlab.devices import Inverter
from hmmlab.errors import InputError
from hmmlab.results.dataset import described
from hmmlab.simulation.black_boxes import memories_of
from hmmlab.simulation.blocking import Blocking
from hmmlab.simulation.migration import fitted_snapshots, with_all_poles
from hmmlab.solvers.controllers import Memory

Variables = dict[str, xr.Variable]
_NEEDED = {"pole_time", "snapshot_time", "snapshot_state", "snapshot_name"}


@dataclass
class Checkpoints:
    """The state at some times, and the log of what happened on a condition and not at a time."""

    # From before any switching at that very time.
    snapshots: dict[float, np.ndarray] = field(default_factory=dict)
    opened: dict[str, float] = field(default_factory=dict)  # when, by the pole's label
    blocked: dict[int, Blocking] = field(default_factory=dict)  # by generator
    memories: dict[float, Memory] = field(default_factory=dict)  # the black boxes', by snapshot

    @property
    def time(self) -> float:
        """Of the last snapshot."""
        return next(reversed(self.snapshots), 0.0)

    def until(self, time: float) -> Checkpoints:
        """Up to the last snapshot that is not after `time`."""
        earlier = Checkpoints({t: state for t, state in self.snapshots.items() if t <= time})
        earlier.opened = {pole: t for pole, t in self.opened.items() if t <= earlier.time}
        earlier.blocked = {g: own for g, own in self.blocked.items() if own.time <= earlier.time}
        earlier.memories = {t: own for t, own in self.memories.items() if t in earlier.snapshots}
        return earlier

    def variables(self, system: System) -> tuple[Variables, Variables]:
        """The variables and coordinates that keep them in a result."""
        generators = enumerate(system.grid.generators)
        inverters = {g.label: p for p, g in generators if isinstance(g.source, Inverter)}
        blockings = [self.blocked.get(p, Blocking(np.nan, "")) for p in inverters.values()]
        times, reasons = np.array([b.time for b in blockings]), [b.reason for b in blockings]
        opened, states = (np.array(list(own.values())) for own in (self.opened, self.snapshots))
        variables = {
            "pole_time": described("pole", opened, "s", "time at which the pole opened"),
            "blocked_at": described("inverter", times, "s", "time at which it blocked"),
            "blocked_reason": described("inverter", np.array(reasons, str), "1", "why it blocked"),
            "snapshot_time": described("snapshot", [*self.snapshots], "s", "snapshot time"),
            "snapshot_state": described(
                ("snapshot", "snapshot_entry"), states, "pu", "whole state"
            ),
        }
        names = system.state_labels
        return variables, {
            "pole": described("pole", np.array(list(self.opened), str), "1", "breaker pole"),
            "inverter": described("inverter", np.array(list(inverters), str), "1", "inverter"),
            "snapshot_name": described("snapshot_entry", names, "1", "state in a snapshot"),
        }


def checkpoints_of(result: xr.Dataset, system: System, until: float) -> Checkpoints:
    """The result's, up to its last snapshot that is not after `until`."""
    if not set(result.variables) >= _NEEDED:
        raise InputError("the result has lost its snapshots: pass all of it, as simulate gave it")
    times, poles = result["snapshot_time"].values.tolist(), result["pole"].values.tolist()
    found = Checkpoints(
        dict(zip(times, result["snapshot_state"].values, strict=True)),
        dict(zip(poles, result["pole_time"].values.tolist(), strict=True)),
    )
    found.memories = memories_of(result)
    if "blocked_at" in result:
        columns = (result[n].values.tolist() for n in ("inverter", "blocked_at", "blocked_reason"))
        for label, time, reason in zip(*columns, strict=True):
            found.blocked[system.grid.generator_index(label)] = Blocking(time, reason)
    if not (found := found.until(until)).snapshots:
        raise InputError(f"the result has no snapshot at or before {until:g} s")
    names, version = result["snapshot_name"].values.tolist(), result.attrs.get("format_version", 2)
    found.opened = with_all_poles(system, found.opened) if version == 1 else found.opened
    found.snapshots = fitted_snapshots(system, names, found.snapshots, found.opened, version)
    return found
