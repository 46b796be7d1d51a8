"""Every page of the workbook, in running order: each comes after those that it needs."""

from __future__ import annotations

import tomllib
from collections.abc import Sequence

from hmmlab import checks
from hmmlab.files import bundled
from hmmlab.plots.diagram import synopsis
from hmmlab.simulation.scenario import paper_cases, scenario
from hmmlab.workbook.jobs import Job
from hmmlab.workbook.paper import plan
from hmmlab.workbook.paper.ledger import THEOREMS_FILE

RUNS = "Runs"


def all_jobs(full: bool) -> list[Job]:
    size = "full" if full else "short"
    cases = [
        Job(
            case,
            "notebooks/case.ipynb",
            f"Case {case}",
            synopsis(scenario(case)),
            "Cases",
            {"case": case, "full": full, "ledger": True},
            outputs=(f"{case}.nc", f"runs/{case}.ledger.nc"),
        )
        for case in paper_cases()
    ]
    further_runs = [
        Job(
            f"{case}-runs",
            "notebooks/runs/measure.ipynb",
            f"Further runs of {case}",
            "Other methods and settings, for the reports.",
            RUNS,
            {"case": case, "size": size},
            needs=(case,),
            outputs=(f"runs/{case}.measured.nc",),
            on_request=plan.runs(case, size) == plan.ledger_runs(case, size),
        )
        for case in paper_cases()
    ]
    theorems = Job(
        "theorems-runs",
        "notebooks/runs/theorems.ipynb",
        "Runs for the theorems",
        "Defects, steps and force errors.",
        RUNS,
        {"full": full},
        outputs=(THEOREMS_FILE,),
    )
    idle = {job.name for job in further_runs if job.on_request}
    listed = tomllib.loads((bundled("data") / "pages.toml").read_text(encoding="utf-8"))
    pages = []
    for name, page in listed.items():
        needs = tuple(need for need in page.pop("needs", ()) if need not in idle)
        given = {"full": full} if page.pop("takes_full", False) else {}
        pages.append(Job(name, **page, parameters=given, needs=needs))
    return [*cases, *further_runs, theorems, *pages]


def chosen(jobs: Sequence[Job], names: Sequence[str]) -> list[Job]:
    """The named jobs and all that they need; with no name, all but those made on request."""
    known = [job.name for job in jobs]
    wanted = {checks.choice("case or page", name, known) for name in names}
    wanted = wanted or {job.name for job in jobs if not job.on_request}
    for job in reversed(jobs):
        if job.name in wanted:
            wanted.update(job.needs)
    return [job for job in jobs if job.name in wanted]
