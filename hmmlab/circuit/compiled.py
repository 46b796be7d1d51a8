"""An interval's equations as compiled code sees them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmlab.circuit.layout import Layout
from hmmlab.circuit.mass import Triangle, solve_mass
from hmmlab.circuit.packing import Entries, Packed, add_entries, multiply_pairs, multiply_zeros
from hmmlab.compile.intrinsics import call_kernel, from_bits, size_bits
from hmmlab.compile.jit import compiled, inlined, internal
from hmmlab.compile.lanes import FIELD


class CompiledSystem(NamedTuple):
    layout: Layout
    groups: np.ndarray
    terminals: np.ndarray  # for each lane, where its bus lies in the row
    constants: np.ndarray
    pairs: Packed
    zeros: Packed
    rest: Entries
    unbalanced: bool  # α β drives the zero sequence
    # The current of each waiting pole is its weights times these entries of the row.
    pole_columns: np.ndarray
    pole_weights: np.ndarray
    mass: tuple[Triangle, Triangle]
    meters: tuple[Entries, Entries]  # their weights on a row, and on its rates
    timers: np.ndarray  # where those of the inverters that still run lie in the row
    watches: np.ndarray  # and where the guards of all timers do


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
def active_end(plant: CompiledSystem, row: np.ndarray, floor: float) -> int:
    """Where the states that move end. A zero sequence that has died below `floor` is dropped."""
    zeros = row[plant.layout.zeros : plant.layout.guards]
    if plant.unbalanced or not largest(zeros) <= floor:
        return plant.layout.guards
    for i in range(len(zeros)):
        zeros[i] = 0.0
    return plant.layout.zeros


@inlined
def circuit_forces(
    plant: CompiledSystem, row: np.ndarray, out: np.ndarray, scale: float, end: int
) -> None:
    """The interval's mass times the circuit's rates."""
    multiply_pairs(plant.pairs, plant.layout.pairs, row, out, scale)
    if end > plant.layout.zeros:
        multiply_zeros(plant.zeros, plant.layout.zeros, row, out, scale)
    add_entries(plant.rest, row, out, scale)


@inlined
def circuit_rates(
    plant: CompiledSystem, row: np.ndarray, out: np.ndarray, scale: float, end: int
) -> None:
    circuit_forces(plant, row, out, scale, end)
    solve_mass(plant.mass, out, end > plant.layout.zeros)


@inlined
def run_devices(
    plant: CompiledSystem, kernel: int, row: np.ndarray, out: np.ndarray, t: float, mode: int
) -> None:
    """Run one of the kernels of `pointwise` on every device."""
    for i in range(len(plant.groups)):
        group = plant.groups[i]
        call_kernel(
            group[kernel], group, plant.terminals, plant.constants, row, row, out, 0, mode, t, 1.0
        )


@inlined
def rates(
    plant: CompiledSystem, row: np.ndarray, out: np.ndarray, t: float, mode: int, end: int
) -> None:
    """The vector field, up to `end`. It also fills the row's ports.

    With `pointwise.DECIDE` the limiters take their side, and pull their states within bounds.
    """
    run_devices(plant, FIELD, row, out, t, mode)
    circuit_rates(plant, row, out, 1.0, end)


@compiled
def field(plant: CompiledSystem, row: np.ndarray, out: np.ndarray, t: float, mode: int) -> None:
    """All of `rates`, for Python."""
    rates(plant, row, out, t, mode, plant.layout.guards)


@internal
def pole_current(plant: CompiledSystem, pole: int, row: np.ndarray) -> float:
    total = 0.0
    for i in range(len(plant.pole_columns)):
        total += plant.pole_weights[pole, i] * row[plant.pole_columns[i]]
    return total


@inlined
def must_block(plant: CompiledSystem, row: np.ndarray) -> bool:
    """Whether the timer of an inverter's protection has run out."""
    latest = 0.0
    for timer in plant.timers:
        latest = max(latest, row[timer])
    return latest >= 1


@internal
def has_diverged(layout: Layout, row: np.ndarray, end: int) -> bool:
    return not (
        largest(row[layout.pairs : layout.buses_end]) <= layout.highest_voltage
        and largest(row[layout.states : end]) < np.inf
    )
