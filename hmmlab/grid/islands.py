"""The parts of a grid that no branch joins."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hmmlab.grid.model import Grid


def islands(grid: Grid) -> np.ndarray:
    """The island of each bus, numbered from 0."""
    position, size = grid.bus_positions, len(grid.buses)
    ends = np.array([(position[b.from_bus], position[b.to_bus]) for b in grid.branches], dtype=int)
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.reshape(-1, 2).T)), shape=(size, size))
    return connected_components(graph, directed=False)[1]
