"""From a user's files to a grid that is ready to simulate."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from hmmlab.errors import InputError
from hmmlab.grid.editing.common import with_dead_noted
from hmmlab.grid.equipment import Generator
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow.solution import PowerFlow, solve_power_flow
from hmmlab.readers.case import Case
from hmmlab.readers.clocks import turn_by_clock_numbers
from hmmlab.readers.converters import add_converters
from hmmlab.readers.findings import Findings
from hmmlab.readers.inventory import Census, census
from hmmlab.readers.matpower.case_file import read_matpower
from hmmlab.readers.psse.dynamics import equipped, fitted
from hmmlab.readers.psse.dyr import read_dyr
from hmmlab.readers.psse.raw import read_raw
from hmmlab.readers.records import Place
from hmmlab.readers.topology import settle
from hmmlab.readers.zero_sequence import assume_zero_sequence
from hmmlab.text import read_text

_MATLAB = re.compile(r"^[ \t]*(function\b.{0,200}=|mpc\.\w+[ \t]*=)", re.MULTILINE | re.IGNORECASE)
_OVERLOAD, _LARGEST_DROP = 2.0, 1.0  # pu of a generator's rating
_OTHER_FORMATS = {
    ".sav": "save it from PSS/E as a RAW file",
    ".rawx": "save it from PSS/E as a RAW file",
    ".mat": "write it out as a .m file with MATPOWER's savecase",
    ".dyr": "give the RAW file first, and this one as dyr",
}


def import_grid(file: str, dyr: str | None, skip_unsupported: bool) -> tuple[Grid, Census]:
    findings = Findings()
    case = _read_case(file, findings)
    records = {} if dyr is None else read_dyr(dyr, read_text(dyr), case)
    if not skip_unsupported:
        findings.refuse_unsupported()
    settle(case)
    turn_by_clock_numbers(case)
    add_converters(case)
    assume_zero_sequence(case)
    if case.frequency is None:
        findings.change(
            f"the file gives no frequency, and {case.grid().frequency:g} Hz is taken "
            "(with_frequency sets another)"
        )
    _note_doubts(case, records.keys())
    with findings.subjects() as noted:
        grid = _at_rest(case, equipped(case, records))
    return with_dead_noted(replace(grid, notes=findings.notes())), census(case, records, noted)


def _note_doubts(case: Case, modelled: Collection[str]) -> None:
    """About what the DYR file's models take from the case."""
    for entry in case.generators:
        generator, impedance = entry.generator, entry.source_impedance
        if generator.label not in modelled:
            continue
        if not entry.stated_impedance:
            case.findings.assume(
                "where the case gives no source impedance, a model that needs one has "
                f"R = {impedance.real:g} and X = {impedance.imag:g} pu",
                generator.label,
            )
        # A model on the system's base is in order if its impedance is on that base too.
        loading = abs(generator.p) * case.base_mva / generator.mva
        if loading > _OVERLOAD and loading * abs(impedance) > _LARGEST_DROP:
            case.findings.change(
                "generators whose output drops more than 1 pu across their source impedance are "
                "kept, but their data may not be on the base MBASE, and they may be unstable",
                generator.label,
            )


def _at_rest(case: Case, generators: list[Generator]) -> Grid:
    """The grid, with models that can rest at the power flow's point."""
    findings = case.findings
    grid = replace(case.grid(), generators=tuple(generators))
    if flow := _operating_point(grid, findings):
        for position, g in enumerate(grid.generators):
            output = complex(flow.generation[position]) * grid.base_mva / g.mva
            voltage = complex(flow.voltage[grid.bus_positions[g.bus]])
            step_up = case.generators[position].step_up
            generators[position] = fitted(g, output, voltage, findings.change, step_up)
    return replace(grid, generators=tuple(generators))


def _read_case(file: str, findings: Findings) -> Case:
    """By the file's suffix, or by its content where the suffix is neither .raw nor .m."""
    suffix = Path(file).suffix.lower()
    if suffix in _OTHER_FORMATS and Path(file).is_file():
        raise Place(file, 1).error(f"not a RAW or MATPOWER case: {_OTHER_FORMATS[suffix]}")
    text = read_text(file)
    is_matpower = suffix == ".m" or (suffix != ".raw" and _MATLAB.search(text))
    return (read_matpower if is_matpower else read_raw)(file, text, findings)


def _operating_point(grid: Grid, findings: Findings) -> PowerFlow | None:
    """A grid with no solution still loads, so that its user can look at it and change it."""
    for limits in (True, False):
        try:
            return solve_power_flow(grid, limits)
        except InputError as error:
            if limits:
                findings.change(f"a simulation cannot start yet. {error}")
    return None
