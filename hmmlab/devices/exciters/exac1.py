"""The 1981 IEEE type AC1 exciter, EXAC1."""

from __future__ import annotations

from hmmlab.devices.base import Value
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.exciters.ac import AcExciter
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit


class Exac1(AcExciter):
    """An alternator and a diode bridge, whose amplifier has the regulator's only limits."""

    dyr = Dyr("EXAC1", "t_r tb tc ka ta vrmax vrmin te kf tf kc kd ke e1 se1 e2 se2", lags="te")

    @property
    def vamax(self) -> Value:  # type: ignore[override]
        return self.vrmax

    @property
    def vamin(self) -> Value:  # type: ignore[override]
        return self.vrmin

    def start_regulator(self, vfe: float, unit: Unit) -> float:
        require_within(self, "regulator output", vfe, "vrmin", "vrmax")
        return vfe

    def regulator(self, error: Value, vfe: Value, unit: Unit) -> Value:
        return self.amplifier(error, vfe)
