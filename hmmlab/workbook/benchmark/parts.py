"""The parts of the benchmark. Each imports what it needs when it runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from hmmlab.errors import InputError
from hmmlab.workbook.benchmark import processes
from hmmlab.workbook.benchmark.figures import Figure


class Request(NamedTuple):
    """What the command line adds to the parts' names."""

    cases: Path | None  # a folder that holds the public grids
    release: Path | None  # a checkout of another version
    studies: int  # how many random ones


class Part(NamedTuple):
    """`measure` raises `InputError` if this machine lacks what it needs."""

    title: str
    measure: Callable[[Request], Iterator[Figure]]
    by_default: bool = True


def _module(name: str) -> Any:
    return import_module(f"hmmlab.workbook.benchmark.{name}")


def _heyoka(request: Request, *, searching: bool) -> Iterator[Figure]:
    if find_spec("heyoka") is None:
        raise InputError("heyoka is not installed: pip install --only-binary :all: heyoka")
    ratios = _module("heyoka_ratios")
    return ratios.search() if searching else ratios.measure()


def _release(request: Request) -> Iterator[Figure]:
    yield from processes.beside(request.release, request.cases)
    yield _module("ratios").averaging()


def _sweep(request: Request) -> Iterator[Figure]:
    from hmmlab.workbook.benchmark.sweeps import sweep_scaling

    found = sweep_scaling()
    one, two = found["wall_time"].values
    what = f"{found.attrs['cases']} cases: time on two cores over one"
    yield Figure(what, found["ratio"].item(), at_most=0.65, note=f"{two:.3g} s against {one:.3g} s")


PARTS = {
    "andes": Part(
        "auto against ANDES, a phasor simulator",
        lambda asked: _module("andes_ratios").measure(asked.cases),
    ),
    "gears": Part("auto against taylor", lambda asked: _module("gears").measure(asked.cases)),
    "ratios": Part(
        "Speed of the methods against each other", lambda _: _module("ratios").measure()
    ),
    "heyoka": Part(
        "Speed against heyoka, at its fastest setting of equal accuracy",
        partial(_heyoka, searching=False),
    ),
    "accuracy": Part(
        "Errors of auto against a tight Taylor run",
        lambda asked: _module("accuracy").measure(asked.cases),
    ),
    "random": Part(
        "Random studies: a miss must come with a warning",
        lambda asked: _module("accuracy").random(asked.studies, asked.cases),
    ),
    "scaling": Part("Time and memory on large grids", lambda asked: processes.scaling(asked.cases)),
    "costs": Part(
        "What relays, limiters and distributed lines cost",
        lambda asked: _module("gears").costs(asked.cases),
    ),
    "release": Part("Speed against another version", _release),
    "start": Part("Time to a first result", lambda _: processes.first_results()),
    "boxes": Part(
        "Compiled controllers on the 39-bus grid", lambda _: _module("black_boxes").measure()
    ),
    "sweep": Part("A sweep on two cores", _sweep),
    "heyoka-search": Part("heyoka's settings", partial(_heyoka, searching=True), by_default=False),
}
