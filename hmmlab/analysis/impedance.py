"""`impedance`: what a grid shows at one bus, by frequency."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from hmmlab.analysis.fidelity import warn_of_lumped_lines
from hmmlab.analysis.response import Response, along_axis, checked_frequencies, checked_grid
from hmmlab.grid.model import Grid
from hmmlab.results.dataset import described

_FORWARD = np.array([1, -1j])  # the d and q amplitudes of a vector that turns with the phases


def impedance(grid: Grid, bus: int, frequencies: Any) -> xr.Dataset:
    """The positive-sequence impedance at a bus, of the grid as it is simulated, controls included.

    `frequencies` are in Hz, in the phases. `resistance` and `reactance` are in pu of the grid's
    base. Rotors and controls also answer at twice the fundamental less the frequency: `mirror` is
    the magnitude of that voltage, for 1 pu of current. The attribute `lumped_lines_good_to` is the
    frequency up to which the grid's pi sections hold, and a scan beyond it warns.
    """
    position = checked_grid(grid).bus_index(bus)
    hertz = checked_frequencies(frequencies, above=0)
    good_to = warn_of_lumped_lines(grid, position, hertz)
    response = Response(grid, position)
    voltage = along_axis(lambda s: response.at(s)[0], hertz - grid.frequency) @ _FORWARD
    direct, mirror = voltage @ _FORWARD.conj() / 2, voltage @ _FORWARD / 2
    return xr.Dataset(
        {
            "resistance": described("frequency", direct.real, "pu", "resistance"),
            "reactance": described("frequency", direct.imag, "pu", "reactance"),
            "mirror": described("frequency", abs(mirror), "pu", "mirror impedance"),
        },
        {"frequency": described("frequency", hertz, "Hz", "frequency in the phases")},
        {"name": grid.name, "bus": grid.buses[position].number, "lumped_lines_good_to": good_to},
    )
