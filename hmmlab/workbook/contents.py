"""Every page of the workbook, in running order: each comes after those that it needs."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hmmlab import checks
from hmmlab.files import bundled
from hmmlab.plots.diagram import synopsis
from hmmlab.simulation.scenario import paper_cases, scenario
from hmmlab.workbook.paper import plan

RUNS = "Runs"


@dataclass(frozen=True)
class Job:
    """Executes `notebook` to NAME.ipynb and NAME.html in the workbook's folder.

    The notebook runs in that folder. It gets `parameters`, and `folder="."` if it has that one.
    """

    name: str
    notebook: str  # such as "reports/table2.ipynb"; or an absolute path
    title: str
    summary: str = ""
    section: str = "Reports"  # its heading on the index page
    parameters: Mapping[str, Any] = field(default_factory=dict)
    needs: Sequence[str] = ()  # the jobs whose files it reads
    outputs: Sequence[str] = ()  # the files that it writes, relative to the folder
    on_request: bool = False  # run only when it is named

    @property
    def source(self) -> Path:
        top, *rest = Path(self.notebook).parts
        return Path(self.notebook) if Path(top).is_absolute() else bundled(top).joinpath(*rest)

    @property
    def files(self) -> tuple[str, ...]:
        """All that a finished job has left in the folder."""
        return (f"{self.name}.ipynb", f"{self.name}.html", *self.outputs)


def all_jobs(full: bool) -> list[Job]:
    size, cases, further = "full" if full else "short", [], []
    for case in paper_cases():
        texts = "notebooks/case.ipynb", f"Case {case}", synopsis(scenario(case)), "Cases"
        given = {"case": case, "full": full, "ledger": True}
        cases.append(Job(case, *texts, given, (), (f"{case}.nc", f"runs/{case}.ledger.nc")))
        texts = "notebooks/runs/measure.ipynb", f"Further runs of {case}", "For the reports.", RUNS
        given, idle = (
            {"case": case, "size": size},
            plan.runs(case, size) == plan.ledger_runs(case, size),
        )
        further.append(
            Job(f"{case}-runs", *texts, given, [case], [f"runs/{case}.measured.nc"], idle)
        )
    pages, needless = [], {job.name for job in further if job.on_request}
    for name, page in tomllib.loads((bundled("data") / "pages.toml").read_text("utf-8")).items():
        needs = [need for need in page.pop("needs", ()) if need not in needless]
        given = {"full": full} if page.pop("takes_full", False) else {}
        pages.append(Job(name, **page, parameters=given, needs=needs))
    return [*cases, *further, *pages]


def chosen(jobs: Sequence[Job], names: Sequence[str]) -> list[Job]:
    """The named jobs and all that they need; with no name, all but those made on request."""
    known = [job.name for job in jobs]
    wanted = {checks.choice("case or page", name, known) for name in names}
    wanted = wanted or {job.name for job in jobs if not job.on_request}
    for job in reversed(jobs):
        if job.name in wanted:
            wanted.update(job.needs)
    return [job for job in jobs if job.name in wanted]
