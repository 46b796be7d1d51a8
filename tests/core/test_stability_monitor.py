"""Growing oscillations must be found, followed and told."""

import json

import numpy as np
import pytest

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.circuit.frames import frames_of
from hmmlab.circuit.initial import initial_interval
from hmmlab.circuit.system import System
from hmmlab.devices.base import element
from hmmlab.solvers.auto.linear import Linearised


def weak(grid="kundur_ibr", generator=1, ki_i=30):
    return hl.load(grid).with_parameters(generator, t_ff=0.02, ki_i=ki_i, kp_i=0.28)


def told(study):
    with pytest.warns(hl.OscillationWarning) as caught:
        result = hl.simulate(study, record="voltage_magnitude")
    first = json.loads(result.oscillations)[0]
    assert f"{first['frequency']:.4g} Hz" in str(caught[0].message)
    return result, first


def ripple(result, bus):
    """Peak to peak at the end of the run, about a cubic."""
    last = result.voltage_magnitude.sel(bus=bus).values[-300:]
    points = np.linspace(-1, 1, len(last))
    return np.ptp(last - np.polyval(np.polyfit(points, last, 3), points))


def test_modes_gives_the_known_unstable_pair():
    modes = hl.modes(weak())
    first = modes.isel(mode=0)
    assert (modes.growth_rate > 0).sum() == 1
    assert first.growth_rate == pytest.approx(2.2606, abs=1e-3)
    assert 2 * np.pi * first.frequency == pytest.approx(85.400, abs=5e-3)
    assert first.device_participation.idxmax() == "1:1"
    assert modes.participation.sum("state").values == pytest.approx(1)


def test_the_known_oscillation_grows_to_its_known_size():
    result, found = told(hl.Scenario(weak(), [hl.SetpointStep(2, "v_ref", 0.01, 0.1)], 4.4))
    assert ripple(result, 1) == pytest.approx(0.022, rel=0.1)
    assert (found["frequency"], found["growth_rate"]) == pytest.approx((13.59, 2.26), abs=0.02)
    assert found["devices"] == ["1:1"]


def test_an_oscillation_on_39_buses():
    study = hl.Scenario(weak("ieee39_ibr", 38, 45), [hl.SetpointStep(31, "v_ref", 0.01, 0.1)], 3.0)
    result, found = told(study)
    full = hl.simulate(study, "taylor", record="voltage_magnitude")
    assert ripple(result, 38) == pytest.approx(ripple(full, 38), rel=0.2)
    assert found["devices"][0] == "38:1"


def test_a_mode_that_turns_unstable_as_the_voltage_drifts():
    grid = weak(ki_i=42)
    assert hl.modes(grid).growth_rate.max() < 0
    study = hl.Scenario(grid, [hl.SetpointStep(2, "v_ref", 0.1, 0.1)], 14.0)
    result, found = told(study)
    full = hl.simulate(study, "taylor", record="voltage_magnitude")
    assert found["time"] > 0.5
    assert ripple(full, 1) > 1e-5
    assert ripple(result, 1) == pytest.approx(ripple(full, 1), rel=0.2)


def test_an_oscillation_that_is_large_from_the_start_is_told_too():
    _, found = told(hl.Scenario(weak(), [hl.Fault(8, 0.1, 0.03)], 1.2))
    assert found["frequency"] == pytest.approx(13.59, rel=0.1)


def test_an_oscillation_that_a_lasting_unbalance_starts():
    grid = weak(ki_i=36)
    study = hl.Scenario(grid, [hl.Fault(8, 0.1, 9.0, resistance=0.3, phases="a")], 3.0)
    result, found = told(study)
    full = hl.simulate(study, "taylor", record="voltage_magnitude")
    assert abs(result.voltage_magnitude - full.voltage_magnitude).max() < 1e-3
    assert found["devices"] == ["1:1"]


def test_in_an_unbalance_the_monitor_gives_the_growth_that_full_emt_shows():
    study = hl.Scenario(weak(), [hl.Fault(11, 0.0, 9.0, resistance=1.0, phases="a")], 2.2)
    result, found = told(study)
    voltage = result.voltage_magnitude.sel(bus=1).values
    taper = np.hanning(600) ** 2 * np.exp(-2j * np.pi * found["frequency"] * 1e-3 * np.arange(600))
    early, late = (abs(np.diff(voltage)[k : k + 600] @ taper) for k in (600, 1600))
    assert np.log(late / early) == pytest.approx(found["growth_rate"], rel=0.1)


def test_a_growing_swing_is_told_and_followed_by_macro_steps():
    grid = hl.load("kundur")
    for generator in grid.generators:
        grid = grid.with_parameters(generator.label, k=200, ta_tb=1, te=0.02, emax=8, emin=-8)
    result, found = told(hl.Scenario(grid, [hl.SetpointStep(1, "v_ref", 1e-3, 0.05)], 6.0))
    assert found["frequency"] == pytest.approx(float(hl.modes(grid).frequency[0]), rel=0.01)
    assert result.resolved.mean() < 0.1


# Each factor's range, around the default.
FACTORS = {
    "t_ff": (0.01, 30),
    "ki_i": (1, 100),
    "kp_i": (0.1, 10),
    "kp_pll": (0.1, 100),
    "ki_pll": (1, 300),
    "kp_p": (0.3, 30),
    "ki_p": (1, 50),
    "t_m": (0.03, 20),
}


def test_the_search_agrees_with_dense_eigenvalues_on_either_side_of_the_boundary():
    grid, random = hl.load("kundur_ibr"), np.random.default_rng(0)
    default, growing = grid.generators[0].source, 0
    for _ in range(25):
        logs = {n: random.uniform(*np.log(FACTORS[n])) for n in random.choice(list(FACTORS), 4)}
        low, high, share = 0.0, 1.0, 1.0
        for _ in range(6):
            changes = {n: getattr(default, n) * np.exp(share * log) for n, log in logs.items()}
            interval, state = initial_interval(System(grid.with_parameters(1, **changes)), 1e-6)
            linearised = Linearised(interval, frames_of(interval))
            linearised.move_to(state, 0.0)
            fastest = np.linalg.eigvals(linearised.matrix().toarray()).real.max()
            found = [mode.eigenvalue.real for mode in linearised.growing_modes()]
            assert max(found, default=0) == pytest.approx(fastest, rel=0.01, abs=0.02), changes
            growing += bool(found)
            low, high = (low, share) if found else (share, high)
            if low == high:
                break
            share = (low + high) / 2
    assert growing > 20


def test_the_sparse_search_finds_what_the_dense_one_does():
    grid = weak("ieee39_ibr", 38, 45)
    dense, sparse = hl.modes(grid), hl.modes(grid, near=[1.4], count=6)
    assert (dense.complete, sparse.complete) == (1, 0)
    assert sparse.sizes["mode"] == 7
    assert sparse.growth_rate[0] > 0
    for _, mode in sparse.groupby("mode"):
        gap = np.hypot(
            dense.frequency - mode.frequency.item(), dense.growth_rate - mode.growth_rate.item()
        )
        assert gap.min() < 1e-4
        twin = dense.participation.isel(mode=gap.argmin("mode"))
        assert mode.participation.values[0] == pytest.approx(twin.values, abs=1e-4)


@pytest.mark.parametrize("grid", ["synthetic390", "synthetic3900"])
def test_one_weak_inverter_is_found_on_a_large_grid(grid):
    first = hl.modes(weak(grid, 38 + 39 * 6, 45), near=[]).isel(mode=0)
    assert first.growth_rate > 0
    assert first.device_participation.idxmax() == "272:1"


def test_a_known_growing_mode_is_followed_by_implicit_steps():
    study = hl.Scenario(weak(), [hl.SetpointStep(2, "v_ref", 0.01, 0.1)], 3.0)
    result, _ = told(study)
    full = hl.simulate(study, "taylor", record="voltage_magnitude", defect=1e-6)
    assert result.resolved.mean() < 0.05
    assert ripple(result, 1) == pytest.approx(ripple(full, 1), rel=0.02)


def test_modes_lists_the_highest_growth_rate_first_and_refuses_a_result():
    grid = hl.load("ieee39_ibr")
    assert (np.diff(hl.modes(grid).growth_rate) <= 0).all()
    with pytest.raises(hl.InputError, match=r"not a result: pass the grid$"):
        hl.modes(hl.simulate(hl.Scenario(grid, [], 0.01)))


def test_a_mode_that_depends_on_an_added_loop_says_so():
    grid = hl.Grid.empty("weak").with_bus(1, kv=230).with_bus(2, kv=230)
    grid = grid.with_generator(1, dv.InfiniteBus(x=0.02), slack=True).with_line(
        1, 2, r=0.03, x=0.45
    )
    plant = dv.Regca1(kp_i=0.3, ki_i=30, t_ff=0.02)
    grid = grid.with_generator(2, plant, dv.Reecb1(), mva=100, mw=80, v=1.0)
    with pytest.warns(hl.OscillationWarning, match=r"depends on the .*current loops \(kp_i"):
        assert hl.modes(grid).growth_rate[0] > 0
    assert "hmmlab adds" in told(hl.Scenario(grid, [], 0.5))[1]["assumed"]
    assert hl.modes(weak()).assumed == ""


class Feeder(dv.Component):
    """It feeds the capacitor at its bus, in a narrow band around `hertz` in the frame."""

    hertz = dv.Parameter(3e4, "Hz", "centre of the band")
    x = dv.State("pu", "band-pass filter, by axis")

    def start(self, unit):
        self.x = [0.0, 0.05 * unit.v_phasor.real, 0.0, 0.05 * unit.v_phasor.imag]

    def equations(self, unit):
        speed, drawn = 2 * np.pi * self.hertz, []
        for axis, v in enumerate(unit.voltage(0.0)):
            passed, slow = element(self.x, 2 * axis), element(self.x, 2 * axis + 1)
            passed.rate, slow.rate = speed * (0.05 * (v - passed) - slow), speed * passed
            drawn.append(-10 * passed.rate / speed)
        unit.draw(*drawn, 0.0)


def test_the_search_reaches_the_bandwidth():
    grid = hl.load("ieee39").with_bandwidth(1e5).with_bus(99, 345, shunt_mvar=1)
    grid = grid.with_generator(99, dv.InfiniteBus(x=0.1), mw=0).with_line(16, 99, x=0.1)
    grid = grid.with_component(99, Feeder())
    dense, searched = hl.modes(grid), hl.modes(grid, near=[])
    assert dense.frequency[0] > 2e4
    assert searched.growth_rate[0] == pytest.approx(dense.growth_rate[0].item(), rel=1e-3)
