"""The equations between two switchings."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hmmlab.circuit.circuit import FIXED, Stamps
from hmmlab.circuit.compiled import CompiledSystem
from hmmlab.circuit.contacts import Constraints
from hmmlab.circuit.floating import drains
from hmmlab.circuit.gauges import Gauges, Probes
from hmmlab.circuit.listed import Listed
from hmmlab.circuit.mass import MassFactors, MassInverse, elimination_order
from hmmlab.circuit.packing import pack
from hmmlab.circuit.shunts import DRAIN
from hmmlab.circuit.supply import starved_infeeds, supply_of
from hmmlab.circuit.system import System
from hmmlab.circuit.topology import Topology

_BARE_MASS = 1e-3  # pu; stands in for the mass of what a contact holds, where it has none


class SwitchingInterval:
    """`mass` @ rates = `matrix` @ row in the circuit; `compiled` has all of it for numba.

    The mass is the identity but for capacitors between nodes, which no built-in grid has. There a
    fault's resistance gets a capacitor where its time constant would be under `fastest` seconds.
    """

    def __init__(
        self, system: System, topology: Topology, fastest: float, probes: Probes | None = None
    ) -> None:
        self.system, self.topology = system, topology
        assembly, width = system.assembly, system.layout.width
        self.switched = assembly.switched(self._present(fastest), topology.partial)
        # As the circuit has them, before any contact.
        self.own_mass = assembly.mass.plus(self.switched.mass.listed)
        self.own_coupling = assembly.coupling.plus(self.switched.coupling.listed)
        sizes = self.own_mass.diagonal(width)
        idle = sizes[system.elements].sum(axis=1) == 0
        self._drain_dead_islands(idle)
        self._drain_floating_parts()
        contacts = topology.contacts + starved_infeeds(system, topology)
        self.constraints = Constraints(contacts, idle, system.elements, width)
        self.pinned = self.constraints.pinned
        sizes[sizes == 0] = _BARE_MASS / system.omega0
        self.storage = sizes[system.elements[:, 0]]  # each element's capacitance or inductance

        mass, coupling = self.own_mass, self.own_coupling
        if self.constraints.needed:  # what a contact forbids is an equation of its own, and decays
            allowed, held = self.constraints.allowed, self.constraints.held(sizes)
            mass = allowed.around(mass).plus(held)
            coupling = allowed.around(coupling).plus(held.times(-system.omega0))
        self._mass = mass.plus(assembly.outside)
        self.factors = self._factorised()
        self.matrix = self.factors.scaled(coupling).matrix(width)

        gauges = Gauges(self)
        pairs, zeros, rest, unbalanced = pack(self.matrix, system.layout, len(system.elements))
        self.compiled = CompiledSystem(
            system.layout,
            system.table,
            system.terminals,
            system.constants(topology),
            pairs,
            zeros,
            rest,
            unbalanced or (isinstance(self.factors, MassFactors) and not topology.symmetric),
            *gauges.poles(),
            self.factors.triangles,
            gauges.meters(probes),
            np.array([timer.index for timer in system.timers(topology)], dtype=np.int64),
            system.watches,
        )

    @cached_property
    def mass(self) -> sparse.csr_array:
        if isinstance(self.factors, MassInverse):
            return sparse.eye_array(self.system.layout.width, format="csr")
        return self.factors.scaled(self._mass).matrix(self.system.layout.width)

    @cached_property
    def extra_mass(self) -> sparse.csr_array:
        """The mass less the identity."""
        return self.mass - sparse.eye_array(self.system.layout.width, format="csr")

    @cached_property
    def islands(self) -> np.ndarray:
        """The island of each element of the circuit. One that is held at zero joins nothing."""
        return self._joined(self.pinned)

    def inject(self, bus: int) -> sparse.csr_array:
        """What α and β of a current into the bus at this position add to `matrix` @ row."""
        unit = Listed(self.system.elements[bus, :2], np.arange(2), np.ones(2))
        fed = self.factors.scaled(self.constraints.allowed.before(unit))
        return fed.matrix(self.system.layout.width)[:, :2]

    def enter(self, row: np.ndarray, discharged: bool = True) -> None:
        """Make the jump of a switching, which keeps each charge and flux that it can.

        With `discharged`, the capacitors that arrive empty take their share.
        """
        arriving = list(self.topology.discharged) if discharged else []
        allowed = self.constraints.allowed
        if self.constraints.needed or arriving:
            kept = allowed.applied(row)
            empty = self.switched.mass.where(np.isin(self.switched.mass.owners, arriving))
            lacking = self.own_mass.applied(row - kept) - empty.listed.applied(row)
            row[:] = kept + allowed.applied(self.factors.solve(allowed.applied(lacking)))

    def _factorised(self) -> MassFactors | MassInverse:
        system = self.system
        if not system.network.slowness:
            return MassInverse(self._mass, system.layout.width)
        mass, linked = self._mass.matrix(system.layout.width), system.assembly.order
        order = elimination_order(mass, system.elements, linked, self.topology.symmetric)
        return MassFactors(mass, *order)

    def _present(self, fastest: float) -> dict[int, float]:
        system, present = self.system, dict(self.topology.present)
        for number, current in self.topology.faults.items():
            owner = system.circuit.owner("fault capacitor", number)
            if owner in present:
                own = system.assembly.mass.diagonal(system.layout.width)[
                    system.elements[current.element]
                ].min()
                needed = fastest / system.timetable.faults[number].resistance
                present[owner] = system.omega0 * max(needed - own, 0.0)
        return present

    def _drain_dead_islands(self, idle: np.ndarray) -> None:
        system, topology = self.system, self.topology
        if topology.parted or topology.left or topology.blocked:
            fed = supply_of(system, topology).fed
            if not fed.all():
                islands, dead = self._joined(np.flatnonzero(idle)), np.zeros(system.layout.width)
                dead[system.elements[np.isin(islands, islands[: len(fed)][~fed])]] = DRAIN
                self.own_coupling = self.own_coupling.plus(
                    self.own_mass.times(-dead[self.own_mass.columns])
                )

    def _drain_floating_parts(self) -> None:
        system, topology = self.system, self.topology
        if system.network.slowness and not (topology.waiting or topology.faulted):
            fed = np.delete(system.device_buses, list(topology.left))
            if found := list(drains(system.network, topology, fed)):
                terms = system.assembly.coupling_of(Stamps.joined(found))
                self.own_coupling = self.own_coupling.plus(terms.listed)

    def _joined(self, without: np.ndarray) -> np.ndarray:
        stamps, count = self.system.circuit.stamps, len(self.system.elements)
        present = np.isin(stamps.owners, [FIXED, *self.topology.present])
        merged = [(c.element, c.other) for c in self.topology.contacts if c.joins]
        ends = np.array([stamps.rows[present], stamps.columns[present]])
        ends = np.hstack([ends, np.array(merged, int).reshape(-1, 2).T])
        ends = ends[:, ~np.isin(ends, without).any(axis=0)]
        graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count, count))
        return connected_components(graph, directed=False)[1].astype(np.int64)
