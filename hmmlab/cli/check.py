"""Show what is read from a case, whether its steady state is stable, and its power flow."""

from __future__ import annotations

import argparse
import sys
import textwrap
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hmmlab.grid.model import Grid
    from hmmlab.grid.powerflow.solution import PowerFlow

_ROWS = 40  # a longer table is printed only on request
_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a RAW or MATPOWER file, or a built-in grid")
    parser.add_argument("--dyr", metavar="FILE", help="the DYR file with the generators' models")
    parser.add_argument(
        "--skip-unsupported",
        action="store_true",
        help="go on without the models and equipment that are not supported",
    )
    parser.add_argument("--no-limits", action="store_true", help="ignore the reactive limits")
    parser.add_argument(
        "--quick",
        action="store_true",
        help="leave out the checks of stability and of the circuit, which compile the models",
    )
    parser.add_argument("--all", action="store_true", help="print long lists and tables in full")


def run(arguments: argparse.Namespace) -> int:
    from hmmlab.cli.verdicts import verdicts
    from hmmlab.grid.powerflow.solution import solve_power_flow
    from hmmlab.grid.summary import heading
    from hmmlab.readers.load import load_counted

    grid, inventory = load_counted(arguments.case, arguments.dyr, arguments.skip_unsupported)
    if arguments.no_limits:
        grid = grid.without_reactive_limits()
    _print([heading(grid)])
    for subject, text in verdicts(grid, inventory, arguments.quick):
        _print(_entry(subject, text))
    _print(_contents(grid))
    _print(_notes(grid, arguments.all))
    flow = solve_power_flow(grid)
    _print(_summary(grid, flow))
    if arguments.all or max(len(grid.buses), len(grid.generators)) <= _ROWS:
        _print(_tables(grid, flow))
    else:
        _print(["  (--all lists every bus and generator)"])
    return 0


def _print(lines: Iterable[str]) -> None:
    """Names come from the user's file, and must neither steer the terminal nor stop the output."""
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        plain = "".join(sign if sign.isprintable() else "?" for sign in line)
        print(plain.encode(encoding, "replace").decode(encoding))
    sys.stdout.flush()  # the next lines may take a while


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")


def _entry(name: str, text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=f"  {name:<14}", subsequent_indent=" " * 16)


def _contents(grid: Grid) -> Iterator[str]:
    from hmmlab.grid.summary import contents

    yield from ("", "In service")
    for name, text in contents(grid).items():
        yield from _entry(name, text)


def _notes(grid: Grid, in_full: bool) -> Iterator[str]:
    from hmmlab.grid.summary import shortened
    from hmmlab.readers.findings import ASSUMED

    notes = [note if in_full else shortened(note) for note in grid.notes]
    changes = [note for note in notes if not note.startswith(ASSUMED)]
    assumed = [note.removeprefix(ASSUMED) for note in notes if note.startswith(ASSUMED)]
    for title, listed in (("Replaced or left out", changes), ("Assumed", assumed)):
        yield from ("", title)
        for note in listed or ["nothing"]:
            yield from _wrapped(note[:1].upper() + note[1:])


def _summary(grid: Grid, flow: PowerFlow) -> Iterator[str]:
    from hmmlab.grid.summary import balance

    at, real = grid.bus_positions, [b for b in compress(grid.buses, flow.live) if not b.star]
    magnitude = {bus.number: abs(flow.voltage[at[bus.number]]) for bus in real}
    yield from ("", "Power flow: converged")
    yield from (f"  {line}" for line in balance(grid))
    if grid.imported:
        rise, bus = max((abs(magnitude[b.number] - b.voltage), b.number) for b in real)
        turn, other = max((abs(flow.angle[at[b.number]] - b.angle), b.number) for b in real)
        yield (
            f"  off the stored voltages by up to {rise:.1e} pu (bus {bus}) "
            f"and {turn:.1e} degrees (bus {other})"
        )


def _tables(grid: Grid, flow: PowerFlow) -> Iterator[str]:
    yield from ("", f"  {'bus':>9}  {'name':<18} {'kV':>7} {'pu':>8} {'degrees':>9}")
    for bus, magnitude, angle in zip(grid.buses, abs(flow.voltage), flow.angle, strict=True):
        if not bus.star:
            yield f"  {bus.number:>9}  {bus.name:<18} {bus.kv:>7g} {magnitude:>8.4f} {angle:>z9.3f}"
    yield from ("", f"  {'generator':>9}  {'MVA':>8} {'MW':>9} {'Mvar':>9}  models")
    for g, output in zip(grid.generators, flow.generation * grid.base_mva, strict=True):
        models = ", ".join(type(model).__name__ for model in g.models.values())
        yield f"  {g.label:>9}  {g.mva:>8.1f} {output.real:>z9.1f} {output.imag:>z9.1f}  {models}"
