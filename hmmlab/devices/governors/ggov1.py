"""The general governor and turbine, GGOV1."""

from __future__ import annotations

from hmmlab.devices.base import Model, Parameter, Setpoint, State, Value
from hmmlab.devices.blocks import clip, integrate, lag, minimum, washout
from hmmlab.devices.dyr import Dyr, Reading
from hmmlab.devices.governors.fuel_turbine import FuelTurbine
from hmmlab.devices.limits import require_within
from hmmlab.devices.unit import Unit

POWER, ISOCHRONOUS, VALVE, ORDER = 1, 0, -1, -2
# s. The diagram reads the fuel demand of one time step before; here, a lag of this length.
_STEP = 0.005
_TRACKING = 0.1  # s, in which a controller with no proportional gain follows the demand
_RESET_RANGE = 1.1  # of the droop


class Ggov1(FuelTurbine):
    """The least of three fuel demands: from a PID governor, a load and an acceleration limit."""

    dyr = Dyr(
        "GGOV1",
        "rselect flag r tpelec maxerr minerr kpgov kigov kdgov tdgov vmax vmin tact kturb wfnl "
        "tb tc teng tfload kpload kiload ldref dm ropen rclose kimw aset ka ta trate db tsa tsb "
        "rup rdown",
        lags="tact",
    )

    rselect = Parameter(1.0, "", "droop on: 1 electrical power, 0 none, -1 valve, -2 fuel demand")
    r = Parameter(0.04, "pu", "droop", at_least=0)
    tpelec = Parameter(1.0, "s", "power measurement time constant")
    db = Parameter(0.0, "pu", "dead band of the speed error, to each side", at_least=0)
    maxerr = Parameter(0.05, "pu", "highest speed error")
    minerr = Parameter(-0.05, "pu", "lowest speed error")
    kpgov = Parameter(10.0, "pu", "governor proportional gain", at_least=0)
    kigov = Parameter(2.0, "1/s", "governor integral gain", at_least=0)
    kdgov = Parameter(0.0, "s", "governor derivative gain")
    tdgov = Parameter(1.0, "s", "derivative time constant; 0 for no derivative")
    kimw = Parameter(0.0, "1/s", "gain of the power controller", at_least=0)
    ldref = Parameter(1.0, "pu", "load limit")
    kpload = Parameter(2.0, "pu", "load limiter proportional gain", at_least=0)
    kiload = Parameter(0.67, "1/s", "load limiter integral gain", at_least=0)
    load_max = Parameter(1.0, "pu", "highest fuel demand of the load limiter")
    rup = Parameter(99.0, "1/s", "fastest rise of the load limiter's integral")
    rdown = Parameter(-99.0, "1/s", "its fastest fall; negative")
    aset = Parameter(0.01, "1/s", "acceleration limit; 0 for none", at_least=0)
    ka = Parameter(10.0, "pu", "acceleration limiter gain; 0 for none", at_least=0)
    ta = Parameter(0.1, "s", "acceleration time constant; 0 for none")

    p_ref = Setpoint("pu", "power reference")
    bias = Setpoint("pu", "the rest of the speed reference")

    pe = State("pu", "measured power")
    reset = State("pu", "power controller output")
    integral = State("pu", "governor integral")
    xd = State("pu", "derivative state")
    load = State("pu", "load limiter integral")
    xa = State("pu", "acceleration state")
    last = State("pu", "fuel demand of a moment ago")

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        values = record.values
        values["rating"] = values.pop("trate") / record.generator.mva or 1.0
        if values["teng"]:
            record.assume("GGOV1's transport delay TENG is a second-order Padé filter")
        if values["kdgov"]:
            record.needs_lag("tdgov")
        if values["ka"] * values["aset"]:
            record.needs_lag("ta")
        return super().from_dyr(record)

    def check(self) -> None:
        super().check()
        self.require_among("rselect", POWER, ISOCHRONOUS, VALVE, ORDER)
        self.require_ascending("minerr", "maxerr")
        self.require_ascending("rdown", "rup")

    def start(self, unit: Unit) -> None:
        super().start(unit)
        require_within(self, "speed error", 0.0, "minerr", "maxerr")
        require_within(self, "load limiter's rate", 0.0, "rdown", "rup")
        self.p_ref, self.pe = unit.pe, unit.pe / self.rating
        self.integral = self.load = self.last = self.valve
        self.reset = self.xd = self.xa = 0.0
        self.bias = -self._droop(self.pe)
        if self.kpload + self.kiload:
            require_within(self, "load", self.turbine, high="ldref")
            require_within(self, "fuel demand", self.valve, high="load_max")
            if not self.kpload:
                self.load += _TRACKING * self.kiload * (self.fuel_for(self.ldref) - self.valve)

    def equations(self, unit: Unit) -> Value:
        error = self._error(unit)
        governed = self.kpgov * error + self.integral
        if self.kdgov != 0:
            governed = governed + self.kdgov * washout(self.xd, error, self.tdgov)
        demand = governed
        if limits_load := bool(self.kpload + self.kiload > 0):
            margin = self.fuel_for(self.ldref) - self.temperature(unit)
            limited = self.kpload * margin + self.load
            demand = minimum(demand, limited)
        if limits_acceleration := bool(self.ka * self.aset * self.ta > 0):
            room = self.aset - washout(self.xa, unit.speed, self.ta)
            demand = minimum(demand, self.last + self.ka * _STEP * room)
        demand = clip(
            demand, self.vmin, minimum(self.vmax, self.load_max) if limits_load else self.vmax
        )
        if limits_acceleration or self.rselect == ORDER:
            lag(self.last, demand, _STEP)
        self.integral.rate = _tracking(error, demand - governed, self.kpgov, self.kigov)
        if limits_load:
            rate = _tracking(margin, demand - limited, self.kpload, self.kiload)
            self.load.rate = clip(rate, self.rdown, self.rup)
        return self.power(demand, unit)

    def _error(self, unit: Unit) -> Value:
        pe = lag(self.pe, unit.pe / self.rating, self.tpelec)
        error = self.bias + self._droop(pe) - unit.speed
        if self.kimw > 0:
            rate, most = self.kimw * (self.p_ref / self.rating - pe), _RESET_RANGE * self.r
            error = error + integrate(self.reset, rate, (-most, most))
        if self.db > 0:
            error = error - clip(error, -self.db, self.db)
        return clip(error, self.minerr, self.maxerr)

    def _droop(self, pe: Value) -> Value:
        wanted = self.p_ref / self.rating
        if self.rselect >= ISOCHRONOUS:
            return self.r * (wanted - self.rselect * pe)
        return self.r * (
            self.fuel_for(wanted) - (self.valve if self.rselect == VALVE else self.last)
        )


def _tracking(error: Value, overruled: Value, kp: Value, ki: Value) -> Value:
    """The rate of a PI controller's integral, which follows the demand while another sets it."""
    if not ki > 0:
        return 0.0
    return ki * error + overruled * (ki / kp if kp > 0 else 1 / _TRACKING)
