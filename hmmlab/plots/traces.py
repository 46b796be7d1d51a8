"""Signals over time, drawn so that they are true at every zoom that their figure allows."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hmmlab.plots import style

BINS = 900  # about one for each pixel
TIME = hv.Dimension("time", label="time (s)")
MOST_SAMPLES = 130_000  # of a curve that is drawn whole: two minutes at 1 ms
_BIN_WIDTHS = 0.02, 0.05  # s: a whole cycle at 50 or 60 Hz, yet less than a fault
_SAMPLES_IN_A_BIN = 25  # with fewer, the highest of them misses the crest by a varying amount
_PEAKS = 150  # intervals of an error's curve
_NO_ERROR = 1e-9

Span = tuple[float, float]
Array = NDArray[np.float64]


def thinned(time: ArrayLike, values: ArrayLike, bins: int = BINS) -> tuple[Array, Array]:
    """The lowest and highest sample in each of `bins` equal intervals, in order of time.

    Every peak survives, and so does a gap of NaN. A short signal comes back whole.
    """
    time, values = np.asarray(time, float), np.asarray(values, float)
    if time.size <= 4 * bins:
        return time, values
    starts = bin_starts(time, bins)
    bin_of = np.repeat(np.arange(starts.size), np.diff(starts, append=time.size))
    keep = [np.array([0, time.size - 1]), np.flatnonzero(np.diff(np.isnan(values))) + 1]
    for extreme in (np.fmin, np.fmax):
        hits = np.flatnonzero(values == extreme.reduceat(values, starts)[bin_of])
        keep.append(hits[np.diff(bin_of[hits], prepend=-1) > 0])
    kept = np.unique(np.concatenate(keep))
    return time[kept], values[kept]


def envelope(time: ArrayLike, values: ArrayLike, bins: int = BINS) -> tuple[Array, Array, Array]:
    """Times, lows and highs of a waveform: stairs whose treads each hold a whole cycle."""
    time, values = np.asarray(time, float), np.asarray(values, float)
    spacing = np.median(np.diff(time, prepend=time[0]))
    width = np.clip(_SAMPLES_IN_A_BIN * spacing, *_BIN_WIDTHS)
    starts = bin_starts(time, int(np.clip(np.ptp(time) / width, 1, bins)))
    edges = np.column_stack([time[starts], time[np.append(starts[1:], time.size) - 1]]).ravel()
    lows, highs = (extreme.reduceat(values, starts).repeat(2) for extreme in (np.fmin, np.fmax))
    return edges, lows, highs


def bin_starts(time: Array, bins: int) -> NDArray[np.intp]:
    """The first sample in each of `bins` equal intervals that has one."""
    return np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], bins, endpoint=False)))


def trace(
    signal: xr.DataArray,
    label: str = "",
    color: str = style.INK,
    span: Span | None = None,
    **options: Any,
) -> hv.Curve:
    """One signal, over `span` or the whole run, through every sample.

    Beyond `MOST_SAMPLES` it is thinned, and a framed figure zooms only as far as that is unseen.
    """
    if span is not None:
        signal = signal.sel(time=slice(*span))
    points, across = (signal.time.values, signal.values), TIME
    if signal.size > MOST_SAMPLES:
        bins = MOST_SAMPLES // 4
        points, across = thinned(*points, bins), TIME.clone(step=float(np.ptp(points[0])) / bins)
    curve = hv.Curve(points, across, _value(signal), label=label)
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


def peaks(error: xr.DataArray, label: str, color: str) -> hv.Curve:
    """An error ripples with the waveform, so each tread is its largest value in that interval."""
    time, _, high = envelope(error.time, error, _PEAKS)
    stairs = xr.DataArray(np.where(high > _NO_ERROR, high, np.nan), {"time": time})
    return trace(stairs.assign_attrs(error.attrs), label, color)


def lines(signals: xr.DataArray, span: Span | None = None, **options: Any) -> hv.Overlay:
    """A framed figure of a variable over time and one more dimension, a curve for each label."""
    (across,) = (name for name in signals.dims if name != "time")
    curves = [
        trace(signals.isel({across: index}), f"{across} {label}", style.series_color(index), span)
        for index, label in enumerate(signals[across].values)
    ]
    legible = len(curves) <= len(style.SERIES_COLORS)
    return style.framed(curves, **{"show_legend": legible} | options)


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
