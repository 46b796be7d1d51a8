"""A working copy of the notebooks and the manual, and JupyterLab on it."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from pathlib import Path
from typing import Any

from hmmlab.errors import InputError
from hmmlab.files import bundled, replacing
from hmmlab.workbook.execute import kernel_environment
from hmmlab.workbook.paper.measured import START_VARIABLE

FIRST_NOTEBOOK = "start_here.ipynb"
_HANDED_OUT = ".hmmlab-copies"  # the digests of every file ever copied to the folder


def copy_notebooks(folder: Path) -> list[str]:
    """Add missing files and renew unedited ones. Returns those kept as the user's."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    record, kept = folder / _HANDED_OUT, []
    handed_out = set(record.read_bytes().split()) if record.is_file() else set()
    released = (bundled("data") / "lab" / "released.txt").read_bytes().split()
    for name, source in _sources().items():
        target, content = folder / name, source.read_bytes()
        handed_out.add(_digest(content))
        found = _digest(target.read_bytes()) if target.is_file() else None
        if found == _digest(content):
            continue
        if os.path.lexists(target) and found not in handed_out and found not in released:
            kept.append(name)
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as scratch:
            scratch.write_bytes(content)
    with replacing(record) as scratch:
        scratch.write_bytes(b"\n".join(sorted(handed_out)))
    return kept


def serve(folder: Path, port: int | None, open_browser: bool) -> None:
    """Run JupyterLab until it is stopped. Its kernel is this interpreter, with this hmmlab."""
    from jupyterlab.labapp import LabApp

    os.environ.update(kernel_environment() | {START_VARIABLE: os.getcwd()})
    settings: dict[str, Any] = {
        "ServerApp.root_dir": folder.resolve(),
        "ServerApp.allow_root": True,  # containers have no other user
        "ServerApp.kernel_spec_manager_class": "hmmlab.workbook.execute.OwnKernelSpecs",
        "LabApp.default_url": f"/lab/tree/{FIRST_NOTEBOOK}",
        "LabApp.open_browser": open_browser,
        "LabApp.news_url": None,
        "LabApp.app_settings_dir": bundled("data") / "lab",  # or it asks whether to fetch news
        "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "LabApp.extension_manager": "readonly",  # the default one asks PyPI at every start
    }
    if port is not None:
        settings["ServerApp.port"] = port
    LabApp.launch_instance([f"--{name}={value}" for name, value in settings.items()])


def _sources() -> dict[str, Path]:
    """Each bundled notebook, page of the manual and picture, by its path in the working copy."""
    return {
        f"{prefix}{path.relative_to(bundled(top)).as_posix()}": path
        for top, prefix in (("notebooks", ""), ("reports", "reports/"), ("docs", "docs/"))
        for path in sorted(bundled(top).rglob("*"))
        if path.suffix in (".ipynb", ".md", ".png", ".svg")
        and ".ipynb_checkpoints" not in path.parts
    }


def _digest(content: bytes) -> bytes:
    """Of a notebook, only what its cells say: a run adds outputs, and may add an empty cell."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        cells = [
            (cell["cell_type"], "".join(cell["source"])) for cell in json.loads(content)["cells"]
        ]
        content = json.dumps([cell for cell in cells if cell[1].strip()]).encode()
    return hashlib.sha256(content).hexdigest().encode()
