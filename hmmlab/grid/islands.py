"""The parts of a grid that branches join."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hmmlab.grid.data import GridData
from hmmlab.grid.equipment import Branch


def islands(grid: GridData, branches: Iterable[Branch] | None = None) -> np.ndarray:
    """The island of each bus, numbered from 0, that these branches (or all in service) make."""
    position, size = grid.bus_positions, len(grid.buses)
    joining = grid.branches if branches is None else branches
    ends = np.array([(position[b.from_bus], position[b.to_bus]) for b in joining], dtype=int)
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.reshape(-1, 2).T)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def levels(roots: Iterable[int], drops: Iterable[tuple[int, int, float]]) -> dict[int, float]:
    """Each node's level, by one path from the first of `roots` that reaches it, which is at 0.

    A drop (a, b, d) puts node b lower than node a by d. Loops are not checked.
    """
    neighbours = defaultdict(list)
    for first, second, drop in drops:
        neighbours[first].append((second, -drop))
        neighbours[second].append((first, drop))
    found: dict[int, float] = {}
    for root in roots:
        reached = [] if root in found else [root]
        found.setdefault(root, 0.0)
        for node in reached:
            for other, rise in neighbours[node]:
                if other not in found:
                    found[other] = found[node] + rise
                    reached.append(other)
    return found
