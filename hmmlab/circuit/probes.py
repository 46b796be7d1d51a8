"""Currents that are no states, as weights on the state vector and on its rates."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from hmmlab.circuit.assembly import Equations, Terms
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.packing import Entries, entries, interleaved
from hmmlab.circuit.system import System
from hmmlab.circuit.triplets import NOTHING, Triplets


class Probes:
    """Each has an α, a β and a zero after the end of the state vector.

    A method that adds some returns where those lie, by (probe, part).
    """

    def __init__(self, system: System) -> None:
        self._system, self.count = system, 0
        self._read = NOTHING  # of each port that a probe reads: the probe's α, the port, a factor
        self._drawn = NOTHING
        self._faults: dict[str, np.ndarray] = {}

    def of_ports(self, ports: np.ndarray, factors: Any = 1.0) -> np.ndarray:
        """Sums of the currents into ports times their factors, both by (probe, port)."""
        places = self._added(len(ports))
        if len(ports):
            at, which = (factors := np.full(ports.shape, factors)).nonzero()
            self._read = self._read.plus(
                Triplets(places[at, 0], ports[at, which], factors[at, which])
            )
        return places

    def of_fault(self, label: str) -> np.ndarray:
        return self._faults.setdefault(label, self._added(1))

    def of_device(self, device: int, port: int) -> np.ndarray:
        """What it draws, with the current into a port."""
        system, found = self._system, self.of_ports(np.array([[port]]))
        group = next(at for at, own in enumerate(system.groups) if device in own.members)
        ports = system.outputs[group][system.groups[group].members == device]
        feeds, places = system.feeds, system.elements[system.device_buses[device]]
        own = np.isin(feeds.columns, [ports, ports + 1]) & np.isin(feeds.rows, places)
        rows = found[0, places.searchsorted(feeds.rows[own])]
        self._drawn = self._drawn.plus(Triplets(rows, feeds.columns[own], -feeds.values[own]))
        return found

    def meters(self, interval: SwitchingInterval) -> tuple[Entries, Entries]:
        """Their weights on the state vector, and on its rates."""
        found = [self._of(interval.switched)]
        for label, (places,) in self._faults.items():
            if current := interval.topology.faults.get(label):
                (on_state, on_rates), at = (
                    interval.weights(current),
                    np.arange(self._system.layout.width),
                )
                found.append((Triplets.of(on_state, places, at), Triplets.of(on_rates, places, at)))
        if not any(len(part.rows) for parts in found for part in parts):
            return self._fixed_meters
        of_state, of_rates = (
            NOTHING.plus(*parts) for parts in zip(self._fixed, *found, strict=True)
        )
        return entries(*of_state), entries(*of_rates)

    def _added(self, count: int) -> np.ndarray:
        first, self.count = self._system.layout.width + 3 * self.count, self.count + count
        return np.arange(first, first + 3 * count).reshape(-1, 3)

    @cached_property
    def _fixed(self) -> tuple[Triplets, Triplets]:
        on_state, on_rates = self._of(self._system.assembly.fixed)
        return on_state.plus(self._drawn), on_rates

    @cached_property
    def _fixed_meters(self) -> tuple[Entries, Entries]:
        return entries(*self._fixed[0]), entries(*self._fixed[1])

    def _of(self, equations: Equations) -> tuple[Triplets, Triplets]:
        return self._triplets(equations.coupling, -1), self._triplets(equations.mass, 1)

    def _triplets(self, terms: Terms, sign: int) -> Triplets:
        """Each term once for each probe that reads its port."""
        probes, ports, factors = self._read
        if not (len(ports) and len(terms.ports)):
            return NOTHING
        # With a last one that nothing reads, which is where `NO_PORT` points.
        counts = np.bincount(ports, minlength=max(terms.ports.max(), ports.max()) + 2)
        term = np.arange(len(terms.ports)).repeat(each := counts[terms.ports])
        shift = counts.cumsum()[terms.ports] - each.cumsum()
        order = interleaved(len(term))
        term, read = term[order], ports.argsort(kind="stable")[shift[term[order]] + order]
        values = sign * factors[read] * terms.values[term]
        return Triplets(probes[read] + terms.parts[term], terms.columns[term], values)
