"""Shafts of several masses, against the IEEE first benchmark and closed forms."""

import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab import devices as dv

PUBLISHED = [15.71, 20.21, 25.55, 32.28, 47.46]  # Hz
MACHINE = dv.RoundRotor(
    ra=0, xl=0.13, xd=1.79, xd1=0.169, xd2=0.135, xq=1.71, xq1=0.228, xq2=0.2,
    td01=4.3, td02=0.032, tq01=0.85, tq02=0.05,
)  # fmt: skip
THREE = dv.Shaft(h=[1, 2, 3.5], k=[40, 60], shares=[0.4, 0.6], d_mutual=[1, 1])


@pytest.fixture(scope="module")
def benchmark():
    """Case 1-T. Bus 5 lies behind the fault's reactance."""
    grid = hl.Grid.empty("first benchmark", base_mva=892.4)
    for bus in range(1, 6):
        grid = grid.with_bus(bus, 26 if bus == 1 else 539)
    grid = grid.with_transformer(1, 2, x=0.14).with_line(2, 3, r=0.02, x=0.5)
    grid = grid.with_line(3, 4, x=-0.371).with_line(4, 5, x=0.04)
    at_b = abs(1 - complex(0.02, 0.64 - 0.371) * complex(0.9, -(0.19**0.5)))
    grid = grid.with_generator(4, dv.InfiniteBus(x=0.06, ra=0), v=at_b, slack=True)
    return grid.with_generator(1, MACHINE, dv.Shaft(), mw=0.9 * 892.4, v=1.0)


def test_the_free_shaft_has_the_published_frequencies():
    assert dv.Shaft().frequencies() == pytest.approx(PUBLISHED, abs=0.01)


def test_the_series_capacitor_makes_the_second_mode_grow(benchmark):
    modes = hl.modes(benchmark)
    nearest = [int(abs(modes.frequency - f).argmin("mode")) for f in PUBLISHED]
    assert modes.frequency[nearest].values == pytest.approx(PUBLISHED, rel=0.015)
    assert int(modes.growth_rate.argmax("mode")) == nearest[1]
    assert modes.growth_rate[nearest[1]] > 0.1


def test_the_torque_has_the_published_peaks(benchmark):
    study = hl.Scenario(benchmark, [hl.Fault(5, at=0.01, duration=0.075)], 0.35)
    result = hl.simulate(study, "taylor", sample=5e-4, record=["shaft_torque"])
    assert result.shaft_torque[0].values == pytest.approx([0.27, 0.504, 0.702, 0.9, 0], abs=1e-6)
    torque = result.shaft_torque.sel(spring="1:1/2")
    for after, published in ((0.135, 3.4), (0.32, 3.3)):
        peak = torque.sel(time=slice(after, after + 0.02)).max()
        assert peak == pytest.approx(published, abs=0.25)


class OwnMachine(dv.Machine):
    h = dv.Parameter(4.0, "s", "inertia constant")
    e = dv.Setpoint("pu", "voltage")
    p_ref = dv.Setpoint("pu", "power")
    delta, w = dv.Angle("rad", "angle"), dv.Speed("pu", "speed")
    i_d, i_q = dv.Current("pu", "current"), dv.Current("pu", "current")

    def start(self, unit):
        e = unit.v_phasor + (0.01 + 0.3j) * unit.i_phasor
        self.e, self.delta, self.w = abs(e), np.angle(e), 0.0
        v, i = unit.phasors(self.delta)
        self.i_d, self.i_q, self.p_ref = i.real, i.imag, abs(e) * i.real
        unit.start_controllers(v=v, pe=self.p_ref, efd=1.0, pm=self.p_ref)

    def equations(self, unit):
        (vd, vq), pe = unit.voltage(self.delta), self.e * self.i_d
        given = {
            "v": (vd * vd + vq * vq) ** 0.5,
            "axes": (vd, vq),
            "speed": self.w,
            "ifd": 1,
            "efd": 1,
        }
        _, pm = unit.run_controllers(**given, pe=pe, pm=self.p_ref)
        drops = self.e - vd - 0.01 * self.i_d, -vq - 0.01 * self.i_q
        dv.inductor(self.i_d, self.i_q, *drops, 0.3, unit.omega0)
        dv.swing(self.delta, self.w, pm - pe, self.h, 0.0, unit.omega0)
        unit.inject(self.i_d, self.i_q, self.delta)
        unit.report_rotor(self.delta, self.w)


@pytest.mark.parametrize("machine", [dv.Gencls(d=2), dv.Gensal(), OwnMachine()], ids=repr)
def test_a_stiff_shaft_swings_as_one_mass_of_its_whole_inertia(machine):
    grid, fault = hl.load("kundur"), [hl.Fault(8, at=0.01, duration=0.05)]
    stiff = dv.Shaft(h=[4, 2.5], k=[2e4], shares=[1], d_mutual=[2e3])
    grids = (
        grid.with_device("1:1", machine.replace(h=6.5)),
        grid.with_device("1:1", machine).with_device("1:1", stiff),
    )
    one, two = (hl.simulate(hl.Scenario(own, fault, 0.6), "taylor").speed for own in grids)
    assert abs(one - two).max() < 0.01 * abs(one - 1).max()


def test_the_damping_of_each_mass_gives_its_closed_form(benchmark):
    """With d = c H on every mass, each free mode decays at c / 4."""
    damped = benchmark.with_parameters("1:1", **{"shaft.d": 2 * np.array(dv.Shaft().h)})
    modes = hl.modes(damped)
    fifth = abs(modes.frequency - PUBLISHED[-1]).argmin("mode")  # the generator stands still in it
    assert modes.growth_rate[fifth] == pytest.approx(-0.5, rel=1e-3)


@pytest.fixture(scope="module")
def disturbed():
    grid = hl.load("kundur").with_device("1:1", THREE).with_device("2:1", dv.Shaft())
    study = hl.Scenario(grid, [hl.SetpointStep("1:1", "p_ref", 0.1, at=0.01)], 1.3)
    return study, hl.simulate(study, "taylor", record=["shaft_torque"])


@pytest.mark.filterwarnings("ignore:hmm ran in full EMT", "ignore::hmmlab.OscillationWarning")
@pytest.mark.parametrize("method", ["auto", "hmm", "rk45", "nodal"])
def test_the_methods_agree(disturbed, method):
    study, full = disturbed
    result = hl.simulate(study, method, record=["shaft_torque"])
    assert list(result.spring) == ["1:1/0", "1:1/1", *(f"2:1/{i}" for i in range(5))]
    assert abs(result.shaft_torque - full.shaft_torque).max() < 1e-3


def test_a_stored_result_zooms(disturbed, tmp_path):
    disturbed[1].to_netcdf(tmp_path / "shaft.nc")
    zoomed = hl.zoom(xr.load_dataset(tmp_path / "shaft.nc"), 1.0, 1.1, sample=1e-3)
    assert abs(zoomed.shaft_torque - disturbed[1].shaft_torque).max() < 1e-6


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"shares": [0.5, 0.4]}, "shares must sum to 1, not 0.9"),
        ({"k": [1, 2]}, "k has 2 values, and the 6 masses of h need 5"),
        ({"d": [1]}, "d has 1 values"),
        ({"h": [1, 1, 0, 1, 1, 1]}, r"h\[2\] must be above 0"),
        ({"h": 3.0}, "h must be a list"),
        ({"generator": 6}, "generator must be one of"),
    ],
)
def test_impossible_data_are_named(values, message):
    with pytest.raises(hl.InputError, match=message):
        dv.Shaft(**values)
