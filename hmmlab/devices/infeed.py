"""What keeps a negative load at its power factor when the grid's frequency moves."""

from __future__ import annotations

from hmmlab.devices.base import Parameter, Source, State
from hmmlab.devices.blocks import lag, minimum
from hmmlab.devices.unit import Unit

FILTER_LAG = 0.02  # s, of the circuit's filter that tells the fundamental from the rest
_TRACKING = 0.1  # s
_LEAST_VOLTAGE = 0.05  # pu; below it a voltage has no frequency to speak of


class InfeedTracking(Source):
    """The circuit feeds -g times the filtered voltage, which lags off the nominal frequency.

    This measures that lag with a filter like the circuit's, and feeds the current that it costs.
    """

    g = Parameter(0.0, "pu", "conductance; it acts only where that is negative")

    vd = State("pu", "filtered d-axis voltage")
    vq = State("pu", "filtered q-axis voltage")
    behind = State("", "tangent of the angle by which the filtered voltage lags")

    def start(self, unit: Unit) -> None:
        self.vd, self.vq, self.behind = unit.v_phasor.real, unit.v_phasor.imag, 0.0

    def equations(self, unit: Unit) -> None:
        vd, vq = unit.voltage(0.0)
        fd, fq = lag(self.vd, vd, FILTER_LAG), lag(self.vq, vq, FILTER_LAG)
        # The share of the unfiltered voltage bounds the ratio while a fault clears.
        square = 0.95 * (fd * fd + fq * fq) + 0.05 * (vd * vd + vq * vq) + _LEAST_VOLTAGE**2
        fed = -minimum(self.g, 0.0) * lag(self.behind, (vq * fd - vd * fq) / square, _TRACKING)
        unit.inject(-fed * fq, fed * fd, 0.0)
