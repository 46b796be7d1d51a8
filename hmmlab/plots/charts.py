"""Charts of measured points, as HoloViews overlays and as PNG images."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np

from hmmlab.plots import style

_AXES = "x", "y"
_CROSS = {"marker": "x", "size": 9, "line_width": 2}


def curve(x: Any, y: Any, label: str, color: str, dashed: bool = False) -> hv.Curve:
    look = {"color": color, "line_width": 1.5, "line_dash": "dashed" if dashed else "solid"}
    return hv.Curve((x, y), *_AXES, label=label).opts(**look)


def points(x: Any, y: Any, label: str, color: str, settings: Sequence[str] = ()) -> hv.Scatter:
    """Pointing at one shows its entry of `settings`."""
    if not settings:
        return hv.Scatter((x, y), *_AXES, label=label).opts(color=color, size=5)
    dots = hv.Scatter((x, y, settings), "x", ["y", "setting"], label=label)
    return dots.opts(color=color, size=6, hover_tooltips=["setting", "x", "y"])


def error_bars(ends: Sequence[tuple[float, float, float, float]], color: str) -> hv.Curve:
    """Pale bars, each from (x0, y0) to (x1, y1)."""
    path = [end for x0, y0, x1, y1 in ends for end in ((x0, y0), (x1, y1), (np.nan, np.nan))]
    return hv.Curve(path, *_AXES).opts(color=color, line_width=5, alpha=0.35)


def chart(
    layers: list[Any],
    title: str,
    xlabel: str,
    ylabel: str,
    diverged: Sequence[tuple[str, Sequence[float]]] = (),
    **options: Any,
) -> hv.Overlay:
    """`diverged` has, for each colour, the x of runs that gave no y: crosses above all the data."""
    x, y = (np.concatenate([[], *(layer[axis] for layer in layers)]) for axis in _AXES)
    shown = y[np.isfinite(y) & (y > 0)]
    low, high = (shown.min(), shown.max()) if shown.size else (1.0, 1.0)
    logy, crosses = options.get("logy"), [entry for entry in diverged if entry[1]]
    gap = max(high / low, 2) ** 0.07 if logy else 1.07
    for row, (color, at) in enumerate(crosses, start=1):
        marks = hv.Scatter((at, [high * gap**row] * len(at)), *_AXES)
        layers = [*layers, marks.opts(color=color, **_CROSS)]
    if crosses:
        key = hv.Scatter([(np.nan, np.nan)], *_AXES, label="diverged")
        layers.append(key.opts(color=style.INK, **_CROSS))
    frame = {"ylim": (low / gap if logy else 0, high * gap ** (len(crosses) + 1)), "height": 380}
    if options.get("logx") and x.size and np.nanmax(x) < 1000 * np.nanmin(x):
        ticks = np.outer(10.0 ** np.arange(-9, 6), [1, 2, 5]).ravel()
        near = ticks[(ticks > np.nanmin(x) / 1.2) & (ticks < np.nanmax(x) * 1.2)]
        frame["xticks"] = [(tick, f"{tick:g}") for tick in near.tolist()] or None
    labels = {"title": title, "xlabel": xlabel, "ylabel": ylabel, "padding": 0.05}
    return style.framed(layers, **labels | frame | options)


def draw(figure: hv.Overlay, **options: Any) -> hv.Overlay:
    return figure.opts(**options) if options else figure


def side_by_side(*figures: hv.Overlay, **options: Any) -> hv.Layout:
    return style.panels([draw(figure, **options) for figure in figures] or [style.framed([])])


def picture(figure: hv.Overlay, inches: tuple[float, float] = (6.4, 4.0)) -> bytes:
    """A `chart` as a PNG file, for a page without scripts."""
    from matplotlib.figure import Figure

    canvas, frame = Figure(figsize=inches, layout="constrained"), figure.opts.get().kwargs
    axes, keys = canvas.add_subplot(), {}
    for layer in figure:
        look = layer.opts.get().kwargs
        line = "--" if look.get("line_dash") == "dashed" else "-"
        form = line if isinstance(layer, hv.Curve) else look.get("marker", "o")
        pen = {"color": look.get("color"), "alpha": look.get("alpha"), "lw": look.get("line_width")}
        (drawn,) = axes.plot(layer["x"], layer["y"], form, markersize=4.5, **pen)
        if layer.label:
            keys[layer.label] = drawn
    axes.set(**{f"{axis}scale": "log" for axis in _AXES if frame.get(f"log{axis}")})
    axes.set(xlabel=frame["xlabel"], ylabel=frame["ylabel"], ylim=frame["ylim"], axisbelow=True)
    if ticks := dict(frame.get("xticks") or ()):
        axes.set_xticks(list(ticks), list(ticks.values()), fontsize=9)
        axes.set_xticks([], minor=True)
    axes.set_title(frame["title"], loc="left", fontsize=11, fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=style.GRID)
    legend: Any = {"loc": "outside lower center", "frameon": False, "fontsize": 9}
    canvas.legend(keys.values(), keys, ncols=round(inches[0] / 2.2), **legend)
    canvas.savefig(file := io.BytesIO(), format="png", dpi=120, metadata={"Software": None})
    return file.getvalue()
