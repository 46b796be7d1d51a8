"""Read a PSS/E RAW file, versions 23 to 36."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from hmmlab.errors import InputError
from hmmlab.grid.equipment import Branch, Bus, Generator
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
from hmmlab.readers.psse.raw_dc import add_multi_terminal, add_two_terminal, add_vsc, regulating
from hmmlab.readers.psse.raw_layout import PASSED_OVER
from hmmlab.readers.psse.raw_sections import RawFile
from hmmlab.readers.psse.raw_transformers import add_transformers, with_ratio
from hmmlab.readers.records import Record, as_number

_NO_LIMIT = 9999.0  # Mvar


def read_raw(file: str, text: str, findings: Findings) -> CaseData:
    raw = RawFile(file, text)
    case = CaseData(file, raw.header.positive("SBASE", 100.0), findings)
    case.frequency = raw.header.positive_or("BASFRQ", 0.0) or None
    _note_form(raw, findings)
    _note_passed_over(raw, findings)
    drooping = {r.text("NAME") for [r] in raw.sections["voltage droop"] if _is_on(r, "STATUS")}
    adders: dict[str, Callable[[CaseData, Record], None]] = {
        "bus": _add_bus,
        "load": _add_load,
        "fixed shunt": _add_fixed_shunt,
        "generator": partial(_add_generator, drooping=drooping - {""}),
        "branch": _add_line,
        "switching device": _add_line,
        "switched shunt": _add_switched_shunt,
        "FACTS device": _add_facts,
    }
    for kind, add in adders.items():
        for [record] in raw.sections[kind]:
            if not case.is_leftover(record):
                add(case, record)
    add_transformers(case, raw)
    for kind, add_line in {
        "two-terminal DC line": add_two_terminal,
        "VSC DC line": add_vsc,
        "multi-terminal DC line": add_multi_terminal,
    }.items():
        for entry in raw.sections[kind]:
            try:
                add_line(case, entry)
            except InputError as error:  # the rest of the grid may still be of use
                findings.unsupported(f"{kind} with unusable data [{error}]", entry[0].place)
    for kind in ("GNE device", "induction machine"):
        for *_, last in raw.sections[kind]:
            if case.in_service(f"{kind}s", last.place, bool(last.number("STAT", 1))):
                findings.unsupported(kind, last.place)
    return case


def _note_form(raw: RawFile, findings: Findings) -> None:
    if not raw.header.integer("REV", 0):
        findings.assume(f"the file, whose header has no REV, is of version {raw.version}")
    if not raw.header.text("SBASE"):
        findings.assume("the file, whose header has no SBASE, has a base of 100 MVA")
    if raw.titles < 2:
        findings.assume("the file lacks title lines: its bus data begin at once")
    if raw.may_be_cut:
        findings.change("the file has no closing Q, so equipment may be missing at its end")
    if raw.sections["substation"]:
        findings.change("the substation (node-breaker) data are left out: each bus is one node")


def _note_passed_over(raw: RawFile, findings: Findings) -> None:
    findings.assume(
        "ratings of branches, limits of voltage and active power, lengths, metered ends, areas, "
        "zones and owners are passed over: no solution depends on them"
    )
    if raw.has_settings:
        findings.assume("the file's solution settings, such as THRSHZ and PQBRAK, are passed over")
    if raw.sections["multi-section line"]:
        findings.assume("multi-section groups are passed over: each section is switched by itself")
    for record in (r for entries in raw.sections.values() for entry in entries for r in entry):
        for name, meaning in PASSED_OVER.get(record.kind, {}).items():
            if abs(as_number(record.text(name, "0"))) > 0:
                findings.assume(f"{meaning} ({name}) is passed over", f"line {record.place.line}")


def _is_on(record: Record, name: str) -> bool:
    return bool(record.integer(name, 1, among=(0, 1)))


def _add_bus(case: CaseData, record: Record) -> None:
    bus = Bus(
        record.integer("I"),
        kv=record.number("BASKV", 0.0),
        name=record.text("NAME"),
        voltage=record.number("VM", 1.0),
        angle=record.number("VA", 0.0),
        shunt=record.pair("GL", "BL") / case.base_mva,
    )
    case.add_bus(record, bus, record.integer("IDE", LOAD_BUS, among=BUS_TYPES))
    case.add_load(bus.number, record.pair("PL", "QL") / case.base_mva)  # in version 23


def _add_load(case: CaseData, record: Record) -> None:
    bus = case.bus(record, "I")
    label = f"{bus}:{record.text('ID', '1').upper()}"
    power, current = record.pair("PL", "QL"), record.pair("IP", "IQ")
    admittance = record.pair("YP", "YQ").conjugate()  # YQ alone is positive when capacitive
    if not case.in_service("loads", label, _is_on(record, "STATUS")):
        return
    if record.integer("DGENF", 0) and (generation := record.pair("DGENP", "DGENQ")):
        power -= generation
        case.findings.change("distributed generation is netted against its load", label)
    case.add_load(bus, *(part / case.base_mva for part in (power, current, admittance)))


def _add_fixed_shunt(case: CaseData, record: Record) -> None:
    bus, admittance = case.bus(record, "I"), record.pair("GL", "BL")
    if case.in_service("shunts", f"bus {bus}", _is_on(record, "STATUS")):
        case.add_shunt(bus, admittance / case.base_mva)


def _add_switched_shunt(case: CaseData, record: Record) -> None:
    bus, susceptance = case.bus(record, "I"), record.number("BINIT", 0.0)
    if case.in_service("shunts", f"bus {bus}", _is_on(record, "STAT")):
        case.add_shunt(bus, 1j * susceptance / case.base_mva)
        case.findings.assume("switched shunts stay at their stored value", f"bus {bus}")


def _add_line(case: CaseData, record: Record) -> None:
    """A line, or a switching device: that has a reactance and nothing else."""
    switch = record.kind == "switching device"
    branch = Branch(
        case.bus(record, "I"),
        case.bus(record, "J"),
        record.text("CKT", "1").upper(),
        record.number("R", 0.0),
        record.number("X", 1e-4 if switch else None),
        record.number("B", 0.0),
        from_shunt=record.pair("GI", "BI"),
        to_shunt=record.pair("GJ", "BJ"),
    )
    # A switch's status 2 is "stuck closed".
    status = bool(record.integer("STAT", 1, among=(0, 1, 2))) if switch else _is_on(record, "STAT")
    if switch and not record.text("X"):
        case.findings.assume(f"switching devices without X have {branch.x:g} pu", branch.label)
    if record.integer("BP", 0) == 1 and len(record.fields) > record.columns["BP"] + 2:
        branch = replace(branch, r=0.0, x=0.0)
        case.findings.assume("bypassed branches (BP = 1) have no impedance", branch.label)
    case.add_branch(record, BranchEntry(with_ratio(record, branch)), status)


def _add_facts(case: CaseData, record: Record) -> None:
    """One without a series part holds a voltage with a current of at most SHMX."""
    name, on = f"FACTS device {record.text('NAME')}".strip(), bool(record.integer("MODE", 1))
    buses = [case.bus(record, "I")] if on else []
    if not case.in_service("FACTS devices", record.text("NAME") or record.place, on, *buses):
        return
    if record.integer("J", 0):
        case.findings.unsupported("series FACTS device", record.place)
        return
    most = record.number("SHMX", _NO_LIMIT)
    if most < 0:
        raise record.error(f"SHMX must not be negative, as {most:g} MVA is")
    converter = Converter(name, buses[0], 0j, limits=(-math.inf, math.inf), current=most)
    case.add_converters(record, regulating(converter, record, record.number("VSET", 1.0)))


def _add_generator(case: CaseData, record: Record, drooping: set[str]) -> None:
    bus, base = case.bus(record, "I"), case.base_mva
    q, q_min, q_max = _reactive_range(record)
    generator = Generator(
        bus,
        record.text("ID", "1").upper(),
        p=record.number("PG", 0.0) / base,
        mva=record.positive_or("MBASE", base),
        source=UNEQUIPPED,
        v=record.number("VS", 1.0),
        q=q / base,
        q_min=q_min / base,
        q_max=q_max / base,
        regulated_bus=abs(record.integer("IREG", 0)) or None,
        q_share=record.positive_or("RMPCT", 100.0) / 100,
    )
    if record.text("DROOPNAME") in drooping and _is_on(record, "STAT"):
        generator = replace(generator, q_min=generator.q, q_max=generator.q)
        text = "generators under voltage droop control keep their stored Mvar in the power flow"
        case.findings.change(text, generator.label)
    impedance = complex(record.number("ZR", 0.0), record.number("ZX", 1.0))
    entry = GeneratorEntry(
        generator, record.place, impedance, record.pair("RT", "XT"), bool(record.text("ZX"))
    )
    status = _is_on(record, "STAT")
    if status and case.bus_types[bus] == LOAD_BUS:
        case.findings.change("generators at load buses (type 1) are left out", generator.label)
        case.generators_left_out += 1
        status = False
    if status and entry.step_up and record.positive_or("GTAP", 1.0) != 1:
        case.findings.change("the step-up ratio GTAP is taken as 1", generator.label)
    case.add_generator(record, entry, status)


def _reactive_range(record: Record) -> tuple[float, float, float]:
    """Mvar stored, least and most. A wind machine's may follow from its power factor."""
    stored, mode = record.number("QG", 0.0), record.integer("WMOD", 0, among=range(5))
    if mode == 4:  # an infeed
        return stored, stored, stored
    if mode in (2, 3):
        factor = record.number("WPF", 1.0)
        if not 0.01 <= abs(factor) <= 1:
            raise record.error(f"WPF must be a power factor, not {factor:g}")
        q = record.number("PG", 0.0) * math.sqrt(1 - factor**2) / factor
        return (stored, -abs(q), abs(q)) if mode == 2 else (q, q, q)
    low = record.number("QB", -_NO_LIMIT, limit=True)
    return stored, low, record.number("QT", _NO_LIMIT, limit=True)
