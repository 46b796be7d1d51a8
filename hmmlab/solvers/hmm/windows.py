"""The compiled loop of `hmm`: a window of micro-steps, a macro-step, and so on."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, copy, has_diverged, run_devices
from hmmlab.circuit.layout import aligned
from hmmlab.compile.jit import compiled, inlined, internal
from hmmlab.compile.lanes import FIELD
from hmmlab.compile.pointwise import DECIDE
from hmmlab.solvers.hmm.averaging import Kernel, StepControl, macro_state, macro_steps
from hmmlab.solvers.hmm.park import Park, compress, reconstruct, with_slow_rates
from hmmlab.solvers.recorder import (
    BLOCKING,
    DIVERGED,
    PAUSED,
    REACHED,
    SAME_INSTANT,
    TIME,
    Recorder,
    count_macro_step,
    next_sample,
    record,
)
from hmmlab.solvers.series import ANSWERED, ASKED, Series, micro_step, state_at

# Entries of `Windows.memory`: the window's start and its next node, the last macro-step and the
# one proposed, and by how much and when a macro-step last missed the bus voltages most.
_START, _NODE, _TAKEN, _PROPOSED, MISS, MISS_TIME = range(6)


class Windows(NamedTuple):
    """The settings of the macro-process, and the macro-states that it works on."""

    kernel: Kernel
    control: StepControl
    fixed: float  # the micro-step; 0 for defect control
    memory: np.ndarray
    first: np.ndarray  # u at the window's start
    latest: np.ndarray  # u at its latest node
    averaged: np.ndarray  # K' * u, summed up to that node
    force: np.ndarray
    end_force: np.ndarray
    between: np.ndarray  # u within the macro-step
    rates: np.ndarray  # of the devices, laid out like a row


def new_windows(
    park: Park, kernel: Kernel, control: StepControl, fixed: float, start: float
) -> Windows:
    memory = np.array([start, 0, np.nan, control.first, 0, np.nan])
    arrays = [*(aligned(park.size) for _ in range(6)), aligned(park.layout.width)]
    return Windows(kernel, control, fixed, memory, *arrays)


@compiled
def alternate(
    plant: CompiledSystem,
    series: Series,
    recorder: Recorder,
    park: Park,
    windows: Windows,
    row: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    """`Solver.advance` between events. A whole window comes last, so that `stop` is resolved."""
    memory, tally, offsets = windows.memory, recorder.tally, windows.kernel.offsets
    while True:
        _visit_nodes(plant, series, recorder, park, windows, row)
        whole = memory[_NODE] == len(offsets)
        if whole and memory[_TAKEN] > 0:
            _note_miss(park, windows)
        if tally[TIME] >= stop:
            return REACHED
        if whole:
            if not _leap(plant, recorder, park, windows, row, stop - offsets[-1]):
                return DIVERGED
            memory[_START], memory[_NODE] = tally[TIME], 0
            continue
        end = memory[_START] + offsets[-1]
        end = stop if end > stop - SAME_INSTANT else end
        status = micro_step(plant, series, recorder, row, end, windows.fixed, memory[_TAKEN])
        if status in (DIVERGED, BLOCKING):
            return status
        if pause <= tally[TIME] < stop:
            return PAUSED


@inlined
def _visit_nodes(
    plant: CompiledSystem,
    series: Series,
    recorder: Recorder,
    park: Park,
    windows: Windows,
    row: np.ndarray,
) -> None:
    """Add the kernel's nodes that the last micro-step has passed to K' * u."""
    memory, kernel, now = windows.memory, windows.kernel, recorder.tally[TIME]
    u, averaged = windows.latest, windows.averaged
    for node in range(int(memory[_NODE]), len(kernel.offsets)):
        t = memory[_START] + kernel.offsets[node]
        if t > now + SAME_INSTANT:
            series.memory[ASKED] = t
            return
        if t > now - SAME_INSTANT:
            compress(park, now, row, u)
        elif t == series.memory[ANSWERED]:
            compress(park, t, series.answer, u)
        else:
            state_at(plant, series, t, recorder.row)
            compress(park, t, recorder.row, u)
        if node == 0:
            copy(u, windows.first)
            for i in range(len(u)):
                averaged[i] = 0.0
        # From the first value, so that a state which stands still gets no force from rounding.
        weight, first = kernel.slope[node], windows.first
        for i in range(len(u)):
            averaged[i] += weight * (u[i] - first[i])
        memory[_NODE] = node + 1


@internal
def _leap(
    plant: CompiledSystem,
    recorder: Recorder,
    park: Park,
    windows: Windows,
    row: np.ndarray,
    limit: float,
) -> bool:
    """The macro-step from a window's end, to `limit` at most. Returns False if it diverged."""
    layout, memory, now = plant.layout, windows.memory, recorder.tally[TIME]
    _estimate_force(plant, park, windows, row, now, windows.force)
    moving = slice(layout.states, layout.guards)  # a frame's own angle may run on unchecked
    step, memory[_PROPOSED] = macro_steps(
        windows.control, memory[_PROPOSED], windows.latest[moving], windows.force[moving]
    )
    reached = min(now + step, limit)
    if not reached > now + SAME_INSTANT:
        return True
    step = memory[_TAKEN] = reached - now

    copy(windows.force, windows.end_force)
    _rebuild(park, windows, now, reached, row)  # Euler's prediction
    _estimate_force(plant, park, windows, row, reached, windows.end_force)
    _rebuild(park, windows, now, reached, row)  # Heun's correction
    if has_diverged(layout, row, layout.guards):
        return False
    while next_sample(recorder) < reached:
        t = next_sample(recorder)
        _rebuild(park, windows, now, t, recorder.row)
        run_devices(plant, FIELD, recorder.row, windows.rates, t, DECIDE)  # applies the limits
        record(plant, recorder, np.nan, step)
    count_macro_step(recorder.tally, reached)
    return True


@internal
def _estimate_force(
    plant: CompiledSystem,
    park: Park,
    windows: Windows,
    row: np.ndarray,
    t: float,
    force: np.ndarray,
) -> None:
    run_devices(plant, FIELD, row, windows.rates, t, DECIDE)
    with_slow_rates(park, windows.averaged, windows.rates, force)


@internal
def _rebuild(park: Park, windows: Windows, start: float, t: float, row: np.ndarray) -> None:
    """The micro-state at a time within the macro-step that began at `start`."""
    step, u = windows.memory[_TAKEN], windows.between
    macro_state(windows.latest, windows.force, windows.end_force, step, t - start, u)
    reconstruct(park, t, u, row)


@internal
def _note_miss(park: Park, windows: Windows) -> None:
    """How far the window's first bus voltages lie from the course that it then settled on."""
    memory, window = windows.memory, windows.kernel.offsets[-1]
    first, last, averaged = windows.first, windows.latest, windows.averaged
    for d in range(park.layout.pairs, park.layout.buses_end, 2):
        along = last[d] - window * averaged[d] - first[d]
        across = last[d + 1] - window * averaged[d + 1] - first[d + 1]
        miss = math.sqrt(along * along + across * across)
        if miss > memory[MISS]:
            memory[MISS], memory[MISS_TIME] = miss, memory[_START]
