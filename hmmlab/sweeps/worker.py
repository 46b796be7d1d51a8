"""A Dask worker on loopback, as `python -m hmmlab.sweeps.worker ADDRESS FOLDER PARENT`.

It ends with the process numbered PARENT, so that it never outlives the sweep, even a killed one.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import sys
import threading
import time
import warnings

import dask
import psutil
from distributed import Worker

import hmmlab.sweeps.case  # noqa: F401  # loaded before any thread starts

_POLL_SECONDS = 0.2


async def serve(scheduler: str, scratch: str) -> None:
    async with Worker(
        scheduler,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        nthreads=1,
        memory_limit=0,
        local_directory=scratch,
    ) as worker:
        await worker.finished()


def _end_with_parent() -> None:
    """By polling: on Windows, a thread blocked on a stdin pipe hangs the loading of a library."""
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(int(sys.argv[3]))
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.disable(logging.ERROR)  # a case's failure goes into its message
    warnings.simplefilter("ignore", UserWarning)  # and so do the warnings about its run
    quiet = {"distributed.worker.profile.enabled": False, "distributed.worker.http.routes": []}
    with dask.config.set(quiet):
        asyncio.run(serve(*sys.argv[1:3]))
