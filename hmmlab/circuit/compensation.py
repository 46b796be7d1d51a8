"""Which buses lie on the paths of a series capacitor's resonance."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hmmlab.grid.data import GridData

_LEAST_SHARE = 0.02  # of the capacitor's own current
_GENERATOR, _ANY_BUS = 0.5, 0.01  # admittances to ground, against a branch's


def compensated_buses(grid: GridData) -> np.ndarray:
    """By bus: the reactance of the largest series capacitor whose current passes through it, or 0.

    Every branch counts as the same impedance, in service or not. So a bypass, or a strong line in
    parallel, does not hide the path that the current takes once it has opened.
    """
    branches, at = grid.branches + grid.open_branches, grid.bus_positions
    capacitors = [p for p, b in enumerate(branches) if b.x < 0 and not b.transformer]
    if not capacitors:
        return np.zeros(len(at))
    ends = np.array([(at[b.from_bus], at[b.to_bus]) for b in branches])
    entries = np.tile([1.0, -1.0], len(ends)), (np.arange(ends.size) // 2, ends.ravel())
    incidence = sparse.csr_array(entries, (len(ends), len(at)))
    grounded = np.full(len(at), _ANY_BUS)
    grounded[[at[generator.bus] for generator in grid.generators]] = _GENERATOR
    admittance = sparse.csc_array(incidence.T @ incidence + sparse.diags_array(grounded))
    currents = incidence @ splu(admittance).solve(incidence[capacitors].T.toarray())
    own = capacitors, range(len(capacitors))
    currents[own] -= 1
    carried = (abs(currents / currents[own]) >= _LEAST_SHARE) * [-branches[p].x for p in capacitors]
    largest = np.zeros(len(at))
    np.maximum.at(largest, ends, carried.max(axis=1)[:, None])
    return largest
