"""The state of a circuit's switches."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

PHASES = ("a", "b", "c")
ALL_PHASES = np.eye(3)
GROUND = -1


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


@dataclass
class Topology:
    """The circuit's switched parts are absent unless their owner is `present`."""

    in_service: np.ndarray  # by device
    present: dict[int, float] = field(default_factory=dict)  # how much of each
    partial: dict[int, np.ndarray] = field(default_factory=dict)  # in these phases only
    contacts: list[Contact] = field(default_factory=list)
    changes: dict[tuple[int, str], float] = field(default_factory=lambda: defaultdict(float))
    # Poles that open at their next current zero, by label: which current, and which phase.
    waiting: dict[str, tuple[Current, int]] = field(default_factory=dict)
    faults: dict[int, Current] = field(default_factory=dict)  # by event
    arriving: set[int] = field(default_factory=set)  # owners that come at this instant
    discharged: set[int] = field(default_factory=set)  # those of them that bring no charge
    parted: set[int] = field(default_factory=set)  # branches that join their buses no longer
    # Branches and generators whose poles have begun to open, and the phases that this has cut.
    cut_branches: dict[int, np.ndarray] = field(default_factory=dict)
    cut_generators: set[int] = field(default_factory=set)
    reclosing: dict[int, float] = field(default_factory=dict)  # branches, and since when parted
    blocked: set[int] = field(default_factory=set)  # generators
    left: dict[int, float] = field(default_factory=dict)  # generators, and when each one went
    intact: bool = True  # the circuit is the one that the grid started with

    @property
    def faulted(self) -> bool:
        return bool(self.faults)

    @property
    def symmetric(self) -> bool:
        """Whether the three phases are switched alike."""
        masks = (*self.partial.values(), *(contact.phases for contact in self.contacts))
        return all(np.ptp(mask.diagonal()) < 1e-9 for mask in masks)

    @property
    def balanced(self) -> bool:
        """Whether the equations look the same in every frame, and will stay so."""
        return not self.waiting and self.symmetric
