"""The IEEE type ST4B exciter, ESST4B."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import clip, lag, minimum, proportional_integral
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.exciters.feedback import Path
from hmmlab.devices.exciters.rectifier import CompoundSource
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError


class Esst4b(CompoundSource):
    """A compound-source rectifier, with PI control of the terminal and the field voltage."""

    dyr = Dyr(
        "ESST4B", "t_r kpr kir vrmax vrmin ta kpm kim vmmax vmmin kg kp ki vbmax kc xl thetap"
    )

    kpr = Parameter(4.0, "pu", "regulator proportional gain", at_least=0)
    kir = Parameter(4.0, "1/s", "regulator integral gain", at_least=0)
    vrmax = Parameter(1.0, "pu", "highest regulator output")
    vrmin = Parameter(-0.87, "pu", "lowest regulator output")
    ta = Parameter(0.02, "s", "regulator time constant")
    kpm = Parameter(1.0, "pu", "inner loop proportional gain", at_least=0)
    kim = Parameter(0.0, "1/s", "inner loop integral gain", at_least=0)
    vmmax = Parameter(1.0, "pu", "highest inner loop output")
    vmmin = Parameter(-0.87, "pu", "lowest inner loop output")
    kg = Parameter(0.0, "pu", "field voltage feedback gain", at_least=0)
    vbmax = Parameter(8.0, "pu", "highest bridge voltage", above=0)

    xr = State("pu", "regulator integral")
    vr = State("pu", "regulator output")
    xm = State("pu", "inner loop integral")

    def check(self) -> None:
        self.require_ascending("vrmin", "vrmax")
        self.require_ascending("vmmin", "vmmax")
        if not (self.kpr + self.kir) * (self.kpm + self.kim):
            raise InputError("Esst4b: each loop needs a gain: kpr or kir, and kpm or kim")

    def start(self, unit: Unit) -> None:
        self.xm = unit.efd / min(self.start_bridge(unit), self.vbmax)
        self.xr = self.vr = self.kg * unit.efd + (0.0 if self.kim else self.xm / self.kpm)
        self.v_ref = unit.v + (0.0 if self.kir else self.vr / self.kpr)
        require_within(self, "inner loop output", self.xm, "vmmin", "vmmax")
        require_within(self, "regulator output", self.vr, "vrmin", "vrmax")

    def equations(self, unit: Unit) -> Value:
        error, inner = self.v_ref - unit.v + unit.vs, (self.vmmin, self.vmmax)
        vr = proportional_integral(self.xr, error, self.kpr, self.kir, (self.vrmin, self.vrmax))
        error, vb = lag(self.vr, vr, self.ta), minimum(self.bridge(unit), self.vbmax)
        if self.kg > 0:
            path, gain = Path(self.kpm, self.xm if self.kim > 0 else 0.0), self.kg * vb
            error = error - gain * clip(path.output(path.input_in_loop(error, gain)), *inner)
        return vb * proportional_integral(self.xm, error, self.kpm, self.kim, inner)
