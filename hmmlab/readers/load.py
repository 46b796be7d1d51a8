"""Load a grid by its name or from its files."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hmmlab.errors import InputError, SubstitutionWarning
from hmmlab.grid.builtin import BUILTIN, builtin
from hmmlab.grid.editing.common import with_dead_noted
from hmmlab.grid.equipment import Generator
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow.solution import PowerFlow, solve_power_flow
from hmmlab.grid.summary import shortened
from hmmlab.readers.case import CaseData
from hmmlab.readers.converters import add_converters
from hmmlab.readers.findings import ASSUMED, Findings
from hmmlab.readers.matpower.case_file import read_matpower
from hmmlab.readers.psse.dynamics import equipped, fitted
from hmmlab.readers.psse.dyr import read_dyr, readable
from hmmlab.readers.psse.raw import read_raw
from hmmlab.readers.records import DyrRecord, Place
from hmmlab.readers.topology import make_solvable, turn_by_clock_numbers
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


def load(
    source: str | os.PathLike[str],
    dyr: str | os.PathLike[str] | None = None,
    skip_unsupported: bool = False,
) -> Grid:
    """A built-in grid by its name, or a PSS/E RAW or MATPOWER file with the models of a DYR file.

    Models and equipment in service that are not supported are refused, or with `skip_unsupported`
    left out. The grid's `notes` hold all that was replaced, left out or assumed, and one
    `SubstitutionWarning` lists what was replaced or left out.
    """
    grid = load_counted(source, dyr, skip_unsupported)[0]
    if changes := [note for note in grid.notes if not note.startswith(ASSUMED)]:
        listed = "".join(f"\n  {shortened(note)}" for note in changes)
        message = f"{os.fspath(source)} is not taken as it stands (grid.notes has it all):{listed}"
        warnings.warn(message, SubstitutionWarning, stacklevel=2)
    return grid


def load_counted(source: Any, dyr: Any, skip_unsupported: bool) -> tuple[Grid, Inventory]:
    """As `load`, with no warning, and with what became of the generators."""
    file = _path("source", source)
    if not isinstance(skip_unsupported, bool):
        raise InputError(f"skip_unsupported must be True or False, not {skip_unsupported!r}")
    bare_name = file == Path(file).stem and not os.path.isfile(file)
    if bare_name or (isinstance(source, str) and source in BUILTIN):
        grid = builtin(file)
        if dyr is not None:
            raise InputError(f"dyr goes with a case file, and {file!r} is a built-in grid")
        return grid, Inventory(len(grid.generators))
    return _imported(file, None if dyr is None else _path("dyr", dyr), skip_unsupported)


def _path(name: str, value: Any) -> str:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(path, str) or not path or "\0" in path:
        raise InputError(f"{name} must be the path of a file, not {value!r}")
    return os.path.expanduser(path)


def _imported(file: str, dyr: str | None, skip_unsupported: bool) -> tuple[Grid, Inventory]:
    findings = Findings()
    case = _read_case(file, findings)
    records = {} if dyr is None else read_dyr(dyr, read_text(dyr), case)
    if not skip_unsupported:
        findings.refuse_unsupported()
    make_solvable(case)
    turn_by_clock_numbers(case)
    add_converters(case)
    assume_zero_sequence(case)
    if case.frequency is None:
        findings.change(
            f"the file gives no frequency, and {case.grid().frequency:g} Hz is taken "
            "(with_frequency sets another)"
        )
    _note_suspect_data(case, records.keys())
    with findings.subjects() as noted:
        grid = _in_steady_state(case, equipped(case, records))
    return with_dead_noted(replace(grid, notes=findings.notes())), _inventory(case, records, noted)


def _note_suspect_data(case: CaseData, modelled: Collection[str]) -> None:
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


def _in_steady_state(case: CaseData, generators: list[Generator]) -> Grid:
    """The grid, with models that can hold the power flow's operating point."""
    findings = case.findings
    grid = replace(case.grid(), generators=tuple(generators))
    if flow := _operating_point(grid, findings):
        for position, g in enumerate(grid.generators):
            output = complex(flow.generation[position]) * grid.base_mva / g.mva
            voltage = complex(flow.voltage[grid.bus_positions[g.bus]])
            step_up = case.generators[position].step_up
            generators[position] = fitted(g, output, voltage, findings.change, step_up)
    return replace(grid, generators=tuple(generators))


def _read_case(file: str, findings: Findings) -> CaseData:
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


@dataclass(frozen=True)
class Inventory:
    """How many of a case's generators are simulated as its files describe them."""

    as_written: int
    changed: int = 0  # such as by a limit that was moved, or a controller that was left out
    assumed: int = 0  # with no machine or inverter in the files
    left_out: int = 0  # although in service
    out_of_service: int = 0


def _inventory(
    case: CaseData, records: Mapping[str, Sequence[DyrRecord]], noted: Collection[str]
) -> Inventory:
    """`noted` are the labels of the generators whose models were changed."""
    kinds, labels = readable(), {entry.generator.label for entry in case.generators}
    modelled = {
        label
        for label in labels
        if any(kinds[record.model].role == "source" for record in records.get(label, ()))
    }
    changed = modelled & {*noted, *case.findings.incomplete}
    absent = len(case.generator_places.keys() - labels)
    return Inventory(
        len(modelled - changed),
        len(changed),
        len(labels - modelled),
        case.generators_left_out,
        absent - case.generators_left_out,
    )
