"""The errors of `auto` with its defaults, against full EMT."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hmmlab.errors import InputError, SimulationError
from hmmlab.grid.cases import paper_cases
from hmmlab.results.compare import Errors
from hmmlab.simulation.scenario import Scenario, scenario
from hmmlab.workbook.benchmark import public
from hmmlab.workbook.benchmark.agreement import AUTO_BOUNDS, SLIP_TOLERANCE, Agreement, agreement
from hmmlab.workbook.benchmark.andes_ratios import AGAINST_ANDES
from hmmlab.workbook.benchmark.figures import Figure, not_run, shown_errors
from hmmlab.workbook.benchmark.gears import lasting_unbalance
from hmmlab.workbook.benchmark.large_run import standard_fault
from hmmlab.workbook.benchmark.random_studies import every_grid, random_studies

_UNITS = " pu", "", " pu"


def measure(cases: Path | None) -> Iterator[Figure]:
    for case in paper_cases():
        bounds = AUTO_BOUNDS if case.startswith("S6") else AUTO_BOUNDS._replace(voltage=2e-4)
        yield from worst_of(case, [scenario(case)], bounds)
    yield from worst_of("unbalance", [lasting_unbalance()])
    for name in public.FILES:
        try:
            grid = public.grid(name, cases)
        except InputError as error:
            yield not_run(name, error)
            continue
        yield from worst_of(name, [standard_fault(grid)])
        if name in AGAINST_ANDES:
            yield from worst_of(f"{name} at 1 kHz", [standard_fault(grid.with_bandwidth(1000))])


def random(count: int, cases: Path | None) -> Iterator[Figure]:
    return silent_misses(random_studies(count, grids=every_grid(cases)))


def silent_misses(studies: Sequence[Scenario], **arguments: Any) -> Iterator[Figure]:
    """Over the whole run, also where synchronism is lost."""
    found: dict[str, Agreement] = {}
    diverged = []
    for study in studies:
        try:
            found[study.name] = agreement(study, **arguments)
        except SimulationError as error:
            diverged.append(f"\n    {error}")
    good = [one for one in found.values() if one.errors.voltage <= AUTO_BOUNDS.voltage]
    bad = {
        name: one for name, one in found.items() if not one.errors.voltage <= AUTO_BOUNDS.voltage
    }
    silent = [f"\n    {name}: {_described(one)}" for name, one in bad.items() if not one.warned]
    yield Figure(
        f"of {len(studies)} studies, diverged", len(diverged), at_most=0, note="".join(diverged)
    )
    yield Figure("over 1e-3 pu off, with a warning", len(bad) - len(silent))
    yield Figure("over 1e-3 pu off, in silence", len(silent), at_most=0, note="".join(silent))
    if good:
        share = 100 * statistics.mean(one.warned for one in good)
        yield Figure(f"of the {len(good)} accurate ones, warned", share, " %", at_most=3)
        yield Figure("their median error", statistics.median(x.errors.voltage for x in good), " pu")


def worst_of(
    title: str, studies: Sequence[Scenario], bounds: Errors = AUTO_BOUNDS, **arguments: Any
) -> Iterator[Figure]:
    """The largest errors over these studies, and each study that is outside the bounds."""
    found: dict[str, Agreement] = {}
    failures: dict[str, str] = {}
    for study in studies:
        try:
            found[study.name] = one = agreement(study, **arguments)
        except SimulationError as diverged:
            failures[study.name] = str(diverged)
            continue
        if not one.holds:
            failures[study.name] = _described(one)

    def note(name: str) -> str:
        share = f"micro-steps for {found[name].resolved_share:.0%} of the run"
        return share if len(studies) == 1 else name

    steady = {name: one for name, one in found.items() if one.reference_slip == math.inf}
    for i, (kind, unit) in enumerate(zip(AUTO_BOUNDS._fields, _UNITS, strict=True)):
        if steady:
            error, name = max((one.errors[i], name) for name, one in steady.items())
            what = f"{title}: largest {kind} error"
            yield Figure(what, error, unit, at_most=bounds[i], note=note(name))
    if slipping := found.keys() - steady.keys():
        error, name = max((found[name].slip_error, name) for name in slipping)
        what = f"{title}: time of losing synchronism, in {len(slipping)}"
        yield Figure(what, error, " s", at_most=SLIP_TOLERANCE, note=note(name))
    if failures or len(studies) > 1:
        listed = "".join(f"\n    {name}: {why}" for name, why in failures.items())
        what = f"{title}: studies that disagree, of {len(studies)}"
        yield Figure(what, len(failures), at_most=0, note=listed)


def _described(found: Agreement) -> str:
    if min(found.slip, found.reference_slip) < math.inf:
        return f"loses synchronism at {found.slip:.4f} s, full EMT at {found.reference_slip:.4f} s"
    return shown_errors(found.errors)
