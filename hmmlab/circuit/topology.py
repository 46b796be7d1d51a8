"""The state of a circuit's switches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

PHASES = ("a", "b", "c")
ALL_PHASES = np.eye(3)
GROUND = -1

# Sets the α, β and zero of some elements in an array of all. It can look up that array at an
# earlier checkpoint, and gets None if there is none at that time.
Reinitialisation = Callable[[np.ndarray, Callable[[float], np.ndarray | None]], None]


class Contact(NamedTuple):
    """Holds `phases` @ (element - other) at zero. `phases` is a projection of a, b and c."""

    element: int
    phases: np.ndarray
    other: int = GROUND

    @property
    def joins(self) -> bool:
        return self.other != GROUND and bool(self.phases.any())


class Current(NamedTuple):
    """That from an element into a contact, or into some owners' parts; else the element itself."""

    element: int
    owners: tuple[int, ...] = ()
    contact: int | None = None


class WaitingPole(NamedTuple):
    """One that opens at the next zero of this phase of its current."""

    current: Current
    phase: int
    since: float


@dataclass
class Topology:
    """The circuit's switched parts are absent unless their owner is `present`."""

    in_service: np.ndarray  # by device
    present: dict[int, float] = field(default_factory=dict)  # how much of each
    partial: dict[int, np.ndarray] = field(default_factory=dict)  # in these phases only
    contacts: list[Contact] = field(default_factory=list)
    # Capacitors that an interval sizes for its solver, by owner: at a node, across a resistance.
    padding: dict[int, tuple[int, float]] = field(default_factory=dict)
    waiting: dict[str, WaitingPole] = field(default_factory=dict)  # by label
    faults: dict[str, Current] = field(default_factory=dict)  # by label
    # What is added to the devices' parameters, by device and name.
    changes: dict[tuple[int, str], float] = field(default_factory=lambda: defaultdict(float))
    forcing: list[float] = field(default_factory=list)  # Hz, as the rotating frame sees them
    # What happens at this very instant.
    reinitialisations: list[Reinitialisation] = field(default_factory=list)
    discharged: set[int] = field(default_factory=set)  # owners that arrive with no charge
    checkpoint: bool = False  # a later reinitialisation will need the present state
    # What decides which buses have a source.
    parted: set[int] = field(default_factory=set)  # branches that join their buses no longer
    cut_branches: dict[int, np.ndarray] = field(default_factory=dict)  # and in these phases
    cut_generators: set[int] = field(default_factory=set)  # with a pole open
    blocked: set[int] = field(default_factory=set)  # generators
    left: dict[int, float] = field(default_factory=dict)  # generators, and when each one went
    charged: set[int] = field(default_factory=set)  # nodes whose dead island keeps its charge
    intact: bool = True  # the circuit is the one that the grid started with

    @property
    def faulted(self) -> bool:
        return bool(self.faults)

    @cached_property
    def symmetric(self) -> bool:
        """Whether the three phases are switched alike."""
        masks = (*self.partial.values(), *(contact.phases for contact in self.contacts))
        return all(max(own := mask.diagonal().tolist()) - min(own) < 1e-9 for mask in masks)

    @property
    def balanced(self) -> bool:
        """Whether the equations look the same in every frame, and will stay so."""
        return not self.waiting and self.symmetric

    @cached_property
    def circuit(self) -> tuple[object, ...]:
        """Equal for topologies whose circuits have the same matrices."""
        return (
            frozenset(self.present.items()),
            frozenset((owner, phases.tobytes()) for owner, phases in self.partial.items()),
            tuple((c.element, c.phases.tobytes(), c.other) for c in self.contacts),
            (set(self.waiting), set(self.faults), self.parted, self.blocked, set(self.left)),
        )
