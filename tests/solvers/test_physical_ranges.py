import pytest

import hmmlab as hl
from hmmlab import devices as dv


def cut_off(mw, duration):
    """With no load and no governor, the speed deviation grows as P t / 2H."""
    grid = (
        hl.Grid.empty("two", base_mva=100, frequency=60)
        .with_bus(1, kv=230)
        .with_bus(2, kv=230)
        .with_generator(1, dv.InfiniteBus(x=0.02), slack=True)
        .with_line(1, 2, r=0.01, x=0.2)
        .with_generator(2, dv.Gencls(h=0.1), mva=100, mw=mw, v=1.0)
    )
    return hl.Scenario(grid, [hl.BranchTrip("1-2", at=0.01)], duration)


@pytest.mark.parametrize("method", ["auto", "hmm", "taylor", "rk4", "rk45", "nodal"])
@pytest.mark.parametrize("mw", [50, -50])
def test_a_rotor_that_runs_away_is_named_under_every_method(method, mw):
    with pytest.warns(hl.AccuracyWarning, match=r"2:1/speed.* physical range .* at 0\.[12]\d* s"):
        result = hl.simulate(cut_off(mw, 0.3), method, sample=[0.0], record=["bus_voltage"])
    assert "2:1" in result.attrs["doubt"]


def test_a_rotor_within_its_range_is_not():
    assert not hl.simulate(cut_off(50, 0.1), "taylor").attrs.get("doubt")
