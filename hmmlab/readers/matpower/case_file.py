"""Read a MATPOWER case file, version 1 or 2."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from hmmlab.grid.equipment import LARGEST_RATIO, Branch, Bus, Generator
from hmmlab.grid.vector_groups import counted_once
from hmmlab.readers.case import (
    BUS_TYPES,
    LOAD_BUS,
    UNEQUIPPED,
    BranchEntry,
    CaseData,
    Converter,
    GeneratorEntry,
)
from hmmlab.readers.findings import Findings
from hmmlab.readers.matpower.formulas import COLUMN_NAMES
from hmmlab.readers.matpower.variables import Variables, statements
from hmmlab.readers.records import Place, Record, columns

_DC_LINE = "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT 2. QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
_FIELDS = {**COLUMN_NAMES, "basemva": "baseMVA", "dcline": _DC_LINE}
# Costs, names and limits of the optimal power flow: none is part of the network.
_IRRELEVANT = {"version", "gencost", "areas", "gentype", "genfuel", "dclinecost", "reserves", "if"}


def read_matpower(file: str, text: str, findings: Findings) -> CaseData:
    variables = Variables(statements(file, text), needed={*_FIELDS, "bus_name"})
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name.lower() not in variables.values or not variables.values["basemva"].size:
            raise Place(file, text.rstrip().count("\n") + 1).error(
                f"the file ends without mpc.{name}: it is truncated, or no MATPOWER case"
            )

    def rows(name: str) -> Iterator[Record]:
        if name in variables.values:
            layout, values = columns(_FIELDS[name]), variables.values[name].tolist()
            for line, fields in zip(variables.row_lines[name], values, strict=True):
                record = Record(name, Place(file, line), layout, fields)
                if name == "basemva" or not case.is_leftover(record):
                    yield record

    case = CaseData(file, next(rows("basemva")).positive("baseMVA"), findings)
    names = iter(variables.strings.get("bus_name", ()))
    for record in rows("bus"):
        _add_bus(case, record, next(names, ""))
    _add_generators(case, rows("gen"))
    _move_idle_reference(case)
    _add_branches(case, rows("branch"))
    for record in rows("dcline"):
        _add_dc_line(case, record)
    for place in variables.formulas:
        findings.assume("statements that convert the matrices are applied", f"line {place.line}")
    for name, place in variables.places.items():
        if "." not in name and name not in {*_FIELDS, *_IRRELEVANT, "bus_name"}:
            findings.change("fields that are not read are left out", f"{name} (line {place.line})")
    return case


def _add_bus(case: CaseData, record: Record, name: str) -> None:
    bus = Bus(
        record.integer("BUS_I"),
        kv=record.number("BASE_KV"),
        name=name,
        voltage=record.number("VM"),
        angle=record.number("VA"),
        shunt=record.pair("GS", "BS") / case.base_mva,
    )
    case.add_bus(record, bus, record.integer("BUS_TYPE", among=BUS_TYPES))
    case.add_load(bus.number, record.pair("PD", "QD") / case.base_mva)


def _add_generators(case: CaseData, records: Iterator[Record]) -> None:
    """The generators of a bus get the IDs 1, 2, … in the file's order."""
    at_bus: Counter[int] = Counter()
    base = case.base_mva
    for record in records:
        bus = case.bus(record, "GEN_BUS")
        at_bus[bus] += 1
        generator = Generator(
            bus,
            str(at_bus[bus]),
            p=record.number("PG") / base,
            mva=record.positive_or("MBASE", base),
            source=UNEQUIPPED,
            v=None if case.bus_types[bus] == LOAD_BUS else record.number("VG"),
            q=record.number("QG") / base,
            q_min=record.number("QMIN", limit=True) / base,
            q_max=record.number("QMAX", limit=True) / base,
        )
        entry = GeneratorEntry(generator, record.place)
        case.add_generator(record, entry, record.number("GEN_STATUS") > 0)


def _move_idle_reference(case: CaseData) -> None:
    """As MATPOWER does: to the first PV bus, if no reference bus has a generator in service."""
    regulating = {e.generator.bus for e in case.generators if e.generator.v is not None}
    references = [number for number, bus in case.buses.items() if bus.slack]
    if references and regulating and regulating.isdisjoint(references):
        first = next(number for number in case.buses if number in regulating)
        for number in (*references, first):
            case.buses[number] = replace(case.buses[number], slack=number == first)
        case.findings.change(f"the reference bus has no generator in service, so bus {first} is it")


def _add_branches(case: CaseData, records: Iterator[Record]) -> None:
    """Parallel branches get the circuit IDs 1, 2, … in the file's order."""
    between: Counter[frozenset[int]] = Counter()
    for record in records:
        ends = case.bus(record, "F_BUS"), case.bus(record, "T_BUS")
        between[frozenset(ends)] += 1
        tap, shift = record.positive_or("TAP", 1.0), record.number("SHIFT")
        if not 1 / LARGEST_RATIO < tap < LARGEST_RATIO:
            raise record.error(f"TAP must be near 1 pu, not {tap:g}")
        other_kv = case.buses[ends[0]].kv != case.buses[ends[1]].kv
        branch = Branch(
            *ends,
            str(between[frozenset(ends)]),
            record.number("BR_R"),
            record.number("BR_X"),
            record.number("BR_B"),
            tap,
            shift,
            transformer=bool(record.number("TAP") or shift or other_kv),
            clock=counted_once(shift, None)[0],
        )
        if branch.transformer and not (record.number("TAP") or shift):
            text = "a branch with no TAP between two base voltages is a transformer"
            case.findings.assume(text, branch.label)
        if tap != 1:  # MATPOWER has the from side's charging behind the ratio
            half = 0.5j * branch.b
            branch = replace(branch, b=0.0, from_shunt=half / tap**2, to_shunt=half)
        case.add_branch(record, BranchEntry(branch), record.number("BR_STATUS") > 0)


def _add_dc_line(case: CaseData, record: Record) -> None:
    """As MATPOWER has it: the to end feeds PF less the losses, and each end holds its voltage."""
    buses = case.bus(record, "F_BUS"), case.bus(record, "T_BUS")
    name = f"{buses[0]}-{buses[1]}"
    if not case.in_service("DC lines", name, record.number("BR_STATUS") > 0, *buses):
        return
    sent = record.number("PF")
    received = sent - record.number("LOSS0", 0.0) - record.number("LOSS1", 0.0) * sent
    ends = []
    for end, bus, active in zip("FT", buses, (-sent, received), strict=True):
        low, high = (record.number(f"{name}{end}", limit=True) for name in ("QMIN", "QMAX"))
        power, voltage = complex(active, record.number(f"Q{end}")), record.number(f"V{end}")
        ends.append(Converter(f"DC line {name}", bus, power, voltage, (low, high)))
    case.add_converters(record, *ends)
