"""The IEEE type ST3A exciter, ESST3A."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import clip, lag, lead_lag, minimum
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.exciters.rectifier import CompoundSource
from hmmlab.devices.exciters.static import StaticRegulator
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit


class Esst3a(StaticRegulator, CompoundSource):
    """A compound-source rectifier, with an inner loop on the field voltage."""

    dyr = Dyr(
        "ESST3A",
        "t_r vimax vimin km tc tb ka ta vrmax vrmin kg kp ki vbmax kc xl vgmax thetap tm "
        "vmmax vmmin",
    )

    vrmax = Parameter(10.0, "pu", "highest regulator output")
    vrmin = Parameter(-10.0, "pu", "lowest regulator output")
    km = Parameter(8.0, "pu", "inner loop gain", above=0)
    tm = Parameter(0.4, "s", "inner loop time constant")
    vmmax = Parameter(1.0, "pu", "highest inner loop output")
    vmmin = Parameter(0.0, "pu", "lowest inner loop output")
    kg = Parameter(1.0, "pu", "field voltage feedback gain", at_least=0)
    vgmax = Parameter(5.8, "pu", "highest field voltage feedback")
    vbmax = Parameter(6.9, "pu", "highest bridge voltage", above=0)

    vm = State("pu", "inner loop output")

    def check(self) -> None:
        super().check()
        self.require_ascending("vmmin", "vmmax")

    def start(self, unit: Unit) -> None:
        self.vm = unit.efd / min(self.start_bridge(unit), self.vbmax)
        self.start_regulator(self.vm / self.km + min(self.kg * unit.efd, self.vgmax), unit)
        require_within(self, "inner loop output", self.vm, "vmmin", "vmmax")
        require_within(self, "regulator output", self.vr, "vrmin", "vrmax")

    def equations(self, unit: Unit) -> Value:
        error = clip(self.v_ref - unit.v + unit.vs, self.vimin, self.vimax)
        demand = self.ka * lead_lag(self.x, error, self.tc, self.tb)
        vr = lag(self.vr, demand, self.ta, (self.vrmin, self.vrmax))
        vb = minimum(self.bridge(unit), self.vbmax)
        # With no lag the inner loop is algebraic.
        vm = self.vm if self.tm > 0 else self.km * vr / (1 + self.km * self.kg * vb)
        vg = minimum(self.kg * vm * vb, self.vgmax)
        return vb * lag(self.vm, self.km * (vr - vg), self.tm, (self.vmmin, self.vmmax))
