"""The reports' live figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from hmmlab.grid.events import Fault
from hmmlab.paper import charts, measures, plan
from hmmlab.paper.charts import Bars, Chart, Line
from hmmlab.paper.measured import Measured
from hmmlab.paper.plan import Run
from hmmlab.plots import style, traces
from hmmlab.studies.scenario import scenario

_TALL = 380
_NO_ERROR = 1e-9
_CRESTS = 160
_CLOSE_UP = 0.8e-3, 2.8e-3  # s after a pole opens


def draw(chart: Chart | Bars, **options: Any) -> Any:
    if isinstance(chart, Bars):
        return _bars(chart, **options)
    axes = hv.Dimension("x", label=chart.x_label), hv.Dimension("y", label=chart.y_label)
    limits, heights = chart.layout()
    layers = [layer for line in chart.lines for layer in _layers(line, *axes)]
    for line in chart.lines:
        if line.label in heights:
            marks = hv.Scatter((line.diverged, [heights[line.label]] * len(line.diverged)), *axes)
            layers.append(marks.opts(color=line.color, marker="x", size=9, line_width=2))
    if heights:
        key = hv.Scatter([(np.nan, np.nan)], *axes, label="diverged")
        layers.append(key.opts(color=style.INK, marker="x", size=9, line_width=2))
    scales: dict[str, Any] = {
        "logx": chart.log_x,
        "logy": chart.log_y,
        "ylim": limits,
        "padding": 0.05,
    }
    if ticks := chart.x_ticks():
        scales["xticks"] = ticks
    return _framed(layers, chart.title, **scales | options)


def side_by_side(*shown: Chart | Bars, **options: Any) -> hv.Layout:
    return style.panels([draw(chart, **options) for chart in shown] or [_framed([], "Cases")])


def _framed(layers: list[Any], title: str, **options: Any) -> hv.Overlay:
    if not layers:
        layers, title = [hv.Curve([])], f"{title}: not run"
    return style.framed(hv.Overlay(layers), **{"title": title, "height": _TALL} | options)


def _layers(line: Line, x: hv.Dimension, y: hv.Dimension) -> list[Any]:
    curve = hv.Curve((line.x, line.y), x, y, label=line.label).opts(color=line.color)
    if not line.settings:
        return [curve.opts(line_dash="dashed", line_width=1.5)] if len(line.x) else []
    points = hv.Scatter((line.x, line.y, line.settings), x, [y, "setting"], label=line.label)
    return [curve.opts(line_width=1.5), points.opts(color=line.color, size=6, tools=["hover"])]


def _bars(bars: Bars, **options: Any) -> hv.Overlay:
    layers, top = [], 0.0
    for label, (lefts, heights) in bars.placed().items():
        boxes = hv.Rectangles((lefts, 0 * lefts, lefts + bars.width, heights), label=label)
        numbers = hv.Labels((lefts + bars.width / 2, heights, [*map(bars.text, heights)]))
        layers += [
            boxes.opts(color=style.method_color(label), line_color="white", show_legend=True),
            numbers.opts(
                text_baseline="bottom",
                text_font_size="9pt",
                text_color=style.INK,
                yoffset=0.01 * heights.max(),
            ),
        ]
        top = max(top, 1.12 * heights.max())
    axes = {"xticks": [*enumerate(bars.cases)] or None, "xlabel": "case", "ylabel": bars.y_label}
    limits = {"ylim": (0, top or 1), "xlim": (-0.6, len(bars.cases) - 0.4)}
    return _framed(layers, bars.title, **axes | limits | options)


def work_precision(measured: Measured, case: str) -> hv.Overlay:
    return draw(charts.work_precision(measured, case), height=440, legend_position="right")


def by_tolerance(measured: Measured, case: str) -> hv.Layout:
    """The macro-step and the error of `hmm` over time, at each of the paper's tolerances."""
    runs = {run.setting: run for run in [*plan.table_2(case).values(), plan.hmm(case)]}
    colors = {label: style.series_color(index) for index, label in enumerate(runs)}
    colors[plan.hmm(case).setting] = style.method_color("hmm")
    steps = _over_time(measured.traces(case, runs, "macro_step"), colors)
    errors = _over_time(_crests(measured, case, runs), colors)
    return style.panels(
        [
            _framed(steps, f"{case}: macro-step", ylim=(0, None), padding=(0, 0.05)),
            _framed(errors, f"{case}: error", logy=True),
        ]
    )


def growth(measured: Measured, case: str, *variants: str) -> hv.Overlay:
    """The error over time of some of `plan.variants`."""
    runs = {name: plan.variants(case)[name] for name in variants}
    curves = _over_time(_crests(measured, case, runs), charts.choice_colors(case))
    return _framed(curves, f"{case}: error against the benchmark", logy=True, height=340)


def _over_time(signals: Mapping[str, xr.DataArray], colors: Mapping[str, str]) -> list[Any]:
    return [traces.trace(signal, label, colors[label]) for label, signal in signals.items()]


def _crests(measured: Measured, case: str, runs: Mapping[str, Run]) -> dict[str, xr.DataArray]:
    """An error ripples at 60 Hz and is absent from the macro-steps: join up its crests."""
    crests = {}
    for label, error in measured.traces(case, runs, "state_error").items():
        if (known := error.where(error > _NO_ERROR).dropna("time")).size:
            time, _, high = traces.envelope(known.time, known, _CRESTS)
            crests[label] = xr.DataArray(high, {"time": time}, attrs=error.attrs)
    return crests


def fault_voltage(measured: Measured, case: str, runs: Mapping[str, Run]) -> hv.Layout:
    """The faulted bus's voltage once its pole has opened: the benchmark, then each run close up."""
    if case not in measured.attributes:
        return hv.Layout([_framed([], case)])
    (fault,) = (event for event in scenario(case).events if isinstance(event, Fault))
    wanted = {"benchmark": measured.benchmark(case), **runs}
    signals = measured.traces(case, wanted, "fault_voltage")
    ended = fault.at + fault.duration
    benchmark = signals.pop("benchmark").sel(time=slice(ended, ended + measures.RINGING))
    opened = float(benchmark.time[np.argmax(np.abs(benchmark.values) > 1e-6)])
    view = opened + _CLOSE_UP[0], opened + _CLOSE_UP[1]
    grey = style.method_color("benchmark")
    whole = [
        traces.trace(benchmark, "benchmark", grey),
        traces.shading(np.array([view]), style.INK),
    ]
    panels = [_framed(whole, "After the fault; the close-ups are shaded", height=300)]
    for label, signal in signals.items():
        under = traces.trace(benchmark, "benchmark", grey, view, line_width=4)
        over = traces.trace(signal, label, style.method_color(label), view)
        panels.append(_framed([under, over], label, height=300, xticks=4))
    return style.panels(panels)
