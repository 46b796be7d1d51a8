"""The workbook's first page, which answers "does the paper hold?", and its copy in Markdown."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from hmmlab.files import replacing
from hmmlab.grid.cases import paper_cases
from hmmlab.plots.charts import picture
from hmmlab.workbook import records
from hmmlab.workbook.contents import RUNS, Job
from hmmlab.workbook.pages import from_markdown, render, write_text
from hmmlab.workbook.paper import figures, ledger, plan, printed, tables
from hmmlab.workbook.paper.measured import Measured, scope
from hmmlab.workbook.paper.tables import Table
from hmmlab.workbook.paper.verdicts import DRIFT, Finding, Verdict, span

_FIRST, _FIRST_INCHES = "work-precision.png", (7.8, 4.0)


class Entry(NamedTuple):
    job: Job
    state: str  # "done", "failed", "out of date", "running", "waiting" or "not run"
    detail: str = ""
    has_page: bool = False


def write_index(folder: Path, jobs: Sequence[Job], pending: Sequence[Job] = ()) -> None:
    """The first of `pending` is running now. While there is one, the page reloads itself."""
    entries = [_entry(folder, job, pending) for job in jobs]
    sections: dict[str, list[Entry]] = {}
    for entry in sorted(entries, key=lambda entry: entry.job.section == RUNS):  # few read them
        if entry.has_page or not (entry.job.on_request and entry.job.section == RUNS):
            sections.setdefault(entry.job.section, []).append(entry)
    pages = [entry.job.name for entry in entries if entry.has_page]
    try:
        measured = Measured(folder)
        image = base64.b64encode(_first_picture(measured)).decode()
        source = f"data:image/png;base64,{image}" if image else ""
        answer = from_markdown(_answer(measured, source, Table.html, pages))
    except (OSError, ValueError, KeyError) as error:  # a damaged or older file, soon made again
        answer = Markup("<p class='alert'>The stored runs cannot be read: {}</p>").format(error)
    shown = {"answer": answer, "sections": sections, "entries": entries, "pending": pending}
    cases = [case for case in paper_cases() if case in pages]
    write_text(folder / "index.html", render("index.html", cases=cases, **shown))


def write_summary(folder: Path, target: Path) -> None:
    """Write README.md and its pictures into `target`, from the runs in `folder`."""
    measured = Measured(folder)
    charts = {"speedup.png": figures.factors(measured)}
    if measured.among(["S1"]):
        sweep = figures.two_area(measured)
        charts["stability.png"] = figures.limit_in_h(measured, "S1")
        charts |= {"two-area.png": sweep["gain"], "two-area-steps.png": sweep["work"]}
    images = {name: picture(chart) for name, chart in charts.items()}
    images |= {_FIRST: first} if (first := _first_picture(measured)) else {}
    target.mkdir(parents=True, exist_ok=True)
    for name, image in images.items():
        with replacing(target / name) as scratch:
            scratch.write_bytes(image)
    titles = {name: chart.opts.get().kwargs["title"] for name, chart in charts.items()}
    text = _answer(measured, _FIRST * bool(first), Table.markdown, (), titles)
    write_text(target / "README.md", text + "\n")


def _entry(folder: Path, job: Job, pending: Sequence[Job]) -> Entry:
    record = records.read(folder, job.name)
    if record is None or not (folder / f"{job.name}.html").is_file():
        if job not in pending:
            return Entry(job, "not run", f"hmmlab reproduce {job.name}")
        return Entry(job, "running" if job == pending[0] else "waiting")
    if record.failure:
        return Entry(job, "failed", record.failure, has_page=True)
    # Other parameters, as after --full, make a result no less true, and its page states them.
    if changed := [name for name in records.changes(folder, job, record) if name != "parameters"]:
        return Entry(job, "out of date", f"{' and '.join(changed)} changed", has_page=True)
    return Entry(job, "done", f"{record.seconds:.0f} s", has_page=True)


def _first_picture(measured: Measured) -> bytes:
    """Error against time on the 39-bus grid, or until that has been run on the two-area grid."""
    cases = measured.among(["S5", "S1"])
    cases = [case for case in cases if len(measured.datasets[case]) > 1] or cases
    if not cases:
        return b""
    files = sorted((measured.folder / "runs").glob(f"{cases[0]}.*.nc"))
    return _work_precision(measured.folder, cases[0], *(file.stat().st_mtime_ns for file in files))


@lru_cache(1)
def _work_precision(folder: Path, case: str, *_modified: int) -> bytes:
    return picture(figures.work_precision(Measured(folder), case), _FIRST_INCHES)


def _answer(
    measured: Measured, figure: str, form: Callable[[Table], str], pages: Collection, more: Any = ()
) -> str:
    """As Markdown. `figure` is the source of its picture, and `form` writes out each table."""
    sections, every = ledger.sections(measured), measured.among(paper_cases())
    *of_runs, theorems = sections.values()
    claims = [finding for findings in of_runs for finding in findings]

    def over(cases: Iterable[str], column: Any, run: Any = None, form: str = "{:.1f}") -> str:
        """The range of a figure over some cases; by default of hmm, modified."""
        return span([partial(measured.value, c, run or plan.hmm(c), column) for c in cases], form)

    def tally(findings: Iterable[Finding]) -> dict[str, int]:
        counts = Counter(finding.verdict for finding in findings)
        return {verdict.name: counts[verdict] for verdict in Verdict} | {"all": counts.total()}

    def warned(cases: Iterable[str], as_printed: bool) -> list[str]:
        return [case for case in cases if measured.warned(case, plan.hmm(case, as_printed))]

    finished = [case for case in every if not measured.diverged(case, plan.hmm(case, True))]
    waiting = {Verdict.MISSING, Verdict.UNTESTABLE}
    return render(
        "answer.md",
        **{"plan": plan, "printed": printed, "measured": measured, "over": over, "warned": warned},
        **{"every": every, "finished": finished, "figure": figure, "pictures": more},
        of_speed=tally(claim for claim in claims if claim.of_speed),
        of_accuracy=tally(claim for claim in claims if not claim.of_speed),
        of_theorems=tally(theorems),
        in_all=tally([*claims, *theorems]),
        drift=f"{100 * DRIFT:g} %",
        scope=scope(measured),
        headline=form(tables.headline(measured)),
        sections={
            title: "Not run yet."
            if {finding.verdict for finding in findings} <= waiting
            else form(ledger.findings_table(findings, pages))
            for title, findings in sections.items()
        },
    )
