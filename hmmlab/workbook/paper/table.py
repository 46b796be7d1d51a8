"""A table of text that shows alike in a notebook, a web page and Markdown."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

from hmmlab.workbook.paper.verdicts import Verdict


@dataclass(frozen=True)
class Remarked:
    """A cell with a line of small print."""

    text: str
    remark: str
    link: str = ""


Cell = str | Remarked


@dataclass(frozen=True)
class Table:
    columns: Sequence[Any]
    rows: Sequence[Sequence[Any]]
    widths: Sequence[Any] = ()  # in per cent, to line up the columns of several tables

    def without_empty_columns(self) -> Table:
        kept = [any(row[i] for row in self.rows) for i in range(len(self.columns))]
        columns, widths, *rows = (
            list(compress(line, kept)) for line in (self.columns, self.widths, *self.rows)
        )
        return Table(columns, rows, widths)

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
        text = _html(cell.text)
        text = f'<a href="{html.escape(cell.link)}">{text}</a>' if cell.link else text
        notes = [f'<small class="note">{_html(x)}</small>' for x in cell.remark.splitlines()]
        return "<br>".join(filter(None, [text, *notes]))
    if isinstance(cell, Verdict):
        return f'<span class="verdict {cell.name.lower().replace("_", "-")}">{cell}</span>'
    return html.escape(cell)


def _markdown(cell: Cell) -> str:
    if isinstance(cell, Remarked):
        notes = [f"<sub>{_markdown(line)}</sub>" for line in cell.remark.splitlines()]
        return "<br>".join(filter(None, [_markdown(cell.text), *notes]))
    if isinstance(cell, Verdict):
        return f"**{cell}**"
    return re.sub(r"([|*_\\`<])", r"\\\1", cell)
