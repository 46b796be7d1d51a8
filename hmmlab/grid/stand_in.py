"""A WECC plant that is given parameters of `GridFollowing` becomes one."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from hmmlab.devices import GridFollowing, Unit
from hmmlab.devices.inverters.wecc.regca1 import Regca1
from hmmlab.devices.limits import OutsideLimitError
from hmmlab.errors import InputError, SubstitutionWarning
from hmmlab.grid.powerflow.solution import solve_power_flow

if TYPE_CHECKING:
    from hmmlab.grid.model import Grid

_FOREIGN = GridFollowing.parameters.keys() - Regca1.parameters.keys()
_HEADROOM = 1.1


def ready_for(grid: Grid, position: int, names: Iterable[str]) -> Grid:
    """The grid in which the generator at `position` has the parameters `names`, if it can."""
    plant, label = grid.generators[position].source, grid.generators[position].label
    foreign = sorted(_FOREIGN & {name.removeprefix("source.") for name in names})
    if not (foreign and isinstance(plant, Regca1)):
        return grid
    tuned = {
        name: value
        for name, value in plant.values.items()
        if name in GridFollowing.parameters and value != plant.parameters[name].default
    }
    inverter = GridFollowing(**tuned).behind(complex(*plant.step_up))
    note = (
        f"the WECC models of generator {label} have no {', '.join(foreign)}, so the "
        "grid-following inverter takes their place"
    )
    warnings.warn(note, SubstitutionWarning, stacklevel=3)
    grid = grid.with_device(label, _able_to_rest(inverter, grid, position))
    return replace(grid, notes=(*grid.notes, note))


def _able_to_rest(inverter: GridFollowing, grid: Grid, position: int) -> GridFollowing:
    try:
        flow = solve_power_flow(grid)
    except InputError:  # which a run reports, unless a later change mends it
        return inverter
    generator = grid.generators[position]
    voltage = complex(flow.voltage[grid.bus_positions[generator.bus]])
    output = complex(flow.generation[position]) * grid.base_mva / generator.mva
    while True:
        try:
            Unit.started({"source": inverter}, voltage, (output / voltage).conjugate())
        except OutsideLimitError as error:
            assert error.limit  # each of an inverter's limits is a parameter
            if error.limit is None:
                raise
            inverter = inverter.replace(**{error.limit: _HEADROOM * error.needed})
        else:
            return inverter
