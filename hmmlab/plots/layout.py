"""Where a one-line diagram puts each bus. Neighbours are about one unit apart."""

from __future__ import annotations

import tomllib
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from hmmlab.files import bundled
from hmmlab.grid.model import Grid

Array = NDArray[np.float64]

_PIVOTS = 60
_LARGEST_REFINED = 600  # buses: refining needs the distance of every pair
_REFINEMENTS = 150
_ROW = 5  # copies in one row of a synthetic grid


def layout(grid: Grid) -> Array:
    """The (x, y) of each of `grid.buses`: the textbook drawing if there is one."""
    for drawing in _drawings().values():
        if (positions := _from_drawing(grid, drawing)) is not None:
            return positions
    links = sparse.coo_array(
        (np.ones(len(grid.branches)), branch_ends(grid).T), shape=(len(grid.buses),) * 2
    ).tocsr()
    count, island_of = csgraph.connected_components(links, directed=False)
    positions, left = np.zeros((len(grid.buses), 2)), 0.0
    for island in range(count):
        members = np.flatnonzero(island_of == island)
        placed = _by_distances(links[members][:, members])
        positions[members] = placed - [placed[:, 0].min() - left, 0]
        left += np.ptp(placed[:, 0]) + 1.5
    return positions


def branch_ends(grid: Grid) -> NDArray[np.intp]:
    """The positions in `grid.buses` of each branch's two ends."""
    index = grid.bus_positions
    ends = [(index[branch.from_bus], index[branch.to_bus]) for branch in grid.branches]
    return np.array(ends, np.intp).reshape(-1, 2)


@cache
def _drawings() -> dict[str, Any]:
    return tomllib.loads((bundled("data") / "layouts.toml").read_text(encoding="utf-8"))


def _from_drawing(grid: Grid, drawing: dict[str, Any]) -> Array | None:
    """The drawing, tiled for each copy, if the grid is made of copies of what it shows."""
    one = np.array(drawing["positions"], float)
    size, numbers = len(one), np.array([bus.number for bus in grid.buses])
    copies, spare = divmod(len(numbers), size)
    drawn = {frozenset(pair) for pair in drawing["branches"]}
    first_copy = {
        frozenset((branch.from_bus, branch.to_bus))
        for branch in grid.branches
        if max(branch.from_bus, branch.to_bus) <= size
    }
    if spare or first_copy != drawn or sorted(numbers) != list(range(1, copies * size + 1)):
        return None
    copy, bus = np.divmod(numbers - 1, size)
    row, column = np.divmod(copy, _ROW)
    return one[bus] + np.column_stack([column, -row]) * (np.ptp(one, axis=0) + 2)


def _by_distances(links: Any) -> Array:
    """Positions whose distances follow the number of branches between connected buses."""
    size = links.shape[0]
    if size < 3:
        return np.column_stack([np.arange(size, dtype=float), np.zeros(size)])
    refined = size <= _LARGEST_REFINED
    pivots = np.arange(size) if refined else np.linspace(0, size - 1, _PIVOTS).astype(int)
    hops = csgraph.shortest_path(links, directed=False, unweighted=True, indices=pivots).T
    # Classical scaling, from the distances to the pivots alone.
    squares = hops**2 - (hops**2).mean(axis=0)
    vectors, values, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], False)
    positions = vectors[:, :2] * np.sqrt(values[:2])
    positions *= hops.max() / np.ptp(positions[:, 0])
    positions += np.random.default_rng(0).normal(0, 0.1, positions.shape)  # parts twin buses
    return _relaxed(positions, hops) if refined else positions


def _relaxed(positions: Array, hops: Array) -> Array:
    """Stress majorization: each bus moves to where the others would have it, near ones first."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    points = positions @ [1, 1j]
    for _ in range(_REFINEMENTS):
        apart = points[:, None] - points
        wanted = points + hops * apart / np.maximum(np.abs(apart), 1e-9)
        points = (points + (weights * wanted).sum(axis=1) / weights.sum(axis=1)) / 2
    return np.column_stack([points.real, points.imag])
