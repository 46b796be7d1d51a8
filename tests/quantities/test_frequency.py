"""Scans by frequency, against closed forms, small injections in a run, and the eigenvalues."""

import holoviews as hv
import numpy as np
import pytest

import hmmlab as hl
from hmmlab.devices import GridFollowing, GridForming, InfiniteBus
from hmmlab.plots import frequency as figures

SPACE_VECTOR = 2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3))
SOURCE = InfiniteBus(x=0.02, ra=0.002)


def radial(plant, x=0.2, compensation=0.0, mw=80.0, mva=100.0):
    """A source at bus 1, any series capacitor up to bus 2, and a line to the plant at bus 3."""
    grid = hl.Grid.empty().with_bus(1, kv=230).with_bus(3, kv=230)
    if compensation:
        grid = grid.with_bus(2, kv=230).with_line(1, 2, x=-compensation * x)
    grid = grid.with_line(2 if compensation else 1, 3, r=x / 10, x=x)
    grid = grid.with_generator(1, SOURCE, mva=100, slack=True)
    return grid.with_generator(3, plant, mva=mva, mw=mw, v=1.0)


def complex_of(matrix):
    real, imaginary = matrix.data_vars.values()
    return real.values + 1j * imaginary.values


def amplitude(values, time, hertz):
    """Over whole periods."""
    return np.mean(values * np.exp(-2j * np.pi * hertz * time))


def injected(grid, bus, hertz, size=1e-4):
    """The last second of a run with a small positive-sequence current."""
    study = hl.Scenario(grid, [hl.CurrentInjection(bus, size, hertz)], 4.0)
    record = {"bus_voltage": [bus], "active_power": [bus], "reactive_power": [bus]}
    run = hl.simulate(study, "taylor", np.arange(3, 4, 5e-4)[:2000], record, defect=1e-8).squeeze()
    voltage = run.bus_voltage.values @ SPACE_VECTOR
    drawn = -np.conj((run.active_power.values + 1j * run.reactive_power.values) / voltage)
    return run.time.values, voltage, drawn


def test_a_source_behind_a_line_with_a_load_has_its_closed_form():
    grid = hl.Grid.empty(frequency=50).with_bus(1, kv=230).with_bus(2, kv=230)
    grid = grid.with_generator(1, SOURCE, mva=100, slack=True).with_line(1, 2, r=0.01, x=0.1, b=0.2)
    grid = grid.with_load(2, mw=50, mvar=0).with_bandwidth(1e5)
    hertz = np.array([5, 30, 50, 120, 300])
    h, load = hertz / 50, 0.5 / float(hl.power_flow(grid).voltage[1]) ** 2
    behind = 1 / (1 / (0.002 + 0.02j * h) + 0.1j * h) + 0.01 + 0.1j * h
    found = hl.impedance(grid, 2, hertz)
    expected = 1 / (1 / behind + 0.1j * h + load)
    np.testing.assert_allclose(found.resistance + 1j * found.reactance, expected, rtol=1e-3)
    assert found.mirror.max() < 1e-9


def test_the_dq_matrices_of_a_source_and_a_line_have_their_closed_forms():
    grid, hertz = radial(GridFollowing()).with_bandwidth(1e5), np.array([0, 7, 60, 200])

    def inductor(r, x):
        return (r + 1j * x * hertz / 60)[:, None, None] * np.eye(2) + x * np.array(
            [[0, -1], [1, 0]]
        )

    source = complex_of(hl.admittance(grid, 1, hertz))
    np.testing.assert_allclose(source, np.linalg.inv(inductor(0.002, 0.02)), rtol=1e-5, atol=1e-5)
    seen = complex_of(hl.grid_impedance(grid, 3, hertz))
    np.testing.assert_allclose(seen, inductor(0.022, 0.22), rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("plant", [GridFollowing(), GridForming()], ids=["following", "forming"])
@pytest.mark.parametrize("hertz", [3, 25])
def test_admittance_and_impedance_are_what_small_injections_show(plant, hertz):
    grid = radial(plant, mw=120, mva=200)
    angle, voltages, currents = np.radians(float(hl.power_flow(grid).angle.sel(bus=3))), [], []
    for side in (60 + hertz, 60 - hertz):
        time, voltage, drawn = injected(grid, 3, side)
        scan = hl.impedance(grid, 3, side).squeeze()
        shown = amplitude(voltage, time, side) / (-1e-4j)
        assert shown == pytest.approx(complex(scan.resistance, scan.reactance), rel=1e-3)
        mirror = abs(amplitude(voltage, time, 120 - side)) / 1e-4
        assert mirror == pytest.approx(float(scan.mirror), rel=1e-3)
        for found, wave in ((voltages, voltage), (currents, drawn)):
            dq = wave * np.exp(-1j * (120 * np.pi * time + angle))
            found.append([amplitude(part, time, hertz) for part in (dq.real, dq.imag)])
    measured = np.transpose(currents) @ np.linalg.inv(np.transpose(voltages))
    np.testing.assert_allclose(complex_of(hl.admittance(grid, 3, hertz))[0], measured, rtol=2e-3)


def drawn_case(random):
    if random.random() < 0.25:
        plant = GridForming(r_v=10 ** random.uniform(-3, -1), m_p=random.uniform(0.02, 0.2))
    else:
        plant = GridFollowing(
            kp_i=10 ** random.uniform(-0.8, 0),
            ki_i=random.uniform(5, 60),
            t_ff=10 ** random.uniform(-2.7, -1.3),
            kp_pll=random.uniform(10, 150),
        )
    return radial(plant, random.uniform(0.1, 0.7), random.choice([0, random.uniform(0.2, 0.7)]))


def test_the_nyquist_count_is_that_of_the_eigenvalues():
    random, stable = np.random.default_rng(13), []
    for _ in range(24):
        grid = drawn_case(random)
        found, modes = hl.nyquist(grid, 3), hl.modes(grid)
        growing = modes.frequency[modes.growth_rate > 0]
        assert found.growing == (1 + (growing > 0)).sum()
        assert (found.margin > 0) == found.stable == (not len(growing))
        stable.append(bool(found.stable))
    assert 6 <= sum(stable) <= 18


def test_the_margin_vanishes_at_the_frequency_of_the_mode_that_starts_to_grow():
    low, high = 0.28, 1.0
    for _ in range(10):
        grid = hl.load("kundur_ibr").with_parameters(1, kp_i=(low + high) / 2, ki_i=30, t_ff=0.02)
        mode = (modes := hl.modes(grid)).isel(mode=modes.growth_rate.argmax("mode"))
        low, high = ((low + high) / 2, high) if mode.growth_rate > 0 else (low, (low + high) / 2)
    grid = grid.with_parameters(1, kp_i=low)
    found = hl.nyquist(grid, 1)
    assert -0.005 < found.margin < 0
    assert found.margin_frequency == pytest.approx(float(hl.modes(grid).frequency[0]), rel=0.01)
    assert hl.nyquist(hl.load("kundur_ibr"), 1).margin > 0.3  # the free angle does not count


def test_a_grid_with_a_free_frequency_has_no_impedance_at_the_fundamental():
    with pytest.warns(hl.AccuracyWarning, match="no bound"):
        found = hl.impedance(hl.load("kundur_ibr"), 7, [59, 60])
    assert found.reactance.isnull().values.tolist() == [False, True]


@pytest.mark.parametrize("frequencies", [[], [[1, 2]], [10, np.nan], -5, "ten", None, [1j]])
def test_frequencies_that_make_no_sense_are_refused(frequencies):
    for scan in (hl.impedance, hl.admittance, hl.grid_impedance):
        with pytest.raises(hl.InputError, match="frequenc"):
            scan(hl.load("kundur_ibr"), 1, frequencies)


def test_the_scans_are_stored_and_drawn(tmp_path):
    grid, hertz = radial(GridFollowing()), [1, 10, 100]
    scans = {
        figures.impedance: hl.impedance(grid, 3, hertz),
        figures.dq: hl.admittance(grid, 3, hertz),
        figures.nyquist: hl.nyquist(grid, 3),
    }
    for draw, scan in scans.items():
        scan.to_netcdf(tmp_path / "scan.nc")
        hv.render(draw(scan), backend="bokeh")
    scan = scans[figures.impedance]
    magnitude = figures.impedance(scan).traverse(specs=[hv.Curve])[0].dimension_values(1)
    np.testing.assert_allclose(magnitude, np.hypot(scan.resistance, scan.reactance))


@pytest.mark.parametrize(("x", "stable"), [(0.2, True), (0.6, False)])
def test_injection_gives_the_admittance_and_the_verdict_of_the_equations(x, stable):
    grid, hertz = radial(GridFollowing(kp_i=0.28, ki_i=30, t_ff=0.02), x), [0.3, 14, 60, 1000]
    measured, exact = (complex_of(hl.admittance(grid, 3, hertz, own)) for own in (True, False))
    assert (abs(measured - exact).max(axis=(1, 2)) < 2e-3 * abs(exact).max(axis=(1, 2))).all()
    measured, exact = (hl.nyquist(grid, 3, injection=own) for own in (True, False))
    assert measured.stable == stable and measured.growing == exact.growing
    assert measured.margin == pytest.approx(exact.margin.item(), abs=2e-3)


def test_a_plant_that_is_unstable_on_any_source_cannot_be_measured():
    with pytest.raises(hl.InputError, match="not stable on a stiff source"):
        hl.admittance(radial(GridFollowing(kp_i=0.01, ki_i=300, ki_p=300)), 3, 10, injection=True)
