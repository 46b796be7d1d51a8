"""`simulate`: from a study to its result."""

from __future__ import annotations

from typing import Any

import xarray as xr

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.results.selection import sample_times
from hmmlab.simulation.checkpoints import Checkpoints
from hmmlab.simulation.limits import require_feasible
from hmmlab.simulation.run import METHODS, Run, solver_class
from hmmlab.simulation.scenario import Scenario


def simulate(
    study: Scenario,
    method: str = "auto",
    sample: Any = 1e-3,
    record: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run a study from the steady state.

    `method` is "auto", "hmm", "taylor", "rk4", "rk45" or "nodal", and `options` are its own.
    `sample` is an interval or an array of times, and never changes the solution.
    `record` is a list of variables, or a dict from variable to labels (None for all).
    `progress` forces the bar on or off; by default a long run shows it in a terminal or notebook.
    Raises `SimulationError`, with the result so far, if the run diverges.
    """
    options = checked_options(study, method, options)
    run = Run(study, method, options, record, progress)
    times = sample_times(sample, study.duration, columns=run.channels.width)
    return run.result(times, Checkpoints(), study.duration)


def checked_options(study: Scenario, method: str, options: dict[str, Any]) -> dict[str, Any]:
    """All of the method's options for this study."""
    if not isinstance(study, Scenario):
        raise InputError(f'study must be a Scenario, such as hl.scenario("S1"), not {study!r}')
    kind = solver_class(method)
    for other in study.settings:
        checks.choice("method in the study's settings", other, METHODS)
    settings = study.settings.get(method, {})
    for name in (*settings, *options):
        checks.choice(f"option of {method}", name, kind.defaults)
    options = kind.checked(kind.preset(settings, study.grid, options))
    require_feasible(study, options)
    return options
