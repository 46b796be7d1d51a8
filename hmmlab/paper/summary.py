"""Writes the ledger and a few pictures as Markdown: the source of reports/README.md."""

from __future__ import annotations

from pathlib import Path

from hmmlab.files import replacing
from hmmlab.paper import charts, ledger, tables
from hmmlab.paper.gist import gist
from hmmlab.paper.measured import Measured
from hmmlab.paper.pictures import save_picture
from hmmlab.paper.scope import scope

_PAGE = """\
# Does the paper hold?

The paper is Huang, Xiong, Liu and Sun, *A Heterogeneous Multiscale Method for Efficient Simulation
of Power Systems with Inverter-Based Resources*, DOI 10.1109/TPWRS.2025.3539567.

**{tally}**

{gist}

{scope}

`hmmlab reproduce --out DIR` writes this page and its pictures to `DIR/summary`, and the reports
with live figures to `DIR`. In the repository, `docs/paper.md` maps the paper's tables and figures
to ours, and lists its slips and our choices.

{pictures}

## Time and error of each method

Under each time is the largest error of a bus voltage against a tight Taylor run. `auto` is this
project's method, and no part of the paper.

{headline}

## The ledger

{legend}

{sections}
"""


def write_summary(folder: Path, target: Path) -> None:
    """Write README.md and its pictures into `target`, from the runs in `folder`."""
    measured = Measured(folder)
    sections = ledger.sections(measured)
    target.mkdir(parents=True, exist_ok=True)
    images = []
    for name, chart in _pictured(measured).items():
        save_picture(chart, target / name)
        images.append(f'<img src="{name}" alt="{chart.title}" width="49%">')
    page = _PAGE.format(
        tally=ledger.tally(sections),
        gist="\n".join(f"- {line}" for line in gist(measured)),
        scope=scope(measured),
        pictures="\n".join(images),
        headline=tables.headline(measured).markdown(),
        legend=ledger.LEGEND,
        sections="\n\n".join(
            f"### {title}\n\n{ledger.findings_table(findings).markdown()}"
            for title, findings in sections.items()
        ),
    )
    with replacing(target / "README.md") as scratch:
        scratch.write_text(page, encoding="utf-8")


def _pictured(measured: Measured) -> dict[str, charts.Chart | charts.Bars]:
    chosen: dict[str, charts.Chart | charts.Bars] = {}
    if measured.among(["S5"]):
        chosen["work-precision.png"] = charts.work_precision(measured, "S5")
    if measured.attributes:
        chosen["speedup.png"] = charts.factors(measured)
    if measured.among(["S1"]):
        chosen["two-area.png"] = charts.two_area(measured)["gain"]
        chosen["stability.png"] = charts.limit_in_h(measured, "S1")
    return chosen
