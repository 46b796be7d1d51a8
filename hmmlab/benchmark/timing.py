"""Times runs side by side."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from hmmlab.errors import AccuracyWarning, OscillationWarning
from hmmlab.studies.scenario import Scenario
from hmmlab.studies.simulate import simulate, working_time

SAMPLE = 0.02  # s, the output interval of every timed run

_MOST_ROUNDS = 7
_ENOUGH = 2.5  # s; a run that has taken this long in all is not repeated


def quiet_run(study: Scenario, sample: float = SAMPLE, **arguments: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        warnings.simplefilter("ignore", OscillationWarning)
        return simulate(study, sample=sample, progress=False, **arguments)


def side_by_side(
    runs: Mapping[str, Callable[[], object]], clock: Callable[[], float] = working_time
) -> dict[str, float]:
    """The shortest time of each, in seconds. They take turns, so that a busy spell hits them all.

    The clock stands still while code is compiled or loaded, and a short run's first round is its
    warm-up.
    """
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(_MOST_ROUNDS):
        for name, run in runs.items():
            if sum(times[name]) < _ENOUGH:
                started = clock()
                run()
                times[name].append(clock() - started)
    return {name: min(taken) for name, taken in times.items()}
