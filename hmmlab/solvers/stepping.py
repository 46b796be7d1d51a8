"""How a step ends, under every method."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, largest
from hmmlab.circuit.layout import Layout
from hmmlab.compile.jit import inlined, internal
from hmmlab.solvers.overvoltage import watch_buses
from hmmlab.solvers.polynomial import Polynomial
from hmmlab.solvers.recorder import (
    Recorder,
    count_micro_step,
    due_sampler,
    interpolate,
    next_sample,
    record,
)

# Why `advance` returns: it is at `stop`; at a step's end past `pause`; at the zero of the linear
# signal `recorder.crossed`; it has diverged; a trigger has reached 1 in the last step.
REACHED, PAUSED, AT_ZERO, DIVERGED, TRIGGERED = range(5)

SAME_INSTANT = 1e-13  # s


@internal
def has_diverged(layout: Layout, state: np.ndarray, end: int) -> bool:
    return not (
        largest(state[layout.pairs : layout.buses_end]) <= layout.highest_voltage
        and largest(state[layout.states : end]) < np.inf
    )


@inlined
def is_triggered(system: CompiledSystem, state: np.ndarray) -> bool:
    highest = 0.0
    for trigger in system.triggers:
        highest = max(highest, state[trigger])
    return highest >= 1


@internal
def step_status(system: CompiledSystem, state: np.ndarray, end: int, status: int) -> int:
    """The status of a step that has come to this state, unless the state says otherwise."""
    if has_diverged(system.layout, state, end):
        return DIVERGED
    return TRIGGERED if status == PAUSED and is_triggered(system, state) else status


@internal
def finish_step(
    system: CompiledSystem,
    recorder: Recorder,
    step: Polynomial,
    state: np.ndarray,
    reached: float,
    status: int,
    micro_step: float,
    macro_step: float,
) -> int:
    """Check a micro-step's state, take its samples, and count it. Returns its status."""
    status = step_status(system, state, step.end, status)
    if status != DIVERGED:
        while next_sample(recorder) < reached:
            sampler = due_sampler(recorder)
            interpolate(step, sampler)
            record(system, recorder, sampler, micro_step, macro_step)
        count_micro_step(recorder, reached)
        watch_buses(system.layout, recorder.watch, state, reached)
    return status
