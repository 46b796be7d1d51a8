"""A second run, for errors that add up or are magnified, which no single step can see.

The two are compared at the first one's snapshots, which hold everything, and at its samples of the
bus voltages, which are more frequent.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hmmlab.circuit.layout import TO_PHASES
from hmmlab.circuit.system import System
from hmmlab.results.channels import Channels
from hmmlab.simulation.driver import Driver, Trail
from hmmlab.solvers.base import SecondOpinion, Solver
from hmmlab.solvers.recorder import Recorder, new_sampler

_LEAST_PEAK = 0.01  # pu; a smaller current's error counts against this
_MOST_VALUES = 5_000_000  # of the samples that are compared


def doubt(
    opinion: SecondOpinion,
    first: Solver,
    channels: Channels,
    solver: Callable[[Recorder], Solver],
    trails: tuple[Trail, Trail],
) -> str:
    """What to warn of, if anything. `trails` are from before the first run, and from after it."""
    system, buses, (start, trail) = first.system, len(first.system.grid.buses), trails
    branches = [at for at, name in enumerate(system.circuit.names) if name.startswith("branch ")]
    elements = np.append(np.arange(buses), branches).astype(int)
    instants = _snapshot_times(trail, system, max(start.snapshots, default=0.0))
    if not len(instants):
        return ""
    samples = np.flatnonzero(first.recorder.output.times < instants[-1])
    samples = samples[:: math.ceil(3 * len(elements) * len(samples) / _MOST_VALUES) or 1]
    times = np.union1d(instants, first.recorder.output.times[samples])
    recorder = channels.recorder(times[:0])
    recorder.output = output = new_sampler(system.layout, times, system.elements[elements])
    if not Driver(solver(recorder), start).run(times[-1], lambda _: None):
        return opinion.warning.format(f"diverges by {times[output.cursor]:.3g} s")

    second = output.values.reshape(len(times), -1, 3)
    errors = np.zeros(second.shape[:2])
    states = np.array([trail.snapshots[time][len(system.device_states) :] for time in instants])
    phases, at = states.reshape(len(instants), -1, 3)[:, elements] @ TO_PHASES.T, times.searchsorted
    errors[at(instants)] = abs(phases - second[at(instants)]).max(axis=-1)
    sampled, alphas = at(first.recorder.output.times[samples]), first.recorder.output.triples[:, 0]
    for column in np.flatnonzero(np.isin(alphas, system.elements[:buses, 0])):
        bus, own = system.elements[:buses, 0].searchsorted(alphas[column]), 3 * column
        gaps = first.recorder.output.values[samples, own : own + 3] - second[sampled, bus]
        errors[sampled, bus] = abs(gaps).max(axis=-1)
    errors[:, buses:] /= np.maximum(abs(second[:, buses:]).max(axis=(0, 2)), _LEAST_PEAK)
    for part, bound, shown in (
        (slice(buses), opinion.voltage, "{:.2g} pu in the voltage"),
        (slice(buses, None), opinion.current, "{:.1%} in the current"),
    ):
        if (beyond := errors[:, part] > bound).any():
            name = system.circuit.names[elements[part][errors[:, part].max(axis=0).argmax()]]
            size, since = shown.format(errors[:, part].max()), times[beyond.any(axis=1)][0]
            return opinion.warning.format(
                f"differs from {since:.3g} s on, by up to {size} of {name}"
            )
    return ""


def _snapshot_times(trail: Trail, system: System, start: float) -> np.ndarray:
    """But for those from just before a switching."""
    blockings = (blocking.time for blocking in trail.blocked.values())
    switchings = [*system.timetable.times, *trail.opened.values(), *blockings]
    times = np.setdiff1d(list(trail.snapshots), switchings)
    return times[times > start]
