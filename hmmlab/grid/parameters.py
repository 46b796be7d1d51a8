"""Change a generator's values and its models' parameters by name."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from hmmlab import checks
from hmmlab.devices import GridFollowing, Model, Unit
from hmmlab.devices.inverters.wecc.regca1 import Regca1
from hmmlab.devices.limits import OutsideLimitError
from hmmlab.errors import InputError, SubstitutionWarning
from hmmlab.grid.data import AnyGrid, GridData
from hmmlab.grid.editing.generators import DISPATCH, dispatched, with_device, with_fields
from hmmlab.grid.equipment import Generator
from hmmlab.grid.powerflow.solution import solve_power_flow

_FOREIGN = GridFollowing.parameters.keys() - Regca1.parameters.keys()
_HEADROOM = 1.1


def with_parameters(grid: AnyGrid, generator: str | int, **changes: Any) -> AnyGrid:
    """Change a generator's values, as `with_generator` names them, or its models' parameters.

    Where two of its models share a name, say which: `**{"governor.t1": 0.3}`.
    """
    position = grid.generator_index(generator)
    own = {name: changes.pop(name) for name in DISPATCH if name in changes}
    grid = _with_generic_inverter(grid, position, changes)
    grid = with_fields(grid, position, **changed_models(grid.generators[position], changes))
    return dispatched(grid, position, own)


def changed_models(generator: Generator, changes: Mapping[str, Any]) -> dict[str, Model | None]:
    """By role, the models that these parameters change."""
    by_role: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        role, parameter = _owner(generator, name)
        by_role.setdefault(role, {})[parameter] = value
    return {role: generator.models[role].replace(**values) for role, values in by_role.items()}


def _owner(generator: Generator, name: str) -> tuple[str, str]:
    """The role of the model that has the parameter `name`, and its bare name."""
    role, _, parameter = name.rpartition(".")
    names = {r: [*model.parameters, *model.remotes] for r, model in generator.models.items()}
    owners = [r for r, own in names.items() if parameter in own and role in ("", r)]
    if not owners:
        known = ["mw", "v", "mva", *(p for own in names.values() for p in own)]
        raise checks.unknown(f"parameter of generator {generator.label}:", name, known)
    if len(owners) > 1:
        options = " or ".join(f'"{owner}.{name}"' for owner in owners)
        raise InputError(f"parameter {name!r} of generator {generator.label} could be {options}")
    return owners[0], parameter


def _with_generic_inverter(grid: AnyGrid, position: int, names: Iterable[str]) -> AnyGrid:
    """A WECC plant that is given parameters of `GridFollowing` becomes one."""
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
    grid = with_device(grid, label, _within_limits(inverter, grid, position))
    return replace(grid, notes=(*grid.notes, note))


def _within_limits(inverter: GridFollowing, grid: GridData, position: int) -> GridFollowing:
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
            if error.limit is None:
                raise
            inverter = inverter.replace(**{error.limit: _HEADROOM * error.needed})
        else:
            return inverter
