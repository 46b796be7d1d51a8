"""Signals over time. A long one is drawn by its lows and highs, so a 60 Hz wave never aliases."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hmmlab.plots import style

BINS = 900  # about one for each pixel
TIME = hv.Dimension("time", label="time (s)")
_BIN_WIDTHS = 0.02, 0.05  # s: a whole cycle at 50 or 60 Hz, yet less than a fault
_SAMPLES_IN_A_BIN = 25  # with fewer, the highest of them misses the crest by a varying amount

Span = tuple[float, float]
Array = NDArray[np.float64]


def thinned(time: ArrayLike, values: ArrayLike, bins: int = BINS) -> tuple[Array, Array]:
    """The lowest and highest sample in each of `bins` equal intervals, in order of time.

    Every peak survives, and so does a gap of NaN. A short signal comes back whole.
    """
    time, values = np.asarray(time, float), np.asarray(values, float)
    if time.size <= 4 * bins:
        return time, values
    starts = _bin_starts(time, bins)
    owner = np.repeat(np.arange(starts.size), np.diff(starts, append=time.size))
    keep = [np.array([0, time.size - 1]), np.flatnonzero(np.diff(np.isnan(values))) + 1]
    for extreme in (np.fmin, np.fmax):
        hits = np.flatnonzero(values == extreme.reduceat(values, starts)[owner])
        keep.append(hits[np.diff(owner[hits], prepend=-1) > 0])
    kept = np.unique(np.concatenate(keep))
    return time[kept], values[kept]


def envelope(time: ArrayLike, values: ArrayLike, bins: int = BINS) -> tuple[Array, Array, Array]:
    """Times, lows and highs of a waveform, over intervals that each hold a whole cycle."""
    time, values = np.asarray(time, float), np.asarray(values, float)
    spacing = np.median(np.diff(time, prepend=time[0]))
    width = np.clip(_SAMPLES_IN_A_BIN * spacing, *_BIN_WIDTHS)
    starts = _bin_starts(time, int(np.clip(np.ptp(time) / width, 1, bins)))
    middles = (time[starts] + time[np.append(starts[1:], time.size) - 1]) / 2
    return middles, np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)


def _bin_starts(time: Array, bins: int) -> NDArray[np.intp]:
    edges = np.linspace(time[0], time[-1], bins, endpoint=False)
    return np.unique(np.searchsorted(time, edges))


def trace(
    signal: xr.DataArray,
    label: str = "",
    color: str = style.INK,
    span: Span | None = None,
    **options: Any,
) -> hv.Curve:
    """One signal, over `span` or the whole run, as a curve of a few thousand points at most."""
    if span is not None:
        signal = signal.sel(time=slice(*span))
    curve = hv.Curve(thinned(signal.time, signal), TIME, _value(signal), label=label)
    return curve.opts(backend="bokeh", **{"color": color, "line_width": 1.5} | options)


def band(signal: xr.DataArray, label: str = "", color: str = style.INK, fill: float = 0.0) -> Any:
    """A waveform of many cycles as its envelope: an outline, or a band of opacity `fill`."""
    time, low, high = envelope(signal.time, signal)
    if fill:
        area = hv.Area((time, low, high), TIME, [_value(signal), "high"], label=label)
        return area.opts(color=color, fill_alpha=fill, line_alpha=0, backend="bokeh")
    outline = np.r_[time, np.nan, time], np.r_[low, np.nan, high]
    curve = hv.Curve(outline, TIME, _value(signal), label=label)
    return curve.opts(color=color, line_width=1.2, backend="bokeh")


def lines(signals: xr.DataArray, span: Span | None = None, **options: Any) -> hv.Overlay:
    """A framed figure of a variable over time and one more dimension, a curve for each label."""
    (across,) = (name for name in signals.dims if name != "time")
    curves = [
        trace(signals.isel({across: index}), f"{across} {label}", style.series_color(index), span)
        for index, label in enumerate(signals[across].values)
    ]
    legible = len(curves) <= len(style.SERIES_COLORS)
    return style.framed(hv.Overlay(curves), **{"show_legend": legible} | options)


def micro_windows(resolved: xr.DataArray, span: Span | None = None) -> Array:
    """The (start, stop) of each stretch of samples that the micro-solver made."""
    if span is not None:
        resolved = resolved.sel(time=slice(*span))
    changes = np.flatnonzero(np.diff(resolved.values.astype(bool), prepend=False, append=False))
    return resolved.time.values[changes.reshape(-1, 2) - [0, 1]]


def shading(windows: Array, color: str, label: str = "", opacity: float = 0.11) -> hv.VSpans:
    """Stretches of time, shaded behind the curves."""
    spans = hv.VSpans((windows[:, 0], windows[:, 1]), label=label)
    return spans.opts(color=color, alpha=opacity, line_alpha=0, backend="bokeh")


def _value(signal: xr.DataArray) -> hv.Dimension:
    return hv.Dimension("value", label=style.axis_label(signal))
