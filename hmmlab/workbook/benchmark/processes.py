"""What only a new process can show: the time to a first result, and peak memory."""

from __future__ import annotations

import contextlib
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
from hmmlab.errors import InputError
from hmmlab.workbook.benchmark import public
from hmmlab.workbook.benchmark.figures import Figure, not_run

_FIRST_RESULT = "import hmmlab as hl; hl.simulate(hl.scenario('S1'), progress=False)"
_ANOTHER_STUDY = """import hmmlab as hl
grid = hl.load('ieee39_ibr').with_parameters('32:1', kp_i=0.8)
hl.simulate(hl.Scenario(grid, [hl.Fault(4, 0.1, 0.05)], 2.0), progress=False)
"""
_HOME = Path(hmmlab.__file__).parent.parent


def first_results() -> Iterator[Figure]:
    """With a cache of its own, which starts empty."""
    with tempfile.TemporaryDirectory() as cache:

        def seconds(code: str) -> float:
            started = time.perf_counter()
            _python(["-c", code], HMMLAB_CACHE=cache)
            return time.perf_counter() - started

        yield Figure("S1 with nothing compiled yet", seconds(_FIRST_RESULT), " s", at_most=60)
        yield Figure("S1 in a new process", seconds(_FIRST_RESULT), " s", at_most=5)
        before = set(os.listdir(cache))
        seconds(_ANOTHER_STUDY)
        added = set(os.listdir(cache)) - before
        yield Figure("compiled for another grid and parameter", len(added), at_most=0)


def scaling(cases: Path | None, copies: tuple[int, int] = (10, 100)) -> Iterator[Figure]:
    """From a grid of few copies of the 39-bus grid to one of many, and on the public grids."""
    for method in ("auto", "taylor"):
        few, many = (large_run(f"copies {count}", method) for count in copies)
        for name, unit in (("seconds", "s"), ("megabytes", "MB")):
            what = f"{method}: {name} on {many['buses']} buses over {few['buses']}"
            note = f"{many[name]:.3g} {unit} against {few[name]:.3g} {unit}"
            limit = 13 if method == "auto" else None
            yield Figure(what, many[name] / few[name], "x", at_most=limit, note=note)
    for name, limit in (("wecc240", 600), ("activsg2000", 1500)):
        what = f"{name}: peak memory of auto"
        try:
            found = large_run(f"fault {'|'.join(map(str, public.files(name, cases)))}", "auto")
            yield Figure(what, found["megabytes"], " MB", at_most=limit)
        except InputError as error:
            yield not_run(what, error)


def beside(release: Path | None, cases: Path | None) -> Iterator[Figure]:
    """This version's time over another's. Their processes take turns."""
    if release is None or not (release / "hmmlab" / "__init__.py").is_file():
        raise InputError("give a checkout of hmmlab with --release")
    runs = [
        (case, f"paper {case}", method) for case in ("S4", "S6") for method in ("taylor", "hmm")
    ]
    with contextlib.suppress(InputError):
        files = public.files("wecc240", cases)
        runs.append(("wecc240", f"fault {'|'.join(map(str, files))}", "auto"))
    for name, study, method in runs:
        rounds = [[large_run(study, method, home) for home in (_HOME, release)] for _ in range(3)]
        ours, theirs = (min(pair[side]["seconds"] for pair in rounds) for side in (0, 1))
        what, note = (
            f"{name} by {method}: time over the other's",
            f"{ours:.3g} s against {theirs:.3g} s",
        )
        yield Figure(what, ours / theirs, "x", at_most=1.0, note=note)


def large_run(study: str, method: str, home: Path = _HOME) -> dict[str, Any]:
    """`buses`, `seconds` and `megabytes` of a study of `large_run.py`, by the version in `home`."""
    if sys.platform == "win32":
        raise InputError("peak memory is measured on Linux and macOS only")
    script = Path(__file__).with_name("large_run.py")
    return json.loads(_python([str(script), study, method], home))


def _python(arguments: list[str], home: Path = _HOME, **environment: str) -> str:
    """Runs on the copy of the package in `home`, whatever lies in the working folder."""
    paths = [str(home), os.environ.get("PYTHONPATH", "")]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    command, variables = [sys.executable, "-P", *arguments], os.environ | environment
    return subprocess.run(
        command, env=variables, stdout=subprocess.PIPE, check=True, text=True
    ).stdout
