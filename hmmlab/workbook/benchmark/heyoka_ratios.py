"""`taylor` and `auto` against heyoka on S5, and the search for heyoka's fastest setting."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from hmmlab.results.compare import Errors, errors
from hmmlab.results.selection import sample_times
from hmmlab.simulation.scenario import Scenario, scenario
from hmmlab.workbook.benchmark.agreement import AUTO_BOUNDS, TIGHT
from hmmlab.workbook.benchmark.figures import Figure, shown_errors
from hmmlab.workbook.benchmark.heyoka_run import HeyokaRun, Setting
from hmmlab.workbook.benchmark.quiet import SAMPLE, quiet_run
from hmmlab.workbook.timing import side_by_side

# The quickest in `search`. A looser tolerance is slower: stability sets the step.
_CANDIDATES = Setting(3e-7), Setting(1e-7)
_SEARCHED = [
    *map(Setting, (1e-4, 1e-5, 1e-6, 3e-7, 1e-7, 1e-8, 1e-9)),  # heyoka's orders 6 to 12
    Setting(1e-7, located=True),
    Setting(1e-7, three_phase=True),
    Setting(1e-7, compact_mode=True),
    Setting(1e-7, fast_math=False),
    Setting(1e-7, slp_vectorize=True),
]
_BOUNDS = {"taylor": Errors(voltage=5e-4, current=5e-4, speed=1e-6), "auto": AUTO_BOUNDS}
_TARGETS = {"taylor": (2, 5), "auto": (12, 50)}  # the least ratio, and the one aimed at
_ERROR_SAMPLE = 1e-3  # s
_LEEWAY = 3.0  # on heyoka's error, which changes about fivefold from one order to the next


def measure(
    study: Scenario | None = None, settings: Sequence[Setting] = _CANDIDATES
) -> Iterator[Figure]:
    study = study or scenario("S5")
    reference = quiet_run(study, _ERROR_SAMPLE, **TIGHT)
    found: dict[str, Errors] = {}
    runs: dict[str, Callable[[], object]] = {}
    for method in _TARGETS:
        found[method] = errors(quiet_run(study, _ERROR_SAMPLE, method=method), reference)
        runs[method] = partial(quiet_run, study, method=method)
    for setting in settings:
        found[str(setting)], runs[str(setting)] = _prepared(study, setting, reference)
    seconds = {name: taken.median for name, taken in side_by_side(runs).items()}
    for name in runs:
        what = f"{study.name}: {name if name in _TARGETS else 'heyoka'}"
        note = (
            shown_errors(found[name])
            if name in _TARGETS
            else f"{shown_errors(found[name])}; {name}"
        )
        yield Figure(what, seconds[name], " s", note=note)

    rivals = {name: (seconds[name], found[name]) for name in map(str, settings)}
    for method, (least, aim) in _TARGETS.items():
        bounds = _BOUNDS[method]
        rival = fastest_within(rivals, bounds, _LEEWAY * _share(found[method], bounds))
        what, ratio = f"{study.name}: {method} against heyoka", seconds[rival] / seconds[method]
        yield Figure(what, ratio, "x", at_least=least, note=f"aim {aim}x; {rival}")


def search(
    study: Scenario | None = None, settings: Sequence[Setting] = _SEARCHED
) -> Iterator[Figure]:
    study = study or scenario("S5")
    reference = quiet_run(study, _ERROR_SAMPLE, **TIGHT)
    prepared = {str(setting): _prepared(study, setting, reference) for setting in settings}
    for name, seconds in side_by_side({name: run for name, (_, run) in prepared.items()}).items():
        note = f"{shown_errors(prepared[name][0])}; {name}"
        yield Figure(f"{study.name}: heyoka", seconds.median, " s", note=note)


def fastest_within(rivals: Mapping[str, tuple[float, Errors]], bounds: Errors, share: float) -> str:
    """The quickest whose errors are within that share of the bounds; else the most accurate."""
    shares = {name: _share(found, bounds) for name, (_, found) in rivals.items()}
    allowed = max(share, min(shares.values()))
    return min((name for name in rivals if shares[name] <= allowed), key=lambda x: rivals[x][0])


def _share(found: Errors, bounds: Errors) -> float:
    return float(np.divide(found, bounds).max())


def _prepared(
    study: Scenario, setting: Setting, reference: xr.Dataset
) -> tuple[Errors, Callable[[], object]]:
    run = HeyokaRun(study, setting)
    timed = partial(run.states, sample_times(SAMPLE, study.duration))
    return errors(run.result(_ERROR_SAMPLE), reference), timed
