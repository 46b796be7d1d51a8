"""Load a grid by its name or from its files."""

from __future__ import annotations

import os

from hmmlab.grid.builtin import builtin
from hmmlab.grid.model import Grid


def load(
    source: str | os.PathLike[str],
    dyr: str | os.PathLike[str] | None = None,
    skip_unsupported: bool = False,
) -> Grid:
    """A built-in grid."""
    return builtin(str(source))
