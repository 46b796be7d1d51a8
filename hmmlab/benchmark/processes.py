"""What only a new process can show: the time to a first result, and peak memory."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hmmlab
from hmmlab.benchmark.figures import Figure
from hmmlab.errors import InputError

_FIRST_RESULT = "import hmmlab as hl; hl.simulate(hl.scenario('S1'), progress=False)"
_ANOTHER_STUDY = """import hmmlab as hl
grid = hl.load('ieee39_ibr').with_parameters('32:1', kp_i=0.8)
hl.simulate(hl.Scenario(grid, [hl.Fault(4, 0.1, 0.05)], 2.0), progress=False)
"""
_LARGE_RUN = "from hmmlab.benchmark.large_run import report; report(*{arguments!r})"
_SCALING_DURATION = 3.0  # s; S6-modulated, cut short


def first_results() -> Iterator[Figure]:
    """With a cache of its own, which starts empty."""
    with tempfile.TemporaryDirectory() as cache:

        def seconds(code: str) -> float:
            started = time.perf_counter()
            _python(code, HMMLAB_CACHE=cache)
            return time.perf_counter() - started

        yield Figure("S1 with nothing compiled yet", seconds(_FIRST_RESULT), " s", at_most=60)
        yield Figure("S1 in a new process", seconds(_FIRST_RESULT), " s", at_most=5)
        before = set(os.listdir(cache))
        seconds(_ANOTHER_STUDY)
        added = set(os.listdir(cache)) - before
        yield Figure("compiled for another grid and parameter", len(added), at_most=0)


def scaling(copies: tuple[int, int] = (10, 100)) -> Iterator[Figure]:
    """From a grid of few copies of the 39-bus grid to one of many."""
    if sys.platform == "win32":
        raise InputError("peak memory is measured on Linux and macOS only")
    for method in ("auto", "taylor"):
        few, many = (large_run(method, count, _SCALING_DURATION) for count in copies)
        yield Figure(
            f"{method}: time on {many['buses']} buses over {few['buses']}",
            many["seconds"] / few["seconds"],
            "x",
            at_most=15,
            note=f"{many['seconds']:.3g} s against {few['seconds']:.3g} s",
        )
        what = f"{method}: peak memory on {many['buses']} buses"
        yield Figure(what, many["megabytes"], " MB", at_most=2000)
        if method == "auto":
            longer = large_run(method, copies[0], 10 * _SCALING_DURATION)
            note = f"{longer['megabytes']:.0f} MB against {few['megabytes']:.0f} MB"
            growth = longer["megabytes"] - few["megabytes"]
            yield Figure("auto: more memory for ten times as long", growth, " MB", note=note)


def large_run(method: str, copies: int, duration: float) -> dict[str, Any]:
    """`buses`, `seconds` and `megabytes` of one run in a process of its own."""
    return json.loads(_python(_LARGE_RUN.format(arguments=(method, copies, duration))))


def _python(code: str, **environment: str) -> str:
    """Runs it on this very copy of the package, whatever lies in the working folder."""
    paths = [str(Path(hmmlab.__file__).parent.parent), os.environ.get("PYTHONPATH", "")]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    command, variables = [sys.executable, "-P", "-c", code], os.environ | environment
    return subprocess.run(
        command, env=variables, stdout=subprocess.PIPE, check=True, text=True
    ).stdout
