"""The explorer on the screen: lists and a diagram to pick from, time controls, and the charts."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from html import escape
from typing import Any

import bokeh.models
from bokeh import events

from hmmlab.plots import style
from hmmlab.plots.explorer.chart import Chart, small_print
from hmmlab.plots.explorer.diagram import Diagram
from hmmlab.plots.explorer.drawing import MAGNITUDE, describe
from hmmlab.plots.explorer.samples import dimension_of, place_of
from hmmlab.plots.explorer.state import SHORTEST_SPAN, State
from hmmlab.results.channels import PHASES
from hmmlab.results.meters import SEQUENCES
from hmmlab.results.signals import own_dimensions

models: Any = bokeh.models  # its type stubs lack the widgets
_HINT = "To zoom, drag across a chart, or hold Ctrl and turn the wheel. Ctrl-click picks more."
_AROUND_AN_EVENT = (-0.02, 0.23)  # s
_AT_A_CLICK = {"bus": "bus_voltage", "branch": "branch_current"}
_FIT: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (2, 5)}
_LOW: dict[str, Any] = {"align": "end", "margin": (2, 5)}
_WRAPPED: dict[str, Any] = {"sizing_mode": "stretch_width", "styles": {"flex-wrap": "wrap"}}
# A wheel or a pan moves the axis many times a second, so the browser waits for a pause.
_REPORT_ZOOM = """clearTimeout(axis._pending)
axis._pending = setTimeout(() => axis.tags = [cb_obj.x0, cb_obj.x1, Date.now()], 120)"""


class View:
    """One display of a state, of plain Bokeh models: Panel's fetch style sheets from the web.

    Whatever changes within `sending()` goes to the browser at its end.
    """

    def __init__(
        self, state: State, sending: Callable[[], AbstractContextManager] = nullcontext
    ) -> None:
        self._state, self._sending, self._updating = state, sending, False
        self._in_browser = state.span
        self._diagram: Diagram | None = None
        self._axis = models.Range1d(*state.span, min_interval=SHORTEST_SPAN)
        self._on(self._axis, "tags", self._zoomed)
        self.charts: dict[str, Chart] = {}
        self.remarks, self._hint = small_print(min_height=18, **_FIT), small_print(_HINT, **_FIT)
        self._map, self._stack = models.Column(), models.Column(sizing_mode="stretch_width")
        rows = models.Row(self._lists(), self._map, **_WRAPPED), self._time_controls(), self._stack
        look: Any = {"background": "white", "color": style.INK}
        self.model = models.Column(*rows, sizing_mode="stretch_width", styles=look)
        self.refresh()

    def _on(self, model: Any, trigger: Any, action: Callable[[Any], object]) -> Any:
        """Have a user's change of a property, or an event, call `action` with its value."""

        def act(value: Any) -> None:
            if not self._updating:
                with self._sending():
                    action(value)
                    self.refresh(charts=False)

        if isinstance(trigger, str):
            model.on_change(trigger, lambda attr, old, new: act(new))
        else:
            model.on_event(trigger, lambda event: act(event))
        return model

    def _button(self, label: str, action: Callable[[], object], **look: Any) -> Any:
        return self._on(models.Button(label=label, **look), events.ButtonClick, lambda _: action())

    def _boxes(self, name: str, labels: list[str]) -> Any:
        def ticked(active: list[int]) -> None:
            if active:  # there is always one
                setattr(self._state, name, [labels[index] for index in sorted(active)])

        return self._on(models.CheckboxGroup(labels=labels, inline=True, **_FIT), "active", ticked)

    def _lists(self) -> Any:
        state, many = self._state, len(self._state.runs) > 1
        self.runs = models.MultiSelect(title="runs", options=[*state.runs], visible=many, **_FIT)
        self.runs.size = min(len(state.runs), 4)
        self.variable = models.Select(**_FIT)
        self.search = models.TextInput(placeholder="Search by number or name", **_FIT)
        self.labels = models.MultiSelect(size=6 if many else 9, **_FIT)
        self.phases = self._boxes("phases", [*PHASES, MAGNITUDE])
        self.sequences = self._boxes("sequences", list(SEQUENCES))
        self._on(self.runs, "value", lambda names: state.overlay(names or state.shown))
        self._on(self.variable, "value", lambda _: self.search.update(value="", value_input=""))
        self._on(self.search, "value_input", lambda _: None)
        self._on(self.labels, "value", self._listed)
        every = self._button("All listed", lambda: self._pick([*self._options.values()]), **_FIT)
        buttons = models.Row(every, self._button("None", lambda: self._pick([]), **_FIT), **_FIT)
        lists = self.runs, self.variable, self.search, self.labels, buttons
        return models.Column(*lists, self.phases, self.sequences, width=250)

    def _time_controls(self) -> Any:
        state = self._state
        moves = {
            "Whole run": lambda: state.look_at(*state.whole),
            "Next event": self._next_event,
            "Zoom out": lambda: self._resize(4 * (state.span[1] - state.span[0])),
            "One cycle": lambda: self._resize(1 / state.active[0].frequency),
        }
        # Text, because in JupyterLab a number's box does not hear Enter.
        self.start = models.TextInput(title="from (s)", width=95, **_LOW)
        self.stop = models.TextInput(title="to (s)", width=95, **_LOW)
        for box in (self.start, self.stop):
            self._on(box, "value", partial(self._typed, box))
            self._on(box, events.ValueSubmit, lambda event: self._typed(event.model, event.value))
        self.detail = models.Toggle(label="EMT detail", **_LOW)
        self.physical = models.Toggle(label="kV, kA, MW", **_LOW)
        self._on(self.detail, "active", partial(setattr, state, "detail"))
        self._on(self.physical, "active", partial(setattr, state, "physical"))
        buttons = (self._button(label, move, **_LOW) for label, move in moves.items())
        return models.Row(*buttons, self.start, self.stop, self.detail, self.physical, **_WRAPPED)

    def _pick(self, labels: list[Any]) -> None:
        self._state.pick(self.variable.value, labels)

    def _listed(self, keys: list[str]) -> None:
        """What the search hides stays picked."""
        picked = self._state.picked.get(self.variable.value, ())
        hidden = [label for label in picked if str(label) not in self._options]
        self._pick([*hidden, *(self._options[key] for key in keys if key in self._options)])

    def click(self, x: float, y: float) -> None:
        """Add or remove what the listed variable has there, or else the voltage or current."""
        if not (found := self._diagram and self._diagram.at(x, y)):
            return
        (kind, label), name, labels = found, self.variable.value, self._state.labels
        there = [x for x in labels(name) if (dimension_of(name), place_of(name, x)) == found]
        if kind == "bus" and dimension_of(name) in ("machine", "generator", "component", "spring"):
            there = [one for one in labels(name) if one.startswith((f"{label}:", f"{label}-"))]
        if not there:
            name, there = _AT_A_CLICK[kind], [label]
        if set(there) <= set(labels(name)):  # a star point has no default record
            self.variable.value, picked = name, self._state.picked.get(name, [])
            others = [one for one in picked if one not in there]
            self._pick(others if set(there) <= set(picked) else [*others, *there])

    def _zoomed(self, report: list[float]) -> None:
        """The browser is not told its own zoom: it may be further on by now."""
        self._in_browser = self._state.span = report[0], report[1]

    def _typed(self, box: Any, text: str) -> None:
        """An edge that passes the other one takes it along."""
        start, stop = self._state.span
        with suppress(ValueError):
            time = float(text.replace(",", "."))
            if box is self.start:
                self._state.look_at(time, stop if time < stop else time + stop - start)
            else:
                self._state.look_at(start if time > start else time - stop + start, time)

    def _resize(self, length: float) -> None:
        middle = sum(self._state.span) / 2
        self._state.look_at(middle - length / 2, middle + length / 2)

    def _next_event(self) -> None:
        state, (before, after), (first, last) = self._state, _AROUND_AN_EVENT, self._state.whole
        every = [event.at for run in state.active for event in run.events]
        every += [time for run in state.active for time in run.stored.bases.event_times]
        if times := sorted(time for time in every if first <= time <= last):
            passed = -1.0 if state.span == state.whole else state.span[0] - before + 1e-6
            at = next((time for time in times if time > passed), times[0])
            state.look_at(at + before, at + after)

    def refresh(self, charts: bool = True) -> None:
        """Make the widgets, and with `charts` the charts too, show the state."""
        self._updating = True
        try:
            if charts and self._state.reruns:
                with self._sending():
                    self.remarks.text = "Running full EMT…"
            with self._sending():
                self._show_picks()
                if charts:
                    self._show_charts()
        finally:
            self._updating = False

    def _show_picks(self) -> None:
        state, names = self._state, self._state.variables()
        name = next(one for one in (self.variable.value, *state.picked, *names) if one in names)
        marks = {True: "", False: " (not recorded)"}
        options = [(one, one.replace("_", " ") + marks[bool(state.recorded(one))]) for one in names]
        self.variable.update(options=options, value=name)
        recorded, bus_names = set(state.recorded(name)), state.bus_names()
        texts = {
            x: f"{describe(name, x)} {bus_names.get(x, '')}".strip() for x in state.labels(name)
        }
        wanted = self.search.value_input.strip().casefold()
        self._options = {str(x): x for x, text in texts.items() if wanted in text.casefold()}
        options = [(key, texts[x] + marks[x in recorded]) for key, x in self._options.items()]
        picked = state.picked.get(name, [])
        self.labels.update(
            options=options, value=[str(x) for x in picked if str(x) in self._options]
        )
        dimensions = {dim for one in state.picked for dim in own_dimensions(one)}
        for boxes, dimension in ((self.phases, "phase"), (self.sequences, "sequence")):
            ticked = sorted(map(boxes.labels.index, getattr(state, f"{dimension}s")))
            boxes.update(active=ticked, disabled=dimension not in dimensions)
        for box, edge in zip((self.start, self.stop), state.span, strict=True):
            box.value = f"{round(edge, 6):.10g}"
        self.runs.value, self.detail.active = state.shown, state.detail
        self.physical.active = state.physical
        first = state.active[0]
        if isinstance(first.study, str):
            self._diagram, self._map.children = None, [small_print(f"No diagram: {first.study}")]
            return
        if self._diagram is None or self._diagram.events is not first.events:
            self._diagram = Diagram(first.study.grid, first.events)
            figure = self._on(self._diagram.figure, events.Tap, lambda at: self.click(at.x, at.y))
            self._map.children = [figure]
        self._diagram.mark(name, picked)

    def _show_charts(self) -> None:
        state = self._state
        drawings, remarks = state.drawings()
        self._axis.bounds = state.whole
        if state.span != self._in_browser:
            self._in_browser = state.span
            self._axis.update(start=state.span[0], end=state.span[1])
        self.charts = {name: self.charts.get(name) or self._chart() for name in drawings}
        for name, drawing in drawings.items():
            self.charts[name].show(drawing, state.axis_label(name, drawing.units))
        self.remarks.text = escape(" ".join(remarks))
        parts = (part for chart in self.charts.values() for part in (chart.legend, chart.figure))
        self._stack.children = [self.remarks, *parts, self._hint]

    def _chart(self) -> Chart:
        chart, report = (
            Chart(self._axis),
            models.CustomJS(args={"axis": self._axis}, code=_REPORT_ZOOM),
        )
        chart.figure.js_on_event(events.RangesUpdate, report)
        return chart
