"""What a relay measures, from a few samples in each cycle."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from hmmlab.errors import InputError
from hmmlab.grid.data import GridData
from hmmlab.grid.equipment import Branch

SAMPLES = 8  # in a cycle of the nominal frequency
MEMORY = 2 * SAMPLES  # no measurement looks further back
MEASUREMENTS: dict[str, type[Measurement]] = {}


class Measurement:
    """One quantity, at all the `places` where a study's relays watch it."""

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

    def signals(self) -> dict[str, Sequence[Any]]:
        """The variables that it samples, with a label for each place."""
        return {"bus_voltage": self.places}

    def extremes(self, *samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values that count against `below`, and against `above`; NaN where there is none.

        The samples of each signal are by (time, place, phase), and the values by (time, place).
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

    def ends(self) -> list[tuple[Branch, int]]:
        """The branch of each place, and the bus at which it is measured."""
        return [(self.grid.branches_named(p)[0], int(p.split("-")[0])) for p in self.places]

    def signals(self) -> dict[str, Sequence[Any]]:
        return {"terminal_current": [(b.label, int(bus != b.from_bus)) for b, bus in self.ends()]}


def cycle_mean(samples: np.ndarray) -> np.ndarray:
    """Over the last cycle, from the first sample on that has a whole one."""
    span = 1
    while span < SAMPLES:
        samples, span = samples[span:] + samples[:-span], 2 * span
    return samples / SAMPLES


def rms_extremes(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest phase, where a sine of peak 1 has 1."""
    a, b, c = np.moveaxis(cycle_mean(samples * samples), -1, 0)
    return np.sqrt(2 * np.minimum(np.minimum(a, b), c)), np.sqrt(
        2 * np.maximum(np.maximum(a, b), c)
    )


def fundamental(samples: np.ndarray) -> np.ndarray:
    """The phasors of a one-cycle Fourier filter, against the first sample's time."""
    turns = np.exp(-2j * np.pi / SAMPLES * np.arange(len(samples)))
    return 2 * cycle_mean(samples * turns.reshape(-1, *[1] * (samples.ndim - 1)))
