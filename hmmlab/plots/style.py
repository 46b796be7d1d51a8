"""One look for every figure: a method has one name and one colour throughout."""

from __future__ import annotations

import math
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # registers the options that figures set
import xarray as xr
from bokeh import models
from bokeh.embed import components
from holoviews.ipython.display_hooks import pprint_display

METHOD_COLORS = {
    "hmm": "#d55e00",
    "auto": "#0072b2",
    "taylor": "#009e73",
    "rk4": "#7a7f87",
    "rk45": "#cc79a7",
    "nodal": "#e69f00",
    "benchmark": "#b4b9c1",  # whatever the others are drawn over
}
MODIFIED, AS_PRINTED = "hmm (modified)", "hmm (as printed)"
# The last two are the names that the reports of earlier releases ask for.
_LABELS = {"hmm": MODIFIED, "ours": MODIFIED, "all as printed": AS_PRINTED}
# For machines, phases and cases: none of them is a method's colour.
SERIES_COLORS = (
    *("#332288", "#44aa99", "#aa4499", "#999933", "#882255"),
    *("#6699cc", "#117733", "#cc6677", "#8c6d31", "#444444"),
)
INK, MUTED, ALERT, HIGHLIGHT, GRID = "#1f2430", "#7a7f87", "#c1121f", "#f2c14e", "#eceef1"

WIDTH, HALF_WIDTH, HEIGHT = 920, 460, 300
_LETTER, _KEY, _LEGEND_ROW, _AXES = 6.2, 42, 28, 90  # pixels

# After "Run All", a figure can reach JupyterLab before the first cell's scripts have run.
_ONCE_LOADED = """<div style="display:flex;flex-wrap:wrap;max-width:{width}px">{panels}</div>
<script>(function draw(tries) {{
if (window.Bokeh) {{ {code} }} else if (tries) setTimeout(draw, 100, tries - 1);
}})(600);</script>"""


def activate() -> None:
    """Show figures in this notebook, with scripts that need no network."""
    hv.extension("bokeh", inline=True, logo=False)
    hv.renderer("bokeh").webgl = False  # a browser grants only a few WebGL contexts
    hv.Store.set_display_hook("html+js", hv.core.dimension.LabelledData, _display)


def _display(figure: Any) -> tuple[dict[str, str], dict[str, Any]]:
    """Plain Bokeh where that will do: HoloViews' own output fetches style sheets from the web."""
    if figure.traverse(specs=[hv.HoloMap]):
        return pprint_display(figure)
    # In one Bokeh grid, panels lose their tools, and a zoom in one blanks the others' legends.
    apart = isinstance(figure, hv.Layout) and figure.group == "Panels"
    drawn = [hv.render(panel, backend="bokeh") for panel in (figure if apart else [figure])]
    code, elements = components(drawn, wrap_script=False)
    divs = "".join(f"<div>{element}</div>" for element in elements)
    return {"text/html": _ONCE_LOADED.format(width=WIDTH, panels=divs, code=code)}, {}


def method_color(method: str) -> str:
    """The colour of a method, also for a label that starts with its name: "rk4 at 10 µs"."""
    return INK if method == AS_PRINTED else METHOD_COLORS.get(method.split(" ")[0].rstrip(","), INK)


def method_label(method: str) -> str:
    """A method's name in a legend or a table."""
    return _LABELS.get(method, method)


def series_color(index: int) -> str:
    return SERIES_COLORS[index % len(SERIES_COLORS)]


def axis_label(variable: xr.DataArray) -> str:
    """A variable's `long_name` with its `units`."""
    name = str(variable.attrs.get("long_name", variable.name or "value"))
    units = variable.attrs.get("units")
    return name if units in (None, "", "1") else f"{name} ({units})"


def framed(figure: Any, **options: Any) -> Any:
    """An element, an overlay or a list of layers in the common size and look.

    `options` are HoloViews options.
    """
    if isinstance(figure, list):
        if not figure:
            options["title"] = f"{options.get('title', 'This figure')}: not run"
        figure = hv.Overlay(figure or [hv.Curve([])])
    common: dict[str, Any] = {
        "width": WIDTH,
        "height": HEIGHT,
        "show_grid": True,
        "gridstyle": {"grid_line_color": GRID},
        "fontsize": {"title": "11pt", "labels": "10pt", "ticks": "9pt", "legend": "9pt"},
        "toolbar": "right",
        "active_tools": ["box_zoom"],  # the wheel scrolls the page
        "shared_axes": False,
        "hooks": [_finish],
    }
    if isinstance(figure, hv.Overlay | hv.NdOverlay):
        common["legend_position"] = "bottom"
    return figure.opts(backend="bokeh", **common | options)


def panels(figures: list[Any], columns: int = 2) -> hv.Layout:
    """Framed figures side by side, each on its own axes."""
    sized = [figure.opts(width=WIDTH // columns, backend="bokeh") for figure in figures]
    layout = hv.Layout(sized, group="Panels").cols(columns)
    return layout.opts(shared_axes=False, title="", backend="bokeh")


def _finish(plot: Any, element: Any) -> None:
    figure = plot.state
    figure.toolbar.logo = figure.outline_line_color = None
    figure.axis.axis_label_text_font_style = "normal"
    # A thinned curve has its resolution as the `step` of its time. No zoom may go below that.
    if step := max(element.traverse(lambda layer: layer.kdims[0].step or 0, [hv.Curve]), default=0):
        figure.x_range.min_interval = step * WIDTH
    for legend in figure.legend:
        legend.update(border_line_color=None, padding=2, margin=2)
        for item in legend.items:
            for renderer in item.renderers:
                renderer.name = item.label.value
        if legend in figure.below:
            _wrap(legend, figure)
    if not figure.select(models.HoverTool):
        kinds = models.Line, models.Scatter
        curves = [r for r in figure.renderers if isinstance(getattr(r, "glyph", None), kinds)]
        tips = [("", "$name")] * all(curve.name for curve in curves)
        tips += [(figure.xaxis[0].axis_label or "x", "$snap_x{0[.]000000}")] if figure.xaxis else []
        tips += [("value", "$snap_y{%.7g}")]
        formats: Any = {"$snap_y": "printf"}
        figure.add_tools(models.HoverTool(renderers=curves, tooltips=tips, formatters=formats))


def _wrap(legend: Any, figure: Any) -> None:
    """As few rows as keep a legend within its figure's width."""
    widths = [_KEY + _LETTER * len(str(item.label.value)) for item in legend.items]
    columns, room = len(widths), (figure.width or WIDTH) - _AXES
    while columns > 1 and sum(max(widths[i::columns]) for i in range(columns)) > room:
        columns -= 1
    legend.update(location="center", spacing=8, orientation="horizontal", ncols=max(columns, 1))
    if figure.height and columns:
        figure.height += _LEGEND_ROW * (math.ceil(len(widths) / columns) - 1)
