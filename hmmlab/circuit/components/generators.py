"""Generators: their devices, terminals, breakers and references."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from hmmlab.circuit.components.meters import remote_inputs
from hmmlab.circuit.device import Device
from hmmlab.circuit.network import Network
from hmmlab.circuit.shunts import add_groundings, add_parasitic_capacitors, add_terminals
from hmmlab.circuit.switching import Component, Switching
from hmmlab.grid.events import SETPOINTS, GeneratorTrip, SourceChange, instant
from hmmlab.grid.schedule import Schedule

_TIME = Polynomial([0, 1])


class Generators(Component):
    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        grid, flow, stray = self.grid, network.flow, network.parasitics.stray
        buses = [grid.bus_positions[generator.bus] for generator in grid.generators]
        currents = np.conj(flow.generation / flow.voltage[buses])
        # The last generator at a bus takes up the current of its stray capacitor.
        last = {bus: position for position, bus in enumerate(buses)}
        currents[list(last.values())] += (stray * flow.voltage)[list(last)]
        for label in schedule.histories("generator"):
            self.circuit.switched("generator", label)
        breakered = {trip.generator for trip in schedule.of(GeneratorTrip).values() if trip.breaker}
        for generator, bus, current in zip(grid.generators, buses, currents.tolist(), strict=True):
            label, rating, node = generator.label, generator.mva / grid.base_mva, bus
            if label in breakered:
                node = network.behind_breaker(f"terminal {label}", bus)
                owner = self.circuit.switched("parting", label)
                add_parasitic_capacitors(self.circuit, node, network.parasitics.leak, owner)
            links, remote = remote_inputs(network, generator)
            device = Device(
                label, bus, (node,), generator.models, rating, current,
                reactance=generator.source.reactance / rating,
                supply="forms" if generator.source.island_delay == math.inf else "follows",
                links=links, remote=remote,
            )  # fmt: skip
            network.add_device(device)
        self._add_terminals(network.devices, breakered)
        self._add_groundings(network.devices)

    def _add_terminals(self, devices: list[Device], breakered: set[str | int]) -> None:
        """A built-in grid needs a capacitor there only while a breaker parts it from its bus."""
        parasitics, kind = self.network.parasitics, "generator"
        if not parasitics.inverse_bandwidth:
            devices, kind = [device for device in devices if device.label in breakered], "parting"
        if not devices:
            return
        labels, reactances = [d.label for d in devices], np.array([d.reactance for d in devices])
        nodes = np.array([device.nodes[0] for device in devices], int)
        owners = np.array([self.circuit.owner(kind, label) for label in labels], int)
        add_terminals(self.circuit, labels, nodes, reactances, owners, parasitics.for_events)

    def _add_groundings(self, devices: list[Device]) -> None:
        own = [(d, g.x0) for d, g in zip(devices, self.grid.generators, strict=True) if g.x0]
        if not own:
            return
        add_groundings(
            self.circuit,
            [f"grounding {device.label}" for device, _ in own],
            np.array([device.nodes[0] for device, _ in own], int),
            np.array([x0 / device.rating for device, x0 in own]),
            self.network.parasitics.inverse_bandwidth,
            np.array([self.circuit.owner("generator", device.label) for device, _ in own], int),
        )

    def switch(self, now: Switching) -> None:
        changes, index = now.topology.changes, self.grid.generator_index
        for label in now.schedule.histories("generator"):
            self._switch_breaker(now, label)
        changes.update({(generator, "@blocked"): 1.0 for generator in now.topology.blocked})
        for name in SETPOINTS:
            for label in now.schedule.histories(name):
                if (change := now.state((name, label))) is not None:
                    changes[index(label), name] += change
        for label in now.schedule.histories("source"):
            if moves := now.state(("source", label)):
                voltage = self.network.devices[index(label)].initial("v_ref")
                for name, change in _course(moves, voltage, self.grid.frequency, now.t).items():
                    changes[index(label), name] += change

    def _switch_breaker(self, now: Switching, label: str) -> None:
        topology, position = now.topology, self.grid.generator_index(label)
        node, orders = (
            self.network.devices[position].nodes[0],
            now.state(("generator", label)) or {},
        )
        breaker = now.breaker(f"generator {label}", orders)
        # An order to leave at once may follow one that has opened all poles already.
        first = now.schedule.histories("generator")[label].states[0] if orders else {}
        gone = min(breaker.open_since, now.breaker(f"generator {label}", first).open_since)
        if gone < math.inf:
            topology.in_service[position], topology.left[position] = False, gone
            return
        now.connect("generator", label)
        if node in self.circuit.joined:
            now.wait(breaker, now.contact(node, np.diag(breaker.closed), self.circuit.joined[node]))
            if not breaker.closed.all():
                topology.cut_generators.add(position)
            if orders:
                owner, snubber = now.connect("parting", label), f"snubber {label}"
                if orders[0, "a"].time == now.t and owner in self.circuit.inner:
                    origin = {f"terminal {label}": (1 + 0j, 0.0)}
                    now.reinitialise({self.circuit.positions[snubber]: origin})


def _course(
    changes: Sequence[SourceChange], voltage: float, frequency: float, t: float
) -> dict[str, float]:
    """What an infinite bus adds to its parameters, from `t` until the next switching."""
    size = _pieces(changes, "voltage", voltage, t)[-1][1] - voltage
    turn = Polynomial([0.0])
    for start, hertz in _pieces(changes, "frequency", frequency, t):
        turn = (2 * math.pi * (hertz - frequency)).integ(lbnd=start, k=turn(start))
    for change in changes:
        share = (_TIME - change.at) / change.ramp if t < instant(change.at + change.ramp) else 1
        turn += math.radians(change.angle or 0) * share
    terms = (("v_ref", "v_rate"), size.coef), (("turn", "slip", "slip_rate"), turn.coef)
    return {n: float(c) for names, own in terms for n, c in zip(names, np.real(own), strict=False)}


def _pieces(
    changes: Sequence[SourceChange], name: str, initial: float, t: float
) -> list[tuple[float, Polynomial]]:
    """The straight pieces of a quantity up to `t`, each with its start. A change cuts in."""
    pieces = [(0.0, Polynomial([initial]))]
    for change in changes:
        if (target := getattr(change, name)) is not None:
            start = change.start
            pieces = [piece for piece in pieces if piece[0] <= start]
            now = pieces[-1][1](start)
            if change.ramp:
                pieces.append((start, now + (target - now) / change.ramp * (_TIME - start)))
            pieces.append((instant(change.at + change.ramp), Polynomial([target])))
    return [piece for piece in pieces if piece[0] <= t]
