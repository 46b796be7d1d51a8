"""A sweep on its own cluster, whose processes are killed on the way."""

import os
import subprocess
import sys
import time

import psutil
import xarray as xr
from distributed import KilledWorker

import hmmlab as hl
from hmmlab.sweeps.cluster import local_pool

CASES = 14
STUDY = f"""
grid = "kundur_ibr"
duration = 1.0
method = "taylor"
[[events]]
kind = "Fault"
bus = 7
at = 0.1
duration = {[0.02 + 0.005 * n for n in range(CASES)]}
"""
# As users write scripts: with no guard of __main__.
SCRIPT = "import hmmlab as hl\nhl.sweep('study.toml', out='out', workers=1)\n"


def finished(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("out/cases/*.nc")}


def wait_until(condition):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_killing_a_worker_and_then_the_client_loses_no_finished_case(
    tmp_path, library_path, scheduler
):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "script.py").write_text(SCRIPT)
    script = subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=library_path)
    try:
        client = psutil.Process(script.pid)
        wait_until(lambda: finished(tmp_path) or script.poll() is not None)
        (worker,) = client.children()
        sockets = client.net_connections() + worker.net_connections()
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

        worker.kill()
        wait_until(lambda: has_ended(worker))
        count = len(finished(tmp_path)) + 2  # more than can have been on their way
        wait_until(lambda: len(finished(tmp_path)) > count or script.poll() is not None)
        (successor,) = client.children()
    finally:
        script.kill()
        script.wait()
    wait_until(lambda: has_ended(successor))

    kept = finished(tmp_path)
    assert count < len(kept) < CASES
    assert (hl.open_sweep(tmp_path / "out").status == "ok").sum() == len(kept)
    swept = hl.sweep(tmp_path / "study.toml", scheduler, tmp_path / "out")
    assert (swept.status == "ok").sum() == CASES
    assert finished(tmp_path).items() > kept.items()
    assert len(list(tmp_path.glob("out/cases/*"))) == CASES
    for position, case in enumerate(hl.read_study(tmp_path / "study.toml")):
        single = hl.simulate(case.study, **case.options)
        xr.testing.assert_equal(swept.speed.isel(case=position, drop=True), single.speed)


def test_a_task_that_kills_its_worker_is_the_only_one_to_fail():
    def work(key):
        return os._exit(1) if key == "deadly" else key.upper()

    with local_pool(1) as pool:
        outcomes = dict(pool.run(work, ["deadly", "a", "b"], str))
    assert isinstance(outcomes.pop("deadly"), KilledWorker)
    assert outcomes == {"a": "A", "b": "B"}
