"""A place among Panel's widgets for Bokeh figures that come and go."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import panel as pn
from bokeh.models import Column, CustomJS
from bokeh.models.widgets.markups import Div
from panel.io.notebook import push_notebook

_REPORT = """
    clearTimeout(shelf._pending)
    const report = () => shelf.tags = [cb_obj[first], cb_obj[second], Date.now()]
    shelf._pending = setTimeout(report, wait)
"""


class Shelf:
    """Panel's own layouts fetch style sheets from the web whenever their content changes."""

    def __init__(self, on_report: Callable[[float, float], None]) -> None:
        self.column = Column(sizing_mode="stretch_width")
        self.column.on_change("tags", lambda attr, old, new: on_report(new[0], new[1]))
        self.panel = pn.pane.Bokeh(self.column, margin=0)

    def listen(self, figure: Any, event: Any, first: str, second: str, wait: int = 0) -> None:
        """Report two attributes of the event, once no other has come for `wait` ms."""
        arguments = {"shelf": self.column, "first": first, "second": second, "wait": wait}
        figure.js_on_event(event, CustomJS(args=arguments, code=_REPORT))

    def hold(self, items: Sequence[Any]) -> None:
        """Show these, and send all changes to the browser."""
        if list(items) != self.column.children:
            self.column.children = list(items)
        push_notebook(self.panel)


def small_print(text: str = "", **options: Any) -> Div:
    """Its `text` is HTML, so whatever users wrote must be escaped."""
    look: Any = {"font-size": "12px", "color": "#555b66"}
    return Div(
        text=escape(text), disable_math=True, styles=look, sizing_mode="stretch_width", **options
    )
