"""`auto` against full EMT by `taylor`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from hmmlab.errors import InputError
from hmmlab.grid.builtin import builtin
from hmmlab.grid.events import Fault
from hmmlab.simulation.scenario import Scenario, scenario
from hmmlab.workbook.benchmark import public
from hmmlab.workbook.benchmark.figures import Figure, not_run, speedup
from hmmlab.workbook.benchmark.large_run import standard_fault
from hmmlab.workbook.benchmark.quiet import quiet_run
from hmmlab.workbook.timing import side_by_side


def lasting_unbalance() -> Scenario:
    fault = Fault(21, 0.1, 10.0, resistance=0.1, phases="a")
    return Scenario(builtin("ieee39_ibr"), [fault], 10.1, "a lasting unbalance")


def measure(cases: Path | None) -> Iterator[Figure]:
    yield _against_taylor(scenario("S4"), 10, 15)
    yield _against_taylor(scenario("S5"), 10, 15)
    yield _against_taylor(scenario("S6"), 3, 6)
    yield _against_taylor(lasting_unbalance(), 2, 4)
    try:
        yield _against_taylor(standard_fault(public.grid("activsg2000", cases)), 12, None, 1)
    except InputError as error:
        yield not_run("activsg2000", error)


def _against_taylor(study: Scenario, least: float, aim: float | None, rounds: int = 3) -> Figure:
    runs = {method: partial(quiet_run, study, method=method) for method in ("auto", "taylor")}
    seconds = side_by_side(runs, least=rounds)
    return speedup(study.name, seconds["auto"], seconds["taylor"], least, aim)
