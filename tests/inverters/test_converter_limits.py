"""The DC link, the current limiter and the protection that every inverter has."""

import numpy as np
import pytest
from plant_bench import OMEGA0, Bench
from pytest import approx

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.devices.blocks import time_while

KINDS = pytest.mark.parametrize("kind", [dv.GridFollowing, dv.GridForming, dv.Regca1])
CURRENTS, VOLTAGE = ["i_d", "i_q"], ["@alpha", "@beta"]


def made_voltage(bench, **point):
    """What the converter must make, by Kirchhoff's law for its filter."""
    at = bench.rest | point
    i = complex(at["i_d"], at["i_q"])
    v = complex(at["@alpha"], at["@beta"]) * np.exp(-1j * at["delta"])
    change = complex(*bench.all_rates(CURRENTS, **point))
    return v + complex(at["rf"], at["xf"]) * i + at["xf"] / OMEGA0 * change


@KINDS
def test_no_state_makes_more_voltage_than_the_dc_link(kind):
    bench, random = Bench(kind(e_max=1.25)), np.random.default_rng(0)
    sizes = []
    for scale in np.geomspace(0.05, 1, 60):
        names = [name for name in (*bench.rates, *VOLTAGE) if name != "v_squared"]
        point = {name: bench.rest[name] + random.normal(scale=scale) for name in names}
        sizes.append(abs(made_voltage(bench, **point)))
    assert max(sizes) == approx(1.25) and min(sizes) < 1.1


@pytest.mark.parametrize("kind", [dv.GridFollowing, dv.Regca1])
def test_the_integrators_unwind_at_the_dc_links_limit(kind):
    bench = Bench(kind())
    wound = abs(made_voltage(bench)) + 1
    assert bench.rate("x_d", x_d=1) == approx(-(wound - 1.4) / kind().t_aw, rel=0.03)


@KINDS
def test_a_dc_link_too_low_for_the_power_flow_is_refused(kind):
    with pytest.raises(hl.InputError, match=r"converter voltage .* beyond e_max = 1\.02"):
        Bench(kind(e_max=1.02))


def least_conductance(inverter):
    """Of the filter and the limiter at its limit, over operating points and frequencies."""
    bench, random, found = Bench(inverter), np.random.default_rng(1), []
    for _ in range(20):
        v = random.uniform(0, 0.8) * np.exp(1j * random.uniform(-1.5, 1.5))
        drive, own = bench.rest["v_ref"] - v, complex(0.055, 0.15)
        unit = complex(1, inverter.x_r_made)
        sizes = [abs(unit) ** 2, 2 * (own * unit.conjugate()).real, abs(own) ** 2]
        limiting = np.roots(np.subtract(sizes, [0, 0, abs(drive / 1.2) ** 2])).max()
        i = drive / (own + limiting * unit)
        point = {"delta": 0, "i_d": i.real, "i_q": i.imag, "@alpha": v.real, "@beta": v.imag}
        assert limiting > 0 and abs(bench.all_rates(CURRENTS, **point)).max() < 1e-6
        a, b = np.hsplit(bench.slopes(CURRENTS, CURRENTS + VOLTAGE, **point), 2)
        for omega in np.geomspace(0.1, 1e5, 25):
            y = -np.linalg.solve(1j * omega * np.eye(2) - a, b)
            found.append(np.linalg.eigvalsh(y + y.conj().T).min() / abs(y).max())
    return min(found)


def test_the_forming_limiter_is_passive_at_every_frequency():
    assert least_conductance(dv.GridForming()) > -1e-6
    assert least_conductance(dv.GridForming(x_r_made=1)) < -0.1


@pytest.mark.filterwarnings("error::hmmlab.OscillationWarning")
def test_a_forming_inverter_at_its_limit_feeds_no_resonance():
    grid = hl.load("kundur").with_inverter("3:1", "forming", t_lim=0)
    study = hl.Scenario(grid, [hl.GeneratorTrip("1:1", at=0.1)], 3)
    result = hl.simulate(study, record=["bus_voltage", "generator_current"])
    late = result.sel(time=slice(0.3, None))
    assert late.generator_current.sel(generator="3:1").max() == approx(1.2, abs=1e-3)
    assert abs(late.bus_voltage).max() < 1.2


def test_a_lightly_loaded_forming_inverter_keeps_its_angle_through_a_long_fault():
    def drift(**values):
        study = hl.Scenario(on_a_line(dv.GridForming(**values), mw=10), [hl.Fault(2, 0, 1)], 0.3)
        return abs(hl.simulate(study, record=["frequency"]).frequency[:, 1] - 60).mean() * 0.3 * 360

    assert drift() < 20
    assert drift(v_hold=0) > 180


def on_a_line(inverter, mw=80):
    return (
        hl.Grid.empty("plant", base_mva=100, frequency=60)
        .with_bus(1, kv=110)
        .with_bus(2, kv=110)
        .with_generator(1, dv.InfiniteBus(x=0.02), slack=True)
        .with_line(1, 2, r=0.01, x=0.1, b=0.02)
        .with_load(2, mw=40, mvar=8)
        .with_generator(2, inverter, mva=100, mw=mw, v=1.0)
    )


def run(inverter, *events, duration=1.0):
    """The inverter's own signals."""
    record = ["voltage_magnitude", "generator_current", "active_power", "reactive_power"]
    result = hl.simulate(hl.Scenario(on_a_line(inverter), events, duration), record=record)
    return result.sel(bus=2, generator="2:1", inverter="2:1")


@pytest.mark.parametrize("kind", [dv.GridFollowing, dv.Regca1])
def test_a_following_inverter_blocks_when_it_is_cut_off(kind):
    own = run(kind(t_island=0.05), hl.BranchTrip("1-2", 0.1))
    assert 0.15 < own.blocked_at < 0.15 + 1 / 60
    assert "no grid" in own.blocked_reason.item()
    assert own.voltage_magnitude.sel(time=slice(0.12, None)).max() < 1.45
    assert own.generator_current[-1] < 1e-6 and own.voltage_magnitude[-1] < 1e-3


def test_a_forming_inverter_carries_its_island():
    own = run(dv.GridForming(), hl.BranchTrip("1-2", 0.1))
    assert np.isnan(own.blocked_at) and abs(own.voltage_magnitude[-1] - 1) < 0.05


@KINDS
def test_it_blocks_when_its_voltage_stays_too_high_and_not_for_a_short_swell(kind):
    swell = hl.SourceChange(1, 0.1, voltage=1.6)
    own = run(kind(), swell)
    assert float(own.blocked_at) == approx(0.2, abs=0.015)
    assert "above v_block" in own.blocked_reason.item()
    own = run(kind(), swell, hl.SourceChange(1, 0.15, voltage=1.0), duration=2)
    assert np.isnan(own.blocked_at) and float(own.active_power[-1]) == approx(0.8, abs=1e-3)


class Chattering(dv.GridFollowing):
    """Its timer starts at 12.3 ms, while a relay switches as fast as a solver lets it."""

    relay = dv.State("", "held at zero by a relay")

    def start(self, unit):
        super().start(unit)
        self.relay = 0.0

    def equations(self, unit):
        super().equations(unit)
        self.relay.rate = dv.where(unit.time > 1e-3, dv.where(self.relay > 0, -1.0, 1.0), 0.0)
        time_while(self.overvoltage, unit.time > 0.0123, self.t_block)

    def watch_voltage(self):
        pass


@pytest.mark.filterwarnings("ignore::hmmlab.AccuracyWarning")
@pytest.mark.parametrize("method", ["taylor", "auto"])
def test_a_chattering_limiter_does_not_delay_a_timer(method):
    study = hl.Scenario(on_a_line(Chattering(t_block=0.02)), [], 0.04)
    assert hl.simulate(study, method).blocked_at.item() == approx(0.0323, abs=2e-6)


@pytest.mark.parametrize("kind", [dv.GridFollowing, dv.Regca1])
def test_a_following_inverter_blocks_when_its_frequency_runs_away(kind):
    assert np.isnan(run(kind(), hl.SourceChange(1, 0.1, frequency=55, ramp=0.4)).blocked_at)
    own = run(kind(), hl.SourceChange(1, 0.1, frequency=52, ramp=0.4))
    assert float(own.blocked_at) == approx(0.4 + 0.1 + kind().t_w, abs=0.02)
    assert "frequency" in own.blocked_reason.item()


@pytest.mark.parametrize("kind", [dv.GridFollowing, dv.Regca1])
def test_the_dc_link_costs_reactive_power_and_no_active_power(kind):
    steps = [hl.SetpointStep(2, "q_ref", 1, 0.1), hl.SetpointStep(2, "q_ref", -1, 1)]
    own = run(kind(e_max=1.1), *steps, duration=1.5)
    held = own.sel(time=0.99, method="nearest")
    v, p, q = (float(held[n]) for n in ("voltage_magnitude", "active_power", "reactive_power"))
    assert abs(v + complex(0.005, 0.15) * complex(p, -q) / v) == approx(0.98 * 1.1, abs=2e-3)
    assert p == approx(0.8 * v if kind is dv.Regca1 else 0.8, abs=1e-3)
    assert float(own.reactive_power[-1]) == approx(float(own.reactive_power[0]), abs=5e-3)
