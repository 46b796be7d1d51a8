"""The electrical controls whose current limits depend on the voltage (VDL1 and VDL2)."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, Value
from hmmlab.devices.blocks import minimum
from hmmlab.devices.inverters.wecc.blocks import curve
from hmmlab.devices.inverters.wecc.electrical import Electrical
from hmmlab.devices.inverters.wecc.part import PlantUnit
from hmmlab.devices.limits import require_within

TABLES = "vq1 iq1 vq2 iq2 vq3 iq3 vq4 iq4 vp1 ip1 vp2 ip2 vp3 ip3 vp4 ip4"


class VoltageDependent(Electrical, family=True):
    """A table of zeros is no limit."""

    vq1 = Parameter(0.0, "pu", "voltage of point 1 of the reactive current's limit")
    iq1 = Parameter(0.0, "pu", "most reactive current at vq1", at_least=0)
    vq2 = Parameter(0.0, "pu", "voltage of point 2 of the reactive current's limit")
    iq2 = Parameter(0.0, "pu", "most reactive current at vq2", at_least=0)
    vq3 = Parameter(0.0, "pu", "voltage of point 3 of the reactive current's limit")
    iq3 = Parameter(0.0, "pu", "most reactive current at vq3", at_least=0)
    vq4 = Parameter(0.0, "pu", "voltage of point 4 of the reactive current's limit")
    iq4 = Parameter(0.0, "pu", "most reactive current at vq4", at_least=0)
    vp1 = Parameter(0.0, "pu", "voltage of point 1 of the active current's limit")
    ip1 = Parameter(0.0, "pu", "most active current at vp1", at_least=0)
    vp2 = Parameter(0.0, "pu", "voltage of point 2 of the active current's limit")
    ip2 = Parameter(0.0, "pu", "most active current at vp2", at_least=0)
    vp3 = Parameter(0.0, "pu", "voltage of point 3 of the active current's limit")
    ip3 = Parameter(0.0, "pu", "most active current at vp3", at_least=0)
    vp4 = Parameter(0.0, "pu", "voltage of point 4 of the active current's limit")
    ip4 = Parameter(0.0, "pu", "most active current at vp4", at_least=0)

    def check(self) -> None:
        super().check()
        self.require_table("vq", "iq")
        self.require_table("vp", "ip")

    def start(self, unit: PlantUnit) -> None:
        super().start(unit)
        reactive = max(abs(unit.iq_command), abs(self.iq) * self.qflag)
        for axis, needed in (("p", abs(unit.ip_command)), ("q", reactive)):
            points = self.table(f"v{axis}", f"i{axis}")
            if points and needed > curve(unit.v, points):
                below = sum(voltage <= unit.v for voltage, _ in points)
                for k in (max(below, 1), min(below + 1, len(points))):
                    require_within(self, "current", needed, high=f"i{axis}{k}")

    def current_limits(self, v: Value) -> tuple[Value, Value]:
        active, reactive = (
            minimum(curve(v, points), self.imax) if points else self.imax
            for points in (self.table("vp", "ip"), self.table("vq", "iq"))
        )
        return active, reactive
