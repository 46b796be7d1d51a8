"""Says what stands behind a report: which cases, at what size, on what machine."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from IPython.display import Markdown

from hmmlab.grid.cases import paper_cases
from hmmlab.workbook.paper import plan
from hmmlab.workbook.paper.measured import Measured

_SIZES = {
    "trial": "A trial only: the cases are cut short.",
    "short": "This is the default run; `hmmlab reproduce --full` runs the paper's sizes.",
    "full": "The runs have the paper's sizes.",
}


def scope(measured: Measured, cases: Collection[str] | None = None, swept: bool = True) -> str:
    """`swept` is False for a report that a short run already fills at the paper's size."""
    cases = paper_cases() if cases is None else cases
    parts = []
    if made := measured.among(cases):
        smallest = min(map(measured.size, made), key=plan.SIZES.index)
        machines = dict.fromkeys(measured.attribute(case, "hardware") for case in made)
        parts += [
            _SIZES[smallest if swept or smallest == "trial" else "full"],
            f"Times are CPU times of the stepping alone, on {'; '.join(machines)}.",
        ]
    if absent := [case for case in cases if case not in made]:
        parts.append(f"Not run: {', '.join(absent)}.")
    return " ".join(parts)


def calls(case: str, runs: Iterable[plan.Run]) -> Markdown:
    """The calls of `simulate` behind a figure, to copy."""
    return Markdown("```python\n" + "\n".join(run.call(case) for run in runs) + "\n```")
