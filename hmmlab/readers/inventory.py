"""How many of a case's generators are simulated as its files describe them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from hmmlab.readers.case import Case
from hmmlab.readers.psse.dyr_fields import readable
from hmmlab.readers.records import DyrRecord


@dataclass(frozen=True)
class Census:
    as_written: int
    changed: int = 0  # such as by a limit that was moved, or a controller that was left out
    assumed: int = 0  # with no machine or inverter in the files
    left_out: int = 0  # although in service
    out_of_service: int = 0


def census(
    case: Case, records: Mapping[str, Sequence[DyrRecord]], noted: Collection[str]
) -> Census:
    """`noted` are the labels of the generators whose models were changed."""
    kinds, labels = readable(), {entry.generator.label for entry in case.generators}
    modelled = {
        label
        for label in labels
        if any(kinds[record.model].role == "source" for record in records.get(label, ()))
    }
    changed = modelled & {*noted, *case.findings.incomplete}
    absent = len(case.generator_places.keys() - labels)
    return Census(
        len(modelled - changed),
        len(changed),
        len(labels - modelled),
        case.generators_left_out,
        absent - case.generators_left_out,
    )
