"""What a relay measures, from a few samples in each cycle."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hmmlab.errors import InputError
from hmmlab.grid.data import GridData
from hmmlab.grid.equipment import Branch
from hmmlab.grid.events import BranchClose

SAMPLES = 8  # in a cycle of the nominal frequency; the filters below are written for this many
MEMORY = 2 * SAMPLES  # no measurement looks further back
MEASUREMENTS: dict[str, type[Measurement]] = {}


class Measurement:
    """One quantity, at all the `places` where a study's relays watch it.

    A subclass gives its `quantity` a name and defines `extremes`. Unless it overrides `located`
    and `signals`, it samples the three voltages of a bus, eight times in a cycle.
    """

    quantity: ClassVar[str]
    units: ClassVar[str] = "pu"
    least: ClassVar[float] = 0.0  # a limit must lie above it
    usual_above: ClassVar[float | None] = None  # the limit of a relay that gives none

    def __init_subclass__(cls) -> None:
        if "quantity" in vars(cls):
            MEASUREMENTS[cls.quantity] = cls

    def __init__(self, grid: GridData, places: Sequence[Any]) -> None:
        self.grid, self.places = grid, places

    @classmethod
    def located(cls, grid: GridData, where: Any) -> Any:
        """A relay's `where`, checked and spelt in full. By default it is a bus."""
        return grid.buses[grid.bus_index(where)].number

    @classmethod
    def check_among(cls, where: Any, events: Sequence[Any], grid: GridData) -> None:
        """Raise `InputError` if a study with these events has nothing to measure there."""

    def signals(self) -> dict[str, Sequence[Any]]:
        """The variables that it samples, with a label for each place."""
        return {"bus_voltage": self.places}

    def extremes(self, *samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values that count against `below`, and against `above`; NaN where there is none.

        The samples of each signal are by (phase, time, place), and the values by (time, place).
        The first `MEMORY` samples need give no value, and the last value is of the last sample.
        """
        raise NotImplementedError


class BranchMeasurement(Measurement):
    """One at an end of a branch. A place is the branch's label, with that end's bus first."""

    @classmethod
    def located(cls, grid: GridData, where: Any) -> str:
        branch, *others = grid.branches_named(where)
        if others:
            legs = ", ".join(leg.label for leg in (branch, *others))
            raise InputError(f"{where} has three windings. Name one of them: {legs}.")
        first = int(re.split("[-:]", str(where))[0])
        return f"{first}-{branch.to_bus + branch.from_bus - first}:{branch.circuit}"

    @classmethod
    def check_among(cls, where: Any, events: Sequence[Any], grid: GridData) -> None:
        if grid.open_branches and (branch := grid.branches_named(where)[0]) in grid.open_branches:
            closed = (grid.branches_named(e.branch) for e in events if isinstance(e, BranchClose))
            if not any(branch in own for own in closed):
                raise InputError(f"Relay on {where}: that branch is never in service")

    @cached_property
    def ends(self) -> list[tuple[Branch, int]]:
        """The branch of each place, and the bus at which it is measured."""
        known = {
            f"{near}-{far}:{b.circuit}": (b, near)
            for b in self.grid.open_branches + self.grid.branches
            for near, far in ((b.from_bus, b.to_bus), (b.to_bus, b.from_bus))
        }
        return [known[place] for place in self.places]

    def signals(self) -> dict[str, Sequence[Any]]:
        return {"terminal_current": [(b.label, int(bus != b.from_bus)) for b, bus in self.ends]}


def rms_extremes(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest phase over the last cycle, where a sine of peak 1 has 1."""
    sums = samples * samples
    for span in (1, 2, 4):
        sums = sums[:, span:] + sums[:, :-span]
    return np.sqrt(sums.min(axis=0) / 4), np.sqrt(sums.max(axis=0) / 4)


def fundamental(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A one-cycle Fourier filter: the fundamental's present value, and that a quarter cycle ago."""
    odd = (samples[:, 4:] - samples[:, :-4]) / 4
    first, third = 0.5**0.5 * odd[:, 2:-1], 0.5**0.5 * odd[:, :-3]
    return odd[:, 3:] + first - third, odd[:, 1:-2] + first + third
