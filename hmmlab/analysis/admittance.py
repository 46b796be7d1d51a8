"""`admittance` and `grid_impedance`: the two sides of a generator's terminal, in d and q."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from hmmlab.analysis.injection import HIGHEST, box_periods, step_responses
from hmmlab.analysis.response import Response, along_axis, checked_frequencies, checked_grid
from hmmlab.devices import InfiniteBus
from hmmlab.grid.model import Grid
from hmmlab.results.dataset import described


def admittance(
    grid: Grid, generator: str | int, frequencies: Any, injection: bool = False
) -> xr.Dataset:
    """One generator's 2 × 2 admittance: the change of the current into it, by that of its voltage.

    It is `conductance` + j `susceptance`, by `frequency`, `current` axis and `voltage` axis, in pu
    of the grid's base. The frame turns at the fundamental, and `frequencies` are in Hz within it.
    Its d axis lies along the steady-state terminal voltage, and q leads d.
    With `injection`, and always with a black box, it is measured in runs, up to 2 kHz.
    """
    position = checked_grid(grid).generator_index(generator)
    own = grid.generators[position]
    if injection := injection or bool(box_periods(own)):
        hertz = checked_frequencies(frequencies, at_least=0, at_most=HIGHEST)
        s = 2j * np.pi * hertz
        values = step_responses(grid, position, s).admittance(s)
    else:
        hertz = checked_frequencies(frequencies, at_least=0)
        response = Response(grid, grid.bus_index(own.bus), position)

        def transfer(s: np.ndarray) -> np.ndarray:
            voltage, current = response.at(s)
            return current @ np.linalg.inv(voltage)

        values = along_axis(transfer, hertz)
    found = _matrices(values, hertz, ("conductance", "susceptance"), ("current", "voltage"))
    return found.assign_attrs(name=grid.name, generator=own.label, injection=int(injection))


def grid_impedance(grid: Grid, generator: str | int, frequencies: Any) -> xr.Dataset:
    """The 2 × 2 impedance of all the rest of the grid, as one generator sees it.

    It is `resistance` + j `reactance`, by `frequency`, `voltage` axis and `current` axis, in the
    frame and units of `admittance`.
    """
    hertz = checked_frequencies(frequencies, at_least=0)
    label, response = parted(grid, generator)
    values = along_axis(lambda s: response.at(s)[0], hertz)
    found = _matrices(values, hertz, ("resistance", "reactance"), ("voltage", "current"))
    return found.assign_attrs(name=grid.name, generator=label)


def parted(grid: Grid, generator: str | int, replaced: bool = False) -> tuple[str, Response]:
    """The generator's label, and the grid with the loop opened at its terminal.

    If it is `replaced` or has a black box, a plain source holds its operating point.
    """
    position = checked_grid(grid).generator_index(generator)
    found = grid.generators[position]
    if replaced or box_periods(found):
        x = found.source.reactance
        grid = grid.with_device(found.label, InfiniteBus(x=x, ra=x))
    return found.label, Response(grid, grid.bus_index(found.bus), position)


def _matrices(
    values: np.ndarray, hertz: np.ndarray, names: tuple[str, str], axes: tuple[str, str]
) -> xr.Dataset:
    parts = zip(names, (values.real, values.imag), strict=True)
    return xr.Dataset(
        {name: described(("frequency", *axes), part, "pu", name) for name, part in parts},
        {"frequency": described("frequency", hertz, "Hz", "frequency in the dq frame")}
        | {axis: described(axis, ["d", "q"], "1", f"axis of the {axis}") for axis in axes},
    )
