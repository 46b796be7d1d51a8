"""`sweep`: many studies on a Dask cluster."""

from __future__ import annotations

import os
import sys
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import xarray as xr
from dask.system import CPU_COUNT
from distributed import KilledWorker
from tqdm import tqdm

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.simulation.scenario import Scenario
from hmmlab.sweeps.case import EXTRA_FAILED, Case, run_packed
from hmmlab.sweeps.cluster import Pool, existing_pool, local_pool
from hmmlab.sweeps.folder import Entry, SweepFolder
from hmmlab.sweeps.study_file import read_study


def sweep(
    studies: Any,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Run many studies, and return their status, metrics and waveforms along `case`.

    `studies` is a list of Scenario or Case, a dict of them by label, or a study file.
    `scheduler` is the address, cluster or client of an existing Dask cluster. Without it,
    `workers` processes (one for each core) run on this machine.
    With the folder `out`, each case is stored as it finishes, a second call runs only what is
    missing, and the waveforms are read when they are used.
    `options` are those of `simulate`, and `metrics`: False, or a dict of settings of `hl.metrics`.
    `extra_metrics` is a function of a case's result, which returns a dict of numbers or texts.
    These replace a case's own. A case that diverges or fails does not stop the others.
    """
    if workers is not None:
        workers = checks.integer("workers", workers, at_least=1)
        if scheduler is not None:
            raise InputError("give either workers or a scheduler: its cluster has its own workers")
    if not (out is None or (isinstance(out, str | os.PathLike) and os.fspath(out))):
        raise InputError(f"out must be the path of a folder, not {out!r}")
    entries, cases = _planned(studies, options)
    if out is not None:
        return _completed(SweepFolder(out), entries, cases, scheduler, workers, progress)
    with tempfile.TemporaryDirectory(prefix="hmmlab-") as scratch:
        return _completed(SweepFolder(scratch), entries, cases, scheduler, workers, progress).load()


def _labelled(studies: Any) -> list[tuple[Any, Any]]:
    if isinstance(studies, str | os.PathLike):
        return list(enumerate(read_study(studies)))
    if isinstance(studies, Mapping):
        numbered = all(isinstance(label, int | float) for label in studies)
        return [(label if numbered else str(label), study) for label, study in studies.items()]
    return list(enumerate(studies if isinstance(studies, Iterable) else [studies]))


def _planned(studies: Any, options: dict[str, Any]) -> tuple[list[Entry], dict[str, Case]]:
    """An entry for each case, and the distinct cases by their keys. Checks them all."""
    entries, cases = [], {}
    for label, given in _labelled(studies):
        try:
            if not isinstance(given, Scenario | Case):
                raise InputError(f"a study must be a Scenario or a Case, not {given!r}")
            case = given if isinstance(given, Case) else Case(given)
            case = replace(case, options={**case.options, **options})
            entries.append(Entry.of(label, case))
        except InputError as error:
            raise InputError(f"case {label}: {error}") from None
        cases[entries[-1].key] = case
    if not entries:
        raise InputError("there are no studies to sweep")
    return entries, cases


def _completed(
    folder: SweepFolder,
    entries: list[Entry],
    cases: dict[str, Case],
    scheduler: Any,
    workers: int | None,
    progress: bool,
) -> xr.Dataset:
    missing = [key for key in cases if not folder.holds(key)]
    failures: dict[str, str] = {}
    folder.prepare(missing)
    if missing:
        done, hidden = len(cases) - len(missing), not progress
        with (
            _pool(scheduler, min(workers or CPU_COUNT, len(missing))) as pool,
            tqdm(desc="sweep", total=len(cases), initial=done, unit="case", disable=hidden) as bar,
        ):
            if scheduler is not None and not pool.threads():
                bar.write("sweep: the cluster has no workers yet; waiting for them", sys.stderr)
            folder.write_index(entries, failures)
            for key, outcome in pool.run(run_packed, missing, lambda key: cases[key].packed()):
                if isinstance(outcome, bytes):
                    folder.store(key, outcome)
                else:
                    failures[key] = _explained(outcome)
                    bar.set_postfix(failed=len(failures), refresh=False)
                bar.update()
    folder.write_index(entries, failures)
    swept = folder.dataset(entries, failures, lost=failures)
    for message in [text for text in swept.message.values if text.startswith(EXTRA_FAILED)][:1]:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return swept


def _pool(scheduler: Any, workers: int) -> AbstractContextManager[Pool]:
    return local_pool(workers) if scheduler is None else existing_pool(scheduler)


def _explained(error: BaseException) -> str:
    if isinstance(error, KilledWorker):
        return "each worker that took this case died: a black box crashed, or memory ran out"
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
