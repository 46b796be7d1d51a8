"""From a transformer's windings and leakage impedances to branches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hmmlab.grid.equipment import Branch, Bus
from hmmlab.grid.vector_groups import HOUR, as_windings, counted_once, signed, whole_hours
from hmmlab.readers.case import ISOLATED_BUS, LOAD_BUS, BranchEntry, Case
from hmmlab.readers.records import Record

_FIRST_STAR_BUS = 1_000_001  # PSS/E's bus numbers end at 999997


@dataclass(frozen=True)
class Winding:
    """An ideal ratio between a bus, which leads by `angle`, and the leakage impedances."""

    bus: int
    ratio: float = 1.0  # pu of the bus's base voltage
    angle: float = 0.0
    shunt: complex = 0j
    connection: str | None = None
    lag: int | None = None  # hours, by the vector group


def transformer_label(head: Record, windings: Sequence[Winding]) -> str:
    return f"{'-'.join(str(w.bus) for w in windings)}:{head.text('CKT', '1').upper()}"


def between(case: Case, head: Record, first: Winding, second: Winding, z: complex) -> BranchEntry:
    z *= second.ratio**2  # a branch has its whole ratio on the from side
    angle = first.angle - second.angle
    stated = None if first.lag is None or second.lag is None else (second.lag - first.lag) % 12
    clock, lacking = counted_once(angle, stated)
    ends = as_windings(first.connection or "grounded-wye", second.connection or "grounded-wye")
    branch = Branch(
        first.bus,
        second.bus,
        head.text("CKT", "1").upper(),
        z.real,
        z.imag,
        tap=first.ratio / second.ratio,
        shift=angle,
        from_shunt=first.shunt,
        transformer=True,
        from_winding=ends[0],
        to_winding=ends[1],
        clock=clock,
    )
    if stated is not None and clock != stated:
        text = "where a clock number and the file's angle disagree, the angle counts"
        case.findings.change(text, f"{branch.label} ({angle:+g}°)")
    elif clock and not lacking:
        text = "the file's angle holds the clock number (6 is reversed polarity), which counts once"
        case.findings.assume(text, f"{branch.label} ({angle:+g}°)")
    if "grounded-zigzag" in (first.connection, second.connection):
        text = "a grounded zigzag grounds its bus as a wye beside a delta would, with Z0 = Z1"
        case.findings.assume(text, branch.label)
    return BranchEntry(branch, first.connection is not None, lacking)


def add_three_windings(
    case: Case, head: Record, windings: list[Winding], legs: list[complex], opened: Sequence[int]
) -> None:
    """`legs` are those of the star, and `opened` the windings that are out of service."""
    label = transformer_label(head, windings)
    live = [
        i
        for i, w in enumerate(windings)
        if i not in opened and case.bus_types[w.bus] != ISOLATED_BUS
    ]
    if not case.in_service("three-winding transformers", label, len(live) > 1):
        return
    if len(live) == 3:
        _add_star(case, head, windings, legs)
        return
    (first, second), idle = live, 3 - sum(live)
    entry = between(case, head, windings[first], windings[second], legs[first] + legs[second])
    entry.branch = replace(entry.branch, open_bus=windings[idle].bus)
    case.findings.assume("three-winding transformers with one open have two windings", label)
    if windings[idle].shunt:
        case.findings.assume("the magnetizing admittance goes with its open first winding", label)
    tertiary = min((2, 1, 0), key=lambda i: case.buses[windings[i].bus].kv)
    if (windings[idle].connection or (idle == tertiary and "delta")) == "delta":
        referred = windings[second].ratio ** 2
        entry.branch = replace(
            entry.branch, from_leg=legs[first] * referred, delta_leg=legs[idle] * referred
        )
        text = "an open winding that is a delta, or a tertiary, still carries the zero sequence"
        case.findings.assume(text, label)
    case.add_branch(head, entry, True)


def _add_star(case: Case, head: Record, windings: list[Winding], legs: list[complex]) -> None:
    label = transformer_label(head, windings)
    star = max(_FIRST_STAR_BUS, case.highest_bus + 1)
    # In phase with a grounded wye, so that a leg's clock number tells its zero sequence's sign.
    lead = next((w for w in windings if w.connection == "grounded-wye"), windings[0])
    hours = 0 if lead.lag is None else whole_hours(lead.angle) or 0
    centre = Winding(star, angle=HOUR * signed(hours), lag=lead.lag)
    # VMSTAR and ANSTAR are often left at 1 and 0, which is a poor start beside a short leg.
    nearest = windings[min(range(3), key=lambda i: abs(legs[i]))]
    beside = case.buses[nearest.bus]
    voltage, angle = beside.voltage / nearest.ratio, beside.angle - nearest.angle + centre.angle
    case.add_bus(head, Bus(star, 0.0, f"star of {label}", voltage, angle, star=True), LOAD_BUS)
    for winding, z in zip(windings, legs, strict=True):
        case.add_branch(head, between(case, head, winding, centre, z), True)
    text = "a three-winding transformer is three branches to a new bus"
    case.findings.assume(text, f"{label} (bus {star})")
