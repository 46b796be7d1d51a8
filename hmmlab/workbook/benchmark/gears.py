"""`auto` against full EMT by `taylor`, and what limiters and distributed lines cost."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from hmmlab.errors import InputError
from hmmlab.grid.builtin import builtin
from hmmlab.grid.events import Fault, LoadStep
from hmmlab.grid.relays.relay import Relay
from hmmlab.simulation.scenario import Scenario, scenario
from hmmlab.workbook.benchmark import public
from hmmlab.workbook.benchmark.figures import Figure, not_run, speedup
from hmmlab.workbook.benchmark.large_run import standard_fault, with_converters
from hmmlab.workbook.benchmark.quiet import quiet_run
from hmmlab.workbook.lockstep import Simulation
from hmmlab.workbook.timing import Spread, in_lockstep, side_by_side

_SWINGING = 0.4, 1.4  # s


def lasting_unbalance() -> Scenario:
    fault = Fault(21, 0.1, 10.0, resistance=0.1, phases="a")
    return Scenario(builtin("ieee39_ibr"), [fault], 10.1, "a lasting unbalance")


def measure(cases: Path | None) -> Iterator[Figure]:
    yield _against_taylor(scenario("S4"), 10, 15)
    yield _against_taylor(scenario("S5"), 10, 15)
    yield _against_taylor(scenario("S6"), 3, 6)
    yield _against_taylor(lasting_unbalance(), 2, 4)
    try:
        yield _against_taylor(standard_fault(public.grid("activsg2000", cases)), 12, None, 1)
    except InputError as error:
        yield not_run("activsg2000", error)


def costs(cases: Path | None) -> Iterator[Figure]:
    for measured in (_idle_relays, _limit_cycle, _distributed_lines):
        try:
            yield measured(cases)
        except InputError as error:
            yield not_run(measured.__name__.replace("_", " ").strip(), error)


def _idle_relays(cases: Path | None) -> Figure:
    """Fifty, of all four kinds, with limits that the fault does not pass for long enough."""
    study = standard_fault(builtin("ieee39"))
    buses, branches = [b.number for b in study.grid.buses], [b.label for b in study.grid.branches]
    relays = [Relay("frequency", bus, 57, None, 0.2, [LoadStep(4, 0, -10)]) for bus in buses[:13]]
    relays += [Relay("voltage", bus, below=0.8, delay=1.0) for bus in buses[13:26]]
    relays += [Relay("current", branch, above=30, delay=1.0) for branch in branches[:12]]
    relays += [Relay("impedance", branch, below=0.01, delay=1.0) for branch in branches[12:24]]
    studies = {"plain": study, "watched": replace(study, events=[*study.events, *relays])}
    runs = {name: partial(quiet_run, own) for name, own in studies.items()}
    return _cost(
        "ieee39 with 50 idle relays, over none", side_by_side(runs, least=15, most=25), 1.25
    )


def _limit_cycle(cases: Path | None) -> Figure:
    """A second under `taylor` in which texas-wind's plants swing between their limits."""
    steady = public.grid("texas-wind", cases)
    unstable = with_converters(steady, **public.SLOW_LOOPS, kp_pll=200, ki_pll=15000)
    largest = max(steady.loads, key=lambda load: load.demand(1.0).real)
    studies = {
        "steady": Scenario(steady, [], _SWINGING[1]),
        "swinging": Scenario(unstable, [LoadStep(largest.bus, 0.01, mw=50)], _SWINGING[1]),
    }
    runs = {
        name: Simulation(partial(quiet_run, study, method="taylor"), study.duration, study.duration)
        for name, study in studies.items()
    }
    (seconds,) = in_lockstep(runs, _SWINGING[:1], least=1, most=1)
    return _cost("taylor in a limit cycle, over steady state", seconds, 3)


def _distributed_lines(cases: Path | None) -> Figure:
    grid = public.grid("wecc240", cases)
    grids = {"lumped": grid, "distributed": grid.with_distributed_lines()}
    runs = {name: partial(quiet_run, standard_fault(own)) for name, own in grids.items()}
    return _cost("wecc240 with distributed lines, over lumped", side_by_side(runs), 4)


def _cost(what: str, seconds: Mapping[str, Spread], most: float) -> Figure:
    plain, dear = seconds.values()
    note = f"{dear:.3g} s against {plain:.3g} s"
    return Figure(what, (dear / plain).median, "x", at_most=most, note=note)


def _against_taylor(study: Scenario, least: float, aim: float | None, rounds: int = 3) -> Figure:
    runs = {method: partial(quiet_run, study, method=method) for method in ("auto", "taylor")}
    seconds = side_by_side(runs, least=rounds)
    return speedup(study.name, seconds["auto"], seconds["taylor"], least, aim)
