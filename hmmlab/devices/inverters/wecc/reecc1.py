"""REECC1: the electrical control of a battery."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, State, Value
from hmmlab.devices.blocks import clip, where
from hmmlab.devices.dyr import Dyr
from hmmlab.devices.inverters.wecc.part import PlantUnit
from hmmlab.devices.inverters.wecc.reecb1 import FIELDS
from hmmlab.devices.inverters.wecc.voltage_dependent import TABLES, VoltageDependent
from hmmlab.devices.limits import OutsideLimitError

_CLEAR = 0.01  # by which a limit of the charge is moved, if the power flow runs into it


class Reecc1(VoltageDependent):
    """REECB1 with voltage-dependent limits, a state of charge, and power in both directions."""

    dyr = Dyr(
        "REECC1 REECCU1", f"{FIELDS} {TABLES} t_charge socini socmax socmin", lags="tiq tpord"
    )

    pmin = Parameter(-1.0, "pu", "lowest power order")
    t_charge = Parameter(3600.0, "s", "time in which 1 pu drains it; 0 for never")
    socini = Parameter(0.5, "", "state of charge at time 0")
    socmax = Parameter(0.8, "", "state of charge at which charging stops")
    socmin = Parameter(0.2, "", "state of charge at which discharging stops")

    drawn = State("pu s", "energy given beyond that of the initial power")

    def check(self) -> None:
        super().check()
        self.require_ascending("socmin", "socmax")

    def start(self, unit: PlantUnit) -> None:
        super().start(unit)
        self.drawn = 0.0
        if unit.pe > 1e-9 and self.socini <= self.socmin:
            raise OutsideLimitError(self, "charge, less a margin,", self.socini - _CLEAR, "socmin")
        if unit.pe < -1e-9 and self.socini >= self.socmax:
            raise OutsideLimitError(self, "charge, with a margin,", self.socini + _CLEAR, "socmax")

    def active_command(self, unit: PlantUnit, wanted: Value, most: Value) -> Value:
        charge = self.socini
        if self.t_charge > 0:
            self.drawn.rate = unit.pe - self.p_start
            charge = charge - (self.p_start * unit.time + self.drawn) / self.t_charge
        least = where(charge < self.socmax, -most, 0.0)
        return clip(wanted, least, where(charge > self.socmin, most, 0.0))
