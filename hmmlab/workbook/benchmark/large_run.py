"""A script that times one study in a process of its own: large_run.py STUDY METHOD.

It uses only what every version of hmmlab offers, so that it can time an earlier one too. STUDY is
"paper S4", "copies 10" (of the 39-bus grid, with S6-modulated's events) or "fault RAW|DYR".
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

_ENOUGH = 3.0  # s of timed runs


def standard_fault(grid: hl.Grid) -> hl.Scenario:
    """A bolted fault of 60 ms at the bus with the most branches, run to 10 s."""
    ends = Counter(bus for branch in grid.branches for bus in (branch.from_bus, branch.to_bus))
    return hl.Scenario(grid, [hl.Fault(ends.most_common(1)[0][0], 1.0, 0.06)], 10.0, grid.name)


def _study(kind: str, name: str) -> hl.Scenario:
    if kind == "paper":
        return hl.scenario(name)
    if kind == "copies":
        return replace(hl.scenario("S6-modulated"), grid=synthetic(int(name)), duration=3.0)
    raw, dyr = name.split("|")
    return standard_fault(hl.load(raw, dyr=dyr))


def _report(study: hl.Scenario, method: str) -> None:
    """The first run compiles or loads the code, so its time does not count."""
    times: list[float] = []
    while sum(times[1:]) < _ENOUGH:
        started = time.process_time()
        hl.simulate(study, method, sample=0.02, progress=False)
        times.append(time.process_time() - started)
    found = {"buses": len(study.grid.buses), "seconds": min(times[1:])}
    print(json.dumps(found | {"megabytes": _peak_bytes() / 1e6}))


def _peak_bytes() -> int:
    if sys.platform != "linux":
        import resource  # which Windows lacks

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the peak of the process that started this one.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _report(_study(*sys.argv[1].split(" ", 1)), sys.argv[2])
