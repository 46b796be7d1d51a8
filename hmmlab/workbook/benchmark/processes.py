"""What only a new process can show: the time to a first result, peak memory, another version."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import hmmlab
from hmmlab.errors import InputError
from hmmlab.workbook.benchmark import public
from hmmlab.workbook.benchmark.figures import Figure, not_run, speedup
from hmmlab.workbook.timing import Spread

_README = """import hmmlab as hl
grid = hl.load(hl.example("valley.raw"), dyr=hl.example("valley.dyr"))
study = hl.Scenario(grid, [hl.LineFault("4-6:1", at=0.1, duration=0.08)], duration=5)
hl.simulate(study, progress=False)
"""
_EDITED = _README.replace("0.08", "0.05").replace("(grid,", "(grid.with_bandwidth(2000),")
_HOME = Path(hmmlab.__file__).parent.parent
_ENOUGH, _MOST_ROUNDS = 5.0, 9  # s of timed runs for one figure

Answers = list[dict[str, Any]]  # of `large_run.py`, by round


def first_results() -> Iterator[Figure]:
    """With a cache of its own, which starts empty."""
    with tempfile.TemporaryDirectory() as cache:
        what = "the README's study"
        yield Figure(f"{what}, with nothing compiled", _seconds(_README, cache), " s", at_most=15)
        yield Figure(f"{what}, in a new process", _seconds(_README, cache), " s", at_most=5)
        before = set(os.listdir(cache))
        _seconds(_EDITED, cache)
        added = set(os.listdir(cache)) - before
        yield Figure("compiled for another study of that grid", len(added), at_most=0)


def scaling(cases: Path | None, copies: tuple[int, int] = (10, 100)) -> Iterator[Figure]:
    """From a grid of few copies of the 39-bus grid to one of many, and on the public grids."""
    for method in ("auto", "taylor"):
        few, many = in_turns([(f"copies {count}", _HOME) for count in copies], method)
        for name, unit in (("seconds", "s"), ("megabytes", "MB")):
            what = f"{method}: {name} on {many[0]['buses']} buses over {few[0]['buses']}"
            small, large = _spread(few, name), _spread(many, name)
            note = f"{large:.3g} {unit} against {small:.3g} {unit}"
            yield Figure(what, (large / small).median, "x", at_most=12, note=note)
    for name, limit in (("wecc240", 600), ("activsg2000", 1000)):
        try:
            (found,) = in_turns([(_fault(name, cases), _HOME)], "auto", rounds=1)
            yield _peak_memory(name, found, limit)
        except InputError as error:
            yield not_run(name, error)


def beside(release: Path | None, cases: Path | None) -> Iterator[Figure]:
    """How much faster this version is than another. The targets are for release 6d9c3ac."""
    if release is None or not (release / "hmmlab" / "__init__.py").is_file():
        raise InputError("give a checkout of hmmlab with --release")
    homes, first = (_HOME, release.resolve()), []
    for home in homes:
        with tempfile.TemporaryDirectory() as cache:
            first.append(Spread((_seconds(_README, cache, home),)))
    yield speedup("the README's study, on an empty cache", first[0], first[1], 3, 5)
    for name, task, least, aim in (
        ("S4", "auto", 1.5, 2),
        ("S4", "taylor", 1.2, 2),
        ("S6", "taylor", 1.2, 2),
        ("npcc", "auto", 1.7, None),
        ("wecc", "auto", 1.7, None),
        ("activsg200", "auto", 1.7, None),
        ("activsg2000", "auto", 1.7, 3),
        ("texas-wind", "auto", 15, 25),
        ("texas-wind", "modes", 4, 10),
    ):
        try:
            study = _fault(name, cases) if name in public.FILES else f"paper {name}"
        except InputError as error:
            yield not_run(f"{name} by {task}", error)
            continue
        runs = [(study, home) for home in homes]
        if (name, task) == ("texas-wind", "auto"):
            loops = "".join(f"|{key}={value}" for key, value in public.SLOW_LOOPS.items())
            runs.append((study + loops, _HOME))
        ours, theirs, *growing = in_turns(runs, task)
        yield speedup(f"{name} by {task}", _spread(ours), _spread(theirs), least, aim)
        if name == "activsg2000":
            yield _peak_memory(name, ours, 1000)
        for found in growing:
            figure = speedup(f"{name} with a growing mode", _spread(found), _spread(theirs), 7, 12)
            told = ", ".join(f"{hertz:.3g} Hz" for hertz in found[0]["hertz"]) or "none"
            yield replace(figure, note=f"{figure.note}; reported: {told}")


def in_turns(
    runs: Sequence[tuple[str, Path]], task: str, rounds: int = _MOST_ROUNDS
) -> list[Answers]:
    """Each study of `large_run.py`, by the version in its folder. The processes take turns."""
    if sys.platform == "win32":
        raise InputError("peak memory is measured on Linux and macOS only")
    script, answers = str(Path(__file__).with_name("large_run.py")), [Answers() for _ in runs]
    with contextlib.ExitStack() as stack:
        processes: list[Any] = []
        while len(answers[0]) < rounds and sum(sum(_spread(a).rounds) for a in answers) < _ENOUGH:
            for at, (study, home) in enumerate(runs):
                if at == len(processes):  # not sooner, lest its start disturb another's run
                    processes.append(stack.enter_context(_python([script, study, task], home)))
                print(file=processes[at].stdin, flush=True)
                if not (line := processes[at].stdout.readline()):
                    raise InputError(f"the hmmlab in {home} could not run {study} by {task}")
                answers[at].append(json.loads(line))
    return answers


def _fault(name: str, cases: Path | None) -> str:
    return f"fault {'|'.join(map(str, public.files(name, cases)))}"


def _spread(answers: Answers, name: str = "seconds") -> Spread:
    return Spread(tuple(answer[name] for answer in answers))


def _peak_memory(name: str, answers: Answers, limit: float) -> Figure:
    return Figure(f"{name}: peak memory of auto", answers[0]["megabytes"], " MB", at_most=limit)


def _seconds(code: str, cache: str, home: Path = _HOME) -> float:
    """The CPU time of a whole process."""
    code = (
        f"import time, warnings; warnings.simplefilter('ignore')\n{code}print(time.process_time())"
    )
    with _python(["-c", code], home, HMMLAB_CACHE=cache) as process:
        printed = process.communicate()[0]
    if process.returncode:
        raise InputError(f"the hmmlab in {home} could not run the README's study")
    return float(printed)


def _python(arguments: list[str], home: Path, **environment: str) -> subprocess.Popen[str]:
    """Runs on the copy of the package in `home`, whatever lies in the working folder."""
    paths = [str(home), os.environ.get("PYTHONPATH", "")]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    command, variables = [sys.executable, "-P", *arguments], os.environ | environment
    pipe = subprocess.PIPE
    return subprocess.Popen(command, env=variables, stdin=pipe, stdout=pipe, text=True)
