"""The figures that the paper prints, from data/paper.toml. None of them is ours."""

from __future__ import annotations

import tomllib
from typing import Any, NamedTuple

from hmmlab.files import bundled
from hmmlab.grid.cases import paper_cases

FIGURES: dict[str, Any] = tomllib.loads((bundled("data") / "paper.toml").read_text("utf-8"))


class ToleranceRow(NamedTuple):
    """A row of Table II."""

    case: str
    tol: float
    time: float
    mean_macro_step: float
    integral_error: float
    speedup: float


class MethodRow(NamedTuple):
    """A row of Table III, with our counterpart of its approach. No figures: it diverged."""

    approach: str
    method: str
    options: dict[str, float]
    time: float | None = None
    max_error: float | None = None


TABLE_2 = tuple(ToleranceRow(**row) for row in FIGURES["table_2"])
TABLE_3 = tuple(MethodRow(**row) for row in FIGURES["table_3"]["rows"])
HMM_MAX_ERROR: float = FIGURES["table_3"]["rows"][0]["max_error"]
TWO_AREA_CASES: tuple[str, ...] = tuple(FIGURES["two_area"]["cases"])
TABLE_2_CASES = tuple(dict.fromkeys(row.case for row in TABLE_2))
LARGE_CASES = ("S6", "S6-modulated")  # two readings of the paper's one case on 390 buses
WINDOW: float = FIGURES["table_1"]["window"]


def benchmark(case: str) -> dict[str, Any]:
    """The arguments of `simulate` for the run that the paper takes a case's errors against."""
    return dict(FIGURES["references"]["benchmark_390" if case in LARGE_CASES else "benchmark"])


def baseline() -> dict[str, Any]:
    """The arguments of `simulate` for the run that the paper takes speedups against."""
    return dict(FIGURES["references"]["baseline"])


def case_figures(case: str) -> dict[str, Any]:
    """What the paper prints for its method on a case, at the settings of the case's figures."""
    if case in TWO_AREA_CASES:
        return {"speedup": FIGURES["two_area"]["speedup"]}
    tol = paper_cases()[case]["hmm"]["tol"]
    return next((row for row in TABLE_2 if row[:2] == (case, tol)), TABLE_3[0])._asdict()
