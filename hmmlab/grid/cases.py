"""The table of the paper's cases."""

from __future__ import annotations

import tomllib
from functools import cache
from typing import Any

from hmmlab.files import bundled


@cache
def paper_cases() -> dict[str, dict[str, Any]]:
    """Each case's grid, events, duration, plotted branch and `hmm` settings."""
    return tomllib.loads((bundled("data") / "cases.toml").read_text(encoding="utf-8"))
