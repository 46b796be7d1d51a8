"""Sample clocks: a step starts with the samples that are due, and ends at the next."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem
from hmmlab.compile.intrinsics import call_kernel
from hmmlab.compile.jit import inlined, internal
from hmmlab.compile.structs import Struct

_EARLY = 1e-11  # s; a sample is taken this much before its time


class Clocks(Struct):
    kernels: np.ndarray  # (kernel, 3): its group, its address, and where its entries start
    entries: np.ndarray  # the kernels' table, flat
    soonest: np.ndarray  # room for their answer
    shortest: float  # period
    due: float = np.inf  # the next sample


def no_clocks() -> Clocks:
    return Clocks(np.zeros((0, 3), np.int64), np.zeros(0), np.zeros(1), np.inf)


@internal
def _update(system: CompiledSystem, clocks: Clocks, state: np.ndarray, t: float) -> None:
    clocks.soonest[0] = np.inf
    for i in range(len(clocks.kernels)):
        group, address, first = clocks.kernels[i, 0], clocks.kernels[i, 1], clocks.kernels[i, 2]
        call_kernel(
            address, system.groups[group], system.terminals, system.constants, clocks.entries,
            state, clocks.soonest, first, 0, t, 1.0,
        )  # fmt: skip
    clocks.due = clocks.soonest[0]


@inlined
def take_samples(system: CompiledSystem, clocks: Clocks, state: np.ndarray, t: float) -> bool:
    """Update the discrete states that are due at `t`. Returns whether there were any."""
    if clocks.due > t + _EARLY:
        return False
    _update(system, clocks, state, t)
    return True


@inlined
def step_limit(clocks: Clocks, stop: float) -> float:
    """The time that the next step must not pass."""
    return clocks.due if clocks.due < stop - _EARLY else stop
