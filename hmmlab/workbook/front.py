"""The answer to "does the paper hold?", which the index page and the summary both open with."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import partial

from hmmlab.grid.cases import paper_cases
from hmmlab.plots.charts import Chart
from hmmlab.workbook.pages import render
from hmmlab.workbook.paper import charts, ledger, plan, printed, tables
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.scope import scope
from hmmlab.workbook.paper.table import Table
from hmmlab.workbook.paper.verdicts import DRIFT, Finding, Verdict, span

FIGURE_INCHES = 7.8, 4.0


def answer(measured: Measured, figure: str, form: Callable[[Table], str], pages: Collection) -> str:
    """As Markdown. `figure` is the source of its picture, and `form` writes out each table."""
    sections = ledger.sections(measured)
    *of_runs, theorems = sections.values()
    claims = [finding for findings in of_runs for finding in findings]
    cases = measured.among([*printed.TWO_AREA_CASES, *printed.TABLE_2_CASES])
    every = measured.among(paper_cases())
    diverged = [case for case in every if measured.diverged(case, plan.hmm(case, True))]

    def speedup(run: plan.Run | None, over: plan.Run) -> str:
        return span(
            [partial(measured.speedup, c, run or plan.hmm(c), over) for c in cases], "{:.1f}"
        )

    def error(run: plan.Run | None, on: Iterable[str] = cases) -> str:
        figures = [partial(measured.score, c, run or plan.hmm(c), "voltage_error") for c in on]
        return span(figures, "{:.1e}" if run else "{:.2g}", " pu")

    waiting = Verdict.MISSING, Verdict.UNTESTABLE
    return render(
        "answer.md",
        plan=plan,
        cases=cases,
        diverged=diverged,
        finished=[case for case in every if case not in diverged],
        warned=[case for case in every if measured.warned(case, plan.hmm(case))],
        speedup=speedup,
        error=error,
        of_speed=tally(claim for claim in claims if claim.of_speed),
        of_accuracy=tally(claim for claim in claims if not claim.of_speed),
        of_theorems=tally(theorems),
        in_all=tally([*claims, *theorems]),
        figure=figure,
        drift=f"{100 * DRIFT:g} %",
        scope=scope(measured),
        headline=form(tables.headline(measured)),
        sections={
            title: form(ledger.findings_table(findings, pages))
            if any(finding.verdict not in waiting for finding in findings)
            else "Not run yet."
            for title, findings in sections.items()
        },
    )


def tally(findings: Iterable[Finding]) -> dict[str, int]:
    counts = Counter(finding.verdict for finding in findings)
    return {verdict.name: counts[verdict] for verdict in Verdict} | {"all": counts.total()}


def first_chart(measured: Measured) -> Chart | None:
    """Error against time on the 39-bus grid, or until that has been run on the two-area grid."""
    cases = measured.among(["S5", "S1"])
    complete = [case for case in cases if len(measured.datasets[case]) > 1]
    return charts.work_precision(measured, (complete or cases)[0]) if cases else None
