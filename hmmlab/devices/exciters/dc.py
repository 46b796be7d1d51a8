"""The DC commutator exciters: one diagram, and the IEEE types that differ in its limits."""

from __future__ import annotations

from hmmlab.devices.base import Model, Parameter, State, Value
from hmmlab.devices.blocks import integrate, lag, lag_between, lead_lag, washout
from hmmlab.devices.dyr import Dyr, Reading
from hmmlab.devices.exciters.rotating import NEVER_NEGATIVE, RotatingExciter
from hmmlab.devices.limits import OutsideLimitError, require_within
from hmmlab.devices.unit import Unit
from hmmlab.errors import InputError

_TRIM = 0.1  # of vrmax: the regulator's initial output, where `start` chooses ke


class DcExciter(RotatingExciter, family=True):
    """A lead-lag, a limited amplifier and a DC machine, with rate feedback of its output."""

    bus_fed = False  # the regulator's limits are in proportion to the terminal voltage
    reverses = True  # the field voltage can be negative

    ka = Parameter(50.0, "pu", "regulator gain", above=0)
    ta = Parameter(0.05, "s", "regulator time constant")
    tb = Parameter(0.0, "s", "lag time constant")
    tc = Parameter(0.0, "s", "lead time constant")
    ke = Parameter(1.0, "pu", "exciter field constant; 0 to start with the regulator at vrmax/10")
    kf = Parameter(0.08, "s", "rate feedback gain")
    tf = Parameter(1.0, "s", "rate feedback time constant; 0 for no feedback")

    x = State("pu", "lead-lag state")
    vr = State("pu", "regulator output")
    efd = State("pu", "field voltage")
    xf = State("pu", "rate feedback state")

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        """PSS/E chooses VRMAX and KE itself where they are zero."""
        values = record.values
        if values["vrmax"] == 0:
            ceiling = (values["se2"] + max(values["ke"], 0.0)) * values["e2"]
            if ceiling <= 0:
                raise InputError("VRMAX = 0 stands for the output that reaches E2, which is zero")
            values["vrmax"], values["vrmin"] = ceiling, -ceiling
            record.assume(f"{record.name} with VRMAX = 0 gets the limits ± what reaches E2")
        if values["ke"] == 0:
            record.assume(f"{record.name} with KE = 0 gets the KE that starts it at VR = VRMAX/10")
        return super().from_dyr(record)

    def start(self, unit: Unit) -> None:
        self.efd = self.xf = unit.efd
        if self.ke == 0 and unit.efd:
            self.ke = (_TRIM * self.vrmax - self.excitation(unit.efd)) / unit.efd
        self.vr = self.excitation(unit.efd)
        self.x = self.vr / self.ka
        self.v_ref = unit.v + self.x
        supply = unit.vt if self.bus_fed else 1.0
        require_within(self, "regulator output", self.vr / supply, "vrmin", "vrmax")
        if unit.efd < 0 and not self.reverses:
            raise OutsideLimitError(self, "field voltage", unit.efd, None)

    def equations(self, unit: Unit) -> Value:
        vr = self.regulator(self.v_ref - unit.v + unit.vs, unit)
        rate = (vr - self.excitation(self.efd)) / self.te
        return integrate(self.efd, rate, None if self.reverses else NEVER_NEGATIVE)

    def regulator(self, error: Value, unit: Unit) -> Value:
        return self.amplifier(error - self.kf * washout(self.xf, self.efd, self.tf), unit)

    def amplifier(self, error: Value, unit: Unit) -> Value:
        demand = self.ka * lead_lag(self.x, error, self.tc, self.tb)
        if not self.bus_fed:
            return lag(self.vr, demand, self.ta, (self.vrmin, self.vrmax))
        return lag_between(self.vr, demand, self.ta, (unit.vt * self.vrmin, unit.vt * self.vrmax))


class Ieeet1(DcExciter):
    """A DC exciter with fixed regulator limits and no lead-lag."""

    dyr = Dyr("IEEET1", "t_r ka ta vrmax vrmin ke te kf tf _ e1 se1 e2 se2", lags="te")

    tb: Value = 0.0
    tc: Value = 0.0
    x: Value = 0.0


class Ieeex1(DcExciter):
    """A DC exciter with a lead-lag and fixed regulator limits."""

    dyr = Dyr("IEEEX1", "t_r ka ta tb tc vrmax vrmin ke te kf tf _ e1 se1 e2 se2", lags="te")


class Exdc2(DcExciter):
    """A DC exciter whose regulator is fed from the terminals."""

    dyr = Dyr("EXDC2", "t_r ka ta tb tc vrmax vrmin ke te kf tf _ e1 se1 e2 se2", lags="te")

    bus_fed = True


class Esdc1a(DcExciter):
    """A DC exciter with fixed regulator limits, whose output is never negative."""

    dyr = Dyr("ESDC1A", "t_r ka ta tb tc vrmax vrmin ke te kf tf _ e1 se1 e2 se2", lags="te")

    reverses = False


class Esdc2a(DcExciter):
    """A DC exciter whose regulator is fed from the terminals; its output is never negative."""

    dyr = Dyr("ESDC2A", "t_r ka ta tb tc vrmax vrmin ke te kf tf _ e1 se1 e2 se2", lags="te")

    bus_fed = True
    reverses = False
