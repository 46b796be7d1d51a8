"""The runs behind the paper's tables and figures, and the reports that read them."""

from __future__ import annotations

from collections.abc import Iterable

from hmmlab.grid.cases import paper_cases
from hmmlab.paper import plan, printed
from hmmlab.paper.ledger import THEOREMS_FILE
from hmmlab.workbook.jobs import Job

_RUNS = "Runs"


def paper_jobs(full: bool) -> list[Job]:
    """Every job after those that it needs. The case pages come before them all."""
    return [*(_case_runs(case, full) for case in paper_cases()), _theorem_runs(full), *_reports()]


def _case_runs(case: str, full: bool) -> Job:
    return Job(
        f"{case}-runs",
        "notebooks/runs/measure.ipynb",
        f"Runs of {case}",
        "The time and the errors of every method and setting.",
        _RUNS,
        {"case": case, "size": "full" if full else "short"},
        needs=(case,),
        outputs=(f"runs/{case}.measured.nc",),
    )


def _theorem_runs(full: bool) -> Job:
    return Job(
        "theorems-runs",
        "notebooks/runs/theorems.ipynb",
        "Runs for the theorems",
        "Defects, steps and force errors.",
        _RUNS,
        {"full": full},
        outputs=(THEOREMS_FILE,),
    )


def _reports() -> list[Job]:
    def report(name: str, title: str, summary: str, reads: Iterable[str]) -> Job:
        needs = tuple(f"{source}-runs" for source in reads)
        return Job(name, f"reports/{name}.ipynb", title, summary, needs=needs)

    return [
        report(
            "two_area",
            "Two-area study",
            "Time, speedup and error over the macro-period H, against Theorem 1.",
            printed.TWO_AREA_CASES,
        ),
        report(
            "table2",
            "Table II",
            "The variable macro-step on the 39-bus grid.",
            printed.TABLE_2_CASES,
        ),
        report(
            "table3",
            "Table III",
            "The paper's method against RK45 and the nodal method on 390 buses.",
            printed.LARGE_CASES,
        ),
        report(
            "work_precision",
            "Work against precision",
            "Error over time spent, for every method on each grid.",
            plan.PRECISION_CASES,
        ),
        report(
            "speedup",
            "Where the speedup comes from",
            "Taylor against RK4, and averaging against Taylor.",
            paper_cases(),
        ),
        report(
            "stability",
            "What keeps it stable",
            "The split, the defect, the frame, and the limit in H.",
            plan.STABILITY_CASES,
        ),
        report(
            "theorems",
            "Theorems",
            "The explicit defect, the order, the force error and the scaling laws.",
            ["theorems"],
        ),
    ]
