"""The reports' live figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from hmmlab.grid.events import Fault
from hmmlab.plots import style, traces
from hmmlab.plots.drawing import draw, framed
from hmmlab.plots.drawing import side_by_side as side_by_side
from hmmlab.simulation.scenario import scenario
from hmmlab.workbook.paper import charts, measures, plan
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.plan import Run

_NO_ERROR = 1e-9
_CRESTS = 160
_CLOSE_UP = 0.8e-3, 2.8e-3  # s after a pole opens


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
            framed(steps, f"{case}: macro-step", ylim=(0, None), padding=(0, 0.05)),
            framed(errors, f"{case}: error", logy=True),
        ]
    )


def growth(measured: Measured, case: str, *variants: str) -> hv.Overlay:
    """The error over time of some of `plan.variants`."""
    runs = {name: plan.variants(case)[name] for name in variants}
    # Release 6682312 stored the error of the states only.
    errors = _crests(measured, case, runs, "voltage_gap") or _crests(measured, case, runs)
    curves = _over_time(errors, charts.choice_colors(case))
    return framed(curves, f"{case}: the error over time", logy=True, height=340)


def _over_time(signals: Mapping[str, xr.DataArray], colors: Mapping[str, str]) -> list[Any]:
    return [traces.trace(signal, label, colors[label]) for label, signal in signals.items()]


def _crests(
    measured: Measured, case: str, runs: Mapping[str, Run], name: str = "state_error"
) -> dict[str, xr.DataArray]:
    """An error ripples at 60 Hz and is absent from the macro-steps: join up its crests."""
    crests = {}
    for label, error in measured.traces(case, runs, name).items():
        if (known := error.where(error > _NO_ERROR).dropna("time")).size:
            time, _, high = traces.envelope(known.time, known, _CRESTS)
            crests[label] = xr.DataArray(high, {"time": time}, attrs=error.attrs)
    return crests


def fault_voltage(measured: Measured, case: str, runs: Mapping[str, Run]) -> hv.Layout:
    """The faulted bus's voltage once its pole has opened: the benchmark, then each run close up."""
    if not measured.among([case]):
        return hv.Layout([framed([], case)])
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
    panels = [framed(whole, "After the fault; the close-ups are shaded", height=300)]
    for label, signal in signals.items():
        under = traces.trace(benchmark, "benchmark", grey, view, line_width=4)
        over = traces.trace(signal, label, style.method_color(label), view)
        panels.append(framed([under, over], label, height=300, xticks=4))
    return style.panels(panels)
