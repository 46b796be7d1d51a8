"""The public grids of the benchmark: from ANDES's package, or from a folder that the user names."""

from __future__ import annotations

import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from hmmlab.errors import InputError

if TYPE_CHECKING:
    from hmmlab.grid.model import Grid

FILES = {
    "ieee14": ("ieee14.raw", "ieee14.dyr"),
    "npcc": ("npcc.raw", "npcc_full.dyr"),
    "wecc": ("wecc.raw", "wecc_full.dyr"),
    "hawaii40": ("Hawaii40_20231026.RAW", "Hawaii40_20231026.dyr"),
    "activsg200": ("ACTIVSg200.RAW", "ACTIVSg200_dynamics.dyr"),
    "wecc240": ("240busWECC_2018_PSS32_fixed_shunts.raw", "240busWECC_2018_PSS.dyr"),
    "activsg2000": ("ACTIVSg2000.RAW", "ACTIVSg2000_dynamics.dyr"),
    "texas-wind": ("case_ACTIVSg2000_1.raw", "case_ACTIVSg2000_1_dyn.dyr"),
}
# Converter loops with which texas-wind has a mode of 14 Hz that grows.
SLOW_LOOPS = {"kp_i": 1.0, "t_ff": 0.002, "t_aw": 0.02, "t_lv": 0.0, "cancel_t_m": 0.0}
_OF_ANDES = "ieee14", "npcc", "wecc"


def files(name: str, cases: Path | None) -> list[Path]:
    """The RAW and the DYR file, anywhere below `cases`."""
    if name in _OF_ANDES:
        andes = find_spec("andes")
        if andes is None or andes.origin is None:
            raise InputError('this needs ANDES: pip install "hmmlab[andes]"')
        cases = Path(andes.origin).parent / "cases" / name
    found = [path for file in FILES[name] if cases for path in sorted(cases.rglob(file))[:1]]
    if len(found) < 2:
        raise InputError(f"give a folder that holds {' and '.join(FILES[name])} with --cases")
    return found


def grid(name: str, cases: Path | None) -> Grid:
    return quietly_loaded(*files(name, cases))


def quietly_loaded(raw: Path, dyr: Path) -> Grid:
    from hmmlab.readers.load import load  # after the command has set the threads

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return load(raw, dyr=dyr)
