"""The transformers of a RAW file, in pu of the system's base.

In PSS/E each winding is an ideal ratio between its bus and the leakage impedances. These are in
pu of the windings' own voltages, so NOMV never rescales them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hmmlab.grid.equipment import LARGEST_RATIO, LEAST_IMPEDANCE, Branch, Bus
from hmmlab.grid.vector_groups import (
    HOUR,
    as_windings,
    counted_once,
    signed,
    vector_group,
    whole_hours,
)
from hmmlab.readers.case import ISOLATED_BUS, LOAD_BUS, BranchEntry, CaseData
from hmmlab.readers.psse.raw_sections import Entry, RawFile
from hmmlab.readers.records import Record

_FIRST_STAR_BUS = 1_000_001  # PSS/E's bus numbers end at 999997
_OPEN_WINDINGS = {0: (0, 1, 2), 1: (), 2: (1,), 3: (2,), 4: (0,)}  # by STAT
_SHIFT_CONTROLS = (3, 5)  # values of COD
_RATIOS = 0.5, 1.5  # a correction table that reaches beyond these is one of angles
_AS_STORED = "tap changers and phase shifters stay at their stored position"

Table = tuple[np.ndarray, np.ndarray]  # ratios or angles, and the impedance's factors


@dataclass(frozen=True)
class Winding:
    """An ideal ratio between a bus, which leads by `angle`, and the leakage impedances."""

    bus: int
    ratio: float = 1.0  # pu of the bus's base voltage
    angle: float = 0.0
    shunt: complex = 0j
    connection: str | None = None
    lag: int | None = None  # hours, by the vector group


def _label(head: Record, windings: Sequence[Winding]) -> str:
    return f"{'-'.join(str(w.bus) for w in windings)}:{head.text('CKT', '1').upper()}"


def _two_windings(
    case: CaseData, head: Record, first: Winding, second: Winding, z: complex
) -> BranchEntry:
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


def _add_three_windings(
    case: CaseData,
    head: Record,
    windings: list[Winding],
    legs: list[complex],
    opened: Sequence[int],
) -> None:
    """`legs` are those of the star, and `opened` the windings that are out of service."""
    label = _label(head, windings)
    if len(opened) == 3:
        _add_star(case, head, windings, legs, closed=False)
        return
    live = [
        i
        for i, w in enumerate(windings)
        if i not in opened and case.bus_types[w.bus] != ISOLATED_BUS
    ]
    if not case.in_service("three-winding transformers", label, len(live) > 1):
        return
    if len(live) == 3:
        _add_star(case, head, windings, legs, closed=True)
        return
    (first, second), idle = live, 3 - sum(live)
    entry = _two_windings(case, head, windings[first], windings[second], legs[first] + legs[second])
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


def _add_star(
    case: CaseData, head: Record, windings: list[Winding], legs: list[complex], closed: bool
) -> None:
    label = _label(head, windings)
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
        case.add_branch(head, _two_windings(case, head, winding, centre, z), closed)
    text = "a three-winding transformer is three branches to a new bus"
    case.findings.assume(text, f"{label} (bus {star})")


def add_transformers(case: CaseData, raw: RawFile) -> None:
    tables = {
        entry[0].integer("I"): _table(entry, complex_factors=raw.version >= 34)
        for entry in raw.sections["impedance correction"]
    }
    _correct_old_records(case, raw, tables)
    # Stars are numbered in turn, and those of transformers in service come first.
    in_turn = sorted(
        raw.sections["transformer"], key=lambda e: len(e) > 4 and not e[0].number("STAT", 1)
    )
    for head, impedances, *lines in in_turn:
        if case.is_leftover(head):
            continue
        opened = _OPEN_WINDINGS[head.integer("STAT", 1, among=range(5 if lines[2:] else 2))]
        if len(opened) == 1:
            lines[opened[0]] = _open_winding(case, head, "IJK"[opened[0]], lines[opened[0]])
        windings = _windings(case, head, lines)
        windings[0] = replace(windings[0], shunt=_magnetizing(case, head, impedances, lines[0]))
        factors = [_correction(case, *pair, tables) for pair in zip(lines, windings, strict=True)]
        if len(windings) == 2:
            impedance = _impedance(case, head, impedances, "1-2") * factors[0]
            entry = _two_windings(case, head, windings[0], windings[1], impedance)
            case.add_branch(head, entry, not opened)
        else:
            _add_three_windings(
                case, head, windings, _legs(case, head, impedances, factors), opened
            )
        if any(line.integer("COD", 0) > 0 for line in lines):
            case.findings.assume(_AS_STORED, _label(head, windings))


def _open_winding(case: CaseData, head: Record, field: str, line: Record) -> Record:
    """The bus of a winding that is out of service may have been deleted: it counts as isolated."""
    if (number := abs(head.integer(field))) in case.buses:
        return line
    case.add_bus(head, Bus(number, kv=1.0), ISOLATED_BUS)
    case.findings.change("open windings name a missing bus", f"bus {number}")
    return replace(line, fields=[])


def with_ratio(record: Record, branch: Branch) -> Branch:
    """Up to version 27 a transformer is a branch record with a RATIO or an ANGLE."""
    ratio, shift = record.number("RATIO", 0.0), record.number("ANGLE", 0.0)
    if not (ratio or shift):
        return branch
    if ratio and not 1 / LARGEST_RATIO < ratio < LARGEST_RATIO:
        raise record.error(f"RATIO must be near 1 pu, not {ratio:g}")
    clock = counted_once(shift, None)[0]
    return replace(branch, tap=ratio or 1.0, shift=shift, transformer=True, clock=clock)


def _correct_old_records(case: CaseData, raw: RawFile, tables: dict[int, Table]) -> None:
    """Such a transformer's control and correction table stand in a record of their own."""
    by_label = {entry.branch.label: entry for entry in case.branches if entry.branch.transformer}
    for [record] in raw.sections["transformer adjustment"]:
        ends, circuit = [abs(record.integer(end)) for end in "IJ"], record.text("CKT", "1").upper()
        labels = ("{}-{}:{}".format(*pair, circuit) for pair in (ends, ends[::-1]))
        if entry := next(filter(None, map(by_label.get, labels)), None):
            old = entry.branch
            winding = Winding(old.from_bus, old.tap, old.shift)
            z = complex(old.r, old.x) * _correction(case, record, winding, tables)
            if abs(z) < LEAST_IMPEDANCE:
                raise record.error("the correction table leaves the transformer no impedance")
            entry.branch = replace(old, r=z.real, x=z.imag)
            case.findings.assume(_AS_STORED, old.label)


def _windings(case: CaseData, head: Record, lines: list[Record]) -> list[Winding]:
    buses = [case.bus(head, name) for name in "IJK"[: len(lines)]]
    if len(set(buses)) < len(buses):
        raise head.error("two windings are at the same bus")
    group = vector_group(head.text("VECGRP"), len(buses))
    if head.text("VECGRP") and not group:
        case.findings.change("vector groups that are not understood are left out", head.place)
    return [
        Winding(
            bus,
            _ratio(case, head, line, bus),
            line.number("ANG", 0.0),
            connection=group.connections[i] if group else None,
            lag=group.lags[i] if group and group.lags else None,
        )
        for i, (line, bus) in enumerate(zip(lines, buses, strict=True))
    ]


def _legs(
    case: CaseData, head: Record, impedances: Record, factors: list[complex]
) -> list[complex]:
    """The star of three windings. ZCOD says whether `factors` correct its legs or the pairs."""
    pairs = np.array([_impedance(case, head, impedances, pair) for pair in ("1-2", "2-3", "3-1")])
    corrects_pairs = head.integer("ZCOD", 0, among=(0, 1))
    pairs *= factors if corrects_pairs else 1
    return ((pairs.sum() / 2 - np.roll(pairs, -1)) * (1 if corrects_pairs else factors)).tolist()


def _ratio(case: CaseData, head: Record, line: Record, bus: int) -> float:
    code = head.integer("CW", 1, among=(1, 2, 3))
    if line.number("WINDV", 1.0) == 0:  # as MATPOWER writes it for a pure phase shifter
        case.findings.assume("a winding with WINDV = 0 has its nominal ratio", line.place)
    if code == 2:
        ratio = line.positive_or("WINDV", case.buses[bus].kv) / _base_kv(case, line, bus)
    else:
        ratio = line.positive_or("WINDV", 1.0) * (_rated(case, line, bus) if code == 3 else 1.0)
    if not 1 / LARGEST_RATIO < ratio < LARGEST_RATIO:
        raise line.error(f"WINDV with CW = {code} gives a ratio of {ratio:g} pu, far from 1")
    return ratio


def _correction(
    case: CaseData, line: Record, winding: Winding, tables: dict[int, Table]
) -> complex:
    if (table := line.integer("TAB", 0)) in tables:
        points, factors = tables[table]
        by_angle = abs(line.integer("COD", 0)) in _SHIFT_CONTROLS
        by_angle |= points[0] < _RATIOS[0] or points[-1] > _RATIOS[1]
        return complex(np.interp(winding.angle if by_angle else winding.ratio, points, factors))
    if table:
        text = "impedance corrections whose table is missing are left out"
        case.findings.change(text, line.place)
    return 1


def _base_kv(case: CaseData, line: Record, bus: int) -> float:
    if case.buses[bus].kv < 1e-6:
        raise line.error(f"a winding voltage in kV needs a base voltage at bus {bus}")
    return case.buses[bus].kv


def _rated(case: CaseData, line: Record, bus: int) -> float:
    """A winding's rated voltage, in pu of its bus's base voltage."""
    return line.positive("NOMV") / _base_kv(case, line, bus) if line.number("NOMV", 0.0) else 1.0


def _impedance(case: CaseData, head: Record, line: Record, pair: str) -> complex:
    code = head.integer("CZ", 1, among=(1, 2, 3))
    r, x = line.number(f"R{pair}", 0.0), line.number(f"X{pair}")
    if code == 1:
        return complex(r, x)
    mva = line.positive_or(f"SBASE{pair}", case.base_mva)
    z = complex(r, x) if code == 2 else _from_loss(line, r, x, mva, f"X{pair}")
    return z * case.base_mva / mva


def _magnetizing(case: CaseData, head: Record, impedances: Record, first: Record) -> complex:
    given = head.pair("MAG1", "MAG2")
    if head.integer("CM", 1, among=(1, 2)) == 1 or not given:
        return given
    mva = impedances.positive_or("SBASE1-2", case.base_mva)
    y = _from_loss(head, given.real, abs(given.imag), mva, "MAG2").conjugate()
    return y * mva / case.base_mva / _rated(case, first, case.bus(head, "I")) ** 2


def _from_loss(record: Record, watts: float, magnitude: float, mva: float, name: str) -> complex:
    """The impedance or admittance of a test that gave a loss and a magnitude, in pu of `mva`."""
    real = watts / 1e6 / mva
    if abs(real) > abs(magnitude) > 0:
        raise record.error(f"{name} = {magnitude:g} pu is less than its loss of {real:g} pu")
    return complex(real, math.copysign(math.sqrt(max(magnitude**2 - real**2, 0.0)), magnitude))


def _table(entry: Entry, complex_factors: bool) -> Table:
    names = ("T", "Re(F)", "Im(F)") if complex_factors else ("T", "F")
    layout = {name: position for position, name in enumerate(names)}
    points, factors = [], []
    for line in entry:
        for at in range(1 if line is entry[0] else 0, len(line.fields), len(names)):
            point = replace(line, columns=layout, fields=line.fields[at : at + len(names)])
            if factor := point.pair(names[1], "Im(F)"):
                points.append(point.number("T", 0.0))
                factors.append(factor)
    if not points or any(a > b for a, b in pairwise(points)):
        raise entry[0].error("the table needs points in ascending order")
    return np.array(points), np.array(factors)
