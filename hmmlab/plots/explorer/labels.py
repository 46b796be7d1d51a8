"""How the explorer names signals. One at a branch's end has a label such as "7-8:1 from"."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from hmmlab.results.bases import bus_at
from hmmlab.results.channels import INNER
from hmmlab.results.derived import DERIVED
from hmmlab.results.selection import VARIABLES, selected
from hmmlab.results.signals import own_dimensions
from hmmlab.simulation.scenario import Scenario

ENDS = INNER["end"]


def source_of(name: str) -> str:
    """The recorded variable from which this one comes."""
    return DERIVED[name].source if name in DERIVED else name


def dimension_of(name: str) -> str:
    """Such as "bus". It is "" for a variable that is not the library's."""
    return next(iter(own_dimensions(name)), "")


def has_ends(name: str) -> bool:
    return "end" in own_dimensions(name)


def with_ends(branches: Iterable[str], ends: Iterable[str] = ENDS) -> list[str]:
    return [f"{branch} {end}" for branch in branches for end in ends]


def coordinates(name: str, label: Any) -> dict[str, Any]:
    """The label as a result has it, by dimension."""
    if has_ends(name):
        branch, _, end = label.rpartition(" ")
        return {"branch": branch, "end": end}
    return {dimension_of(name): label}


def place_of(name: str, label: Any) -> Any:
    """The label without its end."""
    return coordinates(name, label)[dimension_of(name)]


def spelt_out(name: str, label: Any, study: Scenario) -> Any:
    """A branch that is given without an end stands for its end at the first bus named."""
    source = source_of(name)
    if source not in VARIABLES:
        return label
    if not has_ends(name):
        return selected({source: label}, study.grid, study.events)[source][0]
    given, _, end = str(label).rpartition(" ")
    if end not in ENDS:
        given, end = str(label), "from"
    branch = selected({source: given}, study.grid, study.events)[source][0]
    turned = given.partition("-")[0].strip() != str(bus_at(branch, "from"))
    return f"{branch} {ENDS[ENDS.index(end) ^ turned]}"


def record_for(name: str, labels: Iterable[Any]) -> dict[str, list[Any]]:
    """What a run must record for these signals."""
    labels = list(labels)
    record = {source_of(name): [place_of(name, label) for label in labels]}
    if name in DERIVED and DERIVED[name].kind == "power":
        record["bus_voltage"] = [bus_at(**coordinates(name, label)) for label in labels]
    return record
