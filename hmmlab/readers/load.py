"""Load a grid by its name or from its files."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

from hmmlab.errors import InputError, SubstitutionWarning
from hmmlab.grid.builtin import BUILTIN, builtin
from hmmlab.grid.model import Grid
from hmmlab.grid.summary import shortened
from hmmlab.readers.findings import ASSUMED
from hmmlab.readers.importing import import_grid
from hmmlab.readers.inventory import Census


def load(
    source: str | os.PathLike[str],
    dyr: str | os.PathLike[str] | None = None,
    skip_unsupported: bool = False,
) -> Grid:
    """A built-in grid by its name, or a PSS/E RAW or MATPOWER file with the models of a DYR file.

    Models and equipment in service that are not supported are refused, or with `skip_unsupported`
    left out. The grid's `notes` hold all that was replaced, left out or assumed, and one
    `SubstitutionWarning` lists what was replaced or left out.
    """
    grid = load_counted(source, dyr, skip_unsupported)[0]
    if changes := [note for note in grid.notes if not note.startswith(ASSUMED)]:
        listed = "".join(f"\n  {shortened(note)}" for note in changes)
        message = f"{os.fspath(source)} is not taken as it stands (grid.notes has it all):{listed}"
        warnings.warn(message, SubstitutionWarning, stacklevel=2)
    return grid


def load_counted(source: Any, dyr: Any, skip_unsupported: bool) -> tuple[Grid, Census]:
    """As `load`, with no warning, and with what became of the generators."""
    file = _path("source", source)
    if not isinstance(skip_unsupported, bool):
        raise InputError(f"skip_unsupported must be True or False, not {skip_unsupported!r}")
    bare_name = file == Path(file).stem and not os.path.isfile(file)
    if bare_name or (isinstance(source, str) and source in BUILTIN):
        grid = builtin(file)
        if dyr is not None:
            raise InputError(f"dyr goes with a case file, and {file!r} is a built-in grid")
        return grid, Census(len(grid.generators))
    return import_grid(file, None if dyr is None else _path("dyr", dyr), skip_unsupported)


def _path(name: str, value: Any) -> str:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(path, str) or not path or "\0" in path:
        raise InputError(f"{name} must be the path of a file, not {value!r}")
    return os.path.expanduser(path)
