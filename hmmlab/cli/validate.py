"""Compare hmmlab with other programs' results, and print the tables of errors."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from hmmlab.errors import InputError

_SOURCE = "test/benchmarks/psse of PowerSimulationsDynamics.jl"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, nargs="?", help=f"holds EMT traces, or a copy of {_SOURCE}"
    )
    parser.add_argument(
        "--andes",
        action="store_true",
        help="compare with ANDES, on its own cases and on single models",
    )
    parser.add_argument(
        "--as-read", action="store_true", help="leave in what ANDES reads differently in the files"
    )
    parser.add_argument("--only", nargs="+", metavar="NAME", help="these traces or cases alone")
    parser.add_argument("--method", default="auto", help="the method to run (default: auto)")


def run(arguments: argparse.Namespace) -> int:
    """The status is 1 if an error passes its tolerance."""
    from hmmlab import checks
    from hmmlab.simulation.simulate import METHODS
    from hmmlab.workbook.validation import andes_cases, andes_models, emt, psse

    folder, method = arguments.folder, checks.choice("method", arguments.method, METHODS)
    if not (folder or arguments.andes):
        raise InputError("give a folder of reference traces, or --andes")
    known = [*psse.known_traces(), *emt.TRACES, *andes_cases.CASES, *andes_models.names()]
    names = [checks.choice("trace or case", name, known) for name in arguments.only or known]
    passed = []
    if folder:
        passed += _against_psse(folder, names, method) + _against_emt(folder, names, method)
        if not passed:
            raise InputError(
                f"{folder} holds none of the PSS/E results from {_SOURCE}, and no EMT trace"
            )
    if arguments.andes:
        compared = _models_against_andes(names, method)
        compared += _against_andes(names, method, aligned=not arguments.as_read)
        if not compared:
            cases = ", ".join([*andes_cases.CASES, *andes_models.names()])
            raise InputError(f"--andes needs one of {cases} after --only")
        passed += compared
    return 0 if all(passed) else 1


def _against_psse(folder: Path, names: list[str], method: str) -> list[bool]:
    from hmmlab.workbook.validation import psse
    from hmmlab.workbook.validation.tables import print_heading, print_row

    found = {name: psse.find_trace(name, folder) for name in names if name in psse.known_traces()}
    if not any(found.values()):
        return []
    headings = (quantity.heading for quantity in psse.QUANTITIES.values())
    print_heading("trace", "models", *headings, "within tolerance")
    passed = []
    for name, trace in found.items():
        if trace is None:
            print(f"hmmlab validate: {name} was not found, and is left out", file=sys.stderr)
            continue
        errors = trace.errors(method)
        passed.append(psse.within_tolerance(errors))
        figures = (f"{errors[key]:.2g}" if key in errors else "" for key in psse.QUANTITIES)
        print_row(name, trace.models, *figures, "yes" if passed[-1] else "no")
    print()
    return passed


def _against_emt(folder: Path, names: list[str], method: str) -> list[bool]:
    from hmmlab.workbook.validation import emt
    from hmmlab.workbook.validation.tables import print_heading, print_row

    passed: list[bool] = []
    for name, trace in emt.TRACES.items():
        if name in names and (csv := emt.find_trace(name, folder)):
            if not passed:
                print_heading("trace", "program", "what", "error", "tolerance", "within tolerance")
            error = trace.error(csv, method)
            passed.append(error <= trace.tolerance)
            figures = f"{error:.2g}", f"{trace.tolerance:g}", "yes" if passed[-1] else "no"
            print_row(name, trace.program, trace.measure, *figures)
    return passed


def _models_against_andes(names: list[str], method: str) -> list[bool]:
    from hmmlab.workbook.validation import andes_cases, andes_models
    from hmmlab.workbook.validation.tables import print_heading, print_row

    chosen = [name for name in names if name in andes_models.names()]
    if not chosen:
        return []
    andes_cases.imported_andes()
    print_heading("case", "quantity", "swing", "error (% of the swing)", "within tolerance")
    passed = []
    for name in chosen:
        for quantity, (swing, share) in andes_models.compare(name, method).items():
            passed.append(share <= andes_cases.TOLERANCE)
            figures = f"{swing:.2g}", f"{100 * share:.1f}"
            print_row(name, quantity, *figures, "yes" if passed[-1] else "no")
    print()
    return passed


def _against_andes(names: list[str], method: str, aligned: bool) -> list[bool]:
    from hmmlab.workbook.validation import andes_cases
    from hmmlab.workbook.validation.tables import print_heading, print_row

    cases = [andes_cases.Case(name, aligned) for name in names if name in andes_cases.CASES]
    if not cases:
        return []
    print_heading("case", "what trips", "swing (pu)", "error (% of the swing)", "within tolerance")
    passed = []
    for case in cases:
        for kind, label in case.trips():
            swing, share = case.compare(kind, label, method)
            passed.append(share <= andes_cases.TOLERANCE)
            figures = f"{swing:.2g}", f"{100 * share:.1f}"
            print_row(case.name, f"{kind} {label}", *figures, "yes" if passed[-1] else "no")
    return passed
