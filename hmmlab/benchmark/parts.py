"""The parts of the benchmark. Each imports what it needs when it runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

from hmmlab.benchmark import processes
from hmmlab.benchmark.figures import Figure
from hmmlab.errors import InputError


class Part(NamedTuple):
    """`measure` raises `InputError` if this machine lacks what it needs."""

    title: str
    measure: Callable[[], Iterator[Figure]]
    by_default: bool = True


def _ratios() -> Iterator[Figure]:
    from hmmlab.benchmark import ratios

    return ratios.measure()


def _heyoka(*, searching: bool) -> Iterator[Figure]:
    if find_spec("heyoka") is None:
        raise InputError("heyoka is not installed: pip install --only-binary :all: heyoka")
    from hmmlab.benchmark import heyoka_ratios

    return heyoka_ratios.search() if searching else heyoka_ratios.measure()


def _accuracy() -> Iterator[Figure]:
    from hmmlab.benchmark import accuracy

    return accuracy.measure()


def _sweep() -> Iterator[Figure]:
    from hmmlab.benchmark.sweeps import sweep_scaling

    found = sweep_scaling()
    one, two = found["wall_time"].values
    what = f"{found.attrs['cases']} cases: time on two cores over one"
    yield Figure(what, found["ratio"].item(), at_most=0.65, note=f"{two:.3g} s against {one:.3g} s")


PARTS = {
    "ratios": Part("Speed of the methods against each other", _ratios),
    "heyoka": Part(
        "Speed against heyoka, at its fastest setting of equal accuracy",
        partial(_heyoka, searching=False),
    ),
    "accuracy": Part("Errors of auto against a tight Taylor run", _accuracy),
    "scaling": Part("Time and memory on large grids", processes.scaling),
    "start": Part("Time to a first result", processes.first_results),
    "sweep": Part("A sweep on two cores", _sweep),
    "heyoka-search": Part("heyoka's settings", partial(_heyoka, searching=True), by_default=False),
}
