"""Dask clusters, ours or the user's, and how to keep one busy without piling up results."""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import dask
from distributed import Client, Future, KilledWorker, LocalCluster, SchedulerPlugin

from hmmlab.errors import InputError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.5
_KEPT = "The finished cases are kept if `out` was given: run the sweep again to complete it."
_LOST = f"the connection to the scheduler was lost. {_KEPT}"
_ENCRYPTION = "distributed.comm.require-encryption"


class LocalWorkers(SchedulerPlugin):
    """Worker processes on this machine.

    Dask's own import the user's script again, which would then need a `__main__` guard.
    """

    def __init__(self, cluster: LocalCluster, count: int, scratch: str) -> None:
        self._joined = 0
        cluster.scheduler.add_plugin(self)
        module = [sys.executable, "-P", "-m", "hmmlab.sweeps.worker"]
        self._command = [*module, cluster.scheduler_address, scratch, str(os.getpid())]
        self._processes = [self._start() for _ in range(count)]
        self._started = count

    def _start(self) -> subprocess.Popen[bytes]:
        path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        environment = {**os.environ, **_ONE_THREAD, "PYTHONPATH": path}
        # In its own session, Ctrl-C reaches only the client, which then ends the workers.
        return subprocess.Popen(
            self._command, stdin=subprocess.DEVNULL, env=environment, start_new_session=True
        )

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._joined += 1

    def revive(self) -> None:
        """Replace the workers that have died, unless they keep dying before they connect."""
        for position, process in enumerate(self._processes):
            if process.poll() is not None:
                if self._started - self._joined > 2 * len(self._processes):
                    raise ChildProcessError(f"the workers do not start. {_KEPT}")
                self._processes[position] = self._start()
                self._started += 1

    def end(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()


class Pool(NamedTuple):
    """A client, and the workers to look after if they are ours."""

    client: Client
    workers: LocalWorkers | None = None

    def threads(self) -> int:
        with self._connected():
            return sum(self.client.nthreads().values())

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """A client that has lost its scheduler fails in many ways, by how far it has closed."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise ConnectionError(_LOST) from None
            raise

    def run(
        self, function: Callable[[Any], Any], keys: Iterable[str], argument: Callable[[str], Any]
    ) -> Iterator[tuple[str, Any]]:
        """Yield each key with `function(argument(key))`, or with its exception, as it finishes."""
        suspects = []
        for key, outcome in self._run(function, iter(keys), argument):
            if isinstance(outcome, KilledWorker):
                suspects.append(key)
            else:
                yield key, outcome
        # Dask blames every task on a dying worker. Alone, only the guilty one fails again.
        for key in suspects:
            yield from self._run(function, iter([key]), argument)

    def _run(
        self, function: Callable[[Any], Any], keys: Iterator[str], argument: Callable[[str], Any]
    ) -> Iterator[tuple[str, Any]]:
        running: dict[Future, str] = {}
        finished: SimpleQueue[Future] = SimpleQueue()
        try:
            while True:
                # One task waits behind each thread, so that none idles while the client stores.
                threads = max(self.threads(), 2)
                for key in islice(keys, max(2 * threads - len(running), 0)):
                    given = argument(key)
                    with self._connected():
                        future = self.client.submit(function, given, pure=False)
                    future.add_done_callback(finished.put)
                    running[future] = key
                if not running:
                    return
                if self.workers:
                    self.workers.revive()
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                except Empty:
                    continue
                yield running.pop(future), _outcome(future)
        finally:
            for future in running:
                future.release()


def _outcome(future: Future) -> Any:
    try:
        return future.result()
    except Exception as error:
        if future.cancelled() or future.client.status != "running":
            raise ConnectionError(_LOST) from None
        return error
    finally:
        future.release()


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """A cluster of single-threaded processes that listens on loopback only and serves no pages."""
    if dask.config.get(_ENCRYPTION, None):
        raise InputError(
            f"your Dask configuration sets {_ENCRYPTION}, and the sweep's own cluster on 127.0.0.1 "
            "is not encrypted. Give a scheduler that uses TLS, or turn the setting off for this "
            "run with the environment variable DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=False"
        )
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="hmmlab-"))
        with dask.config.set(
            {"distributed.scheduler.http.routes": [], "temporary-directory": scratch}
        ):
            cluster = LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                protocol="tcp",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 0},
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
        processes = LocalWorkers(cluster, workers, scratch)
        stack.callback(processes.end)
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
        yield Pool(client, processes)


@contextmanager
def existing_pool(scheduler: Any) -> Iterator[Pool]:
    """The user's cluster, given by its address, itself or a client. It is left running."""
    if isinstance(scheduler, Client):
        yield Pool(scheduler)
        return
    if not getattr(scheduler, "scheduler_address", isinstance(scheduler, str) and scheduler):
        raise InputError(f"scheduler must be an address, a cluster or a client, not {scheduler!r}")
    try:
        client = Client(scheduler, set_as_default=False, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    except (RuntimeError, TypeError) as error:  # the address and the TLS settings disagree
        raise InputError(
            f"cannot connect to {scheduler} with your Dask settings {_ENCRYPTION} and "
            f"distributed.comm.tls: {error}"
        ) from None
    try:
        yield Pool(client)
    finally:
        client.close()
