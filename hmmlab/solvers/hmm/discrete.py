"""Macro-steps across sampled controllers, by their states alone.

A controller that samples many times within a window joins the kernel average, and a macro-step
passes over its samples. Any other is stepped from sample to sample.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hmmlab.compile.jit import internal
from hmmlab.compile.structs import Struct
from hmmlab.compile.updates import DUE, EARLY, ENTRY, PERIOD
from hmmlab.solvers.clocks import Clocks
from hmmlab.solvers.controllers import Controllers
from hmmlab.solvers.hmm.averaging import Kernel

_FEWEST_SAMPLES = 20  # in a window


class Drift(Struct):
    """The kernel's estimate of how fast the controllers' states move."""

    heights: np.ndarray  # of the kernel, at its nodes
    window: float
    averaged: np.ndarray  # clocks, by where their entries start
    stepped: np.ndarray
    moving: np.ndarray  # discrete states in the state vector
    still: np.ndarray
    # The real states outside the state vector; for each, its clock and whether it wraps.
    values: np.ndarray
    owners: np.ndarray
    wraps: np.ndarray
    last: np.ndarray  # (2, value): the value, and its clock's next sample
    sums: np.ndarray  # of their changes, weighted by the kernel


def drift_of(controllers: Controllers, kernel: Kernel) -> tuple[Drift, list[str]]:
    """With what keeps a macro-step from passing over a fast controller's samples."""
    window, reasons = kernel.offsets[-1], []
    fast = {c.entry for c in controllers.all if c.period * _FEWEST_SAMPLES <= window}
    owners, wraps = [], []
    for clock, box in controllers.boxes:
        count = len(box.real_states)
        owners += [clock.entry * ENTRY] * count
        wraps += [i in box.box.angles for i in range(count)]
        if clock.entry in fast:
            reason = box.hidden_state() if count else "it does not show its states as doubles"
            if reason:
                fast.remove(clock.entry)
                reasons.append(f"hmm takes no macro-step across {box.name}: {reason}")
    # A box computes its outputs anew at the sample on which a macro-step lands.
    moving = [i for c in controllers.all if c.entry in fast and not c.update.box for i in c.states]
    still = {i for clock in controllers.all for i in clock.states} - set(moving)
    stepped = {clock.entry for clock in controllers.all} - fast
    parts = [ENTRY * x for x in fast], [ENTRY * x for x in stepped], moving, still
    arrays: list[Any] = [np.array(sorted(part), np.int64) for part in parts]
    values, clocks = controllers.real_states, np.array(owners, np.int64)
    last = np.array([values, controllers.clocks.entries[clocks + DUE]])
    arrays += values, clocks, np.array(wraps, bool), last, np.zeros_like(last)
    return Drift(kernel.mean, window, *arrays), reasons


@internal
def add_samples(drift: Drift, clocks: Clocks, elapsed: float) -> None:
    """After a micro-step that began this long after its window."""
    if not len(drift.values):
        return
    place = min(elapsed / drift.window, 1 - 1e-12) * (len(drift.heights) - 1)
    node, share = int(place), place % 1
    weight = (1 - share) * drift.heights[node] + share * drift.heights[node + 1]
    for i in range(len(drift.values)):
        change, due = drift.values[i] - drift.last[0, i], clocks.entries[drift.owners[i] + DUE]
        if drift.wraps[i]:
            change -= 2 * math.pi * math.floor(change / (2 * math.pi) + 0.5)
        drift.sums[0, i] += weight * change
        drift.sums[1, i] += weight * (due - drift.last[1, i])
        drift.last[0, i], drift.last[1, i] = drift.values[i], due


@internal
def with_discrete_rates(drift: Drift, averaged: np.ndarray, force: np.ndarray) -> None:
    for i in drift.moving:
        force[i] = averaged[i]
    for i in drift.still:
        force[i] = 0.0


@internal
def landing(drift: Drift, clocks: Clocks, wanted: float) -> float:
    """Where a macro-step ends: on a sample, and not past one that must be taken."""
    period = 0.0
    for entry in drift.averaged:
        period = max(period, clocks.entries[entry + PERIOD])
    reached = math.floor((wanted + EARLY) / period) * period if period else wanted
    for entry in drift.stepped:
        reached = min(reached, clocks.entries[entry + DUE])
    return reached


@internal
def carry(drift: Drift, clocks: Clocks, reached: float) -> None:
    """Move the controllers on to `reached`, and begin the next window's sums."""
    for entry in drift.averaged:
        period = clocks.entries[entry + PERIOD]
        last_passed = math.floor((reached + EARLY) / period) * period
        clocks.entries[entry + DUE] = max(clocks.entries[entry + DUE], last_passed)
    for i in range(len(drift.values)):
        due = clocks.entries[drift.owners[i] + DUE]
        if due > drift.last[1, i] and drift.sums[1, i] > 0:
            change = drift.sums[0, i] / drift.sums[1, i] * (due - drift.last[1, i])
            if drift.wraps[i]:  # by less than a turn, which the controller's own wrapping takes
                change %= 2 * math.pi
            drift.values[i] += change
        drift.last[0, i], drift.last[1, i] = drift.values[i], due
        drift.sums[0, i] = drift.sums[1, i] = 0.0
