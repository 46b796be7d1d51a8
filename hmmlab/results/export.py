"""A result for other tools: as a CSV file, or as a COMTRADE record (IEEE C37.111)."""

from __future__ import annotations

import csv
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import xarray as xr

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.files import replacing, replacing_together
from hmmlab.results.derived import RELAYS, with_derived
from hmmlab.results.signals import Signal, blocks, by_bus, one_run, signals_of, timed
from hmmlab.results.units import Bases, Scale, warn_of_series_currents
from hmmlab.version import __version__


class _Format(NamedTuple):
    revision: int
    largest: int  # count, of either sign
    missing: int
    dtype: str


_FORMATS = {
    "binary": _Format(1999, 2**15 - 1, -(2**15), "<i2"),
    "ascii": _Format(1999, 99998, 99999, "<i4"),
    "binary32": _Format(2013, 2**31 - 1, -(2**31), "<i4"),
}
_STATUS = ("resolved", RELAYS)
_NOT_ANALOG = (*_STATUS, "gear", "micro_step", "macro_step")
_CAUTIONS = {"voltage_magnitude": "instantaneous space vector"}
_TIME_ZERO = datetime(2000, 1, 1)  # a run has no date, and the same run gives the same files
_LARGEST_STAMP = 2**32 - 2
_SINGLE_PRECISION = 2.0**-22  # many readers hold no more, so a finer count would mislead
_SMALLEST_GAIN = 1e-12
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
    target, result = _writable(path), with_derived(one_run(result), quantities)
    variables, time = timed(result), result["time"].values
    signals, names = signals_of(variables), by_bus(result, "bus_name")
    scales = _scales(signals, Bases(result), units)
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


def to_comtrade(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    units: str = "physical",
    format: str = "binary",
    quantities: str | Iterable[str] = (),
) -> None:
    """Write `path`, a .cfg file, and its .dat file. Values are primary ones.

    They are in kV, kA, MW and Mvar where the base is known, unless `units="pu"`.
    `format` is "binary" (16 bits) or "ascii", both of the 1999 standard, or "binary32" of 2013.
    `quantities` are as for `to_csv`.
    """
    cfg, dat = _paths(path)
    form = _FORMATS[checks.choice("COMTRADE format", format, _FORMATS)]
    result = with_derived(one_run(result), quantities)
    analog = {name: v for name, v in timed(result).items() if name not in _NOT_ANALOG}
    signals, bases, time = signals_of(analog), Bases(result), result["time"].values
    scales, names = _scales(signals, bases, units), by_bus(result, "bus_name")
    gains, offsets = _quantisation(analog, len(time), len(signals), form)
    flags = {name: v for name, v in timed(result).items() if name in _STATUS}
    status = signals_of(flags)
    states = np.hstack(
        [np.zeros((len(time), 0), int), *(v.values.reshape(len(time), -1) for v in flags.values())]
    )
    if format != "ascii":  # sixteen to a word
        states = np.pad(states, [(0, 0), (0, -len(status) % 16)])
        states = np.packbits(states, axis=1, bitorder="little").view("<u2")
    stamps, multiplier = _stamps(time)

    station = _field(result.attrs.get("name") or bases.grid_name or "hmmlab")
    device = _field(f"hmmlab {__version__} {result.attrs.get('method', '')}")
    lines = [
        f"{station},{device},{form.revision}",
        f"{len(signals) + len(status)},{len(signals)}A,{len(status)}D",
    ]
    for index, (signal, (factor, unit)) in enumerate(zip(signals, scales, strict=True)):
        phase = _field(str(signal.labels.get("phase", "")).upper(), 2)
        notes = _CAUTIONS.get(signal.variable), names.get(bases.bus_of(signal.labels))
        place = _field(": ".join(filter(None, notes)))
        lines.append(
            f"{index + 1},{_field(signal.name)},{phase},{place},{_field(unit, 32) or 'NONE'},"
            f"{gains[index] * factor:.16E},{offsets[index] * factor:.16E},0,"
            f"{-form.largest},{form.largest},1,1,P"
        )
    lines += [f"{index + 1},{_field(flag.name)},,,0" for index, flag in enumerate(status)]
    lines += [f"{bases.frequency or ''}", *_timing(time, bases.event_times)]
    lines += [format.upper(), f"{multiplier:g}"]
    if form.revision == 2013:
        lines += ["0,0", "F,3"]  # no offset from UTC; not a real clock, and no leap seconds

    with replacing_together(cfg, dat) as (new_cfg, new_dat), new_dat.open("wb") as file:
        new_cfg.write_bytes("".join(f"{line}\r\n" for line in lines).encode("ascii"))
        for rows, values in blocks(analog, len(time)):
            counts = np.rint((values - offsets) / gains)
            counts[~np.isfinite(values)] = form.missing
            numbers = np.arange(rows.start, rows.stop) + 1
            columns = [numbers, stamps[rows], counts, states[rows]]
            if format == "ascii":
                np.savetxt(file, np.column_stack(columns), "%d", ",", "\r\n")
            else:
                _write_binary(file, columns, ["<u4", "<u4", form.dtype, "<u2"])


def _paths(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    cfg = _writable(path)
    if not cfg.suffix:
        cfg = cfg.with_suffix(".cfg")
    if cfg.suffix.lower() != ".cfg":
        raise InputError(f"cannot write {cfg}: the name of a COMTRADE record must end in .cfg")
    return _writable(cfg), _writable(cfg.with_suffix(".DAT" if cfg.suffix.isupper() else ".dat"))


def _field(text: str, width: int = 64) -> str:
    """The format is ASCII and has no quoting, so commas and line ends cannot stay."""
    bare = (c for c in unicodedata.normalize("NFKD", str(text)) if not unicodedata.combining(c))
    plain = re.sub(r"[\x00-\x20\x7f,]+", " ", "".join(bare)).replace('"', "'").strip()
    return spreadsheet_text(plain.encode("ascii", "replace").decode())[:width]


def _quantisation(
    analog: dict[str, xr.DataArray], samples: int, channels: int, form: _Format
) -> tuple[np.ndarray, np.ndarray]:
    """For each channel, the gain and offset that spread its values over all the counts."""
    low, high = np.full((2, channels), np.nan)
    for _, values in blocks(analog, samples):
        values[~np.isfinite(values)] = np.nan
        low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
    low, high = np.nan_to_num(low), np.nan_to_num(high)
    finest = _SMALLEST_GAIN
    if form.revision == 1999:
        finest += _SINGLE_PRECISION * np.maximum(abs(low), abs(high))
    return np.maximum((high - low) / (2 * form.largest), finest), (high + low) / 2


def _stamps(time: np.ndarray) -> tuple[np.ndarray, float]:
    """Time stamps and their unit in µs: 1 if that is exact, or else the finest that fits."""
    elapsed = (time - time[0]) * 1e6
    multiplier = 1.0
    if elapsed[-1] > _LARGEST_STAMP or abs(elapsed - np.rint(elapsed)).max() > 1e-5:
        multiplier = 10.0 ** math.ceil(math.log10(elapsed[-1] / _LARGEST_STAMP))
    return np.rint(elapsed / multiplier), multiplier


def _timing(time: np.ndarray, events: Iterable[float]) -> list[str]:
    """The sampling rate, or none if the stamps must be used; then the start and the trigger."""
    even = np.linspace(time[0], time[-1], len(time))
    if len(time) > 1 and abs(time - even).max() < 1e-11:
        rates = ["1", f"{(len(time) - 1) / (time[-1] - time[0]):.12g},{len(time)}"]
    else:
        rates = ["0", f"0,{len(time)}"]
    trigger = next((at for at in events if time[0] <= at <= time[-1]), time[0])
    moments = (_TIME_ZERO + timedelta(seconds=float(at)) for at in (time[0], trigger))
    return [*rates, *(f"{moment:%d/%m/%Y,%H:%M:%S.%f}" for moment in moments)]


def _write_binary(file: BinaryIO, columns: list[np.ndarray], types: list[str]) -> None:
    typed = (np.column_stack([c]).astype(t, "C") for c, t in zip(columns, types, strict=False))
    file.write(np.hstack([part.view(np.uint8) for part in typed]).tobytes())


def _scales(signals: Sequence[Signal], bases: Bases, units: str) -> list[Scale]:
    physical = checks.choice("units", units, ("pu", "physical")) == "physical"
    if physical:
        warn_of_series_currents(signals, bases)
    return list(map(bases.physical if physical else bases.stored, signals))


def _writable(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}")
    target = Path(path).expanduser()
    if target.is_dir() or os.path.basename(path) in ("", ".", ".."):  # Path drops a last slash
        raise InputError(f"cannot write {path}: it is a folder. Add the name of a file to it")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: the folder {target.parent} is read-only")
    return target
