"""The compiled loop of `hmm`: a window of micro-steps, a macro-step, and so on."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, copy, run_devices
from hmmlab.circuit.layout import aligned
from hmmlab.compile.jit import compiled, inlined, internal
from hmmlab.compile.lanes import FIELD
from hmmlab.compile.pointwise import DECIDE
from hmmlab.compile.structs import Struct
from hmmlab.solvers.hmm.averaging import Kernel, StepControl, macro_state, macro_steps
from hmmlab.solvers.hmm.discrete import Drift, add_samples, carry, landing, with_discrete_rates
from hmmlab.solvers.hmm.park import Park, compress, reconstruct, with_slow_rates
from hmmlab.solvers.polynomial import state_at
from hmmlab.solvers.recorder import Recorder, count_macro_step, due_sampler, next_sample, record
from hmmlab.solvers.series import Series, micro_step
from hmmlab.solvers.stepping import DIVERGED, PAUSED, REACHED, SAME_INSTANT, TRIGGERED, has_diverged


class Windows(Struct):
    """The settings of the macro-process, and the macro-states that it works on."""

    offsets: np.ndarray  # the kernel's
    slope: np.ndarray
    control: StepControl
    fixed: float  # the micro-step; 0 for defect control
    first: np.ndarray  # u at the window's start
    latest: np.ndarray  # u at its latest node
    averaged: np.ndarray  # K' * u, summed up to that node
    force: np.ndarray
    end_force: np.ndarray
    between: np.ndarray  # u within the macro-step
    rates: np.ndarray  # of the devices, laid out like the state vector
    at_node: np.ndarray  # room for the state at a node
    drift: Drift
    start: float = 0.0  # of the window
    node: int = 0  # its next one
    taken: float = np.nan  # the last macro-step
    proposed: float = 0.0
    miss: float = 0.0  # the most by which a macro-step has missed a bus voltage
    miss_time: float = np.nan


def new_windows(
    park: Park, kernel: Kernel, control: StepControl, fixed: float, start: float, drift: Drift
) -> Windows:
    arrays: list[Any] = [aligned(park.size) for _ in range(6)]
    arrays += [*aligned(2, park.layout.width), drift]
    windows = Windows(kernel.offsets, kernel.slope, control, fixed, *arrays)
    windows.start, windows.proposed = start, control.first
    return windows


@compiled
def alternate(
    system: CompiledSystem,
    series: Series,
    recorder: Recorder,
    park: Park,
    windows: Windows,
    state: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    """`Solver.advance` between events. A whole window comes last, so that `stop` is resolved."""
    offsets = windows.offsets
    while True:
        _visit_nodes(system, series, recorder, park, windows, state)
        whole = windows.node == len(offsets)
        if whole and windows.taken > 0:
            _note_miss(park, windows)
        if recorder.time >= stop:
            return REACHED
        if whole:
            if not _leap(system, recorder, park, windows, state, stop - offsets[-1]):
                return DIVERGED
            windows.start, windows.node = recorder.time, 0
            continue
        end = windows.start + offsets[-1]
        end = stop if end > stop - SAME_INSTANT else end
        elapsed = recorder.time - windows.start
        status = micro_step(system, series, recorder, state, end, windows.fixed, windows.taken)
        add_samples(windows.drift, recorder.clocks, elapsed)
        if status in (DIVERGED, TRIGGERED):
            return status
        if pause <= recorder.time < stop:
            return PAUSED


@inlined
def _visit_nodes(
    system: CompiledSystem,
    series: Series,
    recorder: Recorder,
    park: Park,
    windows: Windows,
    state: np.ndarray,
) -> None:
    """Add the kernel's nodes that the last micro-step has passed to K' * u."""
    now = recorder.time
    u, averaged = windows.latest, windows.averaged
    for node in range(windows.node, len(windows.offsets)):
        t = windows.start + windows.offsets[node]
        if t > now + SAME_INSTANT:
            series.asked = t
            return
        if t > now - SAME_INSTANT:
            compress(park, now, state, u)
        elif t == series.answered:
            compress(park, t, series.answer, u)
        else:
            state_at(series.step, t, 0, system.layout.guards, windows.at_node)
            compress(park, t, windows.at_node, u)
        if node == 0:
            copy(u, windows.first)
            for i in range(len(u)):
                averaged[i] = 0.0
        # From the first value, so that a state which stands still gets no force from rounding.
        weight, first = windows.slope[node], windows.first
        for i in range(len(u)):
            averaged[i] += weight * (u[i] - first[i])
        windows.node = node + 1


@internal
def _leap(
    system: CompiledSystem,
    recorder: Recorder,
    park: Park,
    windows: Windows,
    state: np.ndarray,
    limit: float,
) -> bool:
    """The macro-step from a window's end, to `limit` at most. Returns False if it diverged."""
    layout, now = system.layout, recorder.time
    _estimate_force(system, park, windows, state, now, windows.force)
    moving = slice(layout.states, layout.guards)  # a frame's own angle may run on unchecked
    step, windows.proposed = macro_steps(
        windows.control, windows.proposed, windows.latest[moving], windows.force[moving]
    )
    reached = landing(windows.drift, recorder.clocks, min(now + step, limit))
    carry(windows.drift, recorder.clocks, reached)
    if not reached > now + SAME_INSTANT:
        return True
    step = windows.taken = reached - now

    copy(windows.force, windows.end_force)
    _rebuild(park, windows, now, reached, state)  # Euler's prediction
    _estimate_force(system, park, windows, state, reached, windows.end_force)
    _rebuild(park, windows, now, reached, state)  # Heun's correction
    if has_diverged(layout, state, layout.guards):
        return False
    while next_sample(recorder) < reached:
        t, sampler = next_sample(recorder), due_sampler(recorder)
        _rebuild(park, windows, now, t, sampler.state)
        if sampler.whole:  # this applies the limits
            run_devices(system, FIELD, sampler.state, windows.rates, t, DECIDE)
        record(system, recorder, sampler, np.nan, step)
    count_macro_step(recorder, reached)
    return True


@internal
def _estimate_force(
    system: CompiledSystem,
    park: Park,
    windows: Windows,
    state: np.ndarray,
    t: float,
    force: np.ndarray,
) -> None:
    run_devices(system, FIELD, state, windows.rates, t, DECIDE)
    with_slow_rates(park, windows.averaged, windows.rates, force)
    with_discrete_rates(windows.drift, windows.averaged, force)


@internal
def _rebuild(park: Park, windows: Windows, start: float, t: float, state: np.ndarray) -> None:
    """The micro-state at a time within the macro-step that began at `start`."""
    step, u = windows.taken, windows.between
    macro_state(windows.latest, windows.force, windows.end_force, step, t - start, u)
    reconstruct(park, t, u, state)


@internal
def _note_miss(park: Park, windows: Windows) -> None:
    """How far the window's first bus voltages lie from the course that it then settled on."""
    window = windows.offsets[-1]
    first, last, averaged = windows.first, windows.latest, windows.averaged
    for d in range(park.layout.pairs, park.layout.buses_end, 2):
        along = last[d] - window * averaged[d] - first[d]
        across = last[d + 1] - window * averaged[d + 1] - first[d + 1]
        miss = math.sqrt(along * along + across * across)
        if miss > windows.miss:
            windows.miss, windows.miss_time = miss, windows.start
