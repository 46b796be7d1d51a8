"""Results on disk."""

from __future__ import annotations

import os
from pathlib import Path

import xarray as xr

from hmmlab.errors import InputError
from hmmlab.files import replacing

FORMAT_VERSION = 3


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Like `result.to_netcdf`, but a write that fails leaves an earlier file whole."""
    if not Path(path).parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {Path(path).parent}")
    with replacing(path) as scratch:
        result.to_netcdf(scratch, engine="h5netcdf")
