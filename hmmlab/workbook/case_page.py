"""`workbook.case` and `workbook.case_text`, as the `case.ipynb` of release 6682312 calls them."""

from __future__ import annotations

from typing import Any

import xarray as xr
from IPython.display import Markdown

from hmmlab.grid.cases import paper_cases
from hmmlab.plots.diagram import synopsis
from hmmlab.simulation.scenario import scenario
from hmmlab.workbook import parameters
from hmmlab.workbook.paper import experiment, measures, plan, printed, tables
from hmmlab.workbook.paper.measured import scope

DRAWN = ("hmm", "auto")


class Case:
    """Its methods that take no argument are the functions of `case_text` too."""

    def __init__(self, name: str, full: Any, duration: Any, tol: Any, period: Any) -> None:
        self.name, self.study, self.branch = name, scenario(name), paper_cases()[name]["branch"]
        self.size = "full" if parameters.flag("full", full) else "short"
        if duration is not None:
            end = parameters.number("duration", duration, above=self.study.events[0].at)
            self.study = experiment.cut(self.study, end)
        changes = parameters.given(tol=tol, period=period)
        self.paper = {} if changes or duration else printed.case_figures(name)
        hmm = plan.Run.of("hmm", **changes) if changes else plan.hmm(name)
        self.runs = {"hmm": hmm, "auto": plan.AUTO, "taylor": plan.TAYLOR, "rk4": plan.BASELINE}
        self.views = measures.close_ups(self.study)

    def measure(self, folder: str = "") -> None:
        benchmark = plan.benchmark(self.name, self.size)
        drawn = [self.runs[name] for name in DRAWN]
        runs = experiment.Experiment.of(self.study, benchmark, self.size, drawn)
        runs.make(self.runs.values())
        self.waves = {"benchmark": runs.benchmark} | {n: runs.results[self.runs[n]] for n in DRAWN}
        self.measured = runs.finish(self.runs["hmm"], parameters.folder("folder", folder))
        (scores,) = self.measured.datasets[self.name]
        errors = xr.Dataset({"state": scores.state_error, "voltage": scores.voltage_gap})
        self.errors = {name: errors.sel(run=self.runs[name].key) for name in (*DRAWN, "taylor")}

    def signals(self, variable: str) -> dict[str, xr.DataArray]:
        place = {"bus": measures.disturbed_bus(self.study), "branch": self.branch, "phase": "a"}
        return {name: waves.sel(place)[variable] for name, waves in self.waves.items()}

    def introduction(self) -> Markdown:
        return Markdown(f"**{self.name}** runs on `{self.study.grid.name}`. {synopsis(self.study)}")

    def summary(self) -> Markdown:
        return Markdown(self.measured.warned(self.name, self.runs["hmm"]))

    def cost_table(self) -> tables.Table:
        return tables.compared(self.measured, self.name, self.runs, *tables.COSTS, paper=self.paper)

    def error_table(self) -> tables.Table:
        return tables.compared(
            self.measured, self.name, self.runs, *tables.ERRORS, paper=self.paper
        )

    def machine_note(self) -> Markdown:
        return Markdown(scope(self.measured, [self.name]))

    def references(self) -> Markdown:
        return Markdown(f"The benchmark is {self.measured.benchmark(self.name)}.")

    def chopping_note(self) -> Markdown:
        return Markdown(self.waves["hmm"].bus_voltage.attrs.get("comment", ""))


def __getattr__(name: str) -> Any:
    return getattr(Case, name)
