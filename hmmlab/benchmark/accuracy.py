"""The errors of `auto` with its defaults, against full EMT."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from hmmlab.benchmark.agreement import AUTO_BOUNDS, SLIP_TOLERANCE, Agreement, agreement
from hmmlab.benchmark.figures import Figure, shown_errors
from hmmlab.benchmark.random_studies import random_studies
from hmmlab.errors import SimulationError
from hmmlab.grid.cases import paper_cases
from hmmlab.studies.scenario import Scenario, scenario

_UNITS = " pu", "", " pu"


def measure() -> Iterator[Figure]:
    for case in paper_cases():
        yield from worst_of(case, [scenario(case)])
    yield from worst_of("random", random_studies())


def worst_of(title: str, studies: Sequence[Scenario], **arguments: Any) -> Iterator[Figure]:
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
            yield Figure(what, error, unit, at_most=AUTO_BOUNDS[i], note=note(name))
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
