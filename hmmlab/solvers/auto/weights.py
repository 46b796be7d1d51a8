"""The error weights: what `tol` means for each state."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.layout import Layout
from hmmlab.circuit.system import System
from hmmlab.compile import lanes
from hmmlab.compile.jit import internal
from hmmlab.compile.structs import Struct
from hmmlab.devices import Angle, Current, Speed
from hmmlab.devices.base import Discrete

_SPEED = 0.01  # an error in speed adds up to one in angle
_LEAST_CURRENT = 1e-2  # pu; in a smaller one the micro-steps' own error would pass for ringing
_LEEWAY = 2.5  # of currents and controllers, against a bus voltage
_SLOW_CONTROL = 0.2  # how much a controller's state says about the operating point


class Weights(Struct):
    """By state. An error counts against the floor, or a higher `relative` peak."""

    floor: np.ndarray
    relative: np.ndarray  # 0 if the peak does not count
    peaks: np.ndarray
    values: np.ndarray  # the inverse of that; 0 for what is no state
    in_move: np.ndarray  # the weight of a device's state in a move of the operating point


def weights_of(system: System) -> Weights:
    floor, relative, peaks, values, in_move = np.zeros((5, system.layout.guards))
    floor[:] = np.inf
    pairs, buses = system.elements[:, :2], len(system.grid.buses)
    floor[pairs], relative[pairs[buses:]] = 1.0, _LEEWAY
    floor[pairs[buses:]] = _LEEWAY
    branches = system.network.currents
    floor[pairs[branches]] = _LEAST_CURRENT
    for part in (floor, relative):
        part[system.elements[:, 2]] = part[pairs[:, 0]]
    for group, indices in system.located(lanes.STATES, "states"):
        for own, field in zip(indices.T, group.program.fields, strict=True):
            if isinstance(field, Discrete):  # its steps are no ringing, and have no error
                continue
            floor[own] = _SPEED if isinstance(field, Speed) else 1.0
            if not isinstance(field, Angle | Speed):
                floor[own] = relative[own] = _LEEWAY
                in_move[own] = _LEEWAY * (1.0 if isinstance(field, Current) else _SLOW_CONTROL)
    return Weights(floor, relative, peaks, values, in_move)


@internal
def update_weights(weights: Weights, layout: Layout, state: np.ndarray) -> None:
    """Raise the peaks to this state's magnitudes. An element's α, β and zero share theirs."""
    peaks = weights.peaks
    for i in range(layout.pairs):
        peaks[i] = max(peaks[i], abs(state[i]))
    for element in range(layout.zeros_end - layout.zeros):
        at, zero = layout.pairs + 2 * element, layout.zeros + element
        size = np.sqrt(state[at] * state[at] + state[at + 1] * state[at + 1]) + abs(state[zero])
        peaks[at] = peaks[at + 1] = peaks[zero] = max(peaks[at], size)
    for i in range(len(peaks)):
        weights.values[i] = 1 / max(weights.floor[i], weights.relative[i] * peaks[i])
