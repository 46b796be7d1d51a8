"""Rotating frames, one an island, in which a balanced grid's waveforms stand nearly still."""

from __future__ import annotations

import math

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.layout import Layout
from hmmlab.compile.jit import inlined, internal
from hmmlab.compile.structs import Struct

_CURRENT_WEIGHT = 1e-4  # against a voltage's, when an island's speed is measured


class Frames(Struct):
    """An island's frame is at the angle ω0 t + offset + slip · t."""

    omega0: float
    offset: np.ndarray
    slip: np.ndarray
    change: np.ndarray  # of the slip, as it is measured
    pairs: np.ndarray  # where α lies in the state vector, for each element that is not held at zero
    pair_islands: np.ndarray
    pair_weights: np.ndarray
    islands: np.ndarray  # of all elements
    device_slots: np.ndarray  # of each device's frame among the constants
    device_islands: np.ndarray
    scratch: np.ndarray  # (island, 2)


def frames_of(interval: SwitchingInterval) -> Frames:
    """The synchronous frame for each island."""
    system, islands = interval.system, interval.islands
    count, found = len(islands), islands.max() + 1
    free = np.ones(count, dtype=bool)
    free[interval.pinned] = False
    weights = np.where(np.arange(count) < len(system.grid.buses), 1.0, _CURRENT_WEIGHT)
    return Frames(
        system.omega0,
        np.zeros(found),
        np.zeros(found),
        np.zeros(found),
        system.elements[free, 0].astype(np.uint32),
        islands[free].astype(np.uint32),
        weights[free],
        islands.astype(np.uint32),
        system.frame_slots,
        islands[system.device_buses],
        np.zeros((found, 2)),
    )


@internal
def frame_angle(frames: Frames, island: int, t: float) -> float:
    return frames.omega0 * t + frames.offset[island] + frames.slip[island] * t


@internal
def turn_devices(system: CompiledSystem, frames: Frames, t: float) -> None:
    """Let the devices read and feed their buses in the frames."""
    angles = frames.scratch
    for island in range(len(angles)):
        angles[island, 0] = frame_angle(frames, island, t)
    for i in range(len(frames.device_slots)):
        system.constants[frames.device_slots[i]] = angles[frames.device_islands[i], 0]


@internal
def release_devices(system: CompiledSystem, frames: Frames) -> None:
    for slot in frames.device_slots:
        system.constants[slot] = 0.0


@internal
def _find_rotations(frames: Frames, t: float, direction: float) -> None:
    unit = frames.scratch
    for island in range(len(unit)):
        angle = direction * frame_angle(frames, island, t)
        unit[island, 0], unit[island, 1] = math.cos(angle), math.sin(angle)


@inlined
def _rotate(frames: Frames, state: np.ndarray, at: np.uint32, island: np.uint32) -> None:
    """An unsigned index needs no test for counting from the end."""
    cos, sin, then = frames.scratch[island, 0], frames.scratch[island, 1], at + np.uint32(1)
    alpha, beta = state[at], state[then]
    state[at], state[then] = alpha * cos - beta * sin, alpha * sin + beta * cos


@internal
def turn(frames: Frames, state: np.ndarray, t: float, direction: float) -> None:
    """Into the frames with direction -1, and out of them with +1."""
    _find_rotations(frames, t, direction)
    for i in range(len(frames.pairs)):
        _rotate(frames, state, frames.pairs[i], frames.pair_islands[i])


@internal
def leave_frames(
    frames: Frames, layout: Layout, spans: np.ndarray, state: np.ndarray, t: float
) -> None:
    """Turn these spans of the state vector out of the frames."""
    _find_rotations(frames, t, 1.0)
    for i in range(len(spans)):
        first = max(spans[i, 0] - layout.pairs, 0) // 2
        for element in range(first, min((spans[i, 1] - layout.pairs) // 2, len(frames.islands))):
            _rotate(frames, state, np.uint32(layout.pairs + 2 * element), frames.islands[element])


@internal
def add_advance(frames: Frames, before: np.ndarray, after: np.ndarray) -> None:
    """Add to `frames.change` the angle by which each island's waveforms lead in `after`."""
    product = frames.scratch
    for island in range(len(product)):
        product[island, 0], product[island, 1] = 1e-12, 0.0  # a dead island does not turn
    for i in range(len(frames.pairs)):
        at, island, weight = frames.pairs[i], frames.pair_islands[i], frames.pair_weights[i]
        product[island, 0] += weight * (before[at] * after[at] + before[at + 1] * after[at + 1])
        product[island, 1] += weight * (before[at] * after[at + 1] - before[at + 1] * after[at])
    for island in range(len(product)):
        frames.change[island] += math.atan2(product[island, 1], product[island, 0])


@internal
def speed_up(frames: Frames, span: float, t: float) -> None:
    """From time t on, turn faster by the advance that was measured over `span`."""
    change = frames.change
    for island in range(len(change)):
        change[island] /= span
        frames.slip[island] += change[island]
        frames.offset[island] -= change[island] * t
