"""One variable's live chart. Its layers never change, so a zoom sends nothing but data."""

from __future__ import annotations

from html import escape
from typing import Any

import numpy as np
from bokeh import models, plotting
from bokeh.models.widgets.markups import Div

from hmmlab.plots import style
from hmmlab.plots.explorer.drawing import Drawing, Trace
from hmmlab.plots.explorer.resample import Points
from hmmlab.plots.traces import TIME, Array, Span

_HEIGHT = 215
_AXIS_WIDTH = 80  # the same in every chart, so that their times line up
_MOST_IN_LEGEND = 12
_LEAST_RANGE = 1e-6  # of the values: round-off in steady state is not to fill the chart
_MOST_FILLED, _MOST_ARRAYS = 4, 12
_FILL = 0.3  # the opacity of all bands together
_DASH_KEYS = {"solid": "none", "dashed": "6 3", "dotted": "2 3", "dashdot": "6 3 2 3"}


def small_print(text: str = "", **options: Any) -> Div:
    """Its `text` is HTML, so whatever users wrote must be escaped."""
    look: Any = {"styles": {"font-size": "12px", "color": "#555b66"}, "disable_math": True}
    return Div(text=escape(text), **look | {"sizing_mode": "stretch_width"} | options)


class Chart:
    def __init__(self, time_range: models.Range1d) -> None:
        ranges: Any = {"x_range": time_range, "y_range": models.Range1d(), "tools": ""}
        figure: Any = plotting.figure(x_axis_label=TIME.label, height=_HEIGHT, **ranges)
        self.figure = figure
        figure.update(sizing_mode="stretch_width", min_border_left=_AXIS_WIDTH)
        figure.axis.axis_label_text_font_style, figure.grid.grid_line_color = "normal", style.GRID
        self.layers = {
            name: models.ColumnDataSource(data) for name, data in _data(Drawing()).items()
        }
        windows, bands, lines, dots = ({"source": v, "name": k} for k, v in self.layers.items())
        figure.vstrip(
            "x0", "x1", fill_color=style.MUTED, fill_alpha=0.12, line_color=None, **windows
        )
        figure.patches("xs", "ys", fill_color="color", fill_alpha="alpha", line_color=None, **bands)
        named = figure.multi_line(
            "xs", "ys", color="color", line_dash="dash", line_width=1.5, **lines
        )
        figure.scatter("x", "y", color="color", size=4, **dots)
        _add_tools(figure, named)
        self.legend = small_print(margin=(4, 10, 0, _AXIS_WIDTH))

    def show(self, drawing: Drawing, label: str) -> None:
        self.figure.yaxis.axis_label = label
        for name, data in _data(drawing).items():
            self.layers[name].data = data
        low, high = _limits(drawing)
        self.figure.y_range.update(start=low, end=high)
        self.legend.text = _legend(drawing)


def _add_tools(figure: Any, lines: Any) -> None:
    """They move time alone: the other axis follows the data."""
    box = models.BoxZoomTool(dimensions="width")
    wheel = models.WheelZoomTool(
        dimensions="width", maintain_focus=False, zoom_on_axis=False, modifiers={"ctrl": True}
    )
    tips = [("", "@trace"), ("time", "$snap_x{0.000000} s"), ("value", "$snap_y{0[.]0000000}")]
    hover = models.HoverTool(renderers=[lines], tooltips=tips, line_policy="nearest", limit=3)
    figure.tools = [box, models.PanTool(dimensions="width"), wheel, hover, models.SaveTool()]
    figure.toolbar.update(active_drag=box, active_scroll=wheel, logo=None)


def _data(drawing: Drawing) -> dict[str, dict[str, Any]]:
    """Each layer's columns, from the back to the front. A band's edges are among the lines."""
    bands, lines, dots = [], [], []
    for trace in drawing.traces:
        if trace.shapes.band:
            time, low, high = trace.shapes.band
            known = np.isfinite(low + high)
            bands.append((trace, _there_and_back(time[known], low[known], high[known])))
            lines.append((trace, (np.r_[time, np.nan, time], np.r_[low, np.nan, high])))
        if trace.shapes.line:
            lines.append((trace, trace.shapes.line))
        if trace.shapes.dots:
            dots += [(x, y, trace.color) for x, y in zip(*trace.shapes.dots, strict=True)]
    if len(bands) > _MOST_FILLED:
        bands = []
    return {
        "windows": {"x0": drawing.windows[:, 0], "x1": drawing.windows[:, 1]},
        "bands": _paths(bands) | {"alpha": [_FILL / max(len(bands), 2)] * len(bands)},
        "lines": _paths(lines),
        "dots": {name: [dot[i] for dot in dots] for i, name in enumerate(("x", "y", "color"))},
    }


def _there_and_back(time: Array, low: Array, high: Array) -> Points:
    return np.r_[time, time[::-1]], np.r_[high, low[::-1]]


def _paths(paths: list[tuple[Trace, Points]]) -> dict[str, list[Any]]:
    # Each array is sent as two messages, and Jupyter drops messages that come too fast.
    pack: Any = np.ndarray.tolist if len(paths) > _MOST_ARRAYS else np.asarray
    return {
        "xs": [pack(xs) for _, (xs, _) in paths],
        "ys": [pack(ys) for _, (_, ys) in paths],
        "trace": [trace.name for trace, _ in paths],
        "color": [trace.color for trace, _ in paths],
        "dash": [trace.dash for trace, _ in paths],
    }


def _limits(drawing: Drawing) -> Span:
    parts = [shape[1:] for trace in drawing.traces for shape in trace.shapes[:3] if shape]
    values = np.concatenate([np.empty(0), *(column for part in parts for column in part)])
    if not len(values := values[np.isfinite(values)]):
        return -1, 1
    low, high = float(values.min()), float(values.max())
    margin = max(0.06 * (high - low), _LEAST_RANGE * max(abs(low), abs(high), 1e-3))
    return low - margin, high + margin


def _legend(drawing: Drawing) -> str:
    keys = [
        f'<span style="white-space:nowrap;margin-right:1em;color:{style.INK}">'
        f'<svg width="22" height="8"><path d="M0 4H22" stroke="{trace.color}" stroke-width="2" '
        f'stroke-dasharray="{_DASH_KEYS[trace.dash]}"/></svg> {escape(trace.name)}</span>'
        for trace in drawing.traces[:_MOST_IN_LEGEND]
    ]
    if len(drawing.traces) > _MOST_IN_LEGEND:
        keys = [f"{len(drawing.traces)} traces: point at one for its name."]
    return " ".join([*keys, *map(escape, drawing.notes)])
