"""Currents that are no states, as weights on the state vector and on its rates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hmmlab.circuit.assembly import Equations, Terms
from hmmlab.circuit.circuit import NO_PORT
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.packing import Entries, entries
from hmmlab.circuit.system import System
from hmmlab.circuit.triplets import NOTHING, Triplets


class Probe(NamedTuple):
    """`factor` times the currents into some ports, and those into a fault and into a device."""

    factor: float = 1.0
    ports: Sequence[int] = ()
    fault: str = ""
    device: int | None = None


class Probes:
    """Each has an α, a β and a zero after the end of the state vector."""

    def __init__(self, system: System, probes: Sequence[Probe]) -> None:
        self._probes, self._width = probes, system.layout.width
        listed = [(port, at, p.factor) for at, p in enumerate(probes) for port in p.ports]
        ports, meters, factors = np.array(listed).reshape(-1, 3).T
        shape = int(max(system.circuit.stamps.ports.max(), ports.max(initial=0))) + 1, len(probes)
        self._meters = sparse.csr_array((factors, (ports.astype(int), meters.astype(int))), shape)
        on_state, on_rates = self._of(system.assembly.fixed)
        drawn = [self._drawn(system, at, p.device) for at, p in enumerate(probes) if p.device]
        self._fixed = on_state.plus(*drawn), on_rates

    def meters(self, interval: SwitchingInterval) -> tuple[Entries, Entries]:
        """Their weights on the state vector, and on its rates."""
        found, width = [self._fixed, self._of(interval.switched)], self._width
        for at, probe in enumerate(self._probes) if interval.topology.faults else ():
            if current := interval.topology.faults.get(probe.fault):
                places = width + 3 * at + np.arange(3), np.arange(width)
                on_state, on_rates = interval.weights(current)
                found.append((Triplets.of(on_state, *places), Triplets.of(on_rates, *places)))
        of_state, of_rates = (NOTHING.plus(*parts) for parts in zip(*found, strict=True))
        return entries(*of_state), entries(*of_rates)

    def _drawn(self, system: System, at: int, device: int) -> Triplets:
        group = next(at for at, own in enumerate(system.groups) if device in own.members)
        ports = system.outputs[group][system.groups[group].members == device]
        feeds, places = system.feeds, system.elements[system.device_buses[device]]
        own = np.isin(feeds.columns, [ports, ports + 1]) & np.isin(feeds.rows, places)
        rows = self._width + 3 * at + places.searchsorted(feeds.rows[own])
        return Triplets(rows, feeds.columns[own], -feeds.values[own])

    def _of(self, equations: Equations) -> tuple[Triplets, Triplets]:
        return self._triplets(equations.coupling, -1), self._triplets(equations.mass, 1)

    def _triplets(self, terms: Terms, sign: int) -> Triplets:
        if not self._meters.nnz or not len((terms := terms.where(terms.ports != NO_PORT)).ports):
            return NOTHING
        read = self._meters[terms.ports].tocoo()
        rows = self._width + 3 * read.col + terms.parts[read.row]
        return Triplets(rows, terms.columns[read.row], sign * read.data * terms.values[read.row])
