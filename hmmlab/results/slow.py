"""What a phasor measurement would see of a run: its signals, rid of EMT ripple."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid

from hmmlab.grid.equipment import Generator
from hmmlab.grid.events import Event
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow.solution import PowerFlow, solve_power_flow
from hmmlab.results.islands import Islands

TO_SPACE_VECTOR = 2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3))
_BUSES_AT_ONCE = 64  # bounds the working copies on a large grid


def interpolated(time: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """`values` (time, signal) at other times, by straight lines."""
    before = np.clip(np.searchsorted(time, at) - 1, 0, len(time) - 2)
    share = (at - time[before]) / (time[before + 1] - time[before])
    return values[before] + (values[before + 1] - values[before]) * share[..., None]


def moving_mean(time: np.ndarray, values: np.ndarray, width: float) -> np.ndarray:
    """The mean of `values` (time, signal) over `width` seconds around each sample.

    At either end the window stops, rather than shrinks, so that it still cancels the ripple.
    """
    width = min(width, time[-1] - time[0])
    start = np.clip(time - width / 2, time[0], time[-1] - width)
    integral = cumulative_trapezoid(values, time, axis=0, initial=0)
    after, before = interpolated(time, integral, np.stack([start + width, start]))
    return (after - before) / width


def switchings(events: Sequence[Event], end: float) -> np.ndarray:
    """Zero, and the times at which an event starts or ends."""
    return np.unique([0.0, *(t for event in events for t in (event.start, event.stop) if t < end)])


class Blocked(NamedTuple):
    at: float
    inverter: str
    reason: str


class SlowSignals:
    """Arrays of (time, signal)."""

    def __init__(self, result: xr.Dataset, grid: Grid, events: Sequence[Event] = ()) -> None:
        self.result, self.grid, self.events = result, grid, events
        self.time = result.time.values
        self.islands = Islands(grid, events, self.time)
        self.switchings = switchings(events, self.time[-1])
        self._recorded: dict[str, tuple[list, np.ndarray]] = {}

    def recorded(self, name: str) -> tuple[list, np.ndarray]:
        """A variable's labels and values."""
        if name not in self._recorded:
            variable = self.result[name].transpose("time", ...)
            self._recorded[name] = variable[variable.dims[1]].values.tolist(), variable.values
        return self._recorded[name]

    def of(self, name: str, label: object) -> np.ndarray:
        labels, values = self.recorded(name)
        return values[:, labels.index(label)]

    def cycle_mean(self, values: np.ndarray) -> np.ndarray:
        return moving_mean(self.time, values, 1 / self.grid.frequency)

    @cached_property
    def voltage(self) -> np.ndarray:
        """Each bus's positive-sequence voltage over one cycle."""
        buses, phases = self.recorded("bus_voltage")
        turn = np.exp(-2j * np.pi * self.grid.frequency * self.time)[:, None]
        voltage = np.empty((len(phases), len(buses)))
        for first in range(0, len(buses), _BUSES_AT_ONCE):
            some = slice(first, first + _BUSES_AT_ONCE)
            voltage[:, some] = np.abs(self.cycle_mean(phases[:, some] @ TO_SPACE_VECTOR * turn))
        return voltage

    def instant_voltage(self, start: float, stop: float) -> np.ndarray:
        """The magnitude of each bus's space vector at an interval's samples, with its ripple."""
        within = (self.time >= start) & (self.time < stop)
        return np.abs(self.recorded("bus_voltage")[1][within] @ TO_SPACE_VECTOR)

    @cached_property
    def starting_voltage(self) -> np.ndarray:
        """Each bus's steady-state voltage: a fault may come within the first cycle, or at zero."""
        positions = [self.grid.bus_index(bus) for bus in self.result.bus.values.tolist()]
        return np.abs(self._flow.voltage[positions])

    def starting_power(self, generator: Generator) -> float:
        """In pu of its rating."""
        output = self._flow.generation[self.grid.generator_index(generator.label)]
        return float(output.real * self.grid.base_mva / generator.mva)

    @cached_property
    def _flow(self) -> PowerFlow:
        return solve_power_flow(self.grid)

    @cached_property
    def blocked(self) -> list[Blocked]:
        """The inverters that blocked, the earliest first."""
        if "blocked_at" not in self.result:
            return []
        names = "blocked_at", "inverter", "blocked_reason"
        rows = zip(*(np.atleast_1d(self.result[n].values).tolist() for n in names), strict=True)
        return sorted(Blocked(*row) for row in rows if np.isfinite(row[0]))

    def centres(self, labels: list, values: np.ndarray) -> np.ndarray:
        """For each generator, the mean of a signal over its island, weighted by inertia.

        Where none with inertia is left in service, the ratings are the weights. An infinite bus is
        left out, as it would be the whole mean.
        """
        generators = [self.grid.generators[self.grid.generator_index(label)] for label in labels]
        constants = np.array([g.inertia for g in generators])
        counted = np.isfinite(values) & np.isfinite(constants)
        ratings = counted * np.array([g.mva for g in generators])
        inertias = ratings * np.where(counted, constants, 0)
        centres = np.full(values.shape, np.nan)
        for joined in self.islands.groups(labels):
            weights = inertias[joined]
            weights = np.where(weights.any(axis=1, keepdims=True), weights, ratings[joined])
            with np.errstate(invalid="ignore"):
                mean = np.nansum(values[joined] * weights, axis=1) / weights.sum(axis=1)
            centres[joined] = mean[:, None]
        return centres

    @cached_property
    def generator_frequency(self) -> tuple[list, np.ndarray]:
        """Each rotor's or PLL's, in Hz. NaN while it is tripped, blocked, or cut off and idle."""
        labels, values = self.recorded("frequency")
        values = np.where(self.islands.cut_off(labels), np.nan, values)
        for at, label, _ in self.blocked:
            values[self.time >= at, labels.index(label)] = np.nan
        return labels, values

    @cached_property
    def frequency(self) -> np.ndarray:
        """The frequency in Hz of each island's centre of inertia, over one cycle."""
        labels, values = self.generator_frequency
        centres = self.centres(labels, values)[:, self.islands.representatives(labels)]
        known = np.isfinite(centres)
        whole = self.cycle_mean(known.astype(float)) > 1 - 1e-6
        return np.where(whole, self.cycle_mean(np.where(known, centres, 0)), np.nan)

    @cached_property
    def swing(self) -> np.ndarray:
        """How far each rotor has moved from its starting angle, in radians.

        The whole turns that two islands made while they were apart are dropped when they join.
        """
        labels, angle = self.recorded("rotor_angle")
        swing = np.radians(angle - angle[0])
        for (_, before), (rows, now) in pairwise(self.islands.stretches(labels)):
            for island in np.unique(now):
                joined = (now == island) & np.isfinite(swing[rows.start])
                parts = [joined & (before == old) for old in np.unique(before[joined])]
                for part in parts[1:]:
                    lead = swing[rows.start, part].mean() - swing[rows.start, parts[0]].mean()
                    swing[rows.start :, part] -= 2 * np.pi * round(lead / (2 * np.pi))
        return swing
