"""Where the bundled files are, and how to write a file without risking the earlier one."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hmmlab import checks


def bundled(folder: str) -> Path:
    """The folder `data`, `notebooks` or `reports`: inside the wheel, or beside a checkout."""
    package = Path(__file__).resolve().parent
    in_wheel = package / "_bundled" / folder
    return in_wheel if in_wheel.is_dir() else package.parent / folder


def example(name: str) -> Path:
    """The path of a bundled example grid file."""
    folder = bundled("data") / "examples"
    return folder / checks.choice("example", name, sorted(p.name for p in folder.iterdir()))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` in one step if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex}.part")
    try:
        yield scratch
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)
