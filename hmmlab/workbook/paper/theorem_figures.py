"""The figures of the theorems' report."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import pandas as pd
import xarray as xr

from hmmlab.plots import style
from hmmlab.plots.charts import chart, curve, points
from hmmlab.workbook.paper import theorem1
from hmmlab.workbook.paper.theorems import EXTRA_SMOOTHNESS

_LOG_LOG: dict[str, Any] = {"logx": True, "logy": True}


def _layers(
    lines: xr.DataArray, dots: xr.DataArray | None = None, name: str = "{}", dashed: bool = False
) -> list[Any]:
    """For each label of the first dimension, a curve and points over the second."""
    (across, along), layers = lines.dims, []
    for index, label in enumerate(lines[across].values):
        look = name.format(label), style.series_color(index)
        layers.append(curve(lines[along].values, lines[index].values, *look, dashed))
        if dots is not None:
            layers.append(points(dots[along].values, dots[index].values, *look))
    return layers


def defects(results: xr.Dataset) -> hv.Layout:
    """The explicit defect as lines, and the direct one as dots."""
    found, panels = results.defect.assign_coords(step=1e6 * results.step), []
    for equations in results.equations.values.tolist():
        explicit, direct = (found.sel(equations=equations, found=x) for x in ("explicit", "direct"))
        title = f"{equations.capitalize()}: explicit (lines) and direct (dots)"
        layers, axes = _layers(explicit, direct[:, ::2], "L = {}"), ("step h (µs)", "defect (pu/s)")
        panels.append(chart(layers, title, *axes, ylim=(1e-13, 1e5), **_LOG_LOG))
    return style.panels(panels)


def orders(results: xr.Dataset) -> hv.Layout:
    """The step, the cost of a step and of a run, and the error, against the order."""
    step, cost = 1e6 * results.mean_step, results.cost
    shown = {
        "Step": ("mean micro-step (µs)", step),
        "Cost of a step": ("time per step (µs)", step * cost),
        "Cost of a run": ("time per simulated second (s)", cost),
        "Error": ("largest voltage error (pu)", results.voltage_error),
    }
    panels = [
        chart(_layers(values, values), title, "order L", name, logy=title == "Error", height=300)
        for title, (name, values) in shown.items()
    ]
    return style.panels(panels)


def force_errors(results: xr.Dataset) -> hv.Layout:
    axes, panels = ("window over fast time scale, η/ε", "force error, relative"), []
    for place in ("centre", "end"):
        layers = _layers(results.force_error.sel(against=place))
        title = f"Against the force at the window's {place}"
        panels.append(chart(layers, title, *axes, ylim=(1e-8, 1e5), **_LOG_LOG))
    return style.panels(panels)


def scaling(results: xr.Dataset) -> hv.Layout:
    """Measured dots; the theorem's powers as dashes through each kernel's largest H or ε."""
    names = {"speedup": "speedup H/η", "complexity": "complexity η/(Hh) (1/s)"}
    symbols, panels = {"period": "H", "epsilon": "ε"}, []
    for quantity, name in names.items():
        for along, held in (("period", "epsilon"), ("epsilon", "period")):
            values, x = results[quantity].isel({held: -1}), results[along]
            power = theorem1.predicted_exponents().sel(power_of=symbols[along], quantity=quantity)
            stated = values.isel({along: -1}, drop=True) * (x / float(x[-1])) ** power
            title = f"{quantity.capitalize()} at {symbols[held]} = {float(values[held]):g} s"
            layers = _layers(stated, values, dashed=True)
            panels.append(chart(layers, title, f"{symbols[along]} (s)", name, **_LOG_LOG))
    return style.panels(panels)


def powers(results: xr.Dataset) -> pd.DataFrame:
    """The fitted powers of H and ε beside the theorem's."""
    columns = {
        "measured": theorem1.measured_exponents(results),
        "theorem": theorem1.predicted_exponents(),
        f"theorem with k + {EXTRA_SMOOTHNESS}": theorem1.predicted_exponents(EXTRA_SMOOTHNESS),
    }
    dims = "quantity", "power_of", "kernel"
    table = pd.DataFrame({name: v.transpose(*dims).to_series() for name, v in columns.items()})
    return table.round(2).reset_index().rename(columns={"power_of": "power of"})
