"""The tables of the pages."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import xarray as xr

from hmmlab.grid.cases import paper_cases
from hmmlab.plots.style import method_label
from hmmlab.workbook.paper import plan, printed
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.plan import Run
from hmmlab.workbook.paper.table import Cell, Remarked, Table
from hmmlab.workbook.paper.verdicts import Figure, shown, spread

_TIME, _ERROR, _FACTOR = "{:.3g}", "{:.1e}", "{:.1f}×"
_COLUMNS = {
    "micro_steps": ("Micro-steps", "{:,.0f}"),
    "macro_steps": ("Macro-steps", "{:,.0f}"),
    "mean_macro_step": ("Mean macro-step (s)", "{:.4f}"),
    "integral_error": ("Integral error (pu)", _ERROR),
    "max_error": ("Largest normalised error", "{:.3g}"),
    "tight_max_error": ("The same against tight Taylor", "{:.3g}"),
    "voltage_error": ("Voltage error (pu)", _ERROR),
    "current_error": ("Current error (of its peak)", _ERROR),
    "speed_error": ("Speed error (pu)", _ERROR),
}


def _timed(figure: Callable[[], Figure], form: str, *remarks: str) -> Remarked:
    return Remarked(shown(figure, form), "\n".join(filter(None, [spread(figure, form), *remarks])))


def _row(
    measured: Measured, case: str, run: Run, columns: Iterable[str | Run], paper: Mapping = {}
) -> list[Cell]:
    """A cell for "time", for each score, and for the speedup over each `Run` among `columns`."""
    cells: list[Cell] = []
    for column in columns:
        name = "speedup" if column == plan.BASELINE else column
        form = _FACTOR if isinstance(column, Run) else _COLUMNS.get(column, ("", _TIME))[1]
        bound = "over " * (name == "speedup" and case in printed.TWO_AREA_CASES)
        theirs = f"paper: {bound}{form.format(paper[name])}" if paper.get(name) else ""
        if theirs and column == "time":
            theirs = f"paper: {paper[name]:,.0f}"
        if isinstance(column, Run):
            cells.append(_timed(partial(measured.speedup, case, run, column), form, theirs))
        elif column == "time":
            end = measured.stretch(case, run, "timed_until")
            scaled = f"scaled from {end:g} s" if end else ""
            cells.append(_timed(partial(measured.seconds, case, run), form, scaled, theirs))
        else:
            notes = [f"first {end:g} s" if (end := measured.stretch(case, run)) else "", theirs]
            cells.append(_timed(partial(measured.score, case, run, column), form, *notes))
    return cells


def _title(column: str | Run) -> str:
    if isinstance(column, Run):
        return f"Speedup over {column.method}"
    return _COLUMNS[column][0] if column != "time" else "CPU time (s)"


def _name(measured: Measured, case: str, run: Run, name: str, *remarks: str) -> Remarked:
    warned = "this run warned" if measured.warned(case, run) else ""
    return Remarked(method_label(name), "\n".join(filter(None, [*remarks, warned])))


def compared(
    measured: Measured, case: str, runs: Mapping[str, Run], *columns: str | Run, paper: Mapping = {}
) -> Table:
    """A row for each of `runs` that was made. The figures of `paper` stand under those of "hmm"."""
    rows = []
    for name, run in runs.items():
        if measured.has(case, run):
            cells = _row(measured, case, run, columns, paper if name == "hmm" else {})
            if measured.diverged(case, run):
                cells[1:] = [""] * (len(cells) - 1)
            setting = "" if run.method in name and "=" in name else run.setting
            rows.append([_name(measured, case, run, name, setting), *cells])
    return Table((case, *map(_title, columns)), rows)


def outcomes(measured: Measured, case: str, runs: Mapping[str, Run], *first: str) -> Table:
    """The work and the errors of each of `runs`."""
    errors = "voltage_error", "current_error", "speed_error"
    return compared(measured, case, runs, *first, "micro_steps", "macro_steps", *errors)


def every_run(runs: xr.Dataset) -> Table:
    """How the runs of `experiment.measure` fared."""
    case = runs.attrs["case"]
    planned = {run.key: run for run in plan.runs(case, runs.attrs["size"])}
    return outcomes(Measured.of(runs), case, planned, "time")


def table_2(measured: Measured, as_printed: bool = False) -> Table:
    """Table II, with the paper's figure under each of ours."""
    columns: list[str | Run] = ["time", "mean_macro_step", "integral_error", plan.BASELINE]
    rows = []
    for row in printed.TABLE_2:
        run = plan.hmm(row.case, as_printed, tol=row.tol)
        cells = _row(measured, row.case, run, columns, vars(row))
        rows.append([_name(measured, row.case, run, row.case), f"{row.tol:g}", *cells])
    return Table(("Case", "Tol", *map(_title, columns)), rows)


def table_3(measured: Measured, case: str) -> Table:
    """Table III, with the paper's figure under each of ours, and two rows that it does not have."""
    columns = ["time", "max_error", "voltage_error"]
    if measured.among([case]) and measured.benchmark(case) != plan.TIGHT:
        columns.insert(2, "tight_max_error")
    rows = []
    for row, run in [*plan.table_3(case), (None, plan.TAYLOR), (None, plan.AUTO)]:
        theirs = f"paper: {row.approach}{'' if row.time else ', diverged'}" if row else ""
        cells = _row(measured, case, run, columns, vars(row) if row else {})
        if not measured.has(case, run) or measured.diverged(case, run):
            cells[1:] = [""] * (len(cells) - 1)
        rows.append([_name(measured, case, run, run.method, run.setting, theirs), *cells])
    return Table(("Method", *map(_title, columns)), rows)


def factors(measured: Measured) -> Table:
    """The speedup of `hmm` over RK4 as the product of its two causes, and `auto` beside it."""
    rows = []
    for case in measured.among(paper_cases()):
        cells: list[Cell] = []
        for run, over in plan.factors(case).values():
            steps = shown(partial(_fewer_steps, measured, case, run, over), "steps: {:.1f}×")
            cells.append(_timed(partial(measured.speedup, case, run, over), _FACTOR, steps))
        cells[2:2] = _row(
            measured, case, plan.hmm(case), [plan.BASELINE], printed.case_figures(case)
        )
        rows.append([case, *cells])
    columns = "Taylor over RK4", "hmm over Taylor", "hmm over RK4", "auto (ours) over Taylor"
    return Table(("Case", *columns), rows)


def _fewer_steps(measured: Measured, case: str, run: Run, over: Run) -> float:
    def each_second(of: Run) -> float:
        steps = sum(measured.score(case, of, kind) for kind in ("micro_steps", "macro_steps"))
        return steps / (measured.stretch(case, of) or measured.attribute(case, "duration"))

    return each_second(over) / each_second(run)


def headline(measured: Measured) -> Table:
    """Each case's time by four methods, with the largest voltage error under it."""

    def cell(case: str, run: Run) -> Cell:
        time = shown(partial(measured.seconds, case, run), "{:.2g} s")
        scaled = ", scaled" if measured.stretch(case, run, "timed_until") else ""
        error = measured.figure(case, run, "voltage_error", "{:.1e} pu") * measured.has(case, run)
        return Remarked(time + scaled, error + ", warned" * bool(measured.warned(case, run)))

    rows = [
        [case, *(cell(case, r) for r in (plan.BASELINE, plan.TAYLOR, plan.hmm(case), plan.AUTO))]
        for case in measured.among(paper_cases())
    ]
    return Table(("Case", "rk4 at 10 µs", "taylor", *map(method_label, ("hmm", "auto"))), rows)
