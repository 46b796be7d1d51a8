"""The equations between two switchings."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from hmmlab.circuit.circuit import Stamps
from hmmlab.circuit.compiled import CompiledSystem
from hmmlab.circuit.contacts import Constraints
from hmmlab.circuit.floating import drains
from hmmlab.circuit.layout import FROM_PHASES, TO_PHASES
from hmmlab.circuit.mass import MassFactors, MassInverse, elimination_order
from hmmlab.circuit.packing import pack
from hmmlab.circuit.shunts import DRAIN
from hmmlab.circuit.supply import starved_infeeds, supply_of
from hmmlab.circuit.system import System
from hmmlab.circuit.topology import Current, Topology
from hmmlab.circuit.triplets import NOTHING, Triplets
from hmmlab.grid.islands import joined

_BARE_MASS = 1e-3  # pu; stands in for the mass of what a contact holds, where it has none
_BEYOND_BANDWIDTH, _PER_STEP = 10.0, 0.7  # the fastest rate of a device: over either of these
_NEGLIGIBLE = 1e-11  # of a current's weight on a far part of the grid


class SwitchingInterval:
    """`mass` @ rates = `matrix` @ state in the circuit; `compiled` has all of it for numba.

    The mass is the identity but for capacitors between nodes, which no built-in grid has. There a
    fault's resistance gets a capacitor where its time constant would be under `fastest` seconds.
    `step` is that of a solver which keeps to one.
    """

    def __init__(
        self, system: System, topology: Topology, fastest: float, step: float = 0.0
    ) -> None:
        self.system, self.topology = system, topology
        assembly, width = system.assembly, system.layout.width
        self.switched = assembly.switched(self._present(fastest), topology.partial)
        # As the circuit has them, before any contact.
        self.own_mass = assembly.mass.plus(self.switched.mass.triplets)
        self.own_coupling = assembly.coupling.plus(self.switched.coupling.triplets)
        sizes = self.own_mass.diagonal(width)
        idle = sizes[system.elements] @ np.ones(3) == 0
        self._drain_dead_islands(idle)
        self._drain_floating_parts()
        contacts = topology.contacts + starved_infeeds(system.network, topology)
        self.constraints = Constraints(contacts, idle, system.elements, width)
        self.pinned = self.constraints.pinned
        sizes[sizes == 0] = _BARE_MASS / system.omega0
        self.storage = sizes[system.elements[:, 0]]  # each element's capacitance or inductance

        if self.constraints.needed:  # what a contact forbids is an equation of its own, and decays
            allowed, held = self.constraints.allowed, self.constraints.held(sizes)
            self._mass = allowed.around(self.own_mass, held, assembly.outside)
            coupling = allowed.around(self.own_coupling, held.times(-system.omega0))
        else:
            self._mass, coupling = self.own_mass.plus(assembly.outside), self.own_coupling
        self.factors = self._factorised()
        self.matrix = self.factors.scaled(coupling).matrix(width)

        self._stiffness = self._stiffness_limits(step)
        pairs, zeros, rest, unbalanced = pack(self.matrix, system.layout, len(system.elements))
        self.compiled = CompiledSystem(
            system.layout,
            system.table,
            system.terminals,
            system.constants(topology, self._stiffness),
            pairs,
            zeros,
            rest,
            unbalanced or (isinstance(self.factors, MassFactors) and not topology.symmetric),
            *self._pole_currents(),
            self.factors.triangles,
            np.array([timer.index for timer in system.timers(topology)], dtype=np.int64),
            system.watches,
        )

    def fits(self, topology: Topology) -> bool:
        """Whether another topology has the same circuit, and differs at most in its parameters."""
        own = self.topology
        return own.circuit == topology.circuit and (own.in_service == topology.in_service).all()

    def under(self, topology: Topology) -> SwitchingInterval:
        """The interval of a topology that `fits`. It shares these matrices and factors."""
        other = copy.copy(self)
        other.topology = topology
        if topology.changes != self.topology.changes:
            other.compiled = copy.copy(self.compiled)
            other.compiled.constants = self.system.constants(topology, self._stiffness)
        return other

    @cached_property
    def mass(self) -> sparse.csr_array:
        return self.extra_mass + sparse.eye_array(self.system.layout.width, format="csr")

    @cached_property
    def extra_mass(self) -> sparse.csr_array:
        """The mass less the identity."""
        own = np.arange(width := self.system.layout.width)
        if isinstance(self.factors, MassInverse):
            return NOTHING.matrix(width)
        scaled = self.factors.scaled(self._mass.summed(width))
        return scaled.plus(Triplets(own, own, -np.ones(width))).matrix(width)

    @cached_property
    def islands(self) -> np.ndarray:
        """The island of each element of the circuit. One that is held at zero joins nothing."""
        devices = self.system.devices  # all that one connects to must share its frame
        tied = [(d.nodes[0], node) for d in devices for node in d.nodes[1:]]
        tied += [
            (d.nodes[0], d.element(tap)) for d in devices if d.links for tap, _ in d.phase_states()
        ]
        return self._joined(self.pinned, tied)

    def inject(self, bus: int) -> sparse.csr_array:
        """What α and β of a current into the bus at this position add to `matrix` @ state."""
        unit = Triplets(self.system.elements[bus, :2], np.arange(2), np.ones(2))
        fed = self.factors.scaled(self.constraints.allowed.before(unit))
        return fed.matrix(self.system.layout.width)[:, :2]

    def enter(self, state: np.ndarray, discharged: bool = True) -> None:
        """Make the jump of a switching, which keeps each charge and flux that it can.

        With `discharged`, the capacitors that arrive empty take their share.
        """
        arriving = list(self.topology.discharged) if discharged else []
        allowed = self.constraints.allowed
        if self.constraints.needed or arriving:
            kept = allowed.applied(state)
            lacking = self.own_mass.applied(state - kept)
            if arriving:
                lacking -= self._parts_of(arriving)[0].applied(state)
            state[:] = kept + allowed.applied(self.factors.solve(allowed.applied(lacking)))

    def weights(self, current: Current) -> tuple[np.ndarray, np.ndarray]:
        """Of α, β and zero of a current: on the state vector, and on its rates."""
        places = self.system.elements[current.element]
        if current.contact is not None:
            places, share = self.constraints.allowed.places, self.constraints.share(current.contact)
            mass, coupling = self.own_mass, self.own_coupling
        elif current.owners:
            (mass, coupling), share = self._parts_of(current.owners), -np.eye(3)
        else:
            mass, coupling, share = NOTHING, Triplets(places, places, np.ones(3)), np.eye(3)
        width = self.system.layout.width
        return share @ coupling.dense_rows(places, width), -share @ mass.dense_rows(places, width)

    def _parts_of(self, owners: Sequence[int]) -> list[Triplets]:
        """The mass and the coupling of some switched owners."""
        chosen = self.system.circuit.among(owners)
        return [terms.where(chosen[terms.owners]).triplets for terms in self.switched]

    def _pole_currents(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries that the waiting poles' currents depend on, and their weights."""
        poles = list(self.topology.waiting.values())
        weights = np.zeros((len(poles), self.system.layout.width))
        for current in {pole.current for pole in poles}:
            own = [at for at, pole in enumerate(poles) if pole.current == current]
            phases = TO_PHASES[[poles[at].phase for at in own]]
            weights[own], on_rates = (phases @ part for part in self.weights(current))
            if on_rates.any():
                weights[own] += self.factors.on_forces(on_rates) @ self.matrix
        columns = np.flatnonzero((abs(weights) > _NEGLIGIBLE).any(axis=0))
        return columns, np.ascontiguousarray(weights[:, columns])

    def _stiffness_limits(self, step: float) -> dict[tuple[int, str], float]:
        """`Unit.capacitance` and `Unit.fastest_rate`, for the devices that read them."""
        system, allowed, found = self.system, self.constraints.allowed, {}
        rate = _BEYOND_BANDWIDTH * system.omega0 / system.network.parasitics.for_events
        groups = (g for g in system.groups if g.program.used & {"@capacitance", "@fastest_rate"})
        for position in (member for group in groups for member in group.members.tolist()):
            device, rises = system.devices[position], []
            places, signs = system.elements[list(device.nodes)], [[1], [-1]][: len(device.nodes)]
            for phase in range(3):  # the voltage across it, for a unit charge in this phase
                charge = np.zeros(system.layout.width)
                charge[places] = signs * FROM_PHASES[:, phase]
                moved = allowed.applied(self.factors.solve(allowed.applied(charge)))
                rises.append((moved[places] * signs * TO_PHASES[phase]).sum())
            found[position, "@capacitance"] = 1 / (max(*rises, 1e-3) * device.rating)
            found[position, "@fastest_rate"] = min(rate, _PER_STEP / step) if step else rate
        return found

    def _factorised(self) -> MassFactors | MassInverse:
        system, mass, width = self.system, self._mass, self.system.layout.width
        if not system.network.parasitics.inverse_bandwidth:
            return MassInverse(mass, width)
        linked, symmetric = system.assembly.order, self.topology.symmetric
        order = elimination_order(mass, system.elements, width, linked, symmetric)
        return MassFactors(mass, width, *order)

    def _present(self, fastest: float) -> dict[int, float]:
        system, present = self.system, dict(self.topology.present)
        for owner, (node, resistance) in self.topology.padding.items():
            own = system.assembly.mass.diagonal(system.layout.width)[system.elements[node]].min()
            present[owner] = system.omega0 * max(fastest / resistance - own, 0.0)
        return present

    def _drain_dead_islands(self, idle: np.ndarray) -> None:
        system, fed = self.system, supply_of(self.system.network, self.topology).fed
        if not fed.all():
            islands, dead = self._joined(np.flatnonzero(idle)), np.zeros(system.layout.width)
            drained = np.setdiff1d(islands[: len(fed)][~fed], islands[list(self.topology.charged)])
            dead[system.elements[np.isin(islands, drained)]] = DRAIN
            drain = self.own_mass.times(-dead[self.own_mass.columns])
            self.own_coupling = self.own_coupling.plus(drain)

    def _drain_floating_parts(self) -> None:
        system, topology = self.system, self.topology
        if (
            system.network.parasitics.inverse_bandwidth
            and topology.balanced
            and not topology.faults
        ):
            fed = np.delete(system.device_buses, list(topology.left))
            if found := list(drains(system.network, topology, fed)):
                terms = system.assembly.coupling_of(Stamps.joined(found))
                self.own_coupling = self.own_coupling.plus(terms.triplets)

    def _joined(self, without: np.ndarray, tied: Sequence[tuple[int, int]] = ()) -> np.ndarray:
        stamps = self.system.circuit.present(self.topology.present)
        merged = [(c.element, c.other) for c in self.topology.contacts if c.joins]
        ends = np.array([stamps.rows, stamps.columns])
        ends = np.hstack([ends, np.array(merged, int).reshape(-1, 2).T])
        ends = ends[:, ~np.isin(ends, without).any(axis=0)]
        first, second = np.hstack([ends, np.array(tied, int).reshape(-1, 2).T])
        return joined(first, second, len(self.system.elements))
