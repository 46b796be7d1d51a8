"""Run the paper's cases and reports, and write them as web pages."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names",
        nargs="*",
        metavar="CASE",
        help="S1 to S6, S6-modulated, or another page's name (default: the whole paper)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("hmmlab-results"),
        metavar="DIR",
        help="where the pages go; finished results there are kept (default: %(default)s)",
    )
    parser.add_argument(
        "--full", action="store_true", help="use the paper's own benchmarks and sizes; much slower"
    )
    parser.add_argument("--list", action="store_true", help="name the pages, and run nothing")


def run(arguments: argparse.Namespace) -> int:
    from hmmlab.cli import FAILED
    from hmmlab.workbook import contents

    listed = contents.all_jobs(arguments.full)
    jobs = contents.chosen(listed, arguments.names)
    if arguments.list:
        width = max(len(job.name) for job in listed)
        for job in listed:
            print(f"{job.name:{width}}  {job.title}{' (only if named)' if job.on_request else ''}")
        return 0

    from hmmlab.workbook.index import write_summary
    from hmmlab.workbook.pipeline import build

    folder = arguments.out.expanduser()
    index = (folder / "index.html").resolve().as_uri()
    say = partial(print, flush=True)
    say(f"The pages appear at {index}")
    failed = build(jobs, listed, folder, say)
    if failed:
        names = ", ".join(job.name for job in failed)
        print(f"hmmlab reproduce: {names} failed. See {index}", file=sys.stderr)
        return FAILED
    if not arguments.names:
        write_summary(folder, folder / "summary")
    say(f"Done. Open {index}")
    return 0
