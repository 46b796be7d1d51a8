"""The figures of the theorems' report."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import pandas as pd
import xarray as xr

from hmmlab.plots import style
from hmmlab.workbook.paper import theorem1
from hmmlab.workbook.paper.theorems import EXTRA_SMOOTHNESS

_LOG_LOG = {"logx": True, "logy": True, "height": 360}


def _line(x: Any, y: Any, axes: tuple[str, str], label: str, index: int, **look: Any) -> hv.Curve:
    return hv.Curve((x, y), *axes, label=label).opts(color=style.series_color(index), **look)


def _dots(x: Any, y: Any, axes: tuple[str, str], label: str, index: int) -> hv.Scatter:
    return hv.Scatter((x, y), *axes, label=label).opts(color=style.series_color(index), size=5)


def defects(results: xr.Dataset) -> hv.Layout:
    """The explicit defect as lines, and the direct one as dots."""
    axes, steps = ("micro-step h (µs)", "defect (pu/s)"), 1e6 * results.step.values

    def panel(equations: str) -> hv.Overlay:
        layers = []
        for index, order in enumerate(results.series_order.values):
            found = results.defect.sel(equations=equations, series_order=order)
            look = axes, f"L = {order}", index
            layers.append(_line(steps, found.sel(found="explicit"), *look, line_width=1.5))
            layers.append(_dots(steps[::2], found.sel(found="direct")[::2], *look))
        title = f"{equations.capitalize()}: explicit (lines) and direct (dots)"
        ticks = [20, 50, 100, 200, 500]
        overlay = hv.Overlay(layers)
        return style.framed(overlay, title=title, ylim=(1e-13, 1e5), xticks=ticks, **_LOG_LOG)

    return style.panels([panel(equations) for equations in results.equations.values.tolist()])


def orders(results: xr.Dataset) -> hv.Layout:
    """The step, the cost of a step and of a run, and the error, against the order."""

    def panel(title: str, name: str, values: xr.DataArray, logy: bool = False) -> hv.Overlay:
        layers = [
            draw(values.order, values.sel(case=case), ("order L", name), case, index)
            for index, case in enumerate(results.case.values.tolist())
            for draw in (_line, _dots)
        ]
        limits = {"xlim": (0, int(values.order[-1]) + 2), "ylim": (None if logy else 0, None)}
        return style.framed(hv.Overlay(layers), title=title, logy=logy, **limits)

    step, cost = results.mean_step, results.cost
    return style.panels(
        [
            panel("Step", "mean micro-step (µs)", 1e6 * step),
            panel("Cost of a step", "time per step (µs)", 1e6 * step * cost),
            panel("Cost of a run", "time per simulated second (s)", cost),
            panel("Error", "largest voltage error (pu)", results.voltage_error, logy=True),
        ]
    )


def force_errors(results: xr.Dataset) -> hv.Layout:
    axes = "window over fast time scale, η/ε", "force error, relative"

    def panel(place: str) -> hv.Overlay:
        errors = results.force_error.sel(against=place)
        layers = [
            _line(errors.ratio, errors.sel(kernel=kernel), axes, kernel, index, line_width=1.5)
            for index, kernel in enumerate(theorem1.SMOOTHNESS)
        ]
        title = f"Against the force at the window's {place}"
        return style.framed(hv.Overlay(layers), title=title, ylim=(1e-8, 1e5), **_LOG_LOG)

    return style.panels([panel("centre"), panel("end")])


def scaling(results: xr.Dataset) -> hv.Layout:
    """Measured dots; the theorem's powers as dashes through each kernel's largest H or ε."""
    powers = theorem1.predicted_exponents()
    names = {"speedup": "speedup H/η", "complexity": "complexity η/(Hh) (1/s)"}

    def panel(quantity: str, along: str, held: str) -> hv.Overlay:
        symbols = {"period": "H", "epsilon": "ε"}
        axes, layers = (f"{symbols[along]} (s)", names[quantity]), []
        values, x = results[quantity].isel({held: -1}), results[along].values
        for index, kernel in enumerate(theorem1.SMOOTHNESS):
            y = values.sel(kernel=kernel).values
            power = float(powers.sel(power_of=symbols[along], quantity=quantity, kernel=kernel))
            stated = y[-1] * (x / x[-1]) ** power
            layers.append(_line(x, stated, axes, kernel, index, line_dash="dashed", line_width=1))
            layers.append(_dots(x, y, axes, kernel, index))
        title = f"{quantity.capitalize()} at {symbols[held]} = {float(values[held]):g} s"
        ticks = {"xticks": [0.01, 0.03, 0.1, 0.3]} if along == "period" else {}
        limits = x[0] / 1.2, x[-1] * 1.2
        return style.framed(hv.Overlay(layers), title=title, xlim=limits, **ticks, **_LOG_LOG)

    pairs = ("period", "epsilon"), ("epsilon", "period")
    return style.panels([panel(quantity, *pair) for quantity in names for pair in pairs])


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
