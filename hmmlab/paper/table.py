"""A table of text that shows alike in a notebook, a web page and Markdown."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass

from hmmlab.paper.verdicts import Verdict


@dataclass(frozen=True)
class Remarked:
    """A cell with a line of small print."""

    text: str
    remark: str


Cell = str | Remarked


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    widths: Sequence[int] = ()  # in per cent, to line up the columns of several tables

    def html(self) -> str:
        widths = "".join(f'<col style="width:{width}%">' for width in self.widths)
        head = "".join(f'<th style="text-align:left">{html.escape(c)}</th>' for c in self.columns)
        body = "".join(
            "<tr>" + "".join(f'<td style="text-align:left">{_html(c)}</td>' for c in row) + "</tr>"
            for row in self.rows
        )
        style = ' style="width:100%"' if self.widths else ""
        return f"<table{style}>{widths}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    _repr_html_ = html

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        return "\n".join("| " + " | ".join(map(_markdown, line)) + " |" for line in lines)


def _html(cell: Cell) -> str:
    if isinstance(cell, Remarked):
        remark = f'<br><small class="note">{html.escape(cell.remark)}</small>'
        return _html(cell.text) + (remark if cell.remark else "")
    if isinstance(cell, Verdict):
        return f'<span class="verdict {cell.name.lower().replace("_", "-")}">{cell}</span>'
    return html.escape(cell)


def _markdown(cell: Cell) -> str:
    if isinstance(cell, Remarked):
        remark = f"<br><sub>{_markdown(cell.remark)}</sub>"
        return _markdown(cell.text) + (remark if cell.remark else "")
    if isinstance(cell, Verdict):
        return f"**{cell}**"
    return re.sub(r"([|*_\\`<])", r"\\\1", cell)
