"""Runs of one study by several methods, given by name, with "benchmark" among them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from hmmlab.plots import style, traces
from hmmlab.plots.traces import Span

Signals = Mapping[str, xr.DataArray]

_UNDER = "benchmark"
_DASHES = {"auto": (5, 4)}  # so that a curve does not hide the one that it agrees with
_MACHINES_SHOWN = 6
_GEARS = {0: "micro (full EMT)", 1: "middle", 2: "macro"}


def overlaid(
    signals: Signals, span: Span | None = None, resolved: xr.DataArray | None = None, **options: Any
) -> hv.Overlay:
    """One signal of each run over the benchmark's, with hmm's `resolved` windows shaded."""
    layers = [
        traces.trace(signal, *_legend(name), span, line_width=4.5 if name == _UNDER else 1.3).opts(
            line_dash=_DASHES.get(name, "solid")
        )
        for name, signal in signals.items()
    ]
    if resolved is not None:
        windows = traces.micro_windows(resolved, span)
        label, color = _legend("hmm")
        layers.insert(0, traces.shading(windows, color, f"windows of {label}"))
    axes = {"xlabel": traces.TIME.label, "ylabel": style.axis_label(signals[_UNDER])}
    limits = {"padding": (0, 0.06)} | ({} if span is None else {"xlim": span})
    return style.framed(layers, **axes | limits | options)


def envelopes(signals: Signals, views: Mapping[str, Span], **options: Any) -> hv.Overlay:
    """A waveform over the whole run by its highs and lows, with the `views` marked."""
    layers = [
        traces.band(signal, *_legend(name), fill=0.6 * (name == _UNDER))
        for name, signal in signals.items()
    ]
    layers.append(traces.shading(np.array([*views.values()]), style.HIGHLIGHT, "close-ups", 0.3))
    return style.framed(layers, **{"padding": (0, 0.06), "height": 340} | options)


def close_ups(signals: Signals, views: Mapping[str, Span], resolved: xr.DataArray) -> hv.Layout:
    figures = [
        overlaid(signals, span, resolved, title=title[0].upper() + title[1:], height=320)
        for title, span in views.items()
    ]
    return style.panels(figures, columns=1)


def speeds(signals: Signals) -> hv.Layout:
    """The benchmark's machines together, then every run of the machine that hmm gets worst."""
    benchmark = signals[_UNDER]
    swing = (benchmark - benchmark.mean("machine")).std("time")
    shown = np.sort(np.argsort(-swing.values)[:_MACHINES_SHOWN])
    count = benchmark.sizes["machine"]
    title = "Benchmark" + f": the {len(shown)} of {count} that swing most" * (count > len(shown))
    worst = abs(signals["hmm"] - benchmark).max("time").idxmax().item()
    one = {name: signal.sel(machine=worst) for name, signal in signals.items()}
    figures = [
        traces.lines(benchmark.isel(machine=shown), title=title, padding=(0, 0.06)),
        overlaid(one, title=f"Machine {worst}, where {style.MODIFIED} is furthest off"),
    ]
    return style.panels(figures, columns=1)


def step_sizes(runs: Mapping[str, xr.Dataset]) -> hv.Layout:
    """Each run's steps over time, coloured by the gear that took them."""
    figures = []
    for name, run in runs.items():
        gear = run.gear if "gear" in run else 2 * ~run.resolved
        step = run.micro_step.where(gear == 0, run.macro_step)
        layers = []
        for number, label in _GEARS.items():
            if (taken := step.where(gear == number).dropna("time")).size:
                dots = hv.Scatter(traces.trace(taken), label=label)
                layers.append(dots.opts(color=style.series_color(number), size=3))
        axes = {"ylabel": "step (s)", "logy": True, "xlim": (0, float(run.time[-1]))}
        figures.append(style.framed(layers, title=style.method_label(name), **axes))
    return style.panels(figures)


def error_crests(errors: Signals, **options: Any) -> hv.Overlay:
    """Each run's largest error in every interval, on a logarithmic axis."""
    layers = [traces.peaks(error, *_legend(name)) for name, error in errors.items()]
    return style.framed(layers, **{"logy": True, "padding": (0, 0.05), "height": 360} | options)


def _legend(name: str) -> tuple[str, str]:
    return style.method_label(name), style.method_color(name)
