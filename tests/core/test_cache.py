"""The compilation cache may be in any state when processes start."""

import ctypes
import os
import signal
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import hmmlab as hl
from hmmlab.compile import cache
from hmmlab.compile.jit import compiled

# It prints a speed, and how many functions it had to compile.
PROGRAM = """
import sys, hmmlab as hl
from hmmlab.compile import cache
fetch, missed = cache.fetch, []
cache.fetch = lambda key: fetch(key) or missed.append(key)
grid = hl.load(sys.argv[1]).with_parameters(sys.argv[2], h=float(sys.argv[3]))
result = hl.simulate(hl.Scenario(grid, [hl.Fault(8, 0.0, 0.02)], 0.05), "rk4")
print(result.speed[-1, 0].item(), len(missed))
"""
USUAL = "kundur_ibr", "2", "6.5"


def run_together(folder, *argument_lists):
    root = str(Path(hl.__file__).parents[1])
    environment = os.environ | {"HMMLAB_CACHE": str(folder), "PYTHONPATH": root}
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", PROGRAM, *arguments], env=environment, stdout=subprocess.PIPE
        )
        for arguments in argument_lists
    ]
    outputs = [process.communicate()[0].split() for process in processes]
    assert [process.returncode for process in processes] == [0] * len(processes)
    return [(float(speed), int(missed)) for speed, missed in outputs]


@pytest.fixture(scope="module")
def expected():
    grid = hl.load("kundur_ibr").with_parameters(2, h=6.5)
    result = hl.simulate(hl.Scenario(grid, [hl.Fault(8, 0.0, 0.02)], 0.05), "rk4")
    return pytest.approx(result.speed[-1, 0].item(), abs=1e-12)


def test_an_empty_then_a_damaged_cache(tmp_path, expected):
    assert [speed for speed, _ in run_together(tmp_path, USUAL, USUAL)] == [expected] * 2
    entries = sorted(tmp_path.iterdir(), key=lambda entry: entry.stat().st_size)
    entries[0].write_bytes(b"")
    entries[1].write_bytes(entries[1].read_bytes()[:-100])
    entries[2].write_bytes(entries[2].read_bytes()[:-100] + bytes(range(100)))
    damaged = run_together(tmp_path, USUAL, USUAL)
    assert [speed for speed, _ in damaged] == [expected] * 2
    assert sum(missed for _, missed in damaged) >= 3
    # Mended; and neither another grid nor another parameter compiles anything.
    mended = run_together(tmp_path, USUAL, ("ieee39_ibr", "30", "3.3"))
    assert [missed for _, missed in mended] == [0, 0]


def test_a_cache_that_cannot_be_written(tmp_path, expected):
    (tmp_path / "file").touch()  # unlike permissions, this stops root too
    speeds = [speed for speed, _ in run_together(tmp_path / "file" / "cache", USUAL, USUAL)]
    assert speeds == [expected] * 2


def test_ctrl_c_within_a_callback_of_llvm_is_not_lost():
    callback = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), cache.compiling():
            callback()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)


def test_numba_still_works_for_its_other_users(tmp_path, monkeypatch):
    def function(values, z):
        return max(values[-1, 0], abs(z * z)) + values[0][1]

    monkeypatch.setenv("HMMLAB_CACHE", str(tmp_path))
    arguments = np.array([[1.0, 2.0], [30.0, 4.0]]), 3 + 4j
    assert compiled(function)(*arguments) == 32
    assert numba.njit(error_model="numpy")(function)(*arguments) == 32
