"""Every page of the workbook, in running order."""

from __future__ import annotations

from collections.abc import Sequence

from hmmlab import checks
from hmmlab.studies.scenario import paper_cases, scenario
from hmmlab.workbook.case import case_outputs
from hmmlab.workbook.case_text import synopsis
from hmmlab.workbook.jobs import Job
from hmmlab.workbook.paper_jobs import paper_jobs

_FURTHER = "Beyond the paper"


def all_jobs(full: bool) -> list[Job]:
    cases = [
        Job(
            case,
            "notebooks/case.ipynb",
            f"Case {case}",
            synopsis(scenario(case)),
            "Cases",
            {"case": case, "full": full},
            outputs=case_outputs(case, full),
        )
        for case in paper_cases()
    ]
    return [*cases, *paper_jobs(full), *_further_jobs(full)]


def chosen(jobs: Sequence[Job], names: Sequence[str]) -> list[Job]:
    """The named jobs and all that they need; with no name, all but those made on request."""
    known = [job.name for job in jobs]
    wanted = {checks.choice("case or page", name, known) for name in names}
    wanted = wanted or {job.name for job in jobs if not job.on_request}
    for job in reversed(jobs):
        if job.name in wanted:
            wanted.update(job.needs)
    return [job for job in jobs if job.name in wanted]


def _further_jobs(full: bool) -> list[Job]:
    return [
        Job(
            "oscillation",
            "notebooks/oscillation.ipynb",
            "A sub-synchronous oscillation",
            "Found by auto, shown by modes and zoom, and cured by retuning an inverter.",
            _FURTHER,
            show_code=True,
        ),
        Job(
            "tutorial",
            "notebooks/tutorial.ipynb",
            "The multiscale method, step by step",
            "The paper's method on any ODE, tried on two whose slow motion is known.",
            _FURTHER,
            show_code=True,
        ),
        Job(
            "screening",
            "notebooks/screening.ipynb",
            "Contingency screening",
            "Faults at three shares of inverters: at three buses, or with --full at all 39.",
            _FURTHER,
            {"full": full},
            on_request=True,
            show_code=True,
        ),
    ]
