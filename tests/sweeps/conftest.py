import os
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import hmmlab


@pytest.fixture(scope="session")
def library_path():
    """An environment in which a child process finds hmmlab, and nothing of the tests."""
    return {**os.environ, "PYTHONPATH": str(Path(hmmlab.__file__).parents[1])}


@pytest.fixture(scope="package")
def scheduler(tmp_path_factory, library_path):
    """The address of a cluster on loopback, whose stock worker runs in a folder of its own."""
    folder = tmp_path_factory.mktemp("worker")
    loopback = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=loopback
    ) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        command += ["--no-nanny", "--nthreads", "2", "--local-directory", str(folder)]
        worker = subprocess.Popen(command, cwd=folder, env=library_path)
        try:
            with Client(cluster, set_as_default=False) as client:
                client.wait_for_workers(1, timeout=300)
            yield cluster.scheduler_address
        finally:
            worker.kill()
            worker.wait()
