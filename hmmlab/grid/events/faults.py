"""Short circuits, at a bus or along a line."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from hmmlab.errors import InputError
from hmmlab.grid.actions import Action, Open, poles
from hmmlab.grid.data import GridData
from hmmlab.grid.events.base import Event, bus_number


@dataclass(frozen=True)
class Fault(Event):
    """A fault through `resistance` (pu) in each of `phases`, to ground or to a common point.

    After `duration`, each pole opens at the next zero of its current.
    """

    bus: int
    at: float
    duration: float
    resistance: float = 0.0
    phases: str = "abc"
    ground: bool = True

    def __post_init__(self) -> None:
        _check_fault(self)

    def on(self, grid: GridData) -> Self:
        return replace(self, bus=bus_number(grid, self.bus))

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        return self._connection(("fault", label), self.phases)

    @property
    def equipment(self) -> Hashable:
        return super().equipment if self.resistance else None  # a bolted one is only a contact


@dataclass(frozen=True)
class LineFault(Event):
    """A `Fault` at the share `position` of a line's length, from the first bus named.

    After `duration` the poles of `trip` open at both ends, and stay open until a `BranchClose`.
    """

    branch: str
    at: float
    duration: float
    position: float = 0.5
    resistance: float = 0.0
    phases: str = "abc"
    ground: bool = True
    trip: str = "abc"

    def __post_init__(self) -> None:
        _check_fault(self)
        self._number("position", at_least=0, at_most=1)
        self._phases("trip")

    def on(self, grid: GridData) -> Self:
        line, *others = grid.branches_named(self.branch)
        if others or line.transformer or line.ratio != 1:
            raise InputError(
                f"LineFault: {self.branch} is a transformer. Use a Fault at one of its buses."
            )
        if line.x < 0:
            raise InputError(
                f"LineFault: {self.branch} is a series capacitor (x = {line.x:g}), which has no "
                "length. Use a Fault at one of its buses."
            )
        backwards = int(re.split("[-:]", str(self.branch))[0]) != line.from_bus
        position = 1 - self.position if backwards else self.position
        return replace(self, branch=line.label, position=position)

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        yield from self._connection(("fault", label), self.phases)
        yield Open(self.stop, ("branch", self.branch), poles(self.trip, (0, 1)))

    def check_among(self, timed: Sequence[Any], events: Sequence[Any], grid: GridData) -> None:
        for other in timed:
            here = isinstance(other, LineFault) and other.branch == self.branch
            if here and other is not self and other.start <= self.start <= other.stop:
                raise InputError(f"{self}: that line still has the fault of {other.at:g} s")


def _check_fault(fault: Fault | LineFault) -> None:
    fault._times()
    fault._number("duration", above=0)
    fault._number("resistance", at_least=0)
    fault._flag("ground")
    fault._phases("phases")
    if len(fault.phases) == 1 and not fault.ground:
        raise InputError(
            f"{type(fault).__name__}: with ground=False, phases must name two or three, "
            f"not {fault.phases!r}"
        )
