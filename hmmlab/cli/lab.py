"""Put the notebooks in a folder, and open them in JupyterLab."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("hmmlab-notebooks"),
        metavar="DIR",
        help="notebooks that you have changed there are kept (default: %(default)s)",
    )
    parser.add_argument("--port", type=int, help="the port on this machine (default: 8888)")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument("--copy-only", action="store_true", help="do not start JupyterLab")


def run(arguments: argparse.Namespace) -> int:
    from hmmlab import checks
    from hmmlab.workbook import lab

    if arguments.port is not None:
        checks.integer("--port", arguments.port, at_least=1, at_most=65535)
    folder = arguments.folder.expanduser()
    for name in lab.copy_notebooks(folder):
        print(f"Kept your {name}. Remove it to get hmmlab's own again.")
    print(f"The notebooks are in {folder.resolve()}", flush=True)
    if not arguments.copy_only:
        lab.serve(folder, arguments.port, open_browser=not arguments.no_browser)
    return 0
