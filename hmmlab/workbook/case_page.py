"""`workbook.case` and `workbook.case_text`, as the `case.ipynb` of release 6682312 calls them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import xarray as xr
from IPython.display import Markdown

from hmmlab.grid.cases import paper_cases
from hmmlab.plots.diagram import synopsis
from hmmlab.results.storage import save
from hmmlab.simulation.scenario import scenario
from hmmlab.simulation.simulate import simulate
from hmmlab.workbook import parameters
from hmmlab.workbook.paper import experiment, measures, plan, printed, tables
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.scope import scope
from hmmlab.workbook.paper.table import Table

DRAWN = ("hmm", "auto")


class Case:
    def __init__(
        self,
        name: str,
        full: Any = False,
        duration: Any = None,
        tol: Any = None,
        period: Any = None,
    ) -> None:
        self.name, self.study = name, scenario(name)
        self.size = "full" if parameters.flag("full", full) else "short"
        if duration is not None:
            end = parameters.number("duration", duration, above=self.study.events[0].at)
            self.study = experiment.cut(self.study, end)
        changes = parameters.given(tol=tol, period=period)
        self.paper = {} if changes or duration else printed.case_figures(name)
        hmm = plan.Run.of("hmm", **changes) if changes else plan.hmm(name)
        self.runs = {"hmm": hmm, "auto": plan.AUTO, "taylor": plan.TAYLOR, "rk4": plan.BASELINE}
        self.branch: str = paper_cases()[name]["branch"]
        self.views = measures.close_ups(self.study)

    def measure(self, folder: str | Path = "") -> None:
        output: dict[str, Any] = {"sample": measures.sample_times(self.study)}
        output["record"] = [*experiment.RECORD, "voltage_magnitude"]
        drawn = {"tight": plan.TIGHT, "benchmark": plan.benchmark(self.name, self.size)}
        drawn |= {name: self.runs[name] for name in DRAWN}
        made = {run: simulate(self.study, **output, **run.arguments) for run in {*drawn.values()}}
        self.waves = {name: made[run] for name, run in drawn.items()}
        trial = experiment.Experiment(
            self.study, made[plan.TIGHT], self.waves["benchmark"], self.size
        )
        for name in DRAWN:
            trial.add(self.runs[name], self.waves[name])
        trial.make(self.runs.values())
        self.measured = Measured.of(scores := trial.timed())
        errors = xr.Dataset({"state": scores.state_error, "voltage": scores.voltage_gap})
        self.errors = {name: errors.sel(run=self.runs[name].key) for name in (*DRAWN, "taylor")}
        if folder:
            Path(folder).mkdir(parents=True, exist_ok=True)
            save(
                simulate(self.study, **self.runs["hmm"].arguments), Path(folder, f"{self.name}.nc")
            )

    def signals(self, variable: str) -> dict[str, xr.DataArray]:
        place = {"bus": measures.disturbed_bus(self.study), "branch": self.branch, "phase": "a"}
        return {name: self.waves[name].sel(place)[variable] for name in ("benchmark", *DRAWN)}


def introduction(case: Case) -> Markdown:
    return Markdown(f"**{case.name}** runs on `{case.study.grid.name}`. {synopsis(case.study)}")


def summary(case: Case) -> Markdown:
    return Markdown(case.measured.warned(case.name, case.runs["hmm"]))


def cost_table(case: Case) -> Table:
    columns: Any = "time", plan.BASELINE, plan.TAYLOR, "micro_steps", "macro_steps"
    return tables.compared(case.measured, case.name, case.runs, *columns, paper=case.paper)


def error_table(case: Case) -> Table:
    columns = "integral_error", "max_error", "voltage_error", "current_error", "speed_error"
    return tables.compared(case.measured, case.name, case.runs, *columns, paper=case.paper)


def machine_note(case: Case) -> Markdown:
    return Markdown(scope(case.measured, [case.name]))


def references(case: Case) -> Markdown:
    return Markdown(f"The benchmark is {case.measured.benchmark(case.name)}.")


def chopping_note(case: Case) -> Markdown:
    return Markdown(case.waves["hmm"].bus_voltage.attrs.get("comment", ""))
