"""The tables of the reports."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import pandas as pd
import xarray as xr

from hmmlab.grid.cases import paper_cases
from hmmlab.paper import plan, printed
from hmmlab.paper.measured import SCORES, Measured
from hmmlab.paper.plan import Run
from hmmlab.paper.table import Cell, Remarked, Table
from hmmlab.paper.verdicts import Diverged, shown
from hmmlab.plots.style import method_label

_TIME, _ERROR, _FACTOR = "{:.3g}", "{:.1e}", "{:.1f}×"


def table_2(measured: Measured, as_printed: bool = False) -> Table:
    """Table II, with the paper's figure under each of ours."""
    rows: list[list[Cell]] = []
    for row in printed.TABLE_2:
        run = plan.hmm(row.case, as_printed, tol=row.tol)
        figure = partial(measured.figure, row.case, run)
        speedup = shown(partial(measured.speedup, row.case, run, plan.BASELINE), _FACTOR)
        pairs = [
            (figure("wall_time"), f"{row.time:.1f}"),
            (figure("mean_macro_step", "{:.4f}"), f"{row.mean_macro_step:.4f}"),
            (figure("integral_error", _ERROR), _ERROR.format(row.integral_error)),
            (speedup, _FACTOR.format(row.speedup)),
        ]
        beside = [Remarked(ours, f"paper:\N{NO-BREAK SPACE}{theirs}") for ours, theirs in pairs]
        rows.append([row.case, f"{row.tol:g}", *beside, figure("tight_integral_error", _ERROR)])
    columns = "Case", "Tol", "Time (s)", "Mean macro-step (s)", "Integral error", "Speedup over RK4"
    return Table((*columns, "Integral error against tight Taylor"), rows)


def table_3(measured: Measured, case: str) -> Table:
    """Table III, with the paper's figure under each of ours, and two rows that it does not have."""
    rows: list[list[Cell]] = []
    for row, run in [*plan.table_3(case), (None, plan.TAYLOR), (None, plan.AUTO)]:
        figure = partial(measured.figure, case, run)
        ours = (
            f"{method_label(run.method)}, {run.setting}",
            figure("wall_time"),
            figure("max_error"),
        )
        theirs = (row.approach, row.time, row.max_error) if row else None
        remarks = [f"paper: {value or 'diverged'}" for value in theirs] if theirs else [""] * 3
        rows.append([*map(Remarked, ours, remarks), figure("tight_max_error")])
    columns = "Method", "Time (s)", "Largest normalised error", "The same against tight Taylor"
    return Table(columns, rows)


def outcomes(measured: Measured, case: str, runs: Mapping[str, Run]) -> Table:
    """How each of `runs` that was made fared on a case."""
    return _outcomes(case, measured.scores(case, runs))


def every_run(runs: xr.Dataset) -> Table:
    """How the runs of `experiment.measure` fared."""
    return _outcomes(runs.attrs["case"], runs[list(SCORES)].to_dataframe())


def _outcomes(case: str, scores: pd.DataFrame) -> Table:
    columns = {
        "wall_time": ("Time (s)", _TIME),
        "micro_steps": ("Micro-steps", "{:,.0f}"),
        "macro_steps": ("Macro-steps", "{:,.0f}"),
        "voltage_error": ("Voltage error (pu)", _ERROR),
        "current_error": ("Current error (of peak)", _ERROR),
        "speed_error": ("Speed error (pu)", _ERROR),
    }
    rows = []
    for name, row in scores.iterrows():
        if pd.isna(row.diverged_at):
            cells = ["finished", *(form.format(row[key]) for key, (_, form) in columns.items())]
        else:
            cells = [str(Diverged(row.diverged_at)), *[""] * len(columns)]
        rows.append([str(name), *cells])
    return Table((case, "Outcome", *(title for title, _ in columns.values())), rows)


def factors(measured: Measured) -> Table:
    """The speedup of `hmm` over RK4 as the product of its two causes, and `auto` beside it."""
    rows = []
    for case in measured.among(paper_cases()):
        hmm = plan.hmm(case)

        def factor(run: Run, over: Run, case: str = case) -> str:
            return shown(partial(measured.speedup, case, run, over), _FACTOR)

        theirs = printed.case_figures(case).get("speedup")
        bound = "over " * (case in printed.TWO_AREA_CASES)
        remark = f"paper: {bound}{theirs:.2g}×" if theirs else ""
        row: list[Cell] = [case, factor(plan.TAYLOR, plan.BASELINE), factor(hmm, plan.TAYLOR)]
        row += [Remarked(factor(hmm, plan.BASELINE), remark), _micro_share(measured, case, hmm)]
        rows.append([*row, factor(plan.AUTO, plan.TAYLOR), _micro_share(measured, case, plan.AUTO)])
    paper = "Taylor over RK4", "Averaging over Taylor", "hmm over RK4", "hmm's share in full EMT"
    return Table(("Case", *paper, "auto (ours) over Taylor", "auto's share in full EMT"), rows)


def headline(measured: Measured) -> Table:
    """Each case's time by four methods, with the largest voltage error under it."""
    rows: list[list[Cell]] = []
    for case in measured.among(paper_cases()):
        cells = [
            Remarked(
                measured.figure(case, run, "wall_time", "{:.3g} s"),
                measured.figure(case, run, "voltage_error", "{:.1e} pu") * measured.has(case, run),
            )
            for run in (plan.BASELINE, plan.TAYLOR, plan.hmm(case), plan.AUTO)
        ]
        rows.append([case, *cells])
    return Table(("Case", "rk4 at 10 µs", "taylor", *map(method_label, ("hmm", "auto"))), rows)


def _micro_share(measured: Measured, case: str, run: Run) -> str:
    duration = measured.attributes[case]["duration"]
    return shown(lambda: 100 * measured.score(case, run, "micro_time") / duration, "{:.0f} %")
