"""Which generators are joined to which, as branches open and close during a run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from hmmlab.grid.actions import Orders
from hmmlab.grid.events import Event
from hmmlab.grid.islands import islands
from hmmlab.grid.model import Grid
from hmmlab.grid.schedule import Schedule


class Islands:
    """A branch counts as open from the time at which its breakers are told to open."""

    def __init__(self, grid: Grid, events: Sequence[Event], time: np.ndarray) -> None:
        self._grid, self._samples = grid, len(time)
        schedule = Schedule(grid, events)
        switched = schedule.histories("branch")
        self._stretches = {0: islands(grid)}  # each bus's island, by the first sample
        for at in sorted({at for own in switched.values() for at in own.times if at >= 0}):
            out = {label for label in switched if _parts(schedule.state(("branch", label), at))}
            closed = (branch for branch in schedule.branches if branch.label not in out)
            if (first := int(np.searchsorted(time, at))) < len(time):
                self._stretches[first] = islands(grid, closed)

    def stretches(self, labels: Sequence[str]) -> Iterator[tuple[slice, np.ndarray]]:
        """The samples between two switchings, and the island of each of these generators."""
        grid, firsts = self._grid, list(self._stretches)
        buses = [grid.bus_index(grid.generators[grid.generator_index(g)].bus) for g in labels]
        for first, stop in zip(firsts, [*firsts[1:], self._samples], strict=True):
            yield slice(first, stop), self._stretches[first][buses]

    def groups(self, labels: Sequence[str]) -> Iterator[tuple[slice, np.ndarray]]:
        """Samples, and the positions among `labels` of generators that are then joined."""
        for rows, own in self.stretches(labels):
            for island in np.unique(own):
                yield rows, np.flatnonzero(own == island)

    def representatives(self, labels: Sequence[str]) -> np.ndarray:
        """The position of one generator for each set of them that never parts."""
        histories = np.array([own for _, own in self.stretches(labels)])
        return np.unique(histories, axis=1, return_index=True)[1]

    def cut_off(self, labels: Sequence[str]) -> np.ndarray:
        """By (time, label): whether switching has left a generator with no load or neighbour."""
        grid, alone = self._grid, np.zeros((self._samples, len(labels)), dtype=bool)
        buses = [g.bus for g in grid.generators] + [load.bus for load in grid.loads]
        users = [grid.bus_positions[bus] for bus in buses]
        for rows, own in self.stretches(labels):
            alone[rows] = np.bincount(self._stretches[rows.start][users])[own] == 1
        return alone & ~alone[0]


def _parts(orders: Orders | None) -> bool:
    """Whether no phase leads through."""
    return len({phase for _, phase in orders or ()}) == 3
