"""Whether a run is of a kind that can magnify the small errors of its steps."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from hmmlab.circuit.system import System
from hmmlab.devices import Timer

_LIVE = 0.5  # pu
_WIDE_SWING = np.radians(60)


def has_blocked(system: System, snapshots: Mapping[float, np.ndarray]) -> bool:
    """Whether a timer ran out. A small error in what it watched moves that instant far."""
    last = zip(system.device_states, snapshots[max(snapshots)].tolist(), strict=False)
    return any(value >= 1 and isinstance(state.field, Timer) for state, value in last)


def swings_widely(system: System, snapshots: Mapping[float, np.ndarray]) -> bool:
    """Whether a bus's angle has moved far from the others': near a slip, past one, or cut off."""
    first, buses = len(system.device_states), system.elements[: len(system.grid.buses), 0]
    rest = system.at_rest()
    states = np.array([state[first : first + 3 * len(buses)] for state in snapshots.values()])
    moved = (states[:, 0::3] + 1j * states[:, 1::3]) * (rest[buses] - 1j * rest[buses + 1])
    against_mean = moved * moved.sum(axis=1, keepdims=True).conj()
    return bool(((abs(np.angle(against_mean)) > _WIDE_SWING) & (abs(moved) > _LIVE)).any())
