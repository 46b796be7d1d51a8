"""Micro-steps that measure how much fast content is left."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmlab.compile.jit import compiled, internal
from hmmlab.solvers.auto.scales import Scales, note_sizes
from hmmlab.solvers.recorder import PAUSED, TIME, Recorder
from hmmlab.solvers.series import Series, micro_step, state_at
from hmmlab.system.frames import Frames, add_advance, speed_up, turn
from hmmlab.system.layout import aligned
from hmmlab.system.model import System
from hmmlab.system.plant import Plant, largest

_CYCLES = 1.5
_PROBES = 14
_DEGREE = 3
# Unevenly spaced, so that no frequency can hide between them.
_FRACTIONS = (np.arange(_PROBES) + 0.9 * (np.sqrt(np.arange(2, _PROBES + 2) * 7.3) % 1)) / _PROBES
# Orthonormal polynomials on them, one a row.
_BASIS = np.linalg.qr(np.vander(_FRACTIONS - 0.5, _DEGREE + 1, increasing=True))[0].T.copy()


class Window(NamedTuple):
    times: np.ndarray  # with infinity after the last
    taken: np.ndarray
    rows: np.ndarray
    fit: np.ndarray  # a row for each polynomial, and one for what they leave
    length: float

    def open(self, start: float) -> None:
        self.times[:-1], self.taken[0] = start + self.length * _FRACTIONS, 0

    def mean(self) -> tuple[np.ndarray, float]:
        """The probes' mean state and time."""
        return self.rows.mean(axis=0), float(self.times[:-1].mean())

    @property
    def full(self) -> bool:
        return bool(self.taken[0] == _PROBES)


def new_window(system: System) -> Window:
    rows, fit = aligned(_PROBES, system.layout.width), aligned(_DEGREE + 2, system.layout.zeros)
    times, taken = np.full(_PROBES + 1, np.inf), np.zeros(1, dtype=np.int64)
    return Window(times, taken, rows, fit, _CYCLES / system.grid.frequency)


@compiled
def probing_steps(
    plant: Plant,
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


@internal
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


@compiled
def fast_content(plant: Plant, frames: Frames, scales: Scales, window: Window) -> float:
    """The most that a cubic fit in the frames leaves of a state, or the zero sequence itself.

    It sets the frames, and leaves the probes in them.
    """
    layout, rows, fit = plant.layout, window.rows, window.fit
    _follow_islands(frames, window)
    note_sizes(scales, layout.pairs, rows[0])
    note_sizes(scales, layout.pairs, rows[_PROBES // 2])
    for k in range(_DEGREE + 1):
        total = fit[k]
        for i in range(len(total)):
            total[i] = 0.0
        for probe in range(_PROBES):
            row, factor = rows[probe], _BASIS[k, probe]
            for i in range(len(total)):
                total[i] += factor * row[i]
    content, left = 0.0, fit[_DEGREE + 1]
    for probe in range(_PROBES):
        row = rows[probe]
        for i in range(len(left)):
            fitted = 0.0
            for k in range(_DEGREE + 1):
                fitted += _BASIS[k, probe] * fit[k, i]
            left[i] = (row[i] - fitted) * scales.weights[i]
        content = max(content, largest(left))
        for element in range(layout.zeros_end - layout.zeros):
            weight = scales.weights[layout.pairs + 2 * element]
            content = max(content, abs(row[layout.zeros + element]) * weight)
    return content
