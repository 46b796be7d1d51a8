"""Finds the models in the roles' folders, so that adding one touches one file."""

from __future__ import annotations

import pkgutil
from importlib import import_module

from hmmlab.devices.base import Model

_FOLDERS = ("machines", "exciters", "governors", "stabilizers", "inverters", "components")


def library() -> tuple[type[Model], ...]:
    """Every model that is defined there, but for the bases that a family shares."""
    found: list[type[Model]] = []
    for folder in _FOLDERS:
        package = import_module(f"hmmlab.devices.{folder}")
        for _, name, _ in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            found += (
                kind
                for kind in vars(import_module(name)).values()
                if isinstance(kind, type) and issubclass(kind, Model)
                if kind.__module__ == name and not kind.family
            )
    return tuple(found)
