"""Run the study in a TOML file, and write its waveforms."""

from __future__ import annotations

import argparse
import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from hmmlab import checks
from hmmlab.errors import InputError, SimulationError

_FORMATS = {".nc": "netCDF", ".csv": "CSV", ".cfg": "COMTRADE"}
_LISTED = ", ".join(f"{suffix} ({name})" for suffix, name in _FORMATS.items())


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml", help="the study file")
    parser.add_argument(
        "--out",
        metavar="FILE",
        action="append",
        default=[],
        help=f"where to write the result: {_LISTED}. May be repeated. "
        "Without it, only the metrics are printed.",
    )
    parser.add_argument(
        "--units",
        choices=("pu", "physical"),
        help="physical is kV, kA, MW and Mvar (default: pu in CSV, physical in COMTRADE)",
    )
    parser.add_argument(
        "--add",
        metavar="QUANTITY",
        action="append",
        default=[],
        help="also export this, such as bus_voltage_rms, terminal_current_phasor or "
        "branch_active_power. May be repeated.",
    )


def run(arguments: argparse.Namespace) -> int:
    arguments.out = [_target(name) for name in arguments.out]

    from hmmlab.results.export import to_comtrade, to_csv
    from hmmlab.results.metrics import ANSWERS
    from hmmlab.results.selection import DEFAULT_VARIABLES
    from hmmlab.results.storage import save
    from hmmlab.sweeps.case import run_case
    from hmmlab.sweeps.study_file import read_study

    show_warnings_plainly()
    case, *others = read_study(arguments.study)
    if others:
        raise InputError(
            f"{arguments.study} spans {1 + len(others)} cases: run it with `hmmlab sweep`, "
            "or give single values in place of its lists"
        )
    extras = _extras(case.options.get("record"), arguments)
    added = {name for names in extras.values() for name in names}
    if added or not arguments.out:
        record = [*DEFAULT_VARIABLES, *added] if added else []
        case = replace(case, options={**case.options, "record": record})
    result, summary = run_case(case, progress=None)
    if summary["status"] == "diverged":
        raise SimulationError(f"{summary['message']} Nothing was written.")
    for name, (_, unit, _) in ANSWERS.items():
        if name in summary and name != "stable" and summary[name] != "":
            print(f"{name:23}{_shown(summary[name], unit)}")
    for relay, time in result.relay_time.to_series().items() if "relay_time" in result else ():
        print(f"relay {relay}: {'did not operate' if math.isnan(time) else f'at {time:.4f} s'}")
    units = {"units": arguments.units} if arguments.units else {}
    for path in arguments.out:
        own = result.drop_vars(added).drop_dims(["end", "fault"] if added else [], errors="ignore")
        own = own.assign({name: result[name] for name in extras[path]})
        if path.suffix.lower() == ".nc":
            save(own, path)
        elif path.suffix.lower() == ".csv":
            to_csv(own, path, quantities=arguments.add, **units)
        else:
            to_comtrade(own, path, quantities=arguments.add, **units)
        print(f"Wrote {path}")
    return 0


def _extras(given: Any, arguments: argparse.Namespace) -> dict[Path, list[str]]:
    """What each file needs beyond the default `record`. One in amperes gets `terminal_current`."""
    from hmmlab.results.derived import DERIVED
    from hmmlab.results.selection import DEFAULT_VARIABLES

    extras: dict[Path, list[str]] = {path: [] for path in arguments.out}
    exports = [path for path in extras if path.suffix.lower() != ".nc"]
    if not exports and (arguments.add or arguments.units):
        raise InputError("--units and --add apply to an --out that ends in .csv or .cfg")
    added = (DERIVED[checks.choice("quantity", name, DERIVED)] for name in arguments.add)
    needed = {source for quantity in added for source in quantity.needs}
    if given is not None:
        for source in needed - set([given] if isinstance(given, str) else given):
            raise InputError(f"--add needs {source}: add that to the study file's `record`")
        return extras
    for path in exports:
        units = arguments.units or ("physical" if path.suffix.lower() == ".cfg" else "pu")
        own = needed | {"terminal_current"} if units == "physical" else needed
        extras[path] = sorted(own - set(DEFAULT_VARIABLES))
    return extras


def show_warnings_plainly() -> None:
    """They are about the user's study, so the library's file and line would only distract."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"


def _target(name: str) -> Path:
    path = Path(name).expanduser()
    if name.endswith(("/", os.sep)):
        raise InputError(f"--out {name}: give the name of a file, not a folder")
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--out {path}: the name must end in one of {_LISTED}")
    if not path.parent.is_dir():
        raise InputError(f"--out {path}: there is no folder {path.parent}")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"--out {path}: cannot write a file there")
    return path


def _shown(value: str | float, units: str) -> str:
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return "none" if math.isnan(value) else "never"
    return f"{value:.5g} {'' if units == '1' else units}".rstrip()
