"""The parts of a grid that branches join."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hmmlab.grid.data import AnyGrid, GridData
from hmmlab.grid.equipment import Branch


def islands(grid: GridData, branches: Iterable[Branch] | None = None) -> np.ndarray:
    """The island of each bus, numbered from 0, that these branches (or all in service) make."""
    position, size = grid.bus_positions, len(grid.buses)
    joining = grid.branches if branches is None else branches
    ends = np.array([(position[b.from_bus], position[b.to_bus]) for b in joining], dtype=int)
    first, second = ends.reshape(-1, 2).T
    return joined(first, second, size)


def joined(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` nodes, its connected part of the graph whose links have these ends.

    The parts are numbered from 0, in the order of their first nodes.
    """
    root = np.arange(size)
    while (apart := root[first] != root[second]).any():
        first, second = root[first[apart]], root[second[apart]]
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while ((above := root[root]) != root).any():
            root = above
    return (np.cumsum(root == np.arange(size)) - 1)[root]


def live_buses(grid: GridData) -> np.ndarray:
    """For each bus, whether branches in service join it to a generator or a slack bus."""
    island, at = islands(grid), grid.bus_positions
    sources = [at[g.bus] for g in grid.generators] + [at[b.number] for b in grid.buses if b.slack]
    return np.isin(island, island[sources])


def spare_buses(grid: GridData) -> np.ndarray:
    """For each bus, whether it is dead but would be live once branches out of service close."""
    closed = replace(grid, branches=grid.branches + grid.open_branches)
    return live_buses(closed) & ~live_buses(grid)


def without_buses(grid: AnyGrid, gone: set[int]) -> AnyGrid:
    """The grid without these buses and all that is connected to them."""
    closed, opened = (
        tuple(b for b in pool if b.from_bus not in gone and b.to_bus not in gone)
        for pool in (grid.branches, grid.open_branches)
    )
    return replace(
        grid,
        buses=tuple(bus for bus in grid.buses if bus.number not in gone),
        branches=closed,
        open_branches=opened,
        loads=tuple(load for load in grid.loads if load.bus not in gone),
        generators=tuple(g for g in grid.generators if g.bus not in gone),
        components=tuple(c for c in grid.components if gone.isdisjoint(c.buses)),
    )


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
