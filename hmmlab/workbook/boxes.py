"""Builds the example black boxes, for the pages and the benchmark that use them."""

from __future__ import annotations

import atexit
import shutil
import subprocess
import tempfile
from pathlib import Path

from hmmlab.errors import InputError


def built(source: Path, *flags: str) -> Path:
    """A C file as a shared library, which lasts as long as this process.

    Raises `InputError` where there is no C compiler that can build it.
    """
    compiler = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if compiler is None:
        raise InputError(
            "a black box must be compiled, and there is no C compiler (cc, gcc, clang)"
        )
    folder = tempfile.mkdtemp(prefix="hmmlab-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    library = Path(folder, f"{source.stem.lower()}.so")
    command = [compiler, "-O2", "-shared", "-fPIC", *flags, str(source), "-o", str(library), "-lm"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise InputError(f"{compiler} cannot build {source.name}: {done.stderr.strip()[:500]}")
    return library
