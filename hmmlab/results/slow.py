"""What a phasor measurement would see of a run: its signals, rid of EMT ripple."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid

from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow import solve_power_flow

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


class SlowSignals:
    """Arrays of (time, signal)."""

    def __init__(self, result: xr.Dataset, grid: Grid) -> None:
        self.result, self.grid = result, grid
        self.time = result.time.values

    def recorded(self, name: str) -> tuple[list, np.ndarray]:
        """A variable's labels and values."""
        variable = self.result[name].transpose("time", ...)
        return variable[variable.dims[1]].values.tolist(), variable.values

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
        """The size of each bus's space vector at the samples of an interval, ripple and all."""
        within = (self.time >= start) & (self.time < stop)
        return np.abs(self.recorded("bus_voltage")[1][within] @ TO_SPACE_VECTOR)

    @cached_property
    def starting_voltage(self) -> np.ndarray:
        """Each bus's voltage at rest (bus): a fault may come within the first cycle, or at zero."""
        positions = [self.grid.bus_index(bus) for bus in self.result.bus.values.tolist()]
        return np.abs(solve_power_flow(self.grid).voltage[positions])

    def centre(self, labels: list, values: np.ndarray) -> np.ndarray:
        """The mean of a signal over the generators in service, weighted by their inertia.

        Where none with inertia is left, their ratings are the weights. An infinite bus is left
        out, as it would be the whole mean.
        """
        generators = [self.grid.generators[self.grid.generator_index(label)] for label in labels]
        constants = np.array([g.source.inertia for g in generators])
        counted = np.isfinite(values) & np.isfinite(constants)
        ratings = counted * np.array([g.mva for g in generators])
        inertias = ratings * np.where(counted, constants, 0)
        weights = np.where(inertias.any(axis=1, keepdims=True), inertias, ratings)
        with np.errstate(invalid="ignore"):
            return np.nansum(values * weights, axis=1) / weights.sum(axis=1)

    @cached_property
    def frequency(self) -> np.ndarray:
        """The centre of inertia's frequency in Hz, over one cycle (time)."""
        return self.cycle_mean(self.centre(*self.recorded("frequency"))[:, None])[:, 0]

    @cached_property
    def swing(self) -> np.ndarray:
        """How far each rotor has moved from its starting angle, in radians."""
        angle = np.radians(self.recorded("rotor_angle")[1])
        return angle - angle[0]
