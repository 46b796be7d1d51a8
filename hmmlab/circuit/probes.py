"""Currents that are no states, as weights on the state vector and on its rates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hmmlab.circuit.assembly import Equations, Terms
from hmmlab.circuit.circuit import NO_PORT
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.listed import NOTHING, Listed
from hmmlab.circuit.packing import Entries, entries
from hmmlab.circuit.system import System


class Probe(NamedTuple):
    """`factor` times the currents into some ports, and that into a fault."""

    factor: float = 1.0
    ports: Sequence[int] = ()
    fault: str = ""


class Probes:
    """Each has an α, a β and a zero after the end of the state vector."""

    def __init__(self, system: System, probes: Sequence[Probe]) -> None:
        self._probes, self._width = probes, system.layout.width
        listed = [(port, at, p.factor) for at, p in enumerate(probes) for port in p.ports]
        ports, meters, factors = np.array(listed).reshape(-1, 3).T
        shape = int(max(system.circuit.stamps.ports.max(), ports.max(initial=0))) + 1, len(probes)
        self._meters = sparse.csr_array((factors, (ports.astype(int), meters.astype(int))), shape)
        self._fixed = self._of(system.assembly.fixed)

    def meters(self, interval: SwitchingInterval) -> tuple[Entries, Entries]:
        """Their weights on the state vector, and on its rates."""
        found, width = [self._fixed, self._of(interval.switched)], self._width
        for at, probe in enumerate(self._probes) if interval.topology.faults else ():
            if current := interval.topology.faults.get(probe.fault):
                places = width + 3 * at + np.arange(3), np.arange(width)
                on_state, on_rates = interval.weights(current)
                found.append((Listed.of(on_state, *places), Listed.of(on_rates, *places)))
        of_state, of_rates = (NOTHING.plus(*parts) for parts in zip(*found, strict=True))
        return entries(*of_state), entries(*of_rates)

    def _of(self, equations: Equations) -> tuple[Listed, Listed]:
        return self._listed(equations.coupling, -1), self._listed(equations.mass, 1)

    def _listed(self, terms: Terms, sign: int) -> Listed:
        if not self._meters.nnz or not len((terms := terms.where(terms.ports != NO_PORT)).ports):
            return NOTHING
        read = self._meters[terms.ports].tocoo()
        rows = self._width + 3 * read.col + terms.parts[read.row]
        return Listed(rows, terms.columns[read.row], sign * read.data * terms.values[read.row])
