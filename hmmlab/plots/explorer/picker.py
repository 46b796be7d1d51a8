"""The lists and the diagram, from which runs and signals are picked."""

from __future__ import annotations

from typing import Any

import panel as pn
from bokeh.events import Tap

from hmmlab.plots.explorer.diagram import Diagram
from hmmlab.plots.explorer.drawing import MAGNITUDE, describe
from hmmlab.plots.explorer.labels import dimension_of, place_of
from hmmlab.plots.explorer.shelf import Shelf, small_print
from hmmlab.plots.explorer.state import State
from hmmlab.results.channels import PHASES
from hmmlab.results.meters import SEQUENCES
from hmmlab.results.signals import own_dimensions

_FIT: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (2, 5)}
_AT_A_CLICK = {"bus": "bus_voltage", "branch": "branch_current"}


class Picker:
    def __init__(self, state: State) -> None:
        self._state, self._following = state, False
        self._diagram: Diagram | None = None
        self._shelf = Shelf(self.click)
        many = len(state.runs) > 1
        self.runs = pn.widgets.MultiSelect(label="runs", options=list(state.runs), **_FIT)
        self.runs.param.update(visible=many, size=min(len(state.runs), 4))
        self.variable = pn.widgets.Select(**_FIT)
        self.search = pn.widgets.TextInput(placeholder="Search by number or name", **_FIT)
        self.labels = pn.widgets.MultiSelect(size=6 if many else 9, **_FIT)
        self.phases = pn.widgets.CheckBoxGroup(options=[*PHASES, MAGNITUDE], inline=True, **_FIT)
        self.sequences = pn.widgets.CheckBoxGroup(options=list(SEQUENCES), inline=True, **_FIT)
        every = pn.widgets.Button(label="All listed", on_click=self._pick_listed, **_FIT)
        none = pn.widgets.Button(label="None", on_click=lambda _: self._pick([]), **_FIT)
        lists = self.runs, self.variable, self.search, self.labels, pn.Row(every, none), self.phases
        self.panel = pn.Row(
            pn.Column(*lists, self.sequences, width=250),
            self._shelf.panel,
            sizing_mode="stretch_width",
        )
        self._follow()
        state.param.watch(self._follow, ["shown", "picked", "phases", "sequences"])
        self.search.param.watch(self._follow, "value_input")
        for widget in (self.runs, self.variable, self.labels, self.phases, self.sequences):
            widget.param.watch(self._changed, "value")

    def _changed(self, event: Any) -> None:
        if self._following:
            return
        if event.obj is self.labels:
            # What the search hides stays picked.
            picked = self._state.picked.get(self.variable.value, ())
            self._pick([*(x for x in picked if x not in self.labels.values), *event.new])
        elif event.obj is self.variable:
            self.search.param.update(value="", value_input="")
            self._follow()
        elif not event.new:
            self._follow()  # there is always a run and a phase
        elif event.obj is self.runs:
            self._state.overlay(event.new)
        elif event.obj is self.sequences:
            self._state.sequences = event.new
        else:
            self._state.phases = event.new

    def _pick(self, labels: list[Any]) -> None:
        self._state.pick(self.variable.value, labels)

    def _pick_listed(self, _event: Any) -> None:
        self._pick(self.labels.values)

    def click(self, x: float, y: float) -> None:
        """Add or remove what the listed variable has there, or else the voltage or current."""
        if not (found := self._diagram and self._diagram.at(x, y)):
            return
        (kind, label), name = found, self.variable.value
        dimension, there = dimension_of(name), []
        if dimension == kind:
            there = [one for one in self._state.labels(name) if place_of(name, one) == label]
        if kind == "bus" and dimension in ("machine", "generator"):
            there = [one for one in self._state.labels(name) if one.startswith(f"{label}:")]
        if not there:
            name, there = _AT_A_CLICK[kind], [label]
        if not set(there) <= set(self._state.labels(name)):  # a star point has no default record
            return
        self.variable.value = name
        picked = self._state.picked.get(name, [])
        others = [one for one in picked if one not in there]
        self._pick(others if set(there) <= set(picked) else [*others, *there])

    def _follow(self, *_events: Any) -> None:
        """Make the widgets show the state."""
        if self._following:
            return
        state, self._following = self._state, True
        try:
            self.runs.value, self.phases.value = state.shown, state.phases
            variables = {
                name.replace("_", " ") + ("" if state.recorded(name) else " (not recorded)"): name
                for name in state.variables()
            }
            wanted = self.variable.value, *state.picked, *variables.values()
            name = next(name for name in wanted if name in variables.values())
            self.variable.param.update(options=variables, value=name)
            options = self._options(name)
            listed = set(options.values())
            picked = [label for label in state.picked.get(name, ()) if label in listed]
            self.labels.param.update(options=options, value=picked)
            dimensions = {dim for picked in state.picked for dim in own_dimensions(picked)}
            self.phases.disabled = "phase" not in dimensions
            self.sequences.param.update(
                value=state.sequences, disabled="sequence" not in dimensions
            )
            self._follow_diagram(name)
        finally:
            self._following = False

    def _options(self, name: str) -> dict[str, Any]:
        recorded, bus_names = set(self._state.recorded(name)), self._state.bus_names()
        wanted, options = (self.search.value_input or "").strip().casefold(), {}
        for label in self._state.labels(name):
            text = f"{describe(name, label)} {bus_names.get(label, '')}".strip()
            if wanted in text.casefold():
                options[text if label in recorded else f"{text} (not recorded)"] = label
        return options

    def _follow_diagram(self, name: str) -> None:
        study = self._state.study
        if isinstance(study, str):
            self._diagram = None
            self._shelf.hold([small_print(f"No diagram: {study}")])
            return
        if self._diagram is None or self._diagram.study is not study:
            self._diagram = Diagram(study)
            self._shelf.listen(self._diagram.figure, Tap, "x", "y")
        self._diagram.mark(self._state, name)
        self._shelf.hold([self._diagram.figure])
