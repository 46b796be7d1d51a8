"""The explorer on the screen: the picker, the time controls and a chart for each variable."""

from __future__ import annotations

from contextlib import suppress
from html import escape
from typing import Any

import panel as pn
from bokeh.events import RangesUpdate
from bokeh.models import Range1d

from hmmlab.plots.explorer.chart import Chart
from hmmlab.plots.explorer.picker import Picker
from hmmlab.plots.explorer.shelf import Shelf, small_print
from hmmlab.plots.explorer.state import SHORTEST_SPAN, State

_HINT = "To zoom, drag across a chart, or hold Ctrl and turn the wheel. Ctrl-click picks more."
_AROUND_AN_EVENT = (-0.02, 0.23)  # s
_AT_REST = 120  # ms: a wheel or a pan moves the axis many times a second
_LOW: dict[str, Any] = {"align": "end", "margin": (2, 5)}


class View:
    """One display of a state. Bokeh's models belong to one page, so each display has its own."""

    def __init__(self, state: State) -> None:
        self._state, self._in_browser = state, state.span
        self._range = Range1d(start=state.span[0], end=state.span[1], min_interval=SHORTEST_SPAN)
        self.charts: dict[str, Chart] = {}
        self._shelf, self.remarks = Shelf(self._zoomed), small_print(margin=(2, 5), min_height=18)
        self._hint = small_print(_HINT, margin=(2, 5))
        self.picker = Picker(state)
        # Text, because in JupyterLab a number's box does not hear Enter.
        self.start = pn.widgets.TextInput(label="from (s)", width=95, **_LOW)
        self.stop = pn.widgets.TextInput(label="to (s)", width=95, **_LOW)
        self.detail = pn.widgets.Toggle(
            label="EMT detail", color="primary", variant="outline", **_LOW
        )
        self.physical = pn.widgets.Toggle(
            label="kV, kA, MW", color="primary", variant="outline", **_LOW
        )
        moves = {
            "Whole run": lambda _: state.look_at(*state.whole),
            "Next event": lambda _: self._next_event(),
            "Zoom out": lambda _: self._resize(4 * (state.span[1] - state.span[0])),
            "One cycle": lambda _: self._resize(1 / state.active[0].frequency),
        }
        buttons = (pn.widgets.Button(label=k, on_click=move, **_LOW) for k, move in moves.items())
        self.panel = pn.Column(
            self.picker.panel,
            pn.Row(*buttons, self.start, self.stop, self.detail, self.physical),
            self._shelf.panel,
            sizing_mode="stretch_width",
            styles={"background": "white", "color": "#1f2430"},
        )
        self._redraw()
        state.param.watch(
            self._redraw, ["shown", "picked", "phases", "sequences", "span", "detail", "physical"]
        )
        self.detail.param.watch(lambda event: setattr(state, "detail", event.new), "value")
        self.physical.param.watch(lambda event: setattr(state, "physical", event.new), "value")
        for edge in (self.start, self.stop):
            edge.param.watch(self._typed, ["value", "enter_pressed"])

    def _zoomed(self, start: float, stop: float) -> None:
        """The browser is not told its own zoom: it may be further on by now."""
        self._in_browser = self._state.span = start, stop

    def _typed(self, event: Any, *_others: Any) -> None:
        if self._drawing:
            return
        text = event.new if event.name == "value" else event.obj.value_input
        start, stop = self._state.span
        # An edge that passes the other one takes it along.
        with suppress(ValueError):
            time = float(text.replace(",", "."))
            if event.obj is self.start:
                self._state.look_at(time, stop if time < stop else time + stop - start)
            else:
                self._state.look_at(start if time > start else time - stop + start, time)
        self._redraw()  # the boxes show what came of it

    def _resize(self, length: float) -> None:
        middle = sum(self._state.span) / 2
        self._state.look_at(middle - length / 2, middle + length / 2)

    def _next_event(self) -> None:
        state, (before, after) = self._state, _AROUND_AN_EVENT
        first, last = state.whole
        studies = (run.study for run in state.active if not isinstance(run.study, str))
        times = sorted(e.at for study in studies for e in study.events if first <= e.at <= last)
        if times:
            passed = -1.0 if state.span == state.whole else state.span[0] - before + 1e-6
            at = next((time for time in times if time > passed), times[0])
            state.look_at(at + before, at + after)

    def _redraw(self, *_events: Any) -> None:
        state, self._drawing = self._state, True
        try:
            if state.reruns:
                self.remarks.text = "Running full EMT…"
                self._shelve()
            drawings, remarks = state.drawings()
            self._range.bounds = state.whole
            if state.span != self._in_browser:
                self._in_browser = state.span
                self._range.update(start=state.span[0], end=state.span[1])
            for box, edge in zip((self.start, self.stop), state.span, strict=True):
                text = f"{round(edge, 6):.10g}"
                box.param.update(value=text, value_input=text)
            self.detail.value, self.physical.value = state.detail, state.physical
            self.charts = {name: self.charts.get(name) or self._chart(name) for name in drawings}
            for name, drawing in drawings.items():
                self.charts[name].show(drawing, state.axis_label(name, drawing.units))
            self.remarks.text = escape(" ".join(remarks))
            self._shelve()
        finally:
            self._drawing = False

    def _chart(self, name: str) -> Chart:
        chart = Chart(self._state.axis_label(name), self._range)
        self._shelf.listen(chart.figure, RangesUpdate, "x0", "x1", _AT_REST)
        return chart

    def _shelve(self) -> None:
        parts = (part for chart in self.charts.values() for part in (chart.legend, chart.figure))
        self._shelf.hold([self.remarks, *parts, self._hint])
