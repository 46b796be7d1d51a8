"""The stray capacitance of a built-in grid, as docs/paper.md defines it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmlab.grid.data import GridData

_RESONANCE = 2000.0  # Hz
_LOSS = 0.2  # G over B


class Stray(NamedTuple):
    """By bus."""

    admittance: np.ndarray  # of the lossy capacitor at a bus that has no other
    least: np.ndarray  # the susceptance that it keeps when its lines leave


def stray_of(grid: GridData) -> Stray:
    at = grid.bus_positions
    stiffness = np.zeros(len(grid.buses))
    charging = np.array([bus.shunt.imag for bus in grid.buses])
    for branch in grid.branches:
        for end, tap in ((branch.from_bus, branch.tap), (branch.to_bus, 1.0)):
            stiffness[at[end]] += 1 / (tap**2 * branch.x)
            charging[at[end]] += branch.b / 2
    for generator in grid.generators:
        stiffness[at[generator.bus]] += generator.mva / grid.base_mva / generator.source.reactance
    stray = (grid.frequency / _RESONANCE) ** 2 * stiffness
    return Stray(stray * (charging == 0) * complex(_LOSS, 1), np.minimum(stray, charging))
