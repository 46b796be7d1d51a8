"""The tables of the pages. They show alike in a notebook, a web page and Markdown."""

from __future__ import annotations

import html
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from hmmlab.grid.cases import paper_cases
from hmmlab.plots.style import AS_PRINTED, MODIFIED, method_label
from hmmlab.workbook.paper import plan, printed
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.plan import Run
from hmmlab.workbook.paper.verdicts import Verdict, shown, spread

ERROR, FACTOR, STEP = "{:.2e}", "{:.1f}×", "{:.4f} s"
COLUMNS = {
    "time": ("CPU time (s)", "{:.3g}"),
    "micro_steps": ("Micro-steps", "{:,.0f}"),
    "macro_steps": ("Macro-steps", "{:,.0f}"),
    "mean_micro_step": ("Mean micro-step", "{:.0f} µs"),
    "mean_macro_step": ("Mean macro-step", STEP),
    "longest_macro_step": ("Longest macro-step", STEP),
    "step_gain": ("Gain of averaging, in steps", "{:.2f}×"),
    "time_gain": ("Gain of averaging, in CPU time", "{:.2f}×"),
    "integral_error": ("Integral error (pu)", ERROR),
    "max_error": ("Largest normalised error", "{:.3g}"),
    "tight_max_error": ("The same against the tight run", "{:.3g}"),
    "voltage_error": ("Voltage error (pu)", ERROR),
    "current_error": ("Current error (of its peak)", ERROR),
    "speed_error": ("Speed error (pu)", ERROR),
}
COSTS: Any = "time", plan.BASELINE, plan.TAYLOR, "micro_steps", "macro_steps"
ERRORS = "integral_error", "max_error", "voltage_error", "current_error", "speed_error"


class Cell(NamedTuple):
    """Text with lines of small print."""

    text: str = ""
    remark: str = ""
    link: str = ""


class Table:
    """Cells are text, a `Cell` or a `Verdict`. `widths`, in per cent, line up several tables."""

    def __init__(self, columns: Sequence[Any], rows: Sequence[Any], widths: Sequence[Any] = ()):
        self.columns, self.rows, self.widths = columns, rows, widths

    def html(self) -> str:
        def line(tag: str, cells: Iterable[Any]) -> str:
            texts = (
                _written(cell, html.escape, '<small class="note">{}</small>') for cell in cells
            )
            return f"<tr>{''.join(f'<{tag} style=text-align:left>{x}</{tag}>' for x in texts)}</tr>"

        widths = "".join(f'<col style="width:{width}%">' for width in self.widths)
        head, body = line("th", self.columns), "".join(line("td", row) for row in self.rows)
        style = ' style="width:100%"' if self.widths else ""
        return f"<table{style}>{widths}<thead>{head}</thead><tbody>{body}</tbody></table>"

    _repr_html_ = html

    def markdown(self) -> str:
        def text(cell: Any) -> str:
            escaped = partial(re.sub, r"([|*_\\`<])", r"\\\1")
            bold = isinstance(cell, Verdict)
            return f"**{cell}**" if bold else _written(cell, escaped, "<sub>{}</sub>")

        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        return "\n".join("| " + " | ".join(map(text, line)) + " |" for line in lines)


def _written(cell: Cell | str, escaped: Callable[[str], str], small: str) -> str:
    if isinstance(cell, Verdict):
        return f'<span class="verdict {cell.name.lower().replace("_", "-")}">{cell}</span>'
    text, remark, link = Cell(cell) if isinstance(cell, str) else cell
    text = f'<a href="{html.escape(link)}">{escaped(text)}</a>' if link else escaped(text)
    remarks = (small.format(escaped(line)) for line in remark.splitlines() if line)
    return "<br>".join(filter(None, [text, *remarks]))


def _heading(column: str | Run) -> tuple[str, str]:
    """A column's title, and the format of its figures."""
    return (f"Speedup over {column}", FACTOR) if isinstance(column, Run) else COLUMNS[column]


def _cell(measured: Measured, case: str, run: Run, column: str | Run, paper: Mapping = {}) -> Cell:
    """A figure with all that limits it, and with the paper's own."""
    figure, form = partial(measured.value, case, run, column), _heading(column)[1]
    remarks = [spread(figure, form)]
    if remarks[0]:  # it was timed
        for timed in (run, column) if isinstance(column, Run) else (run,):
            if end := measured.stretch(case, timed, "timed_until"):
                remarks.append(f"{timed.method} " * (column != "time") + f"scaled from {end:g} s")
    elif end := measured.stretch(case, run):
        remarks.append(f"first {end:g} s only")
    if theirs := paper.get("speedup" if column == plan.BASELINE else column):
        bound = "over " * (case in printed.TWO_AREA_CASES)
        remarks.append(f"paper: {bound}{('{:,.0f}' if column == 'time' else form).format(theirs)}")
    return Cell(shown(figure, form), "\n".join(dict.fromkeys(filter(None, remarks))))


def _row(
    measured: Measured, case: str, run: Run, name: Cell, columns: Sequence, paper: Mapping = {}
) -> list[Cell]:
    cells = [_cell(measured, case, run, column, paper) for column in columns]
    warned = "\nthis run warned" * bool(measured.warned(case, run))
    if measured.diverged(case, run) or not measured.has(case, run):
        cells[1:], warned = [Cell()] * len(cells[1:]), ""
    return [Cell(method_label(name.text), name.remark + warned), *cells]


def _table(first: str, columns: Iterable[str | Run], rows: Sequence[Any]) -> Table:
    return Table((first, *(_heading(column)[0] for column in columns)), rows)


def compared(
    measured: Measured, case: str, runs: Mapping[str, Run], *columns: str | Run, paper: Mapping = {}
) -> Table:
    """A row for each of `runs` that was made. The figures of `paper` stand under those of "hmm".

    A column is a key of `COLUMNS`, or a run to give the speedup over.
    """
    rows = [
        _row(measured, case, run, Cell(name, run.setting), columns, paper if name == "hmm" else {})
        for name, run in runs.items()
        if measured.has(case, run)
    ]
    return _table(case, columns, rows)


def both_ways(measured: Measured, cases: Iterable[str], *columns: str | Run) -> Table:
    """hmm at the paper's settings on each case: modified, and as printed."""
    rows = [
        _row(measured, case, run, Cell(f"{case}: {name}", run.setting), columns)
        for case in measured.among(cases)
        for name, run in ((MODIFIED, plan.hmm(case)), (AS_PRINTED, plan.hmm(case, True)))
    ]
    return _table("Run", columns, rows)


def outcomes(measured: Measured, case: str, runs: Mapping[str, Run], *first: str) -> Table:
    """The work and the errors of each of `runs`."""
    return compared(measured, case, runs, *first, "micro_steps", "macro_steps", *ERRORS[2:])


def every_run(runs: xr.Dataset) -> Table:
    """How the runs of `experiment.measure` fared."""
    case = runs.attrs["case"]
    planned = {run.key: run for run in plan.runs(case, runs.attrs["size"])}
    return outcomes(Measured.of(runs), case, planned, "time")


def table_2(measured: Measured, as_printed: bool = False) -> Table:
    """Table II, with the paper's figure under each measured one."""
    columns: Any = "time", "mean_macro_step", "integral_error", plan.BASELINE
    rows = [
        _row(measured, case, run, Cell(f"{case}, Tol = {row.tol:g}"), columns, row._asdict())
        for case in printed.TABLE_2_CASES
        for row, run in plan.table_2(case, as_printed).items()
    ]
    return _table(AS_PRINTED if as_printed else MODIFIED, columns, rows)


def table_3(measured: Measured, case: str) -> Table:
    """Table III, with the paper's figure under each measured one, and three rows that it lacks."""
    columns: Any = ["time", "max_error", "voltage_error", plan.RK45]
    if measured.among([case]) and measured.benchmark(case) != plan.TIGHT:
        columns.insert(2, "tight_max_error")
    rows = []
    for row, run in plan.table_3(case):
        theirs = f"{run.setting}\npaper: {row.approach}{'' if row.time else ', diverged'}"
        rows.append(_row(measured, case, run, Cell(run.method, theirs), columns, row._asdict()))
    others = {AS_PRINTED: plan.hmm(case, True), "taylor": plan.TAYLOR, "auto": plan.AUTO}
    return _table(case, columns, [*rows, *compared(measured, case, others, *columns).rows])


def factors(measured: Measured) -> Table:
    """The speedup of hmm over RK4 as the product of its two causes, and `auto` beside it."""

    def cell(case: str, run: Run, over: Run) -> Cell:
        text, remark, _ = _cell(measured, case, run, over)
        steps = shown(partial(measured.fewer_steps, case, run, over), f"steps: {FACTOR}")
        return Cell(text, f"{remark}\n{steps}")

    rows = []
    for case in measured.among(paper_cases()):
        whole = _cell(measured, case, plan.hmm(case), plan.BASELINE, printed.case_figures(case))
        rows.append([case, *(cell(case, *pair) for pair in plan.factors(case).values()), whole])
    return Table(("Case", *plan.factors("S1"), f"{MODIFIED} over rk4"), rows)


def headline(measured: Measured) -> Table:
    """Each case's time by five methods, with the largest voltage error under it."""

    def runs(case: str) -> tuple[Run, ...]:
        return plan.BASELINE, plan.TAYLOR, plan.hmm(case, True), plan.hmm(case), plan.AUTO

    def cell(case: str, run: Run) -> Cell:
        time = shown(partial(measured.seconds, case, run), "{:.2g} s")
        if measured.diverged(case, run) or not measured.has(case, run):
            return Cell(time)
        error = f"{measured.score(case, run, 'voltage_error'):.1e} pu"
        error += f" in the first {end:g} s" if (end := measured.stretch(case, run)) else ""
        scaled = ", scaled" * bool(measured.stretch(case, run, "timed_until"))
        return Cell(time + scaled, error + ", warned" * bool(measured.warned(case, run)))

    rows = [[c, *(cell(c, run) for run in runs(c))] for c in measured.among(paper_cases())]
    return Table(("Case", "rk4 at 10 µs", "taylor", AS_PRINTED, MODIFIED, "auto"), rows)
