"""Writes the answer and a few pictures as Markdown: the source of reports/README.md."""

from __future__ import annotations

from pathlib import Path

from hmmlab.files import replacing
from hmmlab.plots.charts import Bars, Chart
from hmmlab.plots.pictures import picture
from hmmlab.workbook import front
from hmmlab.workbook.pages import render, write_text
from hmmlab.workbook.paper import charts
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.table import Table

_FIRST = "work-precision.png"


def write_summary(folder: Path, target: Path) -> None:
    """Write README.md and its pictures into `target`, from the runs in `folder`."""
    measured = Measured(folder)
    target.mkdir(parents=True, exist_ok=True)
    others: dict[str, Chart | Bars] = {"speedup.png": charts.factors(measured)}
    if measured.among(["S1"]):
        sweep = charts.two_area(measured)
        others["stability.png"] = charts.limit_in_h(measured, "S1")
        others |= {"two-area.png": sweep["gain"], "two-area-steps.png": sweep["work"]}
    images = {name: picture(chart) for name, chart in others.items()}
    if first := front.first_chart(measured):
        images[_FIRST] = picture(first, front.FIGURE_INCHES)
    for name, image in images.items():
        with replacing(target / name) as scratch:
            scratch.write_bytes(image)
    answer = front.answer(measured, _FIRST if first else "", Table.markdown, ())
    write_text(target / "README.md", render("summary.md", answer=answer, pictures=others))
