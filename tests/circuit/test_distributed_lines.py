"""Distributed lines beside the telegraph equations, solved in the frequency domain."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab import devices as dv

W = 2 * np.pi * 60
SOURCE = complex(0.002, 0.03)
pytestmark = pytest.mark.filterwarnings("ignore:.*ringing near:hmmlab.AccuracyWarning")


def uniform(seconds, surge=0.3, r_over_x=0.06):
    """z and y of a line with this travel time."""
    return W * seconds * surge * complex(r_over_x, 1), 1j * W * seconds / surge


def pi_of(z, y):
    theta = np.sqrt(z * y)
    return z * np.sinh(theta) / theta, y * np.tanh(theta / 2) / (theta / 2)


def with_long_line(grid, ends, seconds, **more):
    (z, y), (z0, y0) = pi_of(*uniform(seconds)), pi_of(*uniform(1.3 * seconds, 0.6, 0.15))
    grid = grid.with_line(*ends, r=z.real, x=z.imag, b=y.imag, **more)
    return grid.with_zero_sequence("{}-{}".format(*ends), r0=z0.real, x0=z0.imag, b0=y0.imag)


def source(*buses):
    grid = hl.Grid.empty()
    for bus in buses:
        grid = grid.with_bus(bus, kv=345)
    return grid.with_generator(
        1, dv.InfiniteBus(x=SOURCE.imag, ra=SOURCE.real), mva=100, slack=True
    )


def radial(seconds, **more):
    return with_long_line(source(1, 2), (1, 2), seconds, **more).with_distributed_lines()


def two_ended(seconds=1e-3):
    grid = source(1, 2).with_generator(2, dv.InfiniteBus(x=0.05, ra=0.005), mva=100, mw=150)
    return with_long_line(grid, (1, 2), seconds)


def at(z, h):
    return z.real + z.imag * 1j * h


@pytest.mark.parametrize("hertz", [2000, 20000])
@pytest.mark.parametrize("seconds", [2e-5, 6e-5, 2.5e-4, 1.6e-3, 2.5e-3])
def test_the_impedance_is_the_hyperbolic_form_up_to_a_tenth_of_the_bandwidth(seconds, hertz):
    frequencies = np.linspace(0.003, 0.1, 23) * hertz
    h, (z, y) = frequencies / 60, uniform(seconds)
    surge, slope = np.sqrt(at(z, h) / at(y, h)), np.tanh(np.sqrt(at(z, h) * at(y, h)))
    behind, found = (
        (scan := hl.impedance(grid.with_bandwidth(hertz), bus, frequencies)).resistance.values
        + 1j * scan.reactance.values
        for grid, bus in ((source(1), 1), (radial(seconds), 2))
    )
    right = surge * (behind + surge * slope) / (surge + behind * slope)
    errors = abs(found / right - 1)
    assert np.median(errors) < 0.01
    assert errors[abs(np.log(abs(right / surge))) < np.log(3)].max(initial=0) < 0.02


def energised(z, y, times, angle):
    """The open end's voltage after a cosine is switched on, by inverting its transform."""
    count, span = 2**15, 4 * times[-1]
    s = 10 / span + 2j * np.pi * np.arange(count // 2 + 1) / span
    h, drive = s / (1j * W), (s * np.cos(angle) - W * np.sin(angle)) / (s**2 + W**2)
    theta = np.sqrt(at(z, h)) * np.sqrt(at(y, h))
    gain = 1 / (np.cosh(theta) + at(SOURCE, h) * at(y, h) * np.sinh(theta) / theta)
    instants = span * np.arange(count) / count
    wave = np.fft.irfft(drive * gain) * count / span * np.exp(10 * instants / span)
    return np.interp(times, instants, wave)


def test_energising_a_line_comes_closer_to_its_travelling_waves_with_the_bandwidth():
    grid, times, errors = radial(1e-3, in_service=False), np.arange(1000) * 2e-5, []
    right = energised(*uniform(1e-3), times, 0.0)
    for hertz in (5000, 20000):
        study = hl.Scenario(grid.with_bandwidth(hertz), [hl.BranchClose("1-2", at=1 / 60)], 0.04)
        wave = hl.simulate(study, sample=1 / 60 + times).bus_voltage.sel(bus=2, phase="a").values
        errors.append(np.sqrt(np.mean((wave - right) ** 2)))
    assert abs(wave).max() == pytest.approx(abs(right).max(), rel=0.02)
    assert abs(wave[times < 0.85e-3]).max() < 0.01  # nothing arrives before the travel time
    assert errors[1] < min(0.03, errors[0] / 2)


def test_the_steady_state_and_the_currents_are_those_of_the_pi():
    grid, record = two_ended(1.6e-3), ["bus_voltage", "branch_current", "terminal_current"]
    lumped, distributed = (
        hl.simulate(hl.Scenario(one, [], 0.05), "taylor", record=record)
        for one in (grid, grid.with_distributed_lines())
    )
    for name in record:
        assert abs(lumped[name] - distributed[name]).max() < 1e-4


@pytest.mark.parametrize("distributed", [False, True])
def test_a_ground_fault_settles_where_the_zero_sequence_data_say(distributed):
    grid = radial(1e-3).with_distributed_lines(on=distributed)
    study = hl.Scenario(grid, [hl.Fault(2, at=0.0, duration=1, phases="a")], 0.7)
    result = hl.simulate(study, sample=0.7 - np.arange(64)[::-1] / 3840, record=["fault_current"])
    seen = []
    for line, behind in ((uniform(1e-3), SOURCE), (uniform(1.3e-3, 0.6, 0.15), 0.001 + 0.03j)):
        z, y = pi_of(*line)
        seen.append(1 / (0.5j * y.imag + 1 / (z + 1 / (0.5j * y.imag + 1 / behind))))
    before = float(hl.power_flow(grid).voltage[1])
    found = float(np.sqrt(2 * (result.fault_current.sel(phase="a") ** 2).mean()))
    assert found == pytest.approx(3 * before / abs(2 * seen[0] + seen[1]), rel=2e-3)


@pytest.mark.parametrize("phases", ["a", "abc"])
def test_a_fault_along_a_line_is_a_fault_at_a_bus_between_two_lines(phases):
    """It strikes while the waves of an earlier switching still run along the line."""
    whole = two_ended().with_distributed_lines().with_bandwidth(80000)
    parts = whole.without_branch("1-2").with_bus(3, kv=345)
    parts = with_long_line(with_long_line(parts, (1, 3), 0.3e-3), (3, 2), 0.7e-3)
    stir, results = hl.ShuntSwitch(2, at=0.002, mvar=20), []
    for grid, fault in (
        (whole, hl.LineFault("1-2", at=0.0045, duration=0.1, position=0.3, phases=phases)),
        (parts.with_distributed_lines(), hl.Fault(3, at=0.0045, duration=0.1, phases=phases)),
    ):
        results.append(hl.simulate(hl.Scenario(grid, [stir, fault], 0.02), sample=2e-5))
    along, between = (result.bus_voltage.sel(bus=[1, 2]) for result in results)
    assert float(np.sqrt(((along - between) ** 2).mean())) < 0.002


@pytest.mark.filterwarnings("ignore::hmmlab.OvervoltageWarning")
def test_an_opened_line_keeps_its_charge_and_recloses_onto_it():
    grid = radial(1e-3).with_bandwidth(10000)
    events = [hl.BranchTrip("1-2", at=0.01, duration=0.3, end=1)]
    far = hl.simulate(hl.Scenario(grid, events, 0.34), sample=1e-4).bus_voltage.sel(bus=2)
    early, late = (far.sel(time=slice(t, t + 0.05)).mean("time") for t in (0.1, 0.25))
    assert abs(early).min() > 0.5
    assert abs(late - early).max() < 0.01
    assert abs(far.sel(time=slice(0.31, None))).max() > 2.5


def test_a_line_that_is_apart_returns_as_if_it_had_been_stepped():
    """A single pole that never closes keeps the first line in the circuit."""
    grid, results = two_ended().with_distributed_lines(), []
    for events in (
        [hl.BranchTrip("1-2", at=0.01, duration=0.09)],
        [hl.BranchTrip("1-2", at=0.01, duration=0.09, phases=phase) for phase in "abc"],
    ):
        results.append(hl.simulate(hl.Scenario(grid, events, 0.12), "taylor", sample=1e-4))
    assert abs(results[0].bus_voltage - results[1].bus_voltage).max() < 0.02


@pytest.fixture(scope="module")
def faulted():
    grid = hl.load("kundur").with_distributed_lines()
    study = hl.Scenario(grid, [hl.LineFault("7-8:1", at=0.02, duration=0.06, position=0.3)], 1.0)
    return study, hl.simulate(study, "taylor")


@pytest.mark.parametrize(
    ("method", "options", "within"),
    [("auto", {}, 0.01), ("rk45", {"tol": 1e-6}, 0.01), ("rk4", {"step": 5e-6}, 0.01)],
)
def test_the_methods_agree(faulted, method, options, within):
    study, exact = faulted
    result = hl.simulate(
        study if method == "auto" else replace(study, duration=0.15), method, **options
    )
    assert abs(result.bus_voltage - exact.bus_voltage).max() < within
    assert method != "auto" or not result.resolved[-1]


def test_zoom_and_resume_work_from_a_stored_result(faulted, tmp_path):
    study, exact = faulted
    hl.simulate(replace(study, duration=0.05), "taylor").to_netcdf(tmp_path / "first.nc")
    with xr.open_dataset(tmp_path / "first.nc") as first:
        zoomed, resumed = hl.zoom(first, 0.03, 0.04, sample=1e-3), hl.resume(first, [], 0.15)
    for result in (zoomed, resumed):
        same = exact.bus_voltage.sel(time=result.time, method="nearest").values
        assert abs(result.bus_voltage.values - same).max() < 1e-3


def test_no_mode_of_a_line_grows_or_passes_the_bandwidth():
    found = hl.modes(two_ended(1.6e-3).with_distributed_lines())
    assert found.growth_rate.max() < 0
    assert 4000 < found.frequency.max() < 5100


def test_a_line_with_no_uniform_equivalent_stays_a_pi_and_is_named():
    grid = source(1, 2, 3).with_line(1, 2, x=0.1, b=0.2).with_line(2, 3, x=-0.02)
    (note,) = set(grid.with_distributed_lines().notes) - set(grid.notes)
    assert note.endswith(": 2-3:1")
    with pytest.raises(hl.InputError, match="transformer"):
        grid.with_transformer(1, 3, x=0.1).with_distributed_lines("1-3")


def test_data_per_kilometre_give_the_line_its_rise_at_the_open_end():
    data = dict(km=400, r_per_km=0.03, x_per_km=0.33, c_per_km=13)
    theta = np.sqrt(complex(0.03, 0.33) * 1j * W * 13e-9) * 400
    flow = hl.power_flow(source(1, 2).with_line(1, 2, **data))
    assert float(flow.voltage[1]) == pytest.approx(abs(1 / np.cosh(theta)), rel=1e-4)


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (dict(km=100, x=0.1), "either"),
        (dict(x_per_km=0.3), "either"),
        (dict(km=100, x_per_km=0.3, c_per_km=0.011), "c_per_km is in nF"),
        (dict(km=5000, x_per_km=0.3, c_per_km=13), "wavelengths"),
        (dict(km=-1, x_per_km=0.3), "km"),
    ],
)
def test_data_that_cannot_be_are_named(data, named):
    with pytest.raises(hl.InputError, match=named):
        source(1, 2).with_line(1, 2, **data)
