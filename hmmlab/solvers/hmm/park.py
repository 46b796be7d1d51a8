"""The paper's Q and R for a grid: Park's transformation, with one frame for each island.

A macro-state is laid out like the state vector up to its guards, with the α β pairs turned into
d q and the devices' angles taken from their frame's. The frames' own angles follow, so that R
undoes Q.
"""

from __future__ import annotations

import math

import numpy as np

from hmmlab.circuit.compiled import copy
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.layout import Layout
from hmmlab.circuit.system import DeviceState, System
from hmmlab.compile.jit import inlined, internal
from hmmlab.compile.structs import Struct
from hmmlab.devices import Angle, Current, Machine

FRAMES = ("coi", "synchronous")  # or a generator's label
SPLITS = ("fast-inverter", "printed")


class Park(Struct):
    """A frame's d axis is at ω0 t plus the weighted sum of its island's angles."""

    layout: Layout
    omega0: float
    size: int  # of a macro-state
    stretches: np.ndarray  # (stretch, 3): first and end of a run of pairs, and their frame's angle
    angles: np.ndarray  # (angle, 3): its index, that of its frame's angle, and 1 if it is slow
    weights: np.ndarray  # by angle
    slow: np.ndarray  # the states that need no averaging


def park_for(interval: SwitchingInterval, frame: str, split: str) -> Park:
    """The transformation under an interval's topology. Devices out of service take no part."""
    system, layout = interval.system, interval.system.layout
    islands = interval.islands
    live = [state for state in system.device_states if interval.topology.in_service[state.device]]
    slow = {state.index for state in live if _is_slow(system, state, split)}
    angles = [state for state in live if isinstance(state.field, Angle)]
    devices = np.array([state.device for state in angles], dtype=int)
    frames = layout.guards + islands[system.device_buses[devices]]
    firsts = np.flatnonzero(np.diff(islands, prepend=-1))
    ends = layout.pairs + 2 * np.append(firsts, len(islands))
    described = [state.index for state in angles], frames, [state.index in slow for state in angles]
    return Park(
        layout,
        system.omega0,
        layout.guards + int(islands.max()) + 1,
        np.column_stack([ends[:-1], ends[1:], layout.guards + islands[firsts]]),
        np.column_stack(described).astype(np.int64),
        _weights(interval, frame, islands[system.device_buses], devices),
        np.array(sorted(slow), dtype=np.int64),
    )


def _is_slow(system: System, state: DeviceState, split: str) -> bool:
    if isinstance(state.field, Current):
        return False
    return split == "printed" or isinstance(system.devices[state.device].models["source"], Machine)


def _weights(
    interval: SwitchingInterval, frame: str, islands: np.ndarray, devices: np.ndarray
) -> np.ndarray:
    """The share of each angle in its frame. `devices` own the angles, and lie on `islands`."""
    system, weights = interval.system, np.zeros(len(devices))
    if frame == "synchronous":
        return weights
    inertias = np.zeros(len(system.devices))
    inertias[: len(system.grid.generators)] = [g.source.inertia for g in system.grid.generators]
    inertias = np.where(interval.topology.in_service, inertias * system.ratings, 0.0)
    if frame != "coi":
        named = system.grid.generator_index(frame)
        if interval.topology.in_service[named]:
            inertias[islands == islands[named]] = 0.0
            inertias[named] = 1.0 if named in devices else np.inf
    axes = np.diff(devices, prepend=-1) != 0  # a device's first angle is that of its d axis
    for island in np.unique(islands[devices]):
        if np.isinf(inertias[islands == island]).any():
            continue  # an infinite bus holds its island to the synchronous frame
        members = axes & (islands[devices] == island)
        shares = inertias[devices[members]]
        if not shares.any():
            shares = system.ratings[devices[members]]  # the PLLs are all there is to follow
        weights[members] = shares / shares.sum()
    return weights


@internal
def compress(park: Park, t: float, state: np.ndarray, u: np.ndarray) -> None:
    """u = Q(state)."""
    for i in range(park.layout.guards, park.size):
        u[i] = 0.0
    for i in range(len(park.angles)):
        u[park.angles[i, 1]] += park.weights[i] * state[park.angles[i, 0]]
    _turn(park, t, u, -1.0, state, u)


@internal
def reconstruct(park: Park, t: float, u: np.ndarray, state: np.ndarray) -> None:
    """state = R(u)."""
    _turn(park, t, u, 1.0, u, state)


@inlined
def _turn(
    park: Park, t: float, u: np.ndarray, sense: float, source: np.ndarray, target: np.ndarray
) -> None:
    layout = park.layout
    copy(source[layout.states : layout.guards], target[layout.states : layout.guards])
    for i in range(len(park.angles)):
        target[park.angles[i, 0]] += sense * u[park.angles[i, 1]]
    for i in range(len(park.stretches)):
        theta = park.omega0 * t + u[park.stretches[i, 2]]
        cos, sin = math.cos(theta), sense * math.sin(theta)
        pairs = target[park.stretches[i, 0] : park.stretches[i, 1]]
        for pair in range(len(pairs) // 2):
            first, second = pairs[2 * pair], pairs[2 * pair + 1]
            pairs[2 * pair] = first * cos - second * sin
            pairs[2 * pair + 1] = first * sin + second * cos


@internal
def with_slow_rates(park: Park, averaged: np.ndarray, rates: np.ndarray, force: np.ndarray) -> None:
    """force = the kernel's average, but for the slow states, which have their own `rates`."""
    copy(averaged, force)
    for i in range(len(park.slow)):
        force[park.slow[i]] = rates[park.slow[i]]
    for i in range(len(park.angles)):
        angle, frame = park.angles[i, 0], park.angles[i, 1]
        if park.angles[i, 2]:
            force[frame] += park.weights[i] * (rates[angle] - averaged[angle] - averaged[frame])
    for i in range(len(park.angles)):
        if park.angles[i, 2]:
            force[park.angles[i, 0]] -= force[park.angles[i, 1]]
