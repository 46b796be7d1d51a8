import pytest

import hmmlab as hl
from hmmlab import devices as dv

FORMING = ["31:1", "35:1", "39:1"]


@pytest.fixture(scope="module")
def inverters_only():
    grid = hl.load("ieee39")
    for label in (generator.label for generator in grid.generators):
        grid = grid.with_inverter(label, "forming" if label in FORMING else "following")
    return grid


@pytest.mark.parametrize(("bus", "phases"), [(16, "abc"), (39, "abc"), (22, "a")])
def test_a_grid_of_inverters_rides_through_a_fault(inverters_only, bus, phases):
    study = hl.Scenario(inverters_only, [hl.Fault(bus, 0.1, 5 / 60, phases=phases)], 2.0)
    result = hl.simulate(study, record=["voltage_magnitude", "generator_current", "frequency"])
    voltage = result.voltage_magnitude
    assert voltage.min() < 0.5
    assert abs(voltage - voltage[0]).sel(time=slice(0.5, None)).max() < 0.02
    assert abs(result.frequency[-1] - 60).max() < 1e-3
    assert 1.15 < result.generator_current.sel(generator=FORMING).max() < 1.2 + 1e-3


def test_the_droops_share_a_lost_generator(inverters_only):
    study = hl.Scenario(inverters_only, [hl.GeneratorTrip(30, 0.1)], 4.0)
    result = hl.simulate(study, record=["active_power", "frequency"])
    for unit in inverters_only.generators[1:]:
        own = result.sel(generator=unit.label)
        rise = (own.active_power[-1] - own.active_power[0]) * 100 / unit.mva
        assert rise > 0.01
        assert float(1 - own.frequency[-1] / 60) == pytest.approx(0.05 * float(rise), rel=0.01)


def test_an_inverter_takes_the_machines_place_and_rating():
    grid = hl.load("kundur")
    new = grid.with_inverter("2:1", "forming", m_p=0.02)
    assert new.generators[1].models == {"source": dv.GridForming(m_p=0.02)}
    assert new.generators[1].mva == grid.generators[1].mva
    with pytest.raises(hl.InputError, match="takes no exciter"):
        new.with_device("2:1", dv.Sexs())
    with pytest.raises(hl.InputError, match=r"generator 2:1: .*beyond i_max"):
        hl.simulate(hl.Scenario(new.with_parameters("2:1", mva=400), [], 0.1))
