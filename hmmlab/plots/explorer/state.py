"""What an explorer shows: which runs, which signals and which span of time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import param

from hmmlab import checks
from hmmlab.errors import InputError, SimulationError
from hmmlab.grid.events import TIME_DECIMALS
from hmmlab.plots import style
from hmmlab.plots.diagram import buses_of
from hmmlab.plots.explorer.drawing import MAGNITUDE, Drawing, drawing, shading
from hmmlab.plots.explorer.runs import LONGEST_DETAIL, Run
from hmmlab.plots.explorer.samples import Samples
from hmmlab.plots.traces import Span
from hmmlab.results.channels import PHASES
from hmmlab.results.derived import DERIVED
from hmmlab.results.meters import SEQUENCES
from hmmlab.results.selection import VARIABLES
from hmmlab.results.signals import by_bus
from hmmlab.simulation.scenario import Scenario

SHORTEST_SPAN = 1e-5  # s
_FIRST_MACHINES = 10


class State(param.Parameterized):
    shown: Any = param.List(doc="The names of the runs that are overlaid.")
    picked: Any = param.Dict(doc="Labels by variable, a chart for each variable.")
    phases: Any = param.List(["a"])
    sequences: Any = param.List(["positive"], doc="Those on show in a chart of phasors.")
    physical: Any = param.Boolean(doc="Whether charts are in kV, kA, MW and Mvar.")
    span: Any = param.NumericTuple((0, 1), doc="The times at the charts' edges.")
    detail: Any = param.Boolean(doc="Whether a short span is run again in full EMT.")

    def __init__(self, runs: dict[str, Run], shown: list[str]) -> None:
        super().__init__(shown=shown)
        self.runs = runs
        self.span, self.picked = self.whole, self._first_picks()

    @property
    def active(self) -> list[Run]:
        return [self.runs[name] for name in self.shown]

    @property
    def whole(self) -> Span:
        start = min(float(run.stored.time[0]) for run in self.active)
        return start, max(start + SHORTEST_SPAN, *(float(r.stored.time[-1]) for r in self.active))

    @property
    def study(self) -> Scenario | str:
        """That of the first run, or why there is none."""
        return self.active[0].study

    def recorded(self, name: str) -> list[Any]:
        return _union(run.stored.labels(name) for run in self.active)

    def labels(self, name: str) -> list[Any]:
        """The recorded ones, then those that only EMT detail can give."""
        return _union([self.recorded(name), *(run.recordable(name) for run in self.active)])

    def variables(self) -> list[str]:
        recorded = _union(run.stored.variables for run in self.active)
        return [name for name in _union([recorded, VARIABLES, DERIVED]) if self.labels(name)]

    def bus_names(self) -> dict[int, str]:
        if isinstance(self.study, str):
            return by_bus(self.active[0].stored.result, "bus_name")
        return {bus.number: bus.name for bus in self.study.grid.buses}

    def axis_label(self, name: str, units: str = "") -> str:
        for run in self.active:
            if (variable := run.stored.variables.get(name)) is not None:
                return style.axis_label(variable.assign_attrs(units=units) if units else variable)
        long_name = DERIVED[name].long_name if name in DERIVED else VARIABLES[name].long_name
        return f"{long_name} ({units or self.active[0].stored.units(name)})"

    def pick(
        self, variable: str, labels: Any = None, phases: Any = None, sequences: Any = None
    ) -> None:
        """Chart these labels of a variable: all recorded ones for None, and no chart for []."""
        checks.choice("variable", variable, self.variables())
        if labels is None:
            labels = self.recorded(variable) or self.labels(variable)
        labels = self._checked(variable, _listed(labels))
        if phases is None:
            phases = self.phases
        elif isinstance(phases, str) and phases != MAGNITUDE:
            phases = list(phases)
        phases = [checks.choice("phase", one, (*PHASES, MAGNITUDE)) for one in _listed(phases)]
        sequences = _listed(self.sequences if sequences is None else sequences)
        sequences = [checks.choice("sequence", one, SEQUENCES) for one in sequences]
        picked = {name: own for name, own in (self.picked | {variable: labels}).items() if own}
        self.param.update(picked=picked, phases=phases, sequences=sequences)

    def _checked(self, name: str, labels: list[Any]) -> list[Any]:
        known = dict.fromkeys(self.labels(name))
        for index, label in enumerate(labels):
            if label not in known:
                labels[index] = self.active[0].spelt_out(name, label)
            if labels[index] not in known:
                raise checks.unknown(f"label of {name}", label, known)
        return _union([labels])

    def overlay(self, names: Any) -> None:
        """Show these runs, by their names in `runs`."""
        shown = _union([[checks.choice("run", name, self.runs) for name in _listed(names)]])
        if not shown:
            raise InputError("overlay needs the name of at least one run")
        for name in shown:
            self.runs[name].stored  # noqa: B018 (one that cannot be read changes nothing)
        with param.parameterized.batch_call_watchers(self):
            zoomed, self.shown = self.span != self.whole, shown
            self.look_at(*(self.span if zoomed else self.whole))
            self.picked = self._picks_that_remain()
        for name in self.runs.keys() - set(shown):
            self.runs[name].release()

    def look_at(self, start: float, stop: float, detail: bool | None = None) -> None:
        """Show this span, moved or cut to fit in the runs."""
        start = checks.number("start", start)
        length = max(checks.number("stop", stop, above=start) - start, SHORTEST_SPAN)
        first, last = self.whole
        start = max(min(start, last - length), first)
        stop = min(round(start + length, TIME_DECIMALS), last)
        span = (first, last) if length >= last - first else (start, stop)
        self.param.update(span=span, detail=self.detail if detail is None else bool(detail))

    def drawings(self) -> tuple[dict[str, Drawing], list[str]]:
        """What each chart shows now, and remarks on them all."""
        details: dict[Run, Samples | None] = dict.fromkeys(self.active)
        remarks = [f"{r.name}: {d}" for r in details if (d := r.stored.result.attrs.get("doubt"))]
        if self.detail and not self.reruns:
            remarks.append(f"EMT detail starts once {LONGEST_DETAIL:g} s or less is in view.")
        for run in details if self.reruns else ():
            try:
                if isinstance(run.study, str):
                    raise InputError(run.study)
                details[run] = run.detail(self.span, self.picked)
            except (InputError, SimulationError) as error:
                remarks.append(f"No EMT detail of {run.name}: {error}")
        if any(details.values()):
            remarks.append(
                "Lines are full EMT from the last snapshot; any dots are stored samples."
            )
        parts = [*self.phases, *self.sequences]
        charts = {
            name: drawing(name, labels, parts, details, self.span, self.physical)
            for name, labels in self.picked.items()
        }
        windows, shaded = shading(self.active, self.span)
        for chart in charts.values():
            chart.windows = windows
        return charts, [*remarks, shaded] if shaded else remarks

    @property
    def reruns(self) -> bool:
        return bool(self.detail and self.span[1] - self.span[0] <= LONGEST_DETAIL + 1e-9)

    def _picks_that_remain(self) -> dict[str, list[Any]]:
        """Another grid has other labels: a chart that would be empty starts afresh."""
        first, remaining = self._first_picks(), {}
        for name, labels in self.picked.items():
            known = set(self.labels(name))
            if kept := [label for label in labels if label in known] or first.get(name):
                remaining[name] = kept
        return remaining

    def _first_picks(self) -> dict[str, list[Any]]:
        """The voltage where the first event is, and the speeds; or else whatever was recorded."""
        places = [bus for event in self.active[0].events for bus in buses_of(event)]
        buses = self.recorded("bus_voltage")
        picks = {
            "bus_voltage": [*(bus for bus in places if bus in buses), *buses][:1],
            "speed": self.recorded("speed")[:_FIRST_MACHINES],
        }
        first = {name: self.recorded(name)[:1] for name in self.variables()[:1]}
        return {name: labels for name, labels in picks.items() if labels} or first


def _union(lists: Iterable[Iterable[Any]]) -> list[Any]:
    return list(dict.fromkeys(item for items in lists for item in items))


def _listed(value: Any) -> list[Any]:
    if hasattr(value, "values") and hasattr(value.values, "tolist"):  # a result's coordinate
        value = value.values.tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
