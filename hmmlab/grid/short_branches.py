"""Which branches of an imported grid are too short for an EMT circuit."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hmmlab.grid.model import Grid

LEAST_SHARE = 0.01  # of the reactance on the shortest way to a source
_MOST_R_OVER_X = 30.0


def least_reactances(grid: Grid) -> np.ndarray:
    """The least inductance of each branch, as a reactance.

    A shorter one would need so much capacitance at its ends, to ring no faster than the rest,
    that the grid behind it would resonate near the fundamental.
    """
    at, ground = grid.bus_positions, len(grid.buses)
    ends = np.array([(at[b.from_bus], at[b.to_bus]) for b in grid.branches], int).reshape(-1, 2)
    links = [
        (*pair, 1 / abs(complex(b.r, b.x))) for pair, b in zip(ends, grid.branches, strict=True)
    ]
    links += [
        (ground, at[g.bus], g.mva / grid.base_mva / g.source.reactance) for g in grid.generators
    ]
    first, second, admittance = np.array(links).reshape(-1, 3).T
    places = first.astype(int), second.astype(int)
    graph = sparse.csr_matrix((admittance, places), shape=(ground + 1, ground + 1))
    distance = dijkstra((graph + graph.T).power(-1.0), indices=ground)
    distance[np.isinf(distance)] = 0.0
    resistance = np.abs([branch.r for branch in grid.branches])
    return np.maximum(LEAST_SHARE * distance[ends].max(axis=1), resistance / _MOST_R_OVER_X)
