"""What `tol` means for each state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmlab.compile import lanes
from hmmlab.compile.jit import internal
from hmmlab.devices import Angle, Current, Speed
from hmmlab.system.model import System

_SPEED = 0.01  # an error in speed adds up to one in angle
_LEAST_CURRENT = 1e-3  # pu
_SLOW_CONTROL = 0.2  # how much a controller's state says about the operating point


class Scales(NamedTuple):
    """By entry of a row. An error counts against the floor, or a higher `relative` peak."""

    floor: np.ndarray
    relative: np.ndarray  # 1 or 0
    peaks: np.ndarray
    weights: np.ndarray  # the inverse of that; 0 for what is no state
    telling: np.ndarray  # the weight of a device's state in a move of the operating point


def scales_of(system: System) -> Scales:
    floor, relative, peaks, weights, telling = np.zeros((5, system.layout.zeros))
    floor[:] = np.inf
    pairs, buses = system.elements[:, :2], len(system.grid.buses)
    floor[pairs], relative[pairs[buses:]] = 1.0, 1.0
    branches = [system.circuit.positions[f"branch {b.label}"] for b in system.grid.branches]
    floor[pairs[branches]] = _LEAST_CURRENT
    for group, indices in system.located(lanes.STATES, "states"):
        for own, field in zip(indices.T, group.program.fields, strict=True):
            floor[own] = _SPEED if isinstance(field, Speed) else 1.0
            if not isinstance(field, Angle | Speed):
                relative[own], telling[own] = (
                    1.0,
                    1.0 if isinstance(field, Current) else _SLOW_CONTROL,
                )
    return Scales(floor, relative, peaks, weights, telling)


@internal
def note_sizes(scales: Scales, pairs: int, row: np.ndarray) -> None:
    """Raise the peaks to this state's sizes. From `pairs` on, α and β share theirs."""
    peaks = scales.peaks
    for i in range(pairs):
        peaks[i] = max(peaks[i], abs(row[i]))
    for i in range(pairs, len(peaks), 2):
        peaks[i] = peaks[i + 1] = max(peaks[i], np.sqrt(row[i] ** 2 + row[i + 1] ** 2))
    for i in range(len(peaks)):
        scales.weights[i] = 1 / max(scales.floor[i], scales.relative[i] * peaks[i])
