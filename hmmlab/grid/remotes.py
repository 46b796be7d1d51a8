"""What a device's models measure elsewhere in the grid."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from hmmlab.devices import RemoteBranch, RemoteBus, Speed
from hmmlab.errors import InputError
from hmmlab.grid.data import GridData
from hmmlab.grid.equipment import Attachment, Generator


class Site(NamedTuple):
    """Positions in the grid; -1 for what a remote label does not name."""

    bus: int = -1
    branch: int = -1
    machine: int = -1


def site_of(grid: GridData, owner: Generator | Attachment, role: str, name: str) -> Site:
    """What the remote field `name` of a device's model in this role labels."""
    model = owner.models[role]
    field, label = model.remotes[name], getattr(model, name)
    try:
        if isinstance(field, RemoteBus):
            return Site(grid.bus_index(label))
        if isinstance(field, RemoteBranch):
            branch = grid.branch_index(label)
            return Site(grid.bus_index(label.split("-")[0]), branch)
        machine = grid.generator_index(label)
        if not any(isinstance(s, Speed) for s in grid.generators[machine].source.states.values()):
            raise InputError(f"generator {label} has no rotor")
        return Site(machine=machine)
    except InputError as error:
        whose = f"{'generator' if isinstance(owner, Generator) else 'component'} {owner.label}"
        raise InputError(f"{name} of {type(model).__name__} of {whose}: {error}") from None


def sites(grid: GridData, owner: Generator | Attachment) -> Iterator[tuple[str, str, Site]]:
    """The role, the field's name and the site of each remote label that is set."""
    for role, model in owner.models.items():
        for name in model.remotes:
            if getattr(model, name):
                yield role, name, site_of(grid, owner, role, name)
