"""The one-line diagram of any grid, with its disturbances marked."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from hmmlab.devices import Machine
from hmmlab.grid.events import Event
from hmmlab.grid.model import Grid
from hmmlab.plots import style
from hmmlab.plots.layout import branch_ends, layout
from hmmlab.simulation.scenario import Scenario

_SYMBOLS = {  # marker, size in pixels, fill
    "bus": ("circle", 7, style.INK),
    "component": ("diamond", 15, "#f6dfb0"),
    "load": ("inverted_triangle", 12, style.INK),
    "machine": ("circle_dot", 19, "#dcd8f0"),
    "inverter": ("square_cross", 17, "#bfe6de"),
}
_NUMBERED_UP_TO = 130  # buses; beyond, hovering names them
_FULL_SIZE_AT = 50  # pixels between neighbours at which symbols stop growing
_TALLEST = 520
_TURN = 2 * np.pi
_MOST_MARKS = 5  # with more events, the legend has an entry for each kind
_WORDS = {
    "Fault": "fault at bus {bus}",
    "LineFault": "fault {position:.0%} along {branch}",
    "LoadOutage": "load {bus} out",
    "LoadStep": "load {bus} steps by {mw:g} MW",
    "CurrentInjection": "{frequency:g} Hz injection at bus {bus}",
    "GeneratorTrip": "generator {generator} trips",
    "BranchTrip": "branch {branch} opens",
    "BranchClose": "branch {branch} closes",
    "ShuntSwitch": "{mvar:g} Mvar shunt at bus {bus}",
    "SourceChange": "source {generator} changes",
    "SetpointStep": "{name} of {generator} steps",
    "Relay": "relay on {quantity} at {where}",
}


def one_line(
    grid: Grid, events: Iterable[Event] = (), branch: str | None = None, **options: Any
) -> hv.Overlay:
    """The diagram, with `events` marked and `branch` highlighted. `options` go to HoloViews."""
    buses = bus_table(grid)
    branches = branch_table(grid, buses)
    frame, pixels = _frame(buses, options.get("width", style.WIDTH))
    scale = float(np.clip(pixels / _FULL_SIZE_AT, 0.35, 1))
    layers: list[Any] = []
    if branch is not None:
        shown = branches.iloc[[grid.branch_index(branch)]]
        marked = _segments(shown, f"branch {shown.branch.item()}")
        layers.append(marked.opts(color=style.HIGHLIGHT, line_width=8 * scale + 2))
    layers += [
        _segments(rows, kind).opts(
            color=style.MUTED,
            line_width=1.6 * scale**0.5,
            line_dash="solid" if kind == "line" else "dotted",
            hover_tooltips=["branch"],
        )
        for kind, rows in branches.groupby("kind")
    ]
    for kind, (marker, size, fill) in _SYMBOLS.items():
        if len(rows := buses[buses.kind == kind]):
            points = hv.Points(rows, ["x", "y"], ["bus", "name", "generators"], label=kind)
            look = {"marker": marker, "size": size * scale, "line_color": style.INK}
            tips = ["bus", *(column for column in ("name", "generators") if rows[column].any())]
            layers.append(points.opts(fill_color=fill, hover_tooltips=tips, **look))
    if len(buses) <= _NUMBERED_UP_TO:
        layers.append(_numbers(grid, buses, 21 * scale / pixels))
    layers += _marks(grid, events, buses, scale)
    return style.framed(layers, **frame | options)


def bus_table(grid: Grid) -> pd.DataFrame:
    """A row for each bus: `bus`, `name`, `x`, `y`, its `generators`, and the `kind` drawn."""
    kind = dict.fromkeys((load.bus for load in grid.loads), "load")
    kind |= {part.buses[0]: "component" for part in grid.components}
    labels = defaultdict(list)
    for generator in grid.generators:
        kind[generator.bus] = "machine" if isinstance(generator.source, Machine) else "inverter"
        labels[generator.bus].append(generator.label)
    rows = [
        (bus.number, bus.name, x, y, ", ".join(labels[bus.number]), kind.get(bus.number, "bus"))
        for bus, (x, y) in zip(grid.buses, layout(grid), strict=True)
    ]
    return pd.DataFrame(rows, columns=["bus", "name", "x", "y", "generators", "kind"])


def branch_table(grid: Grid, buses: pd.DataFrame) -> pd.DataFrame:
    """A row for each branch: `branch`, `kind`, and its ends `x0`, `y0`, `x1`, `y1`."""
    ends = branch_ends(grid)
    points = (buses.x + 1j * buses.y).to_numpy()
    low, high = np.sort(ends).T
    parallel = pd.Series(low).groupby([low, high])
    lane = (parallel.cumcount() - (parallel.transform("size") - 1) / 2).to_numpy()
    aside = 0.1j * lane * np.exp(1j * np.angle(points[high] - points[low]))
    start, stop = points[ends.T] + aside
    return pd.DataFrame(
        {
            "branch": [branch.label for branch in grid.branches],
            "kind": ["transformer" if branch.transformer else "line" for branch in grid.branches],
            **{"x0": start.real, "y0": start.imag, "x1": stop.real, "y1": stop.imag},
        }
    )


def describe(event: Event) -> str:
    """An event in a few words."""
    what = _WORDS.get(kind := type(event).__name__, kind).format_map(vars(event))
    lasting = getattr(event, "duration", None)
    when = f" (at {event.at:g} s{f', for {round(1e3 * lasting, 1):g} ms' if lasting else ''})"
    return what if event.consequences else what + when


def buses_of(event: Event) -> list[int]:
    """Where an event whose labels are spelt in full happens: at one bus, or between two."""
    found = re.search(r"\d+(-\d+)?", event.place)
    return [int(number) for number in found[0].split("-")] if found else []


def synopsis(study: Scenario) -> str:
    """A study in one line."""
    events = ", ".join(map(describe, study.events))
    return f"{len(study.grid.buses)} buses, {study.duration:g} s: {events}."


def _frame(buses: pd.DataFrame, width: int) -> tuple[dict[str, Any], float]:
    """Options that give both axes the same scale, and that scale in pixels a unit."""
    low, high = buses[["x", "y"]].min().to_numpy(), buses[["x", "y"]].max().to_numpy()
    extent = high - low + 1.6
    pixels = min(width / extent[0], _TALLEST / extent[1], 90)
    half = np.array([width / pixels, extent[1]]) / 2
    xlim, ylim = zip((low + high) / 2 - half, (low + high) / 2 + half, strict=True)
    height = int(extent[1] * pixels) + 70  # with the legend and the tools
    blank = {"xaxis": None, "yaxis": None, "show_grid": False}
    return {"xlim": xlim, "ylim": ylim, "height": height, **blank}, pixels


def _segments(rows: pd.DataFrame, label: str) -> hv.Segments:
    return hv.Segments(rows, ["x0", "y0", "x1", "y1"], ["branch"], label=label)


def _numbers(grid: Grid, buses: pd.DataFrame, distance: float) -> hv.Labels:
    """Each bus's number, in the widest gap between its branches."""
    points = (buses.x + 1j * buses.y).to_numpy()
    directions = defaultdict(list)
    for one, other in branch_ends(grid):
        directions[one].append(np.angle(points[other] - points[one]))
        directions[other].append(np.angle(points[one] - points[other]))
    free = np.array([_widest_gap(directions[bus]) for bus in range(len(points))])
    at = points + distance * np.exp(1j * free)
    labels = hv.Labels((at.real, at.imag, buses.bus.astype(str)), ["x", "y"], "text")
    return labels.opts(text_font_size="9pt", text_color=style.INK)


def _widest_gap(directions: Sequence[float]) -> float:
    taken = np.sort(directions or [-np.pi / 2])
    gaps = np.diff(taken, append=taken[0] + _TURN)
    return float((taken + gaps / 2)[gaps.argmax()])


def _marks(grid: Grid, events: Iterable[Event], buses: pd.DataFrame, scale: float) -> list[Any]:
    """A ring around the place of each event. The legend tells them apart by shape."""
    events, places = [event.on(grid) for event in events], defaultdict(list)
    for event in events:
        if numbers := buses_of(event):  # by its buses, since an open branch is not drawn
            start, stop = (buses[["x", "y"]].values[grid.bus_index(numbers[i])] for i in (0, -1))
            label = describe(event) if len(events) <= _MOST_MARKS else type(event).__name__
            places[label].append(tuple(start + getattr(event, "position", 0.5) * (stop - start)))
    ring = {"color": style.ALERT, "fill_alpha": 0.15, "size": 12 + 14 * scale, "line_width": 2.5}
    shapes = cycle(["circle", "diamond", "square", "hex", "triangle"])
    marks = (hv.Points(own, ["x", "y"], label=label) for label, own in places.items())
    return [mark.opts(marker=next(shapes), **ring) for mark in marks]
