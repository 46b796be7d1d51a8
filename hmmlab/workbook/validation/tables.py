"""Reads another program's results."""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hmmlab.errors import InputError
from hmmlab.text import read_text

Rows = Iterator[tuple[list[str], bool]]  # the cells of each, and whether it is within tolerance


def read_table(path: Path, width: int) -> np.ndarray:
    """The first `width` columns of a CSV file, which may be gzipped and may have a heading."""
    rows = []
    for number, line in enumerate(_text(path).splitlines(), start=1):
        fields = line.replace(",", " ").split()
        if fields and not (number == 1 and fields[0].strip('"')[:1].isalpha()):
            try:
                rows.append(np.array(fields[:width], dtype=float).reshape(width))
            except ValueError:
                raise InputError(f"{path}, line {number}: not {width} numbers") from None
    return np.reshape(rows, (-1, width))


def _text(path: Path) -> str:
    if path.suffix != ".gz":
        return read_text(path)
    try:
        return gzip.decompress(path.read_bytes()).decode("utf-8-sig", errors="replace")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
