"""The capacitance that gives each node a voltage of its own, in the two kinds of grid."""

from __future__ import annotations

import statistics

import numpy as np

from hmmlab.circuit.stray import stray_of
from hmmlab.grid.data import DEFAULT_BANDWIDTH, GridData
from hmmlab.grid.equipment import Branch

_LEAK = 1e-4  # of a typical branch's added capacitor: what holds a node that has nothing else


class Parasitics:
    """A grid with a bandwidth: each inductor has a capacitor across it. See docs/circuit.md."""

    def __init__(self, grid: GridData) -> None:
        # The fundamental over the bandwidth: for the grid's own equipment, and for what events add.
        self.inverse_bandwidth = self.for_events = grid.frequency / (
            grid.bandwidth or DEFAULT_BANDWIDTH
        )
        sizes = [abs(complex(b.r, b.x)) for b in grid.branches if not b.is_tie]
        sources = [g.source.reactance * grid.base_mva / g.mva for g in grid.generators]
        self.typical_impedance = float(statistics.median(sizes or sources))
        self.leak = _LEAK * self.for_events**2 / self.typical_impedance  # a susceptance
        # By bus: a shunt that the power flow lacks, a capacitor that draws no fundamental, and the
        # susceptance that the bus must keep when its lines leave.
        self.stray = np.zeros(len(grid.buses), dtype=complex)
        self.held, self.least = np.full(len(grid.buses), self.leak), np.zeros(len(grid.buses))

    def at_open_end(self, branch: Branch) -> float:
        return self.leak


class BuiltinParasitics(Parasitics):
    """A built-in grid as docs/paper.md defines it: plain inductors, and capacitors to ground."""

    def __init__(self, grid: GridData) -> None:
        super().__init__(grid)
        self.inverse_bandwidth, self.held[:] = 0.0, 0.0
        self.stray, self.least = stray_of(grid)

    def at_open_end(self, branch: Branch) -> float:
        return self.leak if branch.b else self.for_events**2 / branch.x


def parasitics_of(grid: GridData) -> Parasitics:
    return Parasitics(grid) if grid.bandwidth else BuiltinParasitics(grid)
