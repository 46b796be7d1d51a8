"""Currents that are no states, as weights on a row and on its rates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from hmmlab.circuit.assembly import Equations, Terms
from hmmlab.circuit.circuit import NO_PORT, PORTS_OF_A_BRANCH
from hmmlab.circuit.layout import TO_PHASES
from hmmlab.circuit.listed import NOTHING, Listed
from hmmlab.circuit.packing import Entries, entries
from hmmlab.circuit.system import System
from hmmlab.circuit.topology import Current

if TYPE_CHECKING:
    from hmmlab.circuit.interval import SwitchingInterval

_NEGLIGIBLE = 1e-11  # of a weight on a far part of the grid


class Probes:
    """The currents that a run records. Each has an α, a β and a zero after the row's end.

    First come sums over ports of branches, given as (factor, ports), and then faults, by event.
    """

    def __init__(
        self, system: System, sums: Sequence[tuple[float, Sequence[int]]], faults: Sequence[int]
    ) -> None:
        self.faults, self.count, self._width = faults, len(sums) + len(faults), system.layout.width
        listed = [(port, at, factor) for at, (factor, ports) in enumerate(sums) for port in ports]
        ports, meters, factors = np.array(listed).reshape(-1, 3).T
        shape = PORTS_OF_A_BRANCH * len(system.timetable.branches), len(sums)
        self._meters = sparse.csr_array((factors, (ports.astype(int), meters.astype(int))), shape)
        self.fixed = self.of(system.assembly.fixed) if sums else (NOTHING, NOTHING)

    def of(self, equations: Equations) -> tuple[Listed, Listed]:
        """The weights of these parts, on the row and on its rates."""
        return self._listed(equations.coupling, -1), self._listed(equations.mass, 1)

    def _listed(self, terms: Terms, sign: int) -> Listed:
        terms = terms.where(terms.ports != NO_PORT)
        if not len(terms.ports):
            return NOTHING
        read = self._meters[terms.ports].tocoo()
        rows = self._width + 3 * read.col + terms.parts[read.row]
        return Listed(rows, terms.columns[read.row], sign * read.data * terms.values[read.row])


class Gauges:
    def __init__(self, interval: SwitchingInterval) -> None:
        self._interval, self._width = interval, interval.system.layout.width

    def poles(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries of a row that the waiting poles' currents depend on, and their weights."""
        interval, waiting = self._interval, self._interval.topology.waiting.values()
        weights = np.zeros((len(waiting), self._width))
        for current in dict.fromkeys(current for current, _ in waiting):
            on_row, on_rates = self._weights(current)
            if on_rates.any():
                on_row += interval.factors.on_forces(on_rates) @ interval.matrix
            for pole, (its, phase) in enumerate(waiting):
                if its == current:
                    weights[pole] = TO_PHASES[phase] @ on_row
        columns = np.flatnonzero((abs(weights) > _NEGLIGIBLE).any(axis=0))
        return columns, np.ascontiguousarray(weights[:, columns])

    def meters(self, probes: Probes | None) -> tuple[Entries, Entries]:
        on_row, on_rates = probes.fixed if probes else (NOTHING, NOTHING)
        if probes and probes.count:
            found, width = [probes.of(self._interval.switched)], self._width
            for at, number in enumerate(probes.faults, start=probes.count - len(probes.faults)):
                if current := self._interval.topology.faults.get(number):
                    places = width + 3 * at + np.arange(3), np.arange(width)
                    of_row, of_rates = self._weights(current)
                    found.append((Listed.of(of_row, *places), Listed.of(of_rates, *places)))
            on_row = on_row.plus(*(part for part, _ in found))
            on_rates = on_rates.plus(*(part for _, part in found))
        return entries(*on_row), entries(*on_rates)

    def _weights(self, current: Current) -> tuple[np.ndarray, np.ndarray]:
        """Of α, β and zero of this current: on a row, and on its rates."""
        interval, places = self._interval, self._interval.system.elements[current.element]
        if current.contact is not None:
            places, share = (
                interval.constraints.allowed.places,
                interval.constraints.share(current.contact),
            )
            mass, coupling = interval.own_mass, interval.own_coupling
        elif current.owners:
            mass, coupling = (
                t.where(np.isin(t.owners, current.owners)).listed for t in interval.switched
            )
            share = -np.eye(3)
        else:
            mass, coupling, share = NOTHING, Listed(places, places, np.ones(3)), np.eye(3)
        on_row, on_rates = (part.dense_rows(places, self._width) for part in (coupling, mass))
        return share @ on_row, -share @ on_rates
