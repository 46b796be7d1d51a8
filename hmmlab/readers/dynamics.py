"""Give each imported generator its models."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from hmmlab.devices import RoundRotor, Sexs, Tgov1
from hmmlab.grid.equipment import Generator
from hmmlab.readers.records import DyrRecord

SUPPORTED: frozenset[str] = frozenset()

Note = Callable[[str, object], None]


def equip(
    generator: Generator,
    records: Sequence[DyrRecord],
    source_impedance: complex,
    step_up: complex,
    note: Note,
) -> Generator:
    note("generators without dynamic data get typical values", generator.label)
    return replace(generator, source=RoundRotor(), exciter=Sexs(), governor=Tgov1())


def fitted(generator: Generator, output: complex, voltage: complex, note: Note) -> Generator:
    if abs(output) <= 1:
        return generator
    note("ratings below the output are raised to it", generator.label)
    return replace(generator, mva=generator.mva * abs(output))
