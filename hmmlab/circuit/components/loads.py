"""Loads: an admittance in the circuit, and a device that recovers its current or power."""

from __future__ import annotations

import bisect
import math
from collections import defaultdict

import numpy as np

from hmmlab.circuit.circuit import FIXED
from hmmlab.circuit.device import Device
from hmmlab.circuit.network import Network
from hmmlab.circuit.shunts import add_shunts
from hmmlab.circuit.supply import lost_phases
from hmmlab.circuit.switching import Breaker, Component, Switching
from hmmlab.circuit.topology import Current
from hmmlab.devices import Source
from hmmlab.devices.infeed import InfeedTracking
from hmmlab.devices.load import LoadRecovery
from hmmlab.grid.events import LoadOutage
from hmmlab.grid.schedule import Schedule

_ROUNDING = 1e-9  # of a load: what a step that takes all of it leaves


class Loads(Component):
    """The circuit holds each load once for each of its steps, and one of these is connected."""

    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__(network, schedule)
        grid, at = self.grid, self.grid.bus_positions
        voltages = [size or 1.0 for size in abs(network.flow.voltage).tolist()]  # 0 if it is dead
        # A stray capacitor's current is taken up by the bus's generator, or else by its load.
        taken_up = -network.parasitics.stray
        taken_up[[at[generator.bus] for generator in grid.generators]] = 0
        demands: dict[int, complex] = defaultdict(complex)
        for load in grid.loads:
            demands[load.bus] += load.demand(voltages[at[load.bus]])
        steps = {int(bus): own.states for bus, own in schedule.histories("demand").items()}
        self._switched = {*steps, *(outage.bus for outage in schedule.of(LoadOutage).values())}
        self._admittances: dict[int, list[complex]] = {}
        nodes, owners, admittances = [], [], []
        for (bus, node), stray in zip(at.items(), taken_up.tolist(), strict=True):
            if bus in self._switched:
                powers = [demands[bus], *(_sum(demands[bus], step) for step in steps.get(bus, ()))]
                own = self._admittances[bus] = [s.conjugate() / voltages[node] ** 2 for s in powers]
                owners += [self.circuit.switched("load", bus, n) for n in range(len(own))]
            elif bus in demands or stray:
                own = self._admittances[bus] = [demands[bus].conjugate() / voltages[node] ** 2]
                owners.append(FIXED)
            else:
                continue
            nodes += [node] * len(own)
            admittances += own
        names = [f"load {grid.buses[node].number}" for node in nodes]
        rest = network.parasitics.inverse_bandwidth, owners
        add_shunts(self.circuit, names, nodes, admittances, *rest, taken_up=taken_up[nodes])
        self._devices: dict[int, list[int]] = defaultdict(list)  # by bus
        if any(grid.load_model) or any(y.real < 0 for y in admittances):
            for bus, (y, *later) in self._admittances.items():
                for name, model in self._models(y, later).items():
                    device = Device(f"{name} {bus}", at[bus], (at[bus],), {"source": model})
                    self._devices[bus].append(network.add_device(device))

    def _models(self, y: complex, steps: list[complex]) -> dict[str, Source]:
        """What a load of this admittance, and of these later, has beside its circuit."""
        models: dict[str, Source] = {}
        current, power = self.grid.load_model
        if current or power:
            models["load"] = LoadRecovery(current=current, power=power, g=y.real, b=y.imag)
        if min(own.real for own in (y, *steps)) < 0:
            models["infeed"] = InfeedTracking(g=y.real)
        return models

    def switch(self, now: Switching) -> None:
        breakers, topology = defaultdict(list), now.topology
        for label, outage in now.schedule.of(LoadOutage).items():
            breakers[outage.bus].append(now.breaker(f"load {label}", now.state(("load", label))))
        for bus in sorted(self._switched):
            self._switch_one(now, bus, breakers[bus])
        # A load with no grid is an impedance.
        if self._devices and (lost := lost_phases(self.network, topology)).any():
            for bus, devices in self._devices.items():
                topology.in_service[devices] &= not lost[self.grid.bus_positions[bus]].any()

    def _switch_one(self, now: Switching, bus: int, breakers: list[Breaker]) -> None:
        steps = now.schedule.histories("demand").get(str(bus))
        taken = bisect.bisect_right(steps.times, now.t) if steps else 0
        closed = math.prod((breaker.closed for breaker in breakers), start=np.ones(3))
        owner = now.connect("load", bus, taken, phases=np.diag(closed))
        for breaker in breakers:  # they stand in series
            breaker.waiting = {pole: own for pole, own in breaker.waiting.items() if closed[own[0]]}
            now.wait(breaker, Current(self.grid.bus_positions[bus], (owner,)))
        for device in self._devices.get(bus, ()):
            now.topology.in_service[device] = closed.all()
            if taken:
                step = self._admittances[bus][taken] - self._admittances[bus][0]
                known = self.network.devices[device].models["source"].parameters
                changes = (("g", step.real), ("b", step.imag))
                now.topology.changes |= {(device, k): by for k, by in changes if k in known}


def _sum(power: complex, step: complex) -> complex:
    total, least = power + step, _ROUNDING * abs(step)
    return complex(total.real * (abs(total.real) > least), total.imag * (abs(total.imag) > least))
