"""The bus-fed or solid-fed rectifier exciter, SCRX."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, Value
from hmmlab.devices.blocks import minimum, where
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.exciters.sexs import Sexs
from hmmlab.devices.limits import OutsideLimitError
from hmmlab.devices.unit import Unit

# pu of field current over which the bridge stops conducting. An abrupt stop would chatter.
_LAST_CURRENT = 0.01


class Scrx(Sexs):
    """`Sexs` fed from the terminals or from its own source, with a crowbar for negative current."""

    dyr = Dyr("SCRX", "ta_tb tb k te emin emax cswitch rc_rfd")

    cswitch = Parameter(0.0, "", "supply: 0 from the terminals, 1 independent")
    rc_rfd = Parameter(
        0.0,
        "",
        "crowbar over field resistance; 0 if the bridge carries negative current",
        at_least=0,
    )

    def check(self) -> None:
        super().check()
        self.require_among("cswitch", 0, 1)

    def start(self, unit: Unit) -> None:
        if self.rc_rfd and unit.ifd < _LAST_CURRENT:
            raise OutsideLimitError(self, "field current", unit.ifd, None)
        self.start_at(unit.efd / self._supply(unit), unit)

    def equations(self, unit: Unit) -> Value:
        bridge = super().equations(unit) * self._supply(unit)
        if not self.rc_rfd > 0:
            return bridge
        conducting = minimum(unit.ifd / _LAST_CURRENT, 1.0) * bridge
        return where(unit.ifd < 0, -self.rc_rfd * unit.ifd, conducting)

    def _supply(self, unit: Unit) -> Value:
        return 1.0 if self.cswitch > 0 else unit.vt
