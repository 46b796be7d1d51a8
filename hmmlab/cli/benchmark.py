"""Measure the speed and accuracy of the methods, each beside its target. It takes some minutes."""

from __future__ import annotations

import argparse
import os
import time
from pathlib import Path

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.workbook.benchmark.parts import PARTS, Request

_THREAD_COUNTS = "OMP", "OPENBLAS", "MKL"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parts",
        metavar="PART",
        nargs="*",
        help=f"any of {', '.join(PARTS)} (default: all but the last)",
    )
    parser.add_argument(
        "--strict", action="store_true", help="exit with status 1 if a target is missed"
    )
    parser.add_argument(
        "--cases", metavar="FOLDER", type=Path, help="where the public grids' RAW and DYR files lie"
    )
    parser.add_argument(
        "--release",
        metavar="FOLDER",
        type=Path,
        help="a checkout of another version, to time beside this one",
    )
    parser.add_argument(
        "--studies", metavar="N", type=int, default=60, help="how many random studies (default: 60)"
    )


def run(arguments: argparse.Namespace) -> int:
    chosen = arguments.parts or [name for name, part in PARTS.items() if part.by_default]
    names = dict.fromkeys(checks.choice("part", name, PARTS) for name in chosen)
    for folder in (arguments.cases, arguments.release):
        if folder and not folder.is_dir():
            raise InputError(f"{folder} is not a folder")
    studies = checks.integer("--studies", arguments.studies, at_least=1)
    request = Request(arguments.cases, arguments.release, studies)
    # The libraries read these when they are first imported.
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREAD_COUNTS})
    from hmmlab.simulation import provenance

    print(f"{provenance.hardware()}\n{provenance.versions()}")
    print("CPU time on one thread; set-up and output every 20 ms included, compilation left out.")
    missed, skipped, started = [], [], time.perf_counter()
    for name in names:
        print(f"\n{PARTS[name].title}", flush=True)
        try:
            for figure in PARTS[name].measure(request):
                print(f"  {figure}", flush=True)
                missed += [figure.what] * figure.missed
        except InputError as error:
            print(f"  skipped: {error}")
            skipped.append(name)
    print(f"\nTook {time.perf_counter() - started:.0f} s.")
    print(f"Missed: {'; '.join(missed) or 'none'}. Skipped: {', '.join(skipped) or 'none'}.")
    return int(arguments.strict and bool(missed))
