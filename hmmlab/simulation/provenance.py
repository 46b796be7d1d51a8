"""The versions and the hardware that a result records."""

from __future__ import annotations

import contextlib
import json
import os
import platform
from functools import cache
from importlib import import_module
from pathlib import Path


@cache
def versions() -> str:
    """As JSON."""
    libraries = ("hmmlab", "numpy", "scipy", "numba", "llvmlite", "xarray")
    found = {name: import_module(name).__version__ for name in libraries}
    return json.dumps({"python": platform.python_version(), **found})


@cache
def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(x for x in lines if x.startswith("model name")).partition(":")[2].strip()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"
