"""The transformers of a RAW file, in pu of the system's base.

In PSS/E each winding is an ideal ratio between its bus and the leakage impedances. These are in
pu of the windings' own voltages, so NOMV never rescales them.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hmmlab.grid.equipment import Branch, Bus
from hmmlab.readers.case import ISOLATED_BUS, LARGEST_RATIO, LOAD_BUS, Case
from hmmlab.readers.raw_sections import Entry, RawFile
from hmmlab.readers.records import Record

_FIRST_STAR_BUS = 1_000_001  # PSS/E's bus numbers end at 999997
_OPEN_WINDINGS = {0: (0, 1, 2), 1: (), 2: (1,), 3: (2,), 4: (0,)}  # by STAT
_CONNECTIONS = {"YN": "grounded-wye", "A": "grounded-wye", "Y": "wye", "D": "delta"}
_SHIFT_CONTROLS = (3, 5)  # values of COD
_RATIOS = 0.5, 1.5  # a correction table that reaches beyond these is one of angles

Table = tuple[np.ndarray, np.ndarray]  # ratios or angles, and the impedance's factors


@dataclass(frozen=True)
class _Winding:
    bus: int
    ratio: float  # pu of the bus's base voltage
    angle: float
    correction: complex
    connection: str | None
    shunt: complex = 0j


def add_transformers(case: Case, raw: RawFile) -> None:
    tables = {
        entry[0].integer("I"): _table(entry, complex_factors=raw.version >= 34)
        for entry in raw.sections["impedance correction"]
    }
    first_star = max(_FIRST_STAR_BUS, max(case.buses, default=0) + 1)
    first_count = len(case.buses)
    for head, impedances, *lines in raw.sections["transformer"]:
        buses = [case.bus(head, name) for name in "IJK"[: len(lines)]]
        if len(set(buses)) < len(buses):
            raise head.error("two windings are at the same bus")
        windings = [
            _winding(case, head, line, bus, tables, connection)
            for line, bus, connection in zip(
                lines, buses, _connections(case, head, buses), strict=True
            )
        ]
        windings[0] = replace(windings[0], shunt=_magnetizing(case, head, impedances, lines[0]))
        if len(windings) == 2:
            impedance = _impedance(case, head, impedances, "1-2") * windings[0].correction
            status = bool(head.integer("STAT", 1, among=(0, 1)))
            _add_pair(case, head, windings[0], windings[1], impedance, status)
        else:
            star = first_star + len(case.buses) - first_count
            _add_three_windings(case, head, impedances, windings, star)
        if any(line.integer("COD", 0) > 0 for line in lines):
            text = "tap changers and phase shifters stay at their stored position"
            case.findings.assume(text, _label(head, windings))


def _label(head: Record, windings: list[_Winding]) -> str:
    return f"{'-'.join(str(w.bus) for w in windings)}:{head.text('CKT', '1').upper()}"


def _add_pair(
    case: Case, head: Record, first: _Winding, second: _Winding, z: complex, status: bool = True
) -> None:
    z *= second.ratio**2  # a branch has its whole ratio on the from side
    branch = Branch(
        first.bus,
        second.bus,
        head.text("CKT", "1").upper(),
        z.real,
        z.imag,
        tap=first.ratio / second.ratio,
        shift=first.angle - second.angle,
        from_shunt=first.shunt,
        transformer=True,
        from_winding=first.connection or "grounded-wye",
        to_winding=second.connection or "grounded-wye",
    )
    case.add_branch(head, branch, status, stated_windings=first.connection is not None)


def _add_three_windings(
    case: Case, head: Record, impedances: Record, windings: list[_Winding], star: int
) -> None:
    between = [_impedance(case, head, impedances, pair) for pair in ("1-2", "2-3", "3-1")]
    corrects_pairs = head.integer("ZCOD", 0, among=(0, 1))
    if corrects_pairs:
        between = [z * w.correction for z, w in zip(between, windings, strict=True)]
    opened = _OPEN_WINDINGS[head.integer("STAT", 1, among=_OPEN_WINDINGS)]
    legs = [
        (w, (sum(between) / 2 - between[(i + 1) % 3]) * (1 if corrects_pairs else w.correction))
        for i, w in enumerate(windings)
        if i not in opened and case.bus_types[w.bus] != ISOLATED_BUS
    ]
    label = _label(head, windings)
    if not case.in_service("branches", label, len(legs) > 1):
        return
    if len(legs) == 2:
        (first, z1), (second, z2) = legs
        _add_pair(case, head, first, second, z1 + z2)
        case.findings.assume("three-winding transformers with one open have two windings", label)
        return
    # VMSTAR and ANSTAR are often left at 1 and 0, which is a poor start beside a short leg.
    nearest = min(legs, key=lambda leg: abs(leg[1]))[0]
    beside = case.buses[nearest.bus]
    voltage, angle = beside.voltage / nearest.ratio, beside.angle - nearest.angle
    case.add_bus(head, Bus(star, 0.0, f"star of {label}", voltage, angle, star=True), LOAD_BUS)
    for winding, z in legs:
        _add_pair(case, head, winding, _Winding(star, 1.0, 0.0, 1, None), z)
    text = "a three-winding transformer is three branches to a new bus"
    case.findings.assume(text, f"{label} (bus {star})")


def _winding(
    case: Case,
    head: Record,
    line: Record,
    bus: int,
    tables: dict[int, Table],
    connection: str | None,
) -> _Winding:
    code, kv = head.integer("CW", 1, among=(1, 2, 3)), case.buses[bus].kv
    if code == 2:
        ratio = line.positive("WINDV", kv) / _base_kv(case, line, bus)
    else:
        ratio = line.positive("WINDV", 1.0) * (_rated(case, line, bus) if code == 3 else 1.0)
    if not 1 / LARGEST_RATIO < ratio < LARGEST_RATIO:
        raise line.error(f"WINDV with CW = {code} gives a ratio of {ratio:g} pu, far from 1")
    angle, correction = line.number("ANG", 0.0), 1 + 0j
    if (table := line.integer("TAB", 0)) in tables:
        points, factors = tables[table]
        by_angle = abs(line.integer("COD", 0)) in _SHIFT_CONTROLS
        by_angle |= points[0] < _RATIOS[0] or points[-1] > _RATIOS[1]
        correction = complex(np.interp(angle if by_angle else ratio, points, factors))
    elif table:
        case.findings.change(
            "impedance corrections whose table is missing are left out", line.place
        )
    return _Winding(bus, ratio, angle, correction, connection)


def _base_kv(case: Case, line: Record, bus: int) -> float:
    if case.buses[bus].kv < 1e-6:
        raise line.error(f"a winding voltage in kV needs a base voltage at bus {bus}")
    return case.buses[bus].kv


def _rated(case: Case, line: Record, bus: int) -> float:
    """A winding's rated voltage, in pu of its bus's base voltage."""
    return line.positive("NOMV") / _base_kv(case, line, bus) if line.number("NOMV", 0.0) else 1.0


def _impedance(case: Case, head: Record, line: Record, pair: str) -> complex:
    code = head.integer("CZ", 1, among=(1, 2, 3))
    r, x = line.number(f"R{pair}", 0.0), line.number(f"X{pair}")
    if code == 1:
        return complex(r, x)
    mva = line.positive_or(f"SBASE{pair}", case.base_mva)
    z = complex(r, x) if code == 2 else _from_loss(line, r, x, mva, f"X{pair}")
    return z * case.base_mva / mva


def _magnetizing(case: Case, head: Record, impedances: Record, first: Record) -> complex:
    given = head.pair("MAG1", "MAG2")
    if head.integer("CM", 1, among=(1, 2)) == 1 or not given:
        return given
    mva = impedances.positive_or("SBASE1-2", case.base_mva)
    y = _from_loss(head, given.real, abs(given.imag), mva, "MAG2").conjugate()
    return y * mva / case.base_mva / _rated(case, first, case.bus(head, "I")) ** 2


def _from_loss(record: Record, watts: float, size: float, mva: float, name: str) -> complex:
    """The impedance or admittance of a test that gave a loss and a magnitude, in pu of `mva`."""
    real = watts / 1e6 / mva
    if abs(real) > abs(size) > 0:
        raise record.error(f"{name} = {size:g} pu is less than its loss of {real:g} pu")
    return complex(real, math.copysign(math.sqrt(max(size**2 - real**2, 0.0)), size))


def _connections(case: Case, head: Record, buses: list[int]) -> list[str | None]:
    """Each winding's connection, from a vector group such as "YNyn0d1"."""
    group = head.text("VECGRP").upper()
    letters = re.findall(r"ZN|YN|[A-Z]", group)
    if len(letters) == len(buses) and _CONNECTIONS.keys() >= set(letters):
        return [_CONNECTIONS[letter] for letter in letters]
    if group:
        case.findings.change("vector groups that are not understood are left out", head.place)
    return [None] * len(buses)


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
