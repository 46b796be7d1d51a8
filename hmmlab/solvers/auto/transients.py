"""Transient detection: micro-steps that measure how much ringing is left."""

from __future__ import annotations

import math

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem
from hmmlab.circuit.frames import Frames, add_advance, speed_up, turn
from hmmlab.circuit.layout import Layout, aligned
from hmmlab.circuit.system import System
from hmmlab.compile.intrinsics import load16, store, times, times_plus
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.structs import Struct
from hmmlab.solvers.auto.weights import Weights, update_weights
from hmmlab.solvers.polynomial import state_at
from hmmlab.solvers.recorder import Recorder
from hmmlab.solvers.series import Series, micro_step
from hmmlab.solvers.stepping import PAUSED

_PROBES = 14
_DEGREE = 7
# Unevenly spaced, so that no frequency can hide between them.
_FRACTIONS = (np.arange(_PROBES) + 0.9 * (np.sqrt(np.arange(2, _PROBES + 2) * 7.3) % 1)) / _PROBES
# Orthonormal polynomials on them, one a row: those of a higher degree than `_DEGREE`.
_BEYOND = np.linalg.qr(np.vander(_FRACTIONS - 0.5, increasing=True))[0].T[_DEGREE + 1 :].copy()


class Window(Struct):
    times: np.ndarray  # with infinity after the last
    rows: np.ndarray
    squares: np.ndarray  # room for sixteen
    taken: int = 0
    cuts: int = 0  # micro-steps that a switch has ended
    ringing: float = 0.0  # once it is full

    def open(self, start: float, length: float) -> None:
        self.times[:-1], self.taken = start + length * _FRACTIONS, 0

    def mean(self, frames: Frames) -> tuple[np.ndarray, float]:
        """The probes' mean state and time, in frames that this sets."""
        _follow_islands(frames, self)
        return self.rows.mean(axis=0), float(self.times[:-1].mean())

    @property
    def full(self) -> bool:
        return self.taken == _PROBES


def new_window(system: System) -> Window:
    return Window(np.full(_PROBES + 1, np.inf), aligned(_PROBES, system.layout.width), aligned(16))


@internal
def _ringing(layout: Layout, weights: Weights, window: Window) -> float:
    """The largest amplitude that a polynomial leaves of a state, by the state's weight."""
    rows, worst, squares = window.rows, 0.0, window.squares
    update_weights(weights, layout, rows[0])
    for first in range(0, layout.guards, 16):
        total = times(load16(rows, first), 0.0)
        for degree in range(len(_BEYOND)):
            left = times(total, 0.0)
            for probe in range(_PROBES):
                left = times_plus(load16(rows[probe], first), _BEYOND[degree, probe], left)
            total = times_plus(left, left, total)
        store(squares, 0, total)
        for i in range(16):
            weight = weights.values[first + i]
            worst = max(worst, squares[i] * weight * weight)
    return math.sqrt(worst * 2 / len(_BEYOND))


@compiled
def probing_steps(
    system: CompiledSystem,
    series: Series,
    recorder: Recorder,
    weights: Weights,
    window: Window,
    state: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    """Micro-steps, which also pause once the window is full."""
    while True:
        status = micro_step(system, series, recorder, state, stop, 0.0, np.nan)
        window.cuts += series.limiters.cuts > 0
        while window.times[window.taken] < recorder.time:
            t = window.times[window.taken]
            state_at(series.step, t, 0, system.layout.guards, window.rows[window.taken])
            window.taken += 1
        if window.taken == _PROBES:
            window.ringing = _ringing(system.layout, weights, window)
        if status != PAUSED or recorder.time >= pause or window.taken == _PROBES:
            return status


@compiled
def _follow_islands(frames: Frames, window: Window) -> None:
    """Turn the probes into frames that move as the islands did over the window."""
    instants, rows = window.times, window.rows
    for island in range(len(frames.slip)):
        frames.offset[island] = frames.slip[island] = frames.change[island] = 0.0
    for probe in range(_PROBES):
        turn(frames, rows[probe], instants[probe], -1.0)
        if probe:
            add_advance(frames, rows[probe - 1], rows[probe])
    for probe in range(_PROBES):
        turn(frames, rows[probe], instants[probe], 1.0)
    speed_up(frames, instants[_PROBES - 1] - instants[0], instants[0])
    for probe in range(_PROBES):
        turn(frames, rows[probe], instants[probe], -1.0)
