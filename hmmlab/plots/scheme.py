"""Figures of a `solve_hmm` run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from hmmlab.plots import style


def two_timescale_scheme(
    run: xr.Dataset,
    averaged: Callable[[np.ndarray], np.ndarray],
    micro: int = 0,
    macro: int = 0,
    **options: Any,
) -> hv.Overlay:
    """One micro-state in the windows and one macro-state between them, over a known solution."""
    time, resolved = run.time.values, run.resolved.values
    # A window starts where a macro-step ends, so that point belongs to both.
    in_window = resolved | np.append(resolved[1:], False)
    on_macro_step = ~resolved | np.append(~resolved[1:], False)
    ends = run.macro_state.isel(macro=macro).sel(time=run.window_end)

    def curve(values: np.ndarray, shown: Any, label: str, **look: Any) -> hv.Curve:
        points = time, np.where(shown, values, np.nan)
        return hv.Curve(points, "time (s)", "state", label=label).opts(**look)

    color = style.method_color("hmm")
    layers = [
        curve(averaged(time), True, "averaged solution", line_width=5).opts(
            color=style.method_color("benchmark")
        ),
        curve(run.micro_state.values[:, micro], in_window, "micro-solver", line_width=1).opts(
            color=style.series_color(0)
        ),
        curve(run.macro_state.values[:, macro], on_macro_step, "macro-step", color=color),
        hv.Scatter((run.window_end, ends), label="force estimated").opts(color=color, size=6),
    ]
    spans = run.window_end.values - run.attrs["window"], run.window_end.values
    windows = hv.VSpans(spans).opts(color=style.MUTED, alpha=0.12, line_alpha=0)
    return style.framed(hv.Overlay([*layers, windows]), **options)
