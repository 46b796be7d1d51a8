"""The refusal of a run that could never end."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from hmmlab.errors import InputError
from hmmlab.grid.model import HIGHEST_BANDWIDTH
from hmmlab.simulation.scenario import Scenario

MOST_CYCLES = 1e8  # 19 days at 60 Hz
MOST_STEPS = 2e11


def require_feasible(study: Scenario, options: Mapping[str, Any]) -> None:
    """Raise `InputError` if the run spans more cycles or steps than any machine could follow."""
    duration, grid = study.duration, study.grid
    for source, hertz in [("the grid", grid.frequency), *_frequencies(study.events)]:
        if hertz > HIGHEST_BANDWIDTH:
            raise InputError(
                f"the frequency of {source}, {hertz:g} Hz, is past the limit of "
                f"{HIGHEST_BANDWIDTH:g} Hz"
            )
        if duration * hertz > MOST_CYCLES:
            raise InputError(
                f"a duration of {duration:g} s is too long for the frequency of {source}, "
                f"{hertz:g} Hz: the limit is {MOST_CYCLES:g} cycles, or {MOST_CYCLES / hertz:g} s"
            )
    if (step := options.get("step")) and duration > MOST_STEPS * step:
        raise InputError(
            f"step = {step:g} s is too short for a duration of {duration:g} s: the limit is "
            f"{MOST_STEPS:g} steps"
        )
    if grid.bandwidth and duration * grid.bandwidth > MOST_STEPS:
        raise InputError(
            f"a bandwidth of {grid.bandwidth:g} Hz is too high for a duration of {duration:g} s: "
            f"the limit of their product is {MOST_STEPS:g}"
        )


def _frequencies(events: Iterable[Any]) -> Iterator[tuple[str, float]]:
    for event in events:
        if hertz := getattr(event, "frequency", None):
            yield type(event).__name__, abs(hertz)
        yield from _frequencies(getattr(event, "consequences", ()))
