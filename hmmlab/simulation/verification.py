"""The verification run: a second run, for errors that add up or are magnified.

No single step can see those. The two runs are compared at the first one's snapshots, which hold
everything, and at its samples of the bus voltages, which are more frequent.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any

import numpy as np

from hmmlab.circuit.layout import TO_PHASES
from hmmlab.results.channels import Channels
from hmmlab.simulation.driver import Driver
from hmmlab.simulation.relays import Relays
from hmmlab.solvers.auto import Auto
from hmmlab.solvers.auto.tuning import IMPLICIT_COST
from hmmlab.solvers.base import Verification
from hmmlab.solvers.recorder import new_sampler

Progress = Callable[[float], None]

_LEAST_PEAK = 0.01  # pu; a smaller current's error counts against this
_MOST_VALUES = 5_000_000  # of the samples that are compared
# Work is counted in micro-steps times the state vector's length, so that it does not depend on the
# machine. This much, about a second's, is always allowed.
_FREE_WORK = 3e7
_PAST = 1e-9  # s; a run takes the samples before its end


class _OutOfWorkError(Exception):
    pass


def verify(
    check: Verification,
    first: Driver,
    channels: Channels,
    relays: Relays,
    start: float,
    bar: Callable[[float], AbstractContextManager[Progress]],
) -> str:
    """What to warn of, if anything. `first` ran from `start`; `bar` shows a run up to a time."""
    system, log = first.system, first.checkpoints
    blockings = (blocking.time for blocking in log.blocked.values())
    # A snapshot at a switching is from before it.
    instants = np.setdiff1d(
        [*log.snapshots], [*system.schedule.times, *log.opened.values(), *blockings]
    )
    instants = instants[instants > start]
    if not len(instants):
        return ""
    branches = [at for at, name in enumerate(system.circuit.names) if name.startswith("branch ")]
    elements = np.append(np.arange(len(system.grid.buses)), branches).astype(int)
    samples = np.flatnonzero(first.recorder.output.times < instants[-1])
    samples = samples[:: math.ceil(3 * len(elements) * len(samples) / _MOST_VALUES) or 1]
    times = np.union1d(instants, first.recorder.output.times[samples])
    recorder = channels.recorder(times[:0])
    recorder.output = new_sampler(system.layout, times, system.elements[elements])
    # The paper's method is too coarse to hold a relay to its sample.
    acted = isinstance(first.solver, Auto) and relays.last_action > -math.inf
    watching = relays.for_another_run() if acted else None
    second = Driver(Auto(system, recorder, {"tol": check.tol}), log.until(start), None, watching)
    budget = max(check.share * _steps(first.recorder.variables()), _FREE_WORK / system.layout.width)
    with bar(times[-1]) as show:
        reached = _run(second, times[-1] + _PAST, budget, show)
    second.solver.controllers.close()
    if math.isnan(reached):
        return check.warning.format(f"diverges by {second.time:.3g} s")
    if watching and (difference := relays.disagreement(watching, reached)):
        return check.warning.format(difference)
    samples = samples[first.recorder.output.times[samples] < reached]
    compared = instants[instants < reached]
    if difference := _difference(check, first, second, elements, compared, samples):
        if not isinstance(first.solver, Auto) and second.solver.verification(
            log.snapshots, -math.inf
        ):
            return (
                f"this study magnifies small errors: a run of auto {difference}, and either run "
                'may be the one that is off. Compare with method="taylor".'
            )
        return check.warning.format(difference)
    # Past the last doubt the runs may still drift apart, in proportion to the time.
    drifting = check._replace(voltage=check.voltage * (reached - start) / (times[-1] - start))
    if reached < times[-1] and (
        reached < check.until or _difference(drifting, first, second, elements, compared, samples)
    ):
        return (
            f"this run's errors may add up or be magnified, and are verified up to {reached:.3g} s "
            f"only, to save time. To verify the rest, compare with auto at tol={check.tol:.2g}."
        )
    return ""


def _steps(counts: Mapping[str, Any]) -> float:
    return counts["micro_steps"] + IMPLICIT_COST * counts["macro_steps"]


def _run(driver: Driver, end: float, budget: float, show: Progress) -> float:
    """The time that it reaches within so many steps; NaN if it diverges."""

    def progress(time: float) -> None:
        show(time)
        if _steps(driver.counts[driver.checkpoints.time]) > budget:
            raise _OutOfWorkError

    with suppress(_OutOfWorkError):  # at a snapshot, whose time does not depend on the machine
        return end if driver.run(end, progress, (end - driver.time) / 3) else math.nan
    return driver.checkpoints.time


def _difference(
    check: Verification,
    first: Driver,
    second: Driver,
    elements: np.ndarray,
    instants: np.ndarray,
    samples: np.ndarray,
) -> str:
    """Where, from when and by how much the runs differ, if that is more than `check` allows."""
    system, output, taken = first.system, first.recorder.output, second.recorder.output.cursor
    buses, times = len(system.grid.buses), second.recorder.output.times[:taken]
    waves = second.recorder.output.values[:taken].reshape(taken, len(elements), 3)
    errors = np.zeros(waves.shape[:2])
    for at, time in zip(times.searchsorted(instants), instants, strict=True):
        state = first.checkpoints.snapshots[time][len(system.device_states) :]
        errors[at] = abs(state.reshape(-1, 3)[elements] @ TO_PHASES.T - waves[at]).max(axis=-1)
    sampled, alphas = times.searchsorted(output.times[samples]), output.triples[:, 0]
    for column in np.flatnonzero(np.isin(alphas, system.elements[:buses, 0])):
        bus = system.elements[:buses, 0].searchsorted(alphas[column])
        gaps = output.values[samples, 3 * column : 3 * column + 3] - waves[sampled, bus]
        errors[sampled, bus] = abs(gaps).max(axis=-1)
    errors[:, buses:] /= abs(waves[:, buses:]).max(axis=(0, 2), initial=_LEAST_PEAK)
    for part, bound, shown in (
        (slice(buses), check.voltage, "{:.2g} pu in the voltage"),
        (slice(buses, None), check.current, "{:.1%} in the current"),
    ):
        if (beyond := errors[:, part] > bound).any():
            name = system.circuit.names[elements[part][errors[:, part].max(axis=0).argmax()]]
            size, since = shown.format(errors[:, part].max()), times[beyond.any(axis=1)][0]
            return f"differs from {since:.3g} s on, by up to {size} of {name}"
    return ""
