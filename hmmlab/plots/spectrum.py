"""The modes of `hl.modes`: where they lie, and who takes part in one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from hmmlab.plots import style

_GROWTH = hv.Dimension("growth_rate", label="growth rate (1/s)")
_FREQUENCY = hv.Dimension("frequency", label="frequency (Hz)")
_SLOWEST = 0.02  # Hz
_LEAST_GROWTH = 1e-6  # 1/s: growth below this is rounding
_MARKERS = ("circle", "triangle", "square", "diamond")
_TIPS = [
    ("frequency", "@frequency{0.000} Hz"),
    ("growth rate", "@growth_rate{0.000} 1/s"),
    ("damping", "@damping{0.0%}"),
    ("mostly", "@mostly"),
]


def spectrum(
    modes: xr.Dataset | Mapping[str, xr.Dataset], fastest_decay: float = 40.0, **options: Any
) -> hv.Overlay:
    """The oscillating modes that decay at less than `fastest_decay` 1/s. Growing ones are ringed.

    Several grids' modes, by their labels, are drawn together.
    """
    groups = {"modes": modes} if isinstance(modes, xr.Dataset) else modes
    tables = {label: _table(group, fastest_decay) for label, group in groups.items()}
    layers: list[Any] = [hv.VLine(0).opts(color=style.MUTED, line_width=1)]
    for index, (label, table) in enumerate(tables.items()):
        points = hv.Points(table, [_GROWTH, _FREQUENCY], ["damping", "mostly"], label=label)
        look = {"color": style.series_color(index), "marker": _MARKERS[index % len(_MARKERS)]}
        layers.append(points.opts(size=9, fill_alpha=0.35, hover_tooltips=_TIPS, **look))
    every = pd.concat(tables.values())
    if len(growing := every[every.growth_rate > _LEAST_GROWTH]):
        rings = hv.Points(growing, [_GROWTH, _FREQUENCY], [], label="growing")
        layers.append(rings.opts(size=20, fill_alpha=0, color=style.ALERT, line_width=2))
    right = every.growth_rate.to_numpy().max(initial=0.0) + 0.08 * fastest_decay
    frame = {"logy": True, "xlim": (-fastest_decay, right), "height": 400, "padding": 0.06}
    labels = {"xlabel": _GROWTH.label, "ylabel": _FREQUENCY.label}
    return style.framed(layers, **frame | labels | options)


def participation(mode: xr.Dataset, count: int = 8, **options: Any) -> hv.Bars:
    """The `count` states that take most part in one mode, such as `modes.isel(mode=0)`."""
    shares = mode.participation.to_series().nlargest(count)[::-1]
    bars = hv.Bars(
        (shares.index, shares.values), "state", hv.Dimension("share", label="participation")
    )
    title = f"The mode at {float(mode.frequency):.3g} Hz"
    look = {"color": style.series_color(0), "line_alpha": 0, "invert_axes": True, "title": title}
    return style.framed(bars, **look | options)


def _table(modes: xr.Dataset, fastest_decay: float) -> pd.DataFrame:
    table = modes[["growth_rate", "frequency", "damping"]].to_dataframe()
    leading = np.nan_to_num(modes.participation.transpose("mode", "state").values).argmax(axis=1)
    table["mostly"] = modes.state.values[leading]
    return table[(table.frequency >= _SLOWEST) & (table.growth_rate > -fastest_decay)]
