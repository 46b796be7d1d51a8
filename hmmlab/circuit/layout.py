"""Where each quantity lies in the state vector, the one array that solvers and kernels share.

It holds the devices' currents ("ports", as α β pairs), the devices' states, the circuit's α β
pairs, its zero sequence, the devices' event functions ("guards"), and their reports.
"""

from __future__ import annotations

import math

import numpy as np

from hmmlab.circuit.groups import Group
from hmmlab.compile import lanes
from hmmlab.compile.kernels import kernels, widths
from hmmlab.compile.structs import Struct, data_address

CHUNK = 16  # a state vector is processed this many entries at a time
SLICE = 4  # and the circuit's matrix this many elements

# The value of phases a, b, c from α, β, zero; and the inverse.
TO_PHASES = np.array([[1, 0, 1], [-0.5, 0.75**0.5, 1], [-0.5, -(0.75**0.5), 1]])
FROM_PHASES = TO_PHASES.T * np.array([[2 / 3], [2 / 3], [1 / 3]])


class Layout(Struct):
    """Where each part of the state vector begins, and the sizes of the kernels' other arrays."""

    states: int
    pairs: int
    buses_end: int  # the buses are the first pairs
    zeros: int
    zeros_end: int
    guards: int
    reports: int
    width: int
    constants: int
    remembered: int  # doubles of Taylor history for each order
    slopes: int  # entries of the devices' Jacobians
    highest_voltage: int  # pu; past it a run has diverged


def arrange(
    groups: list[Group], buses: int, elements: int, highest_voltage: int
) -> tuple[Layout, np.ndarray]:
    """The layout, and the table of groups that the kernels read."""
    table = np.zeros((len(groups), lanes.GROUP_COLUMNS), dtype=np.int64)
    loaded = [kernels(group.program) for group in groups]
    table[:, : lanes.BLOCKS] = [k.addresses[g.lanes] for k, g in zip(loaded, groups, strict=True)]
    table[:, [lanes.BLOCKS, lanes.LANES]] = [(group.blocks, group.lanes) for group in groups]
    programs = [group.program for group in groups]

    def place(column: int, start: int, quantities: list[int] | int) -> int:
        sizes = table[:, lanes.BLOCKS] * table[:, lanes.LANES] * quantities
        table[:, column] = start + np.cumsum(sizes) - sizes
        return start + int(sizes.sum())

    states = place(lanes.PORTS, 0, [len(p.current) for p in programs])
    pairs = place(lanes.STATES, states, [len(p.states) for p in programs])
    pairs += -pairs % widths()[-1]  # only a last group of one narrow block leaves such a gap
    zeros = _whole_chunks(pairs + 2 * (elements + -elements % SLICE))
    guards = _whole_chunks(zeros + elements)
    reports = place(lanes.GUARDS, guards, [len(p.guards) for p in programs])
    width = _whole_chunks(place(lanes.REPORTS, reports, [len(p.reports) for p in programs]))
    constants = place(lanes.CONSTANTS, 0, [len(p.constants) + len(p.switches) for p in programs])
    place(lanes.BUSES, 0, [1 + len(p.taps) for p in programs])
    remembered = place(lanes.HISTORY, 0, [found.remembered for found in loaded])
    slopes = place(lanes.SLOPES, 0, [len(p.jacobian) for p in programs])
    ends = states, pairs, pairs + 2 * buses, zeros, zeros + elements, guards, reports, width
    return Layout(*ends, constants, remembered, slopes, highest_voltage), table


def _whole_chunks(size: int) -> int:
    return -(-size // CHUNK) * CHUNK


def aligned(*shape: int, filled: bool = True) -> np.ndarray:
    """An array that starts on a cache line, `filled` with zeros."""
    size = math.prod(shape)
    spare = (np.zeros if filled else np.empty)(size + 8)
    start = -data_address(spare) % 64 // 8
    return spare[start : start + size].reshape(shape)
