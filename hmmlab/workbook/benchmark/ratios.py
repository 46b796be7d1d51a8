"""How much faster each method is than another, on the paper's cases."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from hmmlab.grid.cases import paper_cases
from hmmlab.simulation.scenario import scenario
from hmmlab.workbook.benchmark.figures import Figure, speedup
from hmmlab.workbook.benchmark.quiet import quiet_run
from hmmlab.workbook.lockstep import Simulation
from hmmlab.workbook.paper import printed
from hmmlab.workbook.paper.plan import AVERAGING_FROM
from hmmlab.workbook.timing import Spread, in_lockstep, side_by_side

_RUNS: dict[str, dict[str, Any]] = {
    "auto": {"method": "auto"},
    "hmm": {"method": "hmm"},
    "taylor": {"method": "taylor"},
    "rk4": printed.baseline(),
    "nodal": {"method": "nodal", "step": 50e-6},
}
_PAIRS = [
    ("auto", "taylor"),
    ("auto", "hmm"),
    ("auto", "rk4"),
    ("auto", "nodal"),
    ("hmm", "taylor"),
    ("hmm", "rk4"),
    ("taylor", "rk4"),
    ("taylor", "nodal"),
]
# The least ratio, and the one aimed at.
_TARGETS: dict[tuple[str, str, str], tuple[float, float | None]] = {
    ("S6-modulated", "auto", "taylor"): (3, 7),
    ("S4", "hmm", "taylor"): (1.3, None),
    ("S5", "hmm", "taylor"): (1.3, None),
}


def measure(cases: Sequence[str] | None = None) -> Iterator[Figure]:
    for case in cases or paper_cases():
        study = scenario(case)
        runs = {name: partial(quiet_run, study, **given) for name, given in _RUNS.items()}
        yield from ratios(case, side_by_side(runs))


def averaging() -> Figure:
    """`hmm` against `taylor` on S1, whose H is 2.625 η, from when the averaging has begun."""
    study = scenario("S1")
    end = study.duration
    runs = {m: Simulation(partial(quiet_run, study, method=m), end, end) for m in ("hmm", "taylor")}
    (seconds,) = in_lockstep(runs, [AVERAGING_FROM], least=5, budget=5)
    what = "S1 while averaging: hmm against taylor"
    return speedup(what, seconds["hmm"], seconds["taylor"], 2.1, 2.28)


def ratios(case: str, seconds: Mapping[str, Spread]) -> Iterator[Figure]:
    paper = printed.case_figures(case).get("speedup")
    for ours, other in _PAIRS:
        least, aim = _TARGETS.get((case, ours, other), (None, None))
        notes = [f"{seconds[ours]:.3g} s against {seconds[other]:.3g} s"]
        if aim:
            notes.append(f"aim {aim:g}x")
        if paper and (ours, other) == ("hmm", "rk4"):
            notes.append(f"the paper has {paper:.2g}x")
        step = f" at {_RUNS[other]['step'] * 1e6:g} us" if "step" in _RUNS[other] else ""
        what, ratio = f"{case}: {ours} against {other}{step}", seconds[other] / seconds[ours]
        yield Figure(what, ratio.median, "x", at_least=least, note="; ".join(notes))
