"""`auto` against ANDES at its defaults. Each side reads the files and solves the power flow."""

from __future__ import annotations

import contextlib
import io
import logging
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hmmlab.errors import InputError
from hmmlab.grid.powerflow.solution import forget_power_flows
from hmmlab.simulation.scenario import Scenario
from hmmlab.workbook.benchmark import public
from hmmlab.workbook.benchmark.figures import Figure, not_run, speedup
from hmmlab.workbook.benchmark.large_run import standard_fault
from hmmlab.workbook.benchmark.quiet import quiet_run
from hmmlab.workbook.timing import side_by_side

AGAINST_ANDES = "npcc", "wecc", "activsg200"
_TARGETS = {5000: (6, 10), 1000: (12, 25)}  # by bandwidth: the least ratio, and the one aimed at


def measure(cases: Path | None) -> Iterator[Figure]:
    if find_spec("andes") is None:
        raise InputError('this needs ANDES: pip install "hmmlab[andes]"')
    for name in AGAINST_ANDES:
        try:
            yield from _ratios(name, *public.files(name, cases))
        except InputError as error:
            yield not_run(name, error)


def _ratios(name: str, raw: Path, dyr: Path) -> Iterator[Figure]:
    study = standard_fault(public.quietly_loaded(raw, dyr))
    runs: dict[Any, Any] = {hertz: partial(_ours, raw, dyr, hertz) for hertz in _TARGETS}
    runs["ANDES"] = partial(_theirs, raw, dyr, study)
    runs["ANDES"]()  # its first run generates or loads its code
    seconds = side_by_side(runs)
    for hertz, targets in _TARGETS.items():
        what = f"{name} at {hertz / 1000:g} kHz"
        yield speedup(what, seconds[hertz], seconds["ANDES"], *targets)


def _ours(raw: Path, dyr: Path, bandwidth: float) -> None:
    forget_power_flows()
    quiet_run(standard_fault(public.quietly_loaded(raw, dyr).with_bandwidth(bandwidth)))


def _theirs(raw: Path, dyr: Path, study: Scenario) -> None:
    andes = import_module("andes")
    logging.getLogger("andes").setLevel(logging.CRITICAL)
    fault: Any = study.events[0]
    system = andes.load(
        str(raw), addfile=str(dyr), setup=False, no_output=True, default_config=True
    )
    system.Toggle.u.v = [0] * system.Toggle.n  # the events that its files bring along
    system.add("Fault", bus=fault.bus, tf=fault.at, tc=fault.at + fault.duration)
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.no_tqdm = study.duration, 1
    with contextlib.redirect_stdout(io.StringIO()):
        finished = system.TDS.run()
    if not finished:
        raise InputError(f"ANDES stopped at {float(system.dae.t):.3g} s")
