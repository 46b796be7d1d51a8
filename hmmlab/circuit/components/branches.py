"""Lines and transformers, with the breakers at their ends and the faults along them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from hmmlab.circuit.assembly import free_response, in_sequences
from hmmlab.circuit.circuit import FROM_SHUNT, PORTS_OF_A_BRANCH
from hmmlab.circuit.components.cores import add_core_nodes
from hmmlab.circuit.components.faults import add_resistor, connect_fault, resistor_names
from hmmlab.circuit.network import Network
from hmmlab.circuit.sections import add_branches, add_sections
from hmmlab.circuit.shunts import add_parasitic_capacitors
from hmmlab.circuit.switching import OVERDUE, Breaker, Component, Switching, combined
from hmmlab.circuit.topology import PHASES, Current
from hmmlab.grid.actions import Action, Close, Open, Orders, poles
from hmmlab.grid.equipment import Branch
from hmmlab.grid.events import LineFault
from hmmlab.grid.schedule import Schedule

_SERIES = 2  # the place of poles in the series path, after those at the ends 0 and 1


class Branches(Component):
    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        circuit, branches, parasitics = self.circuit, network.branches, network.parasitics
        at = self.grid.bus_positions
        stars = {bus.number for bus in self.grid.buses if bus.star}
        self._legs = {p for p, branch in enumerate(branches) if branch.to_bus in stars}
        ends = [at[b.from_bus] for b in branches], [at[b.to_bus] for b in branches]
        self._ends = np.array(ends, int).T
        faults, self._faults = schedule.of(LineFault), defaultdict(list)
        for label, fault in faults.items():
            self._faults[fault.branch].append(label)
        by_pole = {a.target[1] for a, _ in schedule.actions if _moves_some_poles(a)}
        self._places = {
            position: self._add_breakers(position, branches[position].label not in by_pole)
            for position in schedule.switched_branches
        }
        network.currents = add_branches(network, self._ends)
        add_core_nodes(network, self._ends)
        self._sections = {
            label: add_sections(
                network,
                position,
                self._ends[position].tolist(),
                faults[label].position,
                circuit.switched("sections", label),
            )
            for position in self._places
            for label in self._faults[branches[position].label]
        }
        for label, name in resistor_names(faults, self.grid.frequency).items():
            node = self._sections[label].node
            add_resistor(
                network, label, name, node, faults[label].resistance, parasitics.for_events
            )

    def _add_breakers(self, position: int, whole: bool) -> tuple[int, ...]:
        """Returns where its poles stand. One at an end parts the branch's own node from the bus.

        Those in the series path are all that a branch without shunts needs. A branch with shunts
        has them too if it only ever trips whole, so that `branch_current` ends at a zero.
        """
        circuit, branch = self.circuit, self.network.branches[position]
        places: tuple[int, ...] = (0,)  # a transformer's leg, which its star keeps alive
        if position not in self._legs:
            series = whole and phase_by_phase(branch) and branch.x >= 0
            series &= not (self._faults[branch.label] or branch.has_waves or branch.core)
            shunted = any(branch.chargings) or branch.from_shunt or branch.to_shunt
            places = (0, 1) * bool(shunted or not series) + (_SERIES,) * bool(series)
            circuit.switched("series", position)
            circuit.switched("charging", position)
        opening, ends = circuit.switched("opening", position), self._ends[position]
        for end in (place for place in places if place != _SERIES):
            name = f"end {branch.label} at {(branch.from_bus, branch.to_bus)[end]}"
            ends[end] = self.network.behind_breaker(name, int(ends[end]))
            port = PORTS_OF_A_BRANCH * position + FROM_SHUNT + end
            add_parasitic_capacitors(
                circuit, ends[end], self.network.parasitics.at_open_end(branch), opening, port
            )
        return places

    def switch(self, now: Switching) -> None:
        for position in self._places:
            self._switch_one(now, position)

    def _breakers(self, now: Switching, position: int, orders: Orders) -> dict[int, Breaker]:
        """By place. The poles that `branch_current` sees have the plain name."""
        branch, (*ends, last) = self.network.branches[position], self._places[position]
        plain, buses = f"branch {branch.label}{{}}", (branch.from_bus, branch.to_bus)
        names = {end: f"{plain} at {buses[end]}" for end in ends} | {last: plain}
        return {place: now.breaker(name, orders, place % _SERIES) for place, name in names.items()}

    def _switch_one(self, now: Switching, position: int) -> None:
        topology, branch = now.topology, self.network.branches[position]
        orders = now.state(("branch", branch.label))
        breakers = self._breakers(now, position, orders)
        opened = [breaker.open_since for breaker in breakers.values()]
        if min(opened) < math.inf and not any(b.waiting for b in breakers.values()):
            topology.parted.add(position)
            topology.charged.update(self._charged(now, position, max(opened) == math.inf))
        if self._apart_since(position, breakers) < math.inf:
            topology.checkpoint |= max(opened) == now.t
            return
        earlier = now.schedule.state(("branch", branch.label), now.t, before=True)
        since = self._apart_since(position, self._breakers(now, position, earlier))
        if since < math.inf:
            topology.reinitialisations.append(partial(self._restore, now, position, since))
        for end, breaker in breakers.items():
            if end == _SERIES:
                current = Current(self.circuit.positions[f"branch {branch.label}"])
            else:
                node = int(self._ends[position, end])
                current = now.contact(node, np.diag(breaker.closed), self.circuit.joined[node])
            now.wait(breaker, current)
        if not self._switch_faults(now, position, orders, breakers, returning=since < math.inf):
            closed = breakers[_SERIES].closed if _SERIES in breakers else np.ones(3)
            # With no nodes of its own, nothing else says that it comes discharged.
            bare = since < math.inf and 0 not in breakers
            now.connect("series", position, phases=np.diag(closed), discharged=bare)
            now.connect("charging", position)
        if orders:
            now.connect("opening", position)
            cut = ~np.all([breaker.closed for breaker in breakers.values()], axis=0)
            topology.cut_branches[position] = cut | (not phase_by_phase(branch) and cut.any())

    def _charged(self, now: Switching, position: int, half_open: bool) -> list[int]:
        """The nodes at which trapped charge counts: a line's own, and what it will reclose onto."""
        branch, nodes = self.network.branches[position], self._ends[position].tolist()
        if now.schedule.histories("branch")[branch.label].times[-1] > now.t:
            return [self.circuit.joined.get(node, node) for node in nodes] + nodes
        return nodes if half_open and branch.b else []

    def _apart_since(self, position: int, breakers: dict[int, Breaker]) -> float:
        """Since when it has been out of the circuit; infinite if it is not."""
        return math.inf if position in self._legs else max(b.open_since for b in breakers.values())

    def _switch_faults(
        self,
        now: Switching,
        position: int,
        orders: Orders,
        breakers: dict[int, Breaker],
        returning: bool,
    ) -> bool:
        """Returns whether the line is in two sections."""
        labels = self._faults[self.network.branches[position].label]
        faults = now.schedule.of(LineFault) if labels else {}
        for label in sorted(labels, key=lambda label: faults[label].at):
            fault, sections = faults[label], self._sections[label]
            cleared = self._cleared(now, position, fault)
            if cleared == now.t and not returning:
                now.reinitialise(sections.merged)
            if fault.start <= now.t < cleared:
                now.connect("sections", label)
                if fault.start == now.t:
                    now.reinitialise(sections.split)
                # Beside live phases, the arc goes out at a zero of what they feed it.
                own = [PHASES.index(phase) for phase in fault.phases]
                alone = not any(b.closed[own].any() for b in breakers.values()) and len(orders) < 6
                out = alone or any(f"fault {label}/{phase}" in now.opened for phase in fault.phases)
                state = now.schedule.state(("fault", label), now.t if out else fault.start)
                connect_fault(
                    now, label, fault, sections.node, now.breaker(f"fault {label}", state)
                )
                return True
        return False

    def _cleared(self, now: Switching, position: int, fault: LineFault) -> float:
        """When the line recloses without the fault: its time is up and its phases were cut off."""
        times, states = now.schedule.histories("branch")[fault.branch]
        feeding, phases = set(poles(fault.phases, (0, 1))), [PHASES.index(p) for p in fault.phases]
        for time, before, after in zip(times[1:], states, states[1:], strict=False):
            if fault.stop < time <= now.t and feeding <= before.keys() and feeding - after.keys():
                breakers = self._breakers(now, position, before).values()
                ordered = [at for b in breakers for p, at in b.waiting.values() if p in phases]
                if all(time - at >= OVERDUE / self.grid.frequency for at in ordered):
                    return time
        return math.inf

    def _restore(
        self,
        now: Switching,
        position: int,
        since: float,
        elements: np.ndarray,
        checkpoint: Callable[[float], np.ndarray | None],
    ) -> None:
        """An open branch rings on by itself. That is linear and apart, so it is not stepped."""
        circuit, stored = self.circuit, checkpoint(since)
        ends = [end for end in self._ends[position].tolist() if end in circuit.joined]
        if stored is None or not ends:  # it has never been live, or holds no charge
            return
        owners = [circuit.owner(kind, position) for kind in ("series", "charging", "opening")]
        inner = [element for owner in owners for element in circuit.inner.get(owner, ())]
        own, branch = ends + inner, self.network.branches[position]
        for label in self._faults[branch.label]:
            fault, middle = now.schedule.of(LineFault)[label], stored[self._sections[label].node]
            if fault.start <= since and middle.any():  # only its healthy phases keep a charge
                healthy = in_sequences(np.diag([float(p not in fault.phases) for p in PHASES]))
                if branch.has_waves:
                    named = dict(zip(circuit.names, stored.copy(), strict=True))
                    for element, origin in self._sections[label].merged.items():
                        stored[element] = combined(origin, named.get)
                    stored[own] = stored[own] @ healthy.T
                else:
                    stored[inner], stored[ends] = 0, healthy @ middle
        decay = linalg.expm((now.t - since) * free_response(circuit, owners, own))
        elements[own] = (decay @ stored[own].ravel()).reshape(-1, 3)


def _moves_some_poles(action: Action) -> bool:
    return (
        isinstance(action, Open | Close) and action.target[0] == "branch" and len(action.poles) < 6
    )


def phase_by_phase(branch: Branch) -> bool:
    """Whether each phase at one end leads to the same phase at the other, and to no more."""
    grounded = branch.from_winding == branch.to_winding == "grounded-wye"
    return grounded and not branch.shift and not branch.clock and branch.delta_leg is None
