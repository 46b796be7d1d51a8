"""The interface of a component, and the means by which it sets its switches."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmlab.circuit.circuit import FIXED, Origin
from hmmlab.circuit.network import Network
from hmmlab.circuit.topology import (
    ALL_PHASES,
    GROUND,
    PHASES,
    Contact,
    Current,
    Topology,
    WaitingPole,
)
from hmmlab.grid.actions import Order, Orders, Target
from hmmlab.grid.schedule import Schedule

OVERDUE = 3.0  # cycles after which a pole that has seen no zero carries a direct current


@dataclass
class Breaker:
    """Three poles as they stand. A pole's label is its breaker's name and its phase."""

    closed: np.ndarray  # 1 or 0, by phase
    waiting: dict[str, tuple[int, float]]  # the phase of each that is to open, and since when
    open_since: float  # infinite unless all are open


@dataclass
class Switching:
    """Fills in the `topology` of just after `t`. `opened` has when each pole has opened."""

    network: Network
    schedule: Schedule
    topology: Topology
    opened: Mapping[str, float]
    t: float

    def state(self, target: Target) -> Any:
        return self.schedule.state(target, self.t)

    def breaker(self, name: str, orders: Orders | None, end: int = 0) -> Breaker:
        """`name` may have {} where the count of a second or later order goes."""
        waiting, times = {}, []
        for phase, letter in enumerate(PHASES):
            order: Order | None = orders.get((end, letter)) if orders else None
            time = math.inf if order is None else order.time
            if order and order.at_zero:
                pole = f"{name.replace('{}', f' #{order.count}' * (order.count > 1))}/{letter}"
                if (time := self.opened.get(pole, math.inf)) > self.t:
                    time, waiting[pole] = math.inf, (phase, order.time)
            times.append(time)
        return Breaker(np.array([float(time == math.inf) for time in times]), waiting, max(times))

    def wait(self, breaker: Breaker, current: Current) -> None:
        """Let those of its poles that are to open do so at the zeros of this current."""
        for pole, (phase, since) in breaker.waiting.items():
            self.topology.waiting[pole] = WaitingPole(current, phase, since)

    def connect(
        self, *key: Hashable, phases: np.ndarray = ALL_PHASES, discharged: bool = False
    ) -> int:
        """Put the parts of an owner into the circuit, in a projection of the phases."""
        circuit, topology = self.network.circuit, self.topology
        if (owner := circuit.owner(*key)) != FIXED and phases.any():
            topology.present[owner] = 1.0
            if (phases != ALL_PHASES).any():
                topology.partial[owner] = phases
                inner = circuit.inner.get(owner, ())
                topology.contacts += [Contact(element, ALL_PHASES - phases) for element in inner]
            if discharged:
                topology.discharged.add(owner)
        return owner

    def contact(self, element: int, phases: np.ndarray, other: int = GROUND) -> Current:
        self.topology.contacts.append(Contact(element, phases, other))
        return Current(element, contact=len(self.topology.contacts) - 1)

    def reinitialise(self, origins: Mapping[int, Origin]) -> None:
        """At this instant, set these elements from the values that others have."""
        positions = self.network.circuit.positions

        def from_others(elements: np.ndarray, checkpoint: Any) -> None:
            before = elements.copy()
            for element, origin in origins.items():
                elements[element] = combined(origin, lambda name: before[positions[name]])

        self.topology.reinitialisations.append(from_others)


class Component:
    """All of one kind of equipment in a study.

    When it is made, it stamps its linear parts into the network's circuit and adds its devices.
    It keeps no time of an event, so that studies which differ only in times can share it.
    """

    def __init__(self, network: Network, schedule: Schedule) -> None:
        self.network, self.circuit, self.grid = network, network.circuit, network.grid

    def switch(self, now: Switching) -> None:
        """Say which of its parts are connected, and what its devices' parameters are."""


def combined(origin: Origin, value_of: Any) -> tuple[float, float, float]:
    """α, β and zero of a weighted sum of elements, of which `value_of` gives the same by name."""
    turning, zero = 0j, 0.0
    for name, (weight, zero_weight) in origin.items():
        alpha, beta, own = value_of(name)
        turning, zero = turning + weight * complex(alpha, beta), zero + zero_weight * own
    return turning.real, turning.imag, zero
