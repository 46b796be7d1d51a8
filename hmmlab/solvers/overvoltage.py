"""The watch for what no real grid would bear: a bus's voltage, or a state beyond its range."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from hmmlab.circuit.compiled import largest
from hmmlab.circuit.layout import Layout
from hmmlab.compile.jit import internal
from hmmlab.compile.structs import Struct

TOO_HIGH = 2.5  # pu


class Watch(Struct):
    """A spell is a time in which a bus passes `TOO_HIGH` at least twice a cycle."""

    cycle: float  # s
    spells: np.ndarray  # (bus, 2): when its last spell began, and when it was last too high
    found: np.ndarray  # (bus, 2): the start of its first spell of over a cycle, and its peak since
    ranged: np.ndarray  # the states that have a physical range
    ranges: np.ndarray  # (state, 2)
    beyond: np.ndarray  # (state, 2): when it first left its range, and its largest value outside
    seen: float = 0.0  # the time of the last look

    def follow(self, ranges: Mapping[int, tuple[float, float]]) -> None:
        """Watch the states at these indices too."""
        self.ranged = np.array(list(ranges), dtype=np.int64)
        self.ranges = np.array(list(ranges.values()), dtype=float).reshape(-1, 2)
        self.beyond = np.full((len(ranges), 2), [np.inf, 0])


def new_watch(buses: int, frequency: float) -> Watch:
    spells, found = np.full((buses, 2), -np.inf), np.full((buses, 2), [np.inf, 0])
    return Watch(1 / frequency, spells, found, np.zeros(0, np.int64), *np.zeros((2, 0, 2)))


@internal
def watch_buses(layout: Layout, watch: Watch, state: np.ndarray, t: float) -> None:
    for i in range(len(watch.ranged)):
        value, beyond = state[watch.ranged[i]], watch.beyond[i]
        if value < watch.ranges[i, 0] or value > watch.ranges[i, 1]:
            beyond[0], beyond[1] = (
                min(beyond[0], t),
                value if abs(value) > abs(beyond[1]) else beyond[1],
            )
    pairs, spells, found = state[layout.pairs : layout.buses_end], watch.spells, watch.found
    zeros, before = state[layout.zeros : layout.zeros + len(spells)], watch.seen
    watch.seen = t
    if math.sqrt(2) * largest(pairs) + largest(zeros) < TOO_HIGH:
        return
    for bus in range(len(spells)):
        alpha, beta, zero = pairs[2 * bus], pairs[2 * bus + 1], zeros[bus]
        b_or_c = abs(zero - 0.5 * alpha) + math.sqrt(0.75) * abs(beta)
        size = max(math.sqrt(alpha * alpha + beta * beta), max(abs(alpha + zero), b_or_c))
        if size > TOO_HIGH:
            if t < spells[bus, 0] or spells[bus, 1] < min(before, t - 0.55 * watch.cycle):
                spells[bus, 0] = t
            spells[bus, 1] = t
            if t - spells[bus, 0] > watch.cycle:
                found[bus, 0] = min(found[bus, 0], spells[bus, 0])
                found[bus, 1] = max(found[bus, 1], size)
