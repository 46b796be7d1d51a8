"""A switching interval's equations as compiled code sees them."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.layout import Layout
from hmmlab.circuit.mass import Triangle, solve_mass
from hmmlab.circuit.packing import Entries, Packed, add_entries, multiply_pairs, multiply_zeros
from hmmlab.compile.intrinsics import call_kernel, from_bits, size_bits
from hmmlab.compile.jit import compiled, inlined, internal
from hmmlab.compile.lanes import FIELD
from hmmlab.compile.structs import Struct


class CompiledSystem(Struct):
    layout: Layout
    groups: np.ndarray
    terminals: np.ndarray  # for each lane, where its bus lies in the state vector
    constants: np.ndarray
    pairs: Packed
    zeros: Packed
    rest: Entries
    unbalanced: bool  # α β drives the zero sequence
    # A solver stops where one of these linear signals is zero: its weights times these entries.
    crossing_columns: np.ndarray
    crossing_weights: np.ndarray  # (signal, entry)
    mass: tuple[Triangle, Triangle]
    triggers: np.ndarray  # a solver stops after the step in which one of these states reaches 1
    trigger_guards: np.ndarray  # event functions whose roots are never stepped over


@internal
def largest(values: np.ndarray) -> float:
    """The largest size; NaN if there is one."""
    bits = 0
    for i in range(len(values)):
        bits = max(bits, size_bits(values[i]))
    return from_bits(bits)


@internal
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def active_end(system: CompiledSystem, state: np.ndarray, floor: float) -> int:
    """Where the states that move end. A zero sequence that has died below `floor` is dropped."""
    zeros = state[system.layout.zeros : system.layout.guards]
    if system.unbalanced or not largest(zeros) <= floor:
        return system.layout.guards
    for i in range(len(zeros)):
        zeros[i] = 0.0
    return system.layout.zeros


@inlined
def circuit_forces(
    system: CompiledSystem, state: np.ndarray, out: np.ndarray, scale: float, end: int
) -> None:
    """The interval's mass times the circuit's rates."""
    multiply_pairs(system.pairs, system.layout.pairs, state, out, scale)
    if end > system.layout.zeros:
        multiply_zeros(system.zeros, system.layout.zeros, state, out, scale)
    add_entries(system.rest, state, out, scale)


@inlined
def circuit_rates(
    system: CompiledSystem, state: np.ndarray, out: np.ndarray, scale: float, end: int
) -> None:
    circuit_forces(system, state, out, scale, end)
    solve_mass(system.mass, out, end > system.layout.zeros)


@inlined
def group_end(system: CompiledSystem, group: int, column: int, last: int) -> int:
    """Where a group's part of the state vector ends, if that of the last one ends at `last`."""
    return system.groups[group + 1, column] if group + 1 < len(system.groups) else last


@inlined
def run_devices(
    system: CompiledSystem, kernel: int, state: np.ndarray, out: np.ndarray, t: float, mode: int
) -> None:
    """Run one of the kernels of `pointwise` on every device."""
    for i in range(len(system.groups)):
        group = system.groups[i]
        call_kernel(
            group[kernel],
            group,
            system.terminals,
            system.constants,
            state,
            state,
            out,
            0,
            mode,
            t,
            1.0,
        )


@inlined
def rates(
    system: CompiledSystem, state: np.ndarray, out: np.ndarray, t: float, mode: int, end: int
) -> None:
    """The vector field, up to `end`. It also fills the state vector's ports.

    With `pointwise.DECIDE` the limiters take their side, and pull their states within bounds.
    """
    run_devices(system, FIELD, state, out, t, mode)
    circuit_rates(system, state, out, 1.0, end)


@compiled
def field(system: CompiledSystem, state: np.ndarray, out: np.ndarray, t: float, mode: int) -> None:
    """All of `rates`, for Python."""
    rates(system, state, out, t, mode, system.layout.guards)
