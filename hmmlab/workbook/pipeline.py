"""Runs jobs one at a time, and keeps whatever an earlier run has finished."""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import locket
import nbformat

from hmmlab.errors import InputError
from hmmlab.files import replacing
from hmmlab.workbook import records
from hmmlab.workbook.contents import Job
from hmmlab.workbook.execute import Kernel, execute, kernel_environment, parameters_of
from hmmlab.workbook.index import write_index
from hmmlab.workbook.pages import notebook_page, write_text
from hmmlab.workbook.timing import alone

Say = Callable[[str], None]
# The solvers that the first case needs last. With no delay, hmm compiles only its own part.
_COMPILE = """import hmmlab as hl
for method, options in {"hmm": {"delay": 0}, "nodal": {}, "rk45": {}}.items():
    hl.simulate(hl.Scenario(hl.load("kundur_ibr"), [], 0.01), method, **options)"""


def build(jobs: Sequence[Job], listed: Sequence[Job], folder: Path, say: Say) -> list[Job]:
    """Bring `jobs` up to date in `folder`, under an index of all `listed`. Returns the failed."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    for job in jobs:
        parameters_of(job)
        _protect(folder / f"{job.name}.ipynb")
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    cases = [job for job in jobs if job.section == "Cases" and records.reason_to_run(folder, job)]
    with _sole_writer(folder), _compiling() if len(cases) > 1 else contextlib.nullcontext():
        failed, kernel = [], Kernel(folder)
        try:
            for position, job in enumerate(jobs):
                title = f"[{position + 1}/{len(jobs)}] {job.name}"
                reason = records.reason_to_run(folder, job)
                if not reason:
                    say(f"{title}: up to date")
                    continue
                say(f"{title}: running" + ("" if reason == "new" else f" ({reason})"))
                with alone(say):
                    records.discard(folder, job)
                    write_index(folder, listed, pending=jobs[position:])
                    seconds, failure = _run(job, folder, kernel)
                say(f"{title}: " + (f"FAILED, {failure}" if failure else f"{seconds:.0f} s"))
                if failure:
                    failed.append(job)
                    kernel.end()
                    kernel = Kernel(folder)
        finally:
            kernel.end()
            write_index(folder, listed)
    return failed


def _run(job: Job, folder: Path, kernel: Kernel) -> tuple[float, str]:
    started, made_from = time.perf_counter(), records.inputs_of(folder, job)
    notebook, failure = execute(job, kernel)
    absent = [name for name in job.outputs if not (folder / name).is_file()]
    if absent and not failure:
        failure = f"the notebook did not write {', '.join(absent)}"
    if failure:  # no report may read half of a job's results
        records.discard(folder, job)
    with replacing(folder / f"{job.name}.ipynb") as scratch:
        nbformat.write(notebook, scratch)
    write_text(folder / f"{job.name}.html", notebook_page(job, notebook, failure))
    seconds = time.perf_counter() - started
    records.write(folder, job, seconds, failure, made_from)
    return seconds, failure


def _protect(path: Path) -> None:
    """Refuse to replace a notebook that papermill did not write: it is somebody's work."""
    try:
        generated = "output_path" in json.loads(path.read_bytes())["metadata"].get("papermill", {})
    except (OSError, ValueError, KeyError, TypeError):  # absent or damaged
        return
    if not generated:
        raise InputError(f"{path} would be overwritten. Move it, or choose another --out")


@contextlib.contextmanager
def _sole_writer(folder: Path) -> Iterator[None]:
    lock = locket.lock_file(str(folder.resolve() / "runs" / ".lock"), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise InputError(f"another hmmlab reproduce is writing to {folder}") from None
    try:
        for place in (folder, folder / "runs"):  # what a killed run left half written
            for scratch in place.glob(f".*.{'[0-9a-f]' * 32}.part"):
                scratch.unlink()
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """On a second core, while the first case compiles. A failure costs only a later compilation."""
    command, unread = [sys.executable, "-P", "-c", _COMPILE], subprocess.DEVNULL
    with subprocess.Popen(command, env=kernel_environment(), stdout=unread, stderr=unread) as own:
        try:
            yield
        finally:
            own.kill()
