"""Records of a grid file, which remember where they stand."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class DyrRecord:
    """One model of one generator. `model` and `id` are in upper case, without quotes."""

    bus: int
    model: str
    id: str
    values: tuple[float, ...]  # all that follows the ID: the integer constants, then the real ones
    where: str  # "case.dyr, line 12"
