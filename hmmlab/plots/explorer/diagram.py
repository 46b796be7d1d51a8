"""The one-line diagram, on which a click picks a bus, a generator or a branch."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import ColumnDataSource, PanTool, ResetTool, WheelZoomTool

from hmmlab.grid.events import Event
from hmmlab.grid.model import Grid
from hmmlab.plots import style
from hmmlab.plots.diagram import branch_table, bus_table, one_line
from hmmlab.plots.explorer.samples import dimension_of, place_of

_WIDTH, _TALLEST = 540, 270  # pixels
_BUS_RADIUS, _REACH = 0.3, 0.6  # where neighbours are one unit apart
_MARGIN = 1.6
_PICKED = {"color": style.HIGHLIGHT, "alpha": 0.8, "level": "underlay"}


class Diagram:
    def __init__(self, grid: Grid, events: list[Event]) -> None:
        self.events = events
        self._buses = bus_table(grid)
        self._branches = branch_table(grid, self._buses)
        self.figure = figure = _drawn(grid, events, self._buses[["x", "y"]].to_numpy())
        self._picked_buses = ColumnDataSource({"x": [], "y": []})
        self._picked_branches = ColumnDataSource({name: [] for name in ("x0", "y0", "x1", "y1")})
        figure.segment("x0", "y0", "x1", "y1", source=self._picked_branches, width=8, **_PICKED)
        figure.scatter("x", "y", source=self._picked_buses, size=22, **_PICKED)
        pan = PanTool()
        wheel = WheelZoomTool(modifiers={"ctrl": True}, zoom_on_axis=False)
        hovers = [tool for tool in figure.tools if hasattr(tool, "tooltips")]
        figure.tools = [pan, wheel, ResetTool(), *hovers]
        figure.toolbar.update(active_drag=pan, active_scroll=wheel)

    def at(self, x: float, y: float) -> tuple[str, Any] | None:
        """("bus", number) or ("branch", label), if there is one near the point."""
        buses, branches, point = self._buses, self._branches, complex(x, y)
        to_buses = abs((buses.x + 1j * buses.y).to_numpy() - point)
        start = (branches.x0 + 1j * branches.y0).to_numpy()
        along = (branches.x1 + 1j * branches.y1).to_numpy() - start
        share = np.clip(((point - start) * along.conj()).real / (abs(along) ** 2 + 1e-12), 0, 1)
        to_branches = abs(start + share * along - point)
        to_bus, to_branch = to_buses.min(), to_branches.min(initial=np.inf)
        if min(to_bus, to_branch) > _REACH:
            return None
        if to_bus <= max(_BUS_RADIUS, 1.1 * to_branch):  # off a branch's end, its bus is as near
            return "bus", int(buses.bus.iloc[to_buses.argmin()])
        return "branch", branches.branch.iloc[to_branches.argmin()]

    def mark(self, variable: str, picked: list[Any]) -> None:
        """Highlight the places of the variable's picked labels."""
        labels = [str(place_of(variable, label)) for label in picked]
        dimension = dimension_of(variable)
        numbers = [label.partition(":")[0] for label in labels if dimension != "branch"]
        buses = self._buses[self._buses.bus.astype(str).isin(numbers)]
        branches = self._branches[self._branches.branch.isin(labels)]
        for source, rows in ((self._picked_buses, buses), (self._picked_branches, branches)):
            source.data = {name: rows[name].to_numpy() for name in source.data}


def _drawn(grid: Grid, events: list[Event], places: np.ndarray) -> Any:
    """Low enough to leave the charts in sight, and wide enough for its legend."""
    across, up = np.ptp(places, axis=0) + _MARGIN
    width = int(min(_WIDTH, _TALLEST * across / up))
    figure = hv.render(one_line(grid, events, width=width), backend="bokeh")
    x, y = figure.x_range, figure.y_range
    middle, pixels = (x.start + x.end) / 2, width / (x.end - x.start)
    left, right = middle - _WIDTH / pixels / 2, middle + _WIDTH / pixels / 2
    x.update(start=left, end=right, reset_start=left, reset_end=right)
    figure.update(frame_width=_WIDTH, frame_height=int(pixels * (y.end - y.start)))
    figure.update(width=None, height=None, sizing_mode=None)
    figure.legend.update(ncols=3, spacing=2)
    return figure
