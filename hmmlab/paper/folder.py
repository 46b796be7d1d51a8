"""Where the report notebooks find the stored runs."""

from __future__ import annotations

import os
from pathlib import Path

from hmmlab.errors import InputError

FOLDER_VARIABLE = "HMMLAB_RESULTS"


def results_folder(folder: str) -> Path:
    """The output folder of `hmmlab reproduce`: `folder`, or else what $HMMLAB_RESULTS names."""
    named = folder or os.environ.get(FOLDER_VARIABLE, "")
    if not named or not (Path(named) / "runs").is_dir():
        raise InputError(
            f"folder={named!r} holds no runs. Run `hmmlab reproduce --out DIR`, "
            "then set `folder` in this notebook's first code cell to DIR"
        )
    return Path(named)
