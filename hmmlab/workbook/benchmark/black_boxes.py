"""What a compiled controller costs on the 39-bus grid."""

from __future__ import annotations

import ctypes
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hmmlab import devices as dv
from hmmlab.files import example
from hmmlab.grid.builtin import builtin
from hmmlab.grid.events import Fault
from hmmlab.simulation.scenario import Scenario
from hmmlab.workbook.benchmark.figures import Figure, speedup
from hmmlab.workbook.benchmark.quiet import quiet_run
from hmmlab.workbook.boxes import built
from hmmlab.workbook.timing import side_by_side

_SECONDS = 2.0  # of the inverter's study
_REPEAT = "void repeat(int (*step)(void *), void *box, int n) { while (n--) step(box); }"


def measure() -> Iterator[Figure]:
    regulator, inverter = (dv.BlackBox(built(example(f"{n}.c"))) for n in ("exciter", "inverter"))

    class Regulator(dv.Exciter):
        box = regulator
        v_ref = dv.Setpoint("pu", "voltage reference")

        def start(self, unit: dv.Unit) -> None:
            self.v_ref, self.box = unit.v, {"efd": unit.efd}

        def equations(self, unit: dv.Unit) -> Any:
            return self.box(error=self.v_ref - unit.v + unit.vs)["efd"]

    class Plant(dv.PowerStage):
        box = inverter
        p_ref, q_ref = dv.Setpoint("pu", "active power"), dv.Setpoint("pu", "reactive power")

        def start_control(self, unit: dv.Unit, measured: Any, bridge: Any) -> None:
            self.p_ref, self.q_ref, self.box = measured.p, measured.q, {"e": bridge}

        def control(self, unit: dv.Unit, measured: Any) -> Any:
            return self.box(v=measured.v, i=measured.i, p_ref=self.p_ref, q_ref=self.q_ref)["e"]

    plain = Scenario(builtin("ieee39"), [Fault(16, 0.1, 0.07)], 10.0)
    study = replace(plain, grid=plain.grid.with_device("35:1", Regulator()))
    seconds = side_by_side({m: partial(quiet_run, study, method=m) for m in ("auto", "taylor")})
    yield speedup("5 ms exciter: auto against taylor", seconds["auto"], seconds["taylor"], 3, None)

    plain = replace(plain, duration=_SECONDS)
    study = replace(plain, grid=plain.grid.with_device("35:1", Plant()))
    fixed = partial(quiet_run, method="nodal", step=inverter.period)
    runs: dict[str, Callable[[], object]] = {
        "without": partial(fixed, plain),
        "box": _box_alone(inverter),
    }
    seconds = side_by_side(
        runs | {"nodal": partial(fixed, study), "auto": partial(quiet_run, study)}
    )
    for method in ("nodal", "auto"):
        ratio = (seconds[method] - seconds["box"]) / seconds["without"]
        note = f"{seconds[method]:.3g} s less the box's {seconds['box']:.2g} s, against "
        what = f"10 µs inverter: {method} over nodal without"
        yield Figure(what, ratio.median, "x", at_most=1.5, note=f"{note}{seconds['without']:.3g} s")


def _box_alone(box: dv.BlackBox) -> Callable[[], None]:
    """As many of its steps as the study takes, in a loop of C."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "repeat.c")
        source.write_text(_REPEAT)
        repeat = ctypes.CDLL(str(built(source))).repeat

    def run() -> None:
        with closing(box.instance()) as instance:
            instance.initialize(box.parameters, 0.0)
            repeat(instance.step, ctypes.byref(instance.record), round(_SECONDS / box.period))

    return run
