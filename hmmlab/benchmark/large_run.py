"""One run of the scaling benchmark, for a process of its own."""

from __future__ import annotations

import json
import re
import resource
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from hmmlab.benchmark.timing import quiet_run, side_by_side
from hmmlab.grid.builtin import synthetic
from hmmlab.studies.scenario import scenario

_RECORD = {"bus_voltage": [10, 30], "speed": None}


def report(method: str, copies: int, duration: float) -> None:
    """Print the time and peak memory of S6-modulated on that many copies of the 39-bus grid."""
    study = replace(scenario("S6-modulated"), grid=synthetic(copies), duration=duration)
    seconds = side_by_side({method: partial(quiet_run, study, method=method, record=_RECORD)})
    found = {"buses": len(study.grid.buses), "seconds": seconds[method]}
    print(json.dumps(found | {"megabytes": _peak_bytes() / 1e6}))


def _peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the peak of the process that started this one.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
