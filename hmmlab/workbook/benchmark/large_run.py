"""A script that times one study in a process of its own: large_run.py STUDY TASK.

It uses only what every version of hmmlab offers, so that it can time an earlier one too. STUDY is
"paper S4", "copies 10" (of the 39-bus grid, with S6-modulated's events), or "fault RAW|DYR" with
any further "|name=value" for each WECC converter. TASK is a method or "modes". It does the task
once for each line that it reads, and answers with a line of JSON.
"""

from __future__ import annotations

import json
import re
import sys
import time
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import hmmlab as hl
from hmmlab.grid.builtin import synthetic


def standard_fault(grid: hl.Grid) -> hl.Scenario:
    """A bolted fault of 60 ms at the bus with the most branches, run to 10 s."""
    ends = Counter(bus for branch in grid.branches for bus in (branch.from_bus, branch.to_bus))
    return hl.Scenario(grid, [hl.Fault(ends.most_common(1)[0][0], 1.0, 0.06)], 10.0, grid.name)


def with_converters(grid: hl.Grid, **values: float) -> hl.Grid:
    """With these parameters in each WECC converter."""
    generators = (
        replace(one, source=one.source.replace(**values))
        if isinstance(one.source, hl.devices.Regca1)
        else one
        for one in grid.generators
    )
    return replace(grid, generators=tuple(generators)) if values else grid


def _study(kind: str, name: str) -> hl.Scenario:
    if kind == "paper":
        return hl.scenario(name)
    if kind == "copies":
        return replace(hl.scenario("S6-modulated"), grid=synthetic(int(name)), duration=3.0)
    raw, dyr, *changes = name.split("|")
    values = {key: float(value) for key, value in (change.split("=") for change in changes)}
    return standard_fault(with_converters(hl.load(raw, dyr=dyr), **values))


def _serve(study: hl.Scenario, task: str) -> None:
    # These load or compile the code, which is not timed.
    method = "auto" if task == "modes" else task
    hl.simulate(hl.scenario("S1"), method, sample=1.0, progress=False)
    hl.simulate(hl.Scenario(study.grid, [], 1e-3), method, progress=False)
    for _ in sys.stdin:
        started = time.process_time()
        if task == "modes":
            result = hl.modes(study.grid)
        else:
            result = hl.simulate(study, task, sample=0.02, progress=False)
        seconds = time.process_time() - started
        growing = json.loads(result.attrs.get("oscillations", "[]"))
        answer = {
            "seconds": seconds,
            "buses": len(study.grid.buses),
            "megabytes": _peak_bytes() / 1e6,
            "hertz": [one["frequency"] for one in growing],
        }
        print(json.dumps(answer), flush=True)


def _peak_bytes() -> int:
    if sys.platform != "linux":
        import resource  # which Windows lacks

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the peak of the process that started this one.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _serve(_study(*sys.argv[1].split(" ", 1)), sys.argv[2])
