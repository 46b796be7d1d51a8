"""How a sweep scales from one core to two. Linux only."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import psutil
import xarray as xr

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid.builtin import builtin
from hmmlab.grid.events import Fault
from hmmlab.results.dataset import described
from hmmlab.simulation import provenance
from hmmlab.simulation.scenario import Scenario
from hmmlab.sweeps.case import Case, run_packed
from hmmlab.sweeps.cluster import local_pool
from hmmlab.sweeps.sweep import sweep


def sweep_scaling(cases: int = 100, duration: float = 5.0) -> xr.Dataset:
    """The wall time of faults on `ieee39_ibr` with `out`, by `cores`, and the `ratio` of the two.

    Client, scheduler and workers all share those cores. Starting the workers is not timed.
    """
    grid = builtin("ieee39_ibr")
    studies = []
    for number in range(checks.integer("cases", cases, at_least=1)):
        round_, position = divmod(number, len(grid.buses))
        fault = Fault(grid.buses[position].number, at=0.1, duration=0.05 + 0.01 * round_)
        studies.append(Scenario(grid, [fault], duration))
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(cores) < 2:
        raise InputError("this benchmark needs Linux and two cores")
    one, two = (_seconds(studies, cores[:count]) for count in (1, 2))
    variables = {
        "wall_time": described("cores", [one, two], "s", "wall time of the sweep"),
        "ratio": described((), two / one, "1", "time on two cores over time on one"),
    }
    attributes = {"cases": cases, "hardware": provenance.hardware()}
    return xr.Dataset(variables, {"cores": described("cores", [1, 2], "1", "cores")}, attributes)


def _seconds(studies: Sequence[Scenario], cores: Sequence[int]) -> float:
    with _confined(cores), local_pool(len(cores)) as pool, tempfile.TemporaryDirectory() as out:
        pool.client.wait_for_workers(len(cores), timeout=300)
        packed = Case(studies[0]).packed()
        warming = [
            pool.client.submit(run_packed, packed, workers=[worker], pure=False)
            for worker in pool.client.nthreads()
        ]
        pool.client.gather(warming)
        started = time.perf_counter()
        result = sweep(studies, pool.client, out, progress=False)
        seconds = time.perf_counter() - started
    for message in result.message.values[result.status.values != "ok"]:
        raise RuntimeError(f"a case of the benchmark did not finish: {message}")
    return seconds


@contextmanager
def _confined(cores: Sequence[int]) -> Iterator[None]:
    """Keeps every thread of this process, and what it starts, on these cores."""

    def confine(allowed: Sequence[int]) -> None:
        for thread in psutil.Process().threads():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, allowed)

    before = list(os.sched_getaffinity(0))
    confine(cores)
    try:
        yield
    finally:
        confine(before)
