"""What to draw of a signal in a span of time, such that a waveform never aliases."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmlab.plots.traces import Array, Span, bin_starts, thinned
from hmmlab.results.slow import TO_SPACE_VECTOR

_MOST_CYCLES = 45  # that a line can show apart
_SAMPLES_A_CYCLE = 6  # the fewest that may be joined by a line
_MOST_DOTS = 150
_MOST_LONE_DOTS = 12  # more would trace out a false, slow wave
_CYCLES_A_BIN = 1.2  # so that each bin holds a crest and a trough

Points = tuple[Array, Array]


class Shapes(NamedTuple):
    line: Points | None = None
    band: tuple[Array, Array, Array] | None = None  # times, lows and highs
    dots: Points | None = None
    sparse: bool = False  # somewhere the samples are too far apart to show the wave


def within(time: Array, span: Span) -> slice:
    """The samples in the span, and one more on each side so that a line reaches the edges."""
    if span[1] < time[0] or span[0] > time[-1]:
        return slice(0, 0)
    first = int(np.searchsorted(time, span[0], "right")) - 1
    return slice(max(first, 0), int(np.searchsorted(time, span[1])) + 1)


def magnitude(phases: Array) -> Array:
    """The length of the space vector of (time, phase): the amplitude, if they are balanced."""
    return abs(phases @ TO_SPACE_VECTOR)


def slow_shapes(time: Array, values: Array, bins: int) -> Shapes:
    return Shapes(line=thinned(time, values, bins), dots=_few(time, values, _MOST_DOTS))


def wave_shapes(
    time: Array, values: Array, bins: int, frequency: float, amplitude: Array | None = None
) -> Shapes:
    """A line if its cycles can be told apart, and else the band between troughs and crests.

    Where the samples are too sparse for either, the band is ±`amplitude`, if that is known.
    """
    gaps = np.diff(time) * frequency  # in cycles
    wide = gaps > 1 / _SAMPLES_A_CYCLE
    cycles, sparse = gaps.sum(), bool(wide.any())
    if cycles <= _MOST_CYCLES and gaps[wide].sum() <= cycles / 2:
        breaks = np.flatnonzero(wide) + 1
        broken = np.insert(time, breaks, time[breaks]), np.insert(values, breaks, np.nan)
        line = thinned(*broken, max(bins, int(_SAMPLES_A_CYCLE * cycles)))
        return Shapes(line, None, _few(time, values, _MOST_DOTS), sparse)
    lone = np.r_[True, wide] & np.r_[wide, True]
    lows = highs = _with_crests(values, gaps)
    if sparse:
        known = np.nan if amplitude is None else amplitude
        lows, highs = np.where(lone, -known, lows), np.where(lone, known, highs)
    band = _band(time, lows, highs, int(cycles / _CYCLES_A_BIN), bins)
    return Shapes(None, band, _few(time, values, _MOST_LONE_DOTS), sparse)


def _band(
    time: Array, lows: Array, highs: Array, stretches: int, bins: int
) -> tuple[Array, Array, Array]:
    """The extremes of each cycle, thinned only then: wider bins would swallow a short dip."""
    starts = bin_starts(time, max(stretches, 1))
    middles = np.add.reduceat(time, starts) / np.diff(starts, append=len(time))
    middles = np.r_[time[0], middles, time[-1]]
    low = np.pad(np.fmin.reduceat(lows, starts), 1, "edge")
    high = np.pad(np.fmax.reduceat(highs, starts), 1, "edge")
    kept = np.isin(middles, np.r_[tuple(thinned(middles, y, bins // 2)[0] for y in (low, high))])
    return middles[kept], low[kept], high[kept]


def _with_crests(values: Array, gaps: Array) -> Array:
    """Each sample beside a crest or trough, moved to the height of the sine through it.

    Samples 1 ms apart miss the crests of 60 Hz by up to 1.8 %, in a beat that would look like an
    oscillation. No sample moves further than that, whatever else the signal holds.
    """
    before, here, after = values[:-2], values[1:-1], values[2:]
    top = np.flatnonzero((abs(here) >= abs(before)) & (abs(here) >= abs(after)) & (here != 0))
    top = top[np.maximum(gaps[top], gaps[top + 1]) <= 1 / _SAMPLES_A_CYCLE]
    back, ahead = 2 * np.pi * gaps[top], 2 * np.pi * gaps[top + 1]
    slope = (after[top] * np.cos(back) - before[top] * np.cos(ahead)) / np.sin(back + ahead)
    most = 1 / np.cos(np.maximum(back, ahead) / 2)
    moved = values.copy()
    moved[top + 1] *= np.minimum(np.hypot(1, slope / here[top]), most)
    return moved


def _few(time: Array, values: Array, most: int) -> Points | None:
    return (time, values) if len(time) <= most else None
