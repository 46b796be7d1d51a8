"""A sweep's answers at a glance."""

from __future__ import annotations

from collections.abc import Sequence

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from hmmlab.plots import style
from hmmlab.results.ranking import LOW_IS_WORSE

# Each answer's heading, and its decimals.
_COLUMNS = {
    "angle_swing": ("swing", 1),
    "frequency_nadir": ("nadir", 2),
    "rocof": ("RoCoF", 2),
    "recovery_time": ("recovery", 3),
    "peak_inverter_current": ("inverter peak", 2),
    "oscillation_frequency": ("mode", 2),
    "oscillation_damping": ("damping", 3),
}
_ROW_HEIGHT, _MARGINS = 34, 100  # pixels


def answer_table(sweep: xr.Dataset, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of `hl.ranked` for a page: the factors and the main answers, rounded, with units."""
    factors = [name for name in sweep.coords if name in rows and name != "name"]
    table = rows[factors].rename(columns=_spelt)
    table["verdict"] = rows["verdict"].where(rows["status"] == "ok", rows["status"])
    for name, (heading, decimals) in _COLUMNS.items():
        label = style.axis_label(sweep[name].assign_attrs(long_name=heading))
        texts = rows[name].map(f"{{:.{decimals}f}}".format)
        table[label] = texts.replace({"nan": "–", "inf": "never"})
    return table


def heat_maps(sweep: xr.Dataset, across: str, up: str, answers: Sequence[str]) -> hv.Layout:
    """A map of each answer over two factors. The colours span the stable cases."""
    return style.panels([_heat_map(sweep, across, up, name) for name in answers], columns=1)


def _heat_map(sweep: xr.Dataset, across: str, up: str, name: str) -> hv.Overlay:
    axes = [hv.Dimension(factor, label=_spelt(factor)) for factor in (across, up)]
    x, y = (sweep[factor].values.astype(str) for factor in (across, up))
    values, stable = sweep[name].values, sweep["stable"].values
    shown = np.where(stable & np.isfinite(values), values, np.nan)
    cells = hv.HeatMap((x, y, shown), axes, name).opts(
        cmap="YlOrBr_r" if name in LOW_IS_WORSE else "YlOrBr",
        clipping_colors={"NaN": "#e3e5e9"},
        colorbar=True,
        clabel="",
        colorbar_opts={"width": 12},
        line_color="white",
        tools=["hover"],
        backend="bokeh",
    )
    crosses = hv.Points((x[~stable], y[~stable]), axes).opts(
        marker="x", size=11, line_width=2.5, color=style.ALERT, backend="bokeh"
    )
    return style.framed(
        cells * crosses,
        title=style.axis_label(sweep[name]),
        height=_MARGINS + _ROW_HEIGHT * len(set(y)),
        show_grid=False,
        show_legend=False,
    )


def _spelt(name: str) -> str:
    return name.replace("_", " ")
