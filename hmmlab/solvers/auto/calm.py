"""Micro-steps that measure how much ringing is left."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem
from hmmlab.circuit.frames import Frames, add_advance, speed_up, turn
from hmmlab.circuit.layout import Layout, aligned
from hmmlab.circuit.system import System
from hmmlab.compile.jit import compiled
from hmmlab.solvers.auto.scales import Scales, weigh
from hmmlab.solvers.recorder import PAUSED, TIME, Recorder
from hmmlab.solvers.series import Series, micro_step, state_at

_PROBES = 14
_DEGREE = 7
# Unevenly spaced, so that no frequency can hide between them.
_FRACTIONS = (np.arange(_PROBES) + 0.9 * (np.sqrt(np.arange(2, _PROBES + 2) * 7.3) % 1)) / _PROBES
# Orthonormal polynomials on them, one a row: those of a higher degree than `_DEGREE`.
_BEYOND = np.linalg.qr(np.vander(_FRACTIONS - 0.5, increasing=True))[0].T[_DEGREE + 1 :].copy()


class Window(NamedTuple):
    times: np.ndarray  # with infinity after the last
    taken: np.ndarray
    rows: np.ndarray

    def open(self, start: float, length: float) -> None:
        self.times[:-1], self.taken[0] = start + length * _FRACTIONS, 0

    def mean(self, frames: Frames) -> tuple[np.ndarray, float]:
        """The probes' mean state and time, in frames that this sets."""
        _follow_islands(frames, self)
        return self.rows.mean(axis=0), float(self.times[:-1].mean())

    def ringing(self, layout: Layout, scales: Scales) -> float:
        """The largest amplitude that a polynomial leaves of a state, by the state's weight."""
        weigh(scales, layout, self.rows[0])
        left = _BEYOND @ self.rows[:, : layout.guards]
        return math.sqrt(
            (np.einsum("ij,ij->j", left, left) * scales.weights**2).max() * 2 / len(left)
        )

    @property
    def full(self) -> bool:
        return bool(self.taken[0] == _PROBES)


def new_window(system: System) -> Window:
    times, taken = np.full(_PROBES + 1, np.inf), np.zeros(1, dtype=np.int64)
    return Window(times, taken, aligned(_PROBES, system.layout.width))


@compiled
def probing_steps(
    plant: CompiledSystem,
    series: Series,
    recorder: Recorder,
    window: Window,
    row: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    """Micro-steps, which also pause once the window is full."""
    taken = window.taken
    while True:
        status = micro_step(plant, series, recorder, row, stop, 0.0, np.nan)
        while window.times[taken[0]] < recorder.tally[TIME]:
            state_at(plant, series, window.times[taken[0]], window.rows[taken[0]])
            taken[0] += 1
        if status != PAUSED or recorder.tally[TIME] >= pause or taken[0] == _PROBES:
            return status


@compiled
def _follow_islands(frames: Frames, window: Window) -> None:
    """Turn the probes into frames that move as the islands did over the window."""
    times, rows = window.times, window.rows
    for island in range(len(frames.slip)):
        frames.offset[island] = frames.slip[island] = frames.change[island] = 0.0
    for probe in range(_PROBES):
        turn(frames, rows[probe], times[probe], -1.0)
        if probe:
            add_advance(frames, rows[probe - 1], rows[probe])
    for probe in range(_PROBES):
        turn(frames, rows[probe], times[probe], 1.0)
    speed_up(frames, times[_PROBES - 1] - times[0], times[0])
    for probe in range(_PROBES):
        turn(frames, rows[probe], times[probe], -1.0)
