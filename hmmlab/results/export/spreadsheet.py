"""A result as a CSV file."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterable

import numpy as np
import xarray as xr

from hmmlab.files import replacing
from hmmlab.results.bases import Bases
from hmmlab.results.derived import with_derived
from hmmlab.results.export.common import scales_of, writable
from hmmlab.results.signals import blocks, by_bus, one_run, signals_of, timed

# In many countries a spreadsheet starts a new cell at a semicolon, even within quotes.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@])")


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. Quoting is left to the CSV writer."""
    return _FORMULA_START.sub("'", text)


def to_csv(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    units: str = "pu",
    quantities: str | Iterable[str] = (),
) -> None:
    """Write a row for each time, and a column such as "bus_voltage/7/a (pu)" for each signal.

    `units="physical"` gives kV, kA, MW and Mvar where the base is known. `quantities` adds some
    that follow from the recorded waves, such as "bus_voltage_rms": docs/results.md lists them.
    """
    target, result = writable(path), with_derived(one_run(result), quantities)
    variables, time = timed(result), result["time"].values
    signals, names = signals_of(variables), by_bus(result, "bus_name")
    scales = scales_of(signals, Bases(result), units)
    header = ["time (s)"]
    for signal, scale in zip(signals, scales, strict=True):
        name, unit = names.get(signal.labels.get("bus")), scale.units and f"({scale.units})"
        header.append(spreadsheet_text(" ".join(filter(None, (signal.name, name, unit)))))
    factors = np.array([scale.factor for scale in scales])
    line = "%.15g" + ",%.10g" * len(signals) + "\r\n"
    # Excel needs the mark to read UTF-8, and some other readers trip over it.
    encoding = "ascii" if "".join(header).isascii() else "utf-8-sig"
    with replacing(target) as scratch, scratch.open("w", encoding=encoding, newline="") as file:
        csv.writer(file).writerow(header)
        for rows, values in blocks(variables, len(time)):
            for row in np.column_stack([time[rows], values * factors]):
                file.write((line % tuple(row.tolist())).replace("nan", ""))
