"""A run's samples as an xarray Dataset."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hmmlab.results.channels import INNER, Channels
from hmmlab.results.selection import VARIABLES
from hmmlab.solvers.base import Solver
from hmmlab.solvers.recorder import Recorder

_GONE_WITH_A_TRIP = (
    "speed",
    "rotor_angle",
    "frequency",
    "field_voltage",
    "mechanical_power",
    "shaft_torque",
)
_CHOPPED = (
    "A generator trip or a load outage without a breaker chops its current, which rings for some "
    "milliseconds in that bus's capacitance."
)


def described(dims: Any, values: Any, units: str, long_name: str) -> xr.Variable:
    # Anything but an array would have xarray import Dask, to see whether it is one of Dask's.
    attributes = {"units": units, "long_name": long_name}
    return xr.Variable(dims, np.asarray(values), attributes, fastpath=True)


def gears(solver: Solver) -> xr.Variable:
    """Which kind of step made each sample so far."""
    micro_step, macro_step = solver.recorder.output.steps[:, : solver.recorder.output.cursor]
    gear = np.where(np.isfinite(micro_step), 0, 1 + (macro_step > solver.longest_middle_step))
    return described("time", gear.astype(np.int8), "1", "gear: 0 micro, 1 middle, 2 macro")


def waveforms(
    channels: Channels,
    recorder: Recorder,
    left: Mapping[int, float],
    measured: Mapping[str, np.ndarray],
) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """The variables and coordinates of the samples taken so far.

    `left` has the time at which each tripped generator went, and `measured` the variables that
    are worked out from other samples.
    """
    output, taken = recorder.output, recorder.output.cursor
    times, (micro_step, macro_step) = output.times[:taken], output.steps[:, :taken]
    coordinates = {"time": described("time", times, "s", "time")}
    variables, grid, actions = {}, channels.system.grid, channels.system.schedule.actions
    for name, labels in channels.labels.items():
        dimension, units, long_name, *_ = variable = VARIABLES[name]
        values = (
            measured[name] if name in measured else channels.values(name, output.values[:taken])
        )
        if name in channels.unreported:
            values[:, channels.unreported[name]] = np.nan
        if name in _GONE_WITH_A_TRIP:
            for generator, gone in left.items():
                own = [x.partition("/")[0] == grid.generators[generator].label for x in labels]
                values[np.ix_(times >= gone, own)] = np.nan
        variables[name] = described(("time", dimension, *variable.inner), values, units, long_name)
        for dim, names in (
            (dimension, labels),
            *((inner, INNER[inner]) for inner in variable.inner),
        ):
            if dim not in coordinates:
                coordinates[dim] = described(
                    dim, np.array(names, int if dim == "bus" else str), "1", dim
                )
    if "bus" in coordinates:
        buses = [grid.buses[grid.bus_positions[n]] for n in coordinates["bus"].values.tolist()]
        kv, names = [bus.kv for bus in buses], [bus.name for bus in buses]
        coordinates["kv"] = described(
            "bus", np.array(kv, float), "kV", "base voltage, 0 if unknown"
        )
        coordinates["bus_name"] = described("bus", np.array(names, str), "1", "bus name")
    if "bus_voltage" in variables and any(action.chops for action, _ in actions):
        variables["bus_voltage"].attrs["comment"] = _CHOPPED
    variables["resolved"] = described("time", np.isfinite(micro_step), "1", "the micro-solver ran")
    variables["micro_step"] = described("time", micro_step, "s", "micro-step")
    variables["macro_step"] = described("time", macro_step, "s", "macro-step")
    return variables, coordinates
