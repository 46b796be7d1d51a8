"""Build records: what each finished job was made from, so that a later run can keep it."""

from __future__ import annotations

import hashlib
import json
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import hmmlab
from hmmlab.files import bundled, replacing
from hmmlab.workbook.contents import Job

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "xarray", "holoviews", "bokeh")


class BuildRecord(NamedTuple):
    made_from: dict[str, str]  # a digest of each thing that decides the result
    outputs: dict[str, str]  # a digest of each file that the notebook wrote
    seconds: float
    failure: str = ""


def write(folder: Path, job: Job, seconds: float, failure: str, made: dict[str, str]) -> None:
    outputs = {} if failure else {name: _file_digest(folder / name) for name in job.outputs}
    path = _path(folder, job.name)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(BuildRecord(made, outputs, seconds, failure)._asdict()))


def read(folder: Path, name: str) -> BuildRecord | None:
    """None also for a damaged record: the job is then simply run again."""
    try:
        made, outputs, seconds, failure = BuildRecord(
            **json.loads(_path(folder, name).read_bytes())
        )
        return BuildRecord(dict(made), dict(outputs), float(seconds), str(failure))
    except (OSError, ValueError, TypeError):
        return None


def discard(folder: Path, job: Job) -> None:
    """Remove the record first, so that an interruption never leaves one without its files."""
    for path in (_path(folder, job.name), *(folder / name for name in job.files)):
        path.unlink(missing_ok=True)


def inputs_of(folder: Path, job: Job) -> dict[str, str]:
    """Digests of all that the job would be made from now."""
    needed = [read(folder, name) for name in job.needs]
    return {
        "library": _library_digest(),
        "parameters": _digest(job.parameters),
        "notebook": _file_digest(job.source),
        "inputs": _digest([record.outputs if record else {} for record in needed]),
    }


def changes(folder: Path, job: Job, record: BuildRecord) -> list[str]:
    """Which of the job's `inputs_of` are no longer those of its record."""
    now = inputs_of(folder, job)
    return [name for name in now if record.made_from.get(name) != now[name]]


def reason_to_run(folder: Path, job: Job) -> str:
    """Why the folder's result of this job cannot be kept; "" if it can."""
    record = read(folder, job.name)
    if record is None:
        return "new"
    if record.failure:
        return "failed before"
    if changed := changes(folder, job, record):
        return f"{' and '.join(changed)} changed"
    for name in job.files:
        if not (folder / name).is_file():
            return f"{name} is missing"
        if name in job.outputs and _file_digest(folder / name) != record.outputs.get(name):
            return f"{name} changed"
    return ""


def _path(folder: Path, name: str) -> Path:
    return folder / "runs" / "receipts" / f"{name}.json"  # where stored workbooks have them


@cache
def _library_digest() -> str:
    """Covers hmmlab's source and data too, since a checkout changes under one version number."""
    package = Path(hmmlab.__file__).parent
    sources = (p for p in package.rglob("*") if p.suffix in (".py", ".html", ".css", ".md", ".js"))
    files = sorted(sources) + sorted(p for p in bundled("data").rglob("*") if p.is_file())
    versions = [hmmlab.__version__, platform.python_version(), *map(metadata.version, _LIBRARIES)]
    return _digest([versions, [_file_digest(path) for path in files]])


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
