"""Run every case that the lists in a TOML file span. A second run does only what is missing."""

from __future__ import annotations

import argparse
import logging
import sys
from pathlib import Path

from hmmlab.cli.run import show_warnings_plainly

_SHOWN = 10
_METRICS_SHOWN = (
    *("verdict", "angle_swing", "frequency_nadir", "recovery_time"),
    *("peak_voltage", "ride_through", "inverters_blocked"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml", help="the study file")
    parser.add_argument(
        "--out", metavar="DIR", required=True, help="the folder for the cases and summary.csv"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="an existing Dask cluster, such as tcp://host:8786"
    )
    where.add_argument(
        "--workers", metavar="N", type=int, help="processes on this machine (default: one a core)"
    )


def run(arguments: argparse.Namespace) -> int:
    """The status is 1 if a case could not be run. One that diverges has been run."""
    from hmmlab.results.ranking import ranked, write_table
    from hmmlab.sweeps.sweep import sweep

    show_warnings_plainly()
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # the sweep says what went wrong
    result = sweep(arguments.study, arguments.scheduler, arguments.out, workers=arguments.workers)
    table, summary = ranked(result), Path(arguments.out).expanduser() / "summary.csv"
    write_table(table, summary)

    labels = [name for name in result.coords if name in table and table[name].nunique() > 1]
    shown = [*labels, "status", *(name for name in _METRICS_SHOWN if name in table)]
    counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
    if "stable" in table:
        counts += f"; {table['stable'].sum()} stable"
    print(f"Cases: {counts}. Worst first:\n")
    print(table[shown].head(_SHOWN).reset_index().to_string(index=False, float_format="%.5g"))
    print(f"\nAll answers: {summary}\nWaveforms:   hl.open_sweep({arguments.out!r})")
    messages = table["message"][table["message"] != ""]
    for case, message in messages.head(_SHOWN).items():
        print(f"case {case}: {message}", file=sys.stderr)
    if len(messages) > _SHOWN:
        print(f"{len(messages) - _SHOWN} more messages are in {summary}", file=sys.stderr)
    return int((table["status"] == "failed").any())
