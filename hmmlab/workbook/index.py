"""The workbook's first page: the answer and the ledger, then every page with its state."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from markupsafe import Markup

from hmmlab.grid.cases import paper_cases
from hmmlab.plots.pictures import picture
from hmmlab.workbook import front, receipts
from hmmlab.workbook.contents import RUNS
from hmmlab.workbook.jobs import Job
from hmmlab.workbook.pages import from_markdown, render, write_text
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.table import Table


@dataclass(frozen=True)
class Entry:
    job: Job
    state: str  # "done", "failed", "out of date", "running", "waiting" or "not run"
    detail: str = ""
    has_page: bool = False


def write_index(folder: Path, jobs: Sequence[Job], pending: Sequence[Job] = ()) -> None:
    """The first of `pending` is running now. While there is one, the page reloads itself."""
    entries = [_entry(folder, job, pending) for job in jobs]
    entries = [e for e in entries if e.has_page or not (e.job.on_request and e.job.section == RUNS)]
    sections: dict[str, list[Entry]] = {}
    for entry in sorted(entries, key=lambda entry: entry.job.section == RUNS):  # few read them
        sections.setdefault(entry.job.section, []).append(entry)
    page = render(
        "index.html",
        answer=_answer(folder, [entry.job.name for entry in entries if entry.has_page]),
        sections=sections,
        cases=[e.job for e in entries if e.has_page and e.job.name in paper_cases()],
        running=pending[0] if pending else None,
        failed=[entry.job for entry in entries if entry.state == "failed"],
        outdated=[entry.job for entry in entries if entry.state == "out of date"],
    )
    write_text(folder / "index.html", page)


def _entry(folder: Path, job: Job, pending: Sequence[Job]) -> Entry:
    receipt = receipts.read(folder, job.name)
    if receipt is None or not (folder / f"{job.name}.html").is_file():
        if job not in pending:
            return Entry(job, "not run", f"hmmlab reproduce {job.name}")
        return Entry(job, "running" if job == pending[0] else "waiting")
    if receipt.failure:
        return Entry(job, "failed", receipt.failure, has_page=True)
    # Other parameters, as after --full, make a result no less true, and its page states them.
    changed = [name for name in receipts.changes(folder, job, receipt) if name != "parameters"]
    if changed:
        return Entry(job, "out of date", f"{' and '.join(changed)} changed", has_page=True)
    return Entry(job, "done", f"{receipt.seconds:.0f} s", has_page=True)


def _answer(folder: Path, pages: Sequence[str]) -> Markup:
    try:
        measured, source = Measured(folder), ""
        if chart := front.first_chart(measured):
            image = base64.b64encode(picture(chart, front.FIGURE_INCHES)).decode()
            source = f"data:image/png;base64,{image}"
        return from_markdown(front.answer(measured, source, Table.html, pages))
    except (OSError, ValueError, KeyError) as error:  # a damaged or older file, soon made again
        return Markup("<p class='alert'>The stored runs cannot be read: {}</p>").format(error)
