"""Says what stands behind a report: which cases, at what size, on what machine."""

from __future__ import annotations

from collections.abc import Collection

from hmmlab.grid.cases import paper_cases
from hmmlab.paper import plan
from hmmlab.paper.measured import Measured

_SIZES = {
    "trial": f"A trial only: the cases are cut off at {plan.TRIAL_DURATION:g} s.",
    "short": "The sweeps are shortened; hmmlab reproduce --full runs the paper's sizes.",
    "full": "The runs have the paper's sizes.",
}


def scope(measured: Measured, cases: Collection[str] | None = None, swept: bool = True) -> str:
    """`swept` is False for a report that a short run already fills at the paper's size."""
    cases = paper_cases() if cases is None else cases
    made = measured.among(cases)
    parts = []
    if made:
        smallest = min((measured.size(case) for case in made), key=plan.SIZES.index)
        machines = dict.fromkeys(measured.attributes[case]["hardware"] for case in made)
        parts += [
            _SIZES[smallest if swept or smallest == "trial" else "full"],
            f"Times leave out compilation, and were measured on {'; '.join(machines)}.",
        ]
    if absent := [case for case in cases if case not in made]:
        parts.append(f"Not run: {', '.join(absent)}.")
    return " ".join(parts)
