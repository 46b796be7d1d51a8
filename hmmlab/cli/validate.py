"""Compare hmmlab with other programs' results, and print the tables of errors."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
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
    passed: list[bool] = []
    if folder:
        passed += _table(psse.HEADINGS, psse.rows(folder, names, method))
        passed += _table(emt.HEADINGS, emt.rows(folder, names, method))
        if not passed:
            raise InputError(
                f"{folder} holds none of the PSS/E results from {_SOURCE}, and no EMT trace"
            )
    if arguments.andes:
        andes_cases.imported_andes()
        compared = _table(andes_models.HEADINGS, andes_models.rows(names, method))
        aligned = not arguments.as_read
        compared += _table(andes_cases.HEADINGS, andes_cases.rows(names, method, aligned))
        if not compared:
            cases = ", ".join([*andes_cases.CASES, *andes_models.names()])
            raise InputError(f"--andes needs one of {cases} after --only")
        passed += compared
    return 0 if all(passed) else 1


def _table(headings: Sequence[str], rows: Iterable[tuple[Sequence[str], bool]]) -> list[bool]:
    """Prints each row as it comes, in Markdown. Returns whether each is within its tolerance."""
    passed: list[bool] = []
    for cells, within in rows:
        above = [] if passed else [[*headings, "within tolerance"], ["---"] * (len(headings) + 1)]
        for line in (*above, [*cells, "yes" if within else "no"]):
            print(f"| {' | '.join(line)} |", flush=True)
        passed.append(within)
    print(end="\n" * bool(passed))
    return passed
