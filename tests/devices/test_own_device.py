"""A user's device, and every kind of event, under every method."""

import numpy as np
import pytest

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.results.compare import errors


class HomeMade(dv.Exciter):
    """The built-in grids' SEXS, written out without its blocks."""

    k = dv.Parameter(100.0, "pu", "gain")
    v_ref = dv.Setpoint("pu", "voltage reference")
    slow = dv.State("pu", "lagged error")
    efd = dv.State("pu", "field voltage")

    def start(self, unit):
        self.efd, self.slow = unit.efd, unit.efd / self.k
        self.v_ref = unit.v + self.slow

    def equations(self, unit):
        error = self.v_ref - unit.v
        self.slow.rate = (error - self.slow) / 10
        order = self.k * (0.9 * self.slow + 0.1 * error)
        return dv.integrate(self.efd, (order - self.efd) / 0.1, limits=(0, 2.3))


EVENTS = [
    hl.Fault(8, 0.02, 0.05, phases="a"),
    hl.BranchTrip("7-8:1", 0.06, duration=0.1),
    hl.Fault(9, 0.1002, 0.04, resistance=0.02, phases="bc"),
    hl.Fault(6, 0.1802, 0.06, resistance=0.01),
    hl.SetpointStep("2:1", "v_ref", 0.02, 0.25),
]
RECORD = ["bus_voltage", "branch_current", "speed", "field_voltage"]


@pytest.fixture(scope="module")
def grid():
    return hl.load("kundur_ibr")


@pytest.fixture(scope="module")
def reference(grid):
    study = hl.Scenario(grid.with_device("2:1", dv.Sexs(emax=2.3)), EVENTS, 1.6)
    return hl.simulate(study, "taylor", record=RECORD, defect=1e-6)


@pytest.mark.parametrize("method", ["auto", "hmm", "taylor", "rk4", "rk45", "nodal"])
def test_it_runs_as_the_librarys_own_does(grid, reference, method):
    multiscale = method in ("auto", "hmm")
    study = hl.Scenario(grid.with_device("2:1", HomeMade()), EVENTS, 1.6 if multiscale else 0.3)
    options = {"step": 2e-6} if method in ("rk4", "nodal") else {}
    result = hl.simulate(study, method, record=RECORD, **options)
    assert result.resolved.all() != multiscale
    assert result.field_voltage.sel(machine="2:1").max() == pytest.approx(2.3, abs=1e-3)
    found = errors(result, reference.isel(time=slice(result.sizes["time"])))
    assert max(found.voltage, found.current) < (0.05 if method == "nodal" else 5e-3)
    assert found.speed < 2e-5


def test_a_branch_opens_at_current_zeros_and_recloses(reference):
    current = reference.branch_current.sel(branch="7-8:1")
    assert (current.sel(time=slice(0.09, 0.159)) == 0).all()
    assert np.abs(current.sel(time=slice(0.3, None))).max() > 1
    assert len(set(reference.pole_time.sel(pole=[f"branch 7-8:1/{p}" for p in "abc"]).values)) == 3


class Hasty(HomeMade):
    def start(self, unit):
        super().start(unit)
        self.v_ref = unit.v


class Unfinished(HomeMade):
    def start(self, unit):
        self.v_ref = self.efd = 1.0


class Branching(HomeMade):
    def equations(self, unit):
        return max(super().equations(unit), 0)


class Misstarted(HomeMade):
    def start(self, unit):
        unit.efd += 0.1
        super().start(unit)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (Hasty, r"2:1 does not start at rest: the equation of Hasty\.slow \(lagged error\)"),
        (Unfinished, r"Unfinished\.start must set self\.slow"),
        (Branching, "use where, clip, minimum or maximum"),
        (Misstarted, r"Misstarted\.equations returns unit\.efd"),
    ],
)
def test_a_mistake_is_named(grid, kind, message):
    with pytest.raises(hl.InputError, match=message):
        hl.simulate(hl.Scenario(grid.with_device("2:1", kind()), [], 0.01))
