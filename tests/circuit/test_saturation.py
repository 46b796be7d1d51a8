"""Transformers' cores beside closed forms, a separate solution, and ATP."""

import os
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from bergeron import bergeron
from scipy.integrate import solve_ivp

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.grid.equipment import Load

W, BEHIND, LEAKAGE = 2 * np.pi * 60, 0.05, 0.12
ZERO = 1.75 / 60  # when the voltage of phase a rises through zero
pytestmark = pytest.mark.filterwarnings("ignore:.*ringing near:hmmlab.AccuracyWarning")


def transformer(group="YNyn0", r=0.0, in_service=False, **core):
    grid = hl.Grid.empty().with_bus(1, kv=230).with_bus(2, kv=69)
    grid = grid.with_generator(1, dv.InfiniteBus(x=BEHIND, ra=0), mva=100, slack=True)
    grid = grid.with_transformer(1, 2, r=r, x=LEAKAGE, group=group, in_service=in_service)
    return grid.with_saturation("1-2", **core)


def inrush(grid, events, end, method="auto", **options):
    study = hl.Scenario(grid, events, end)
    result = hl.simulate(study, method, 1e-4, ["terminal_current"], **options)
    return result.terminal_current.sel(branch="1-2:1", end="from")


def first_peak(residual, knee=1.2, x_air=0.3, magnetizing=0.005):
    series = BEHIND + LEAKAGE / 2
    at_knee = magnetizing * knee
    return at_knee + (2 + residual - knee - series * at_knee) / (series + x_air)


@pytest.mark.parametrize("residual", [0.0, 0.6, -0.5])
def test_the_first_inrush_peak_is_the_closed_forms(residual):
    grid = transformer(residual=(residual, -residual, 0))
    current = inrush(grid, [hl.BranchClose("1-2", ZERO)], ZERO + 0.015).sel(phase="a")
    assert float(current.max()) == pytest.approx(first_peak(residual), rel=0.015)


def test_values_on_another_base_are_the_same_core():
    rated = transformer(x_air=0.9, magnetizing=0.002, mva=300)
    current = inrush(rated, [hl.BranchClose("1-2", ZERO)], ZERO + 0.015).sel(phase="a")
    assert float(current.max()) == pytest.approx(first_peak(0, magnetizing=0.006), rel=0.015)


@pytest.mark.parametrize("group", ["YNyn0", "YNd1", "Dyn11", "Yd1"])
def test_the_inrush_decays_as_a_separate_solution_says(group):
    """That solves for the currents of the energised side, with the delta's or the neutral's own."""
    r, residual = 0.02, np.array([0.5, -0.2, -0.3])
    grid = transformer(group, r, residual=tuple(residual))
    found = inrush(grid, [hl.BranchClose("1-2", ZERO)], ZERO + 0.1).sel(time=slice(ZERO, None))
    mean = np.full((3, 3), 1 / 3)
    # What the cores see: the positive sequence through the source, and the zero sequence by group.
    fed, delta = complex(r / 2 + 0j, BEHIND + LEAKAGE / 2), complex(r / 2, LEAKAGE / 2)
    grounded = fed + BEHIND / 30
    zero = {"YNyn0": grounded, "YNd1": 1 / (1 / grounded + 1 / delta)}.get(group, delta)
    z, lead = fed * (np.eye(3) - mean) + zero * mean, np.pi / 6 * (group == "Dyn11")

    def drawn(flux):
        return 0.005 * flux + (1 / 0.3 - 0.005) * (flux - flux.clip(-1.2, 1.2))

    def rates(t, flux):
        slopes = np.where(abs(flux) > 1.2, 1 / 0.3, 0.005)
        source = np.cos(W * t + lead - 2 * np.pi / 3 * np.arange(3))
        return W * np.linalg.solve(np.eye(3) + z.imag * slopes, source - z.real @ drawn(flux))

    times = found.time.values
    cores = drawn(solve_ivp(rates, (ZERO, times[-1]), residual, t_eval=times, max_step=5e-5).y.T)
    right = cores - cores @ mean * (1 - abs(zero / grounded) * group.startswith("YN"))
    if lead:
        right = (right - np.roll(right, 1, axis=1)) / np.sqrt(3)
    assert abs(found.values - right).max() < 0.02 * abs(right).max()


def test_a_residual_flux_waits_for_its_own_pole_and_returns_after_a_trip():
    events = [
        hl.BranchClose("1-2", 0.005, phases="bc"),
        hl.BranchClose("1-2", ZERO + 0.5, phases="a"),
    ]
    grid = transformer(residual=(0.6, 0, 0))
    late = inrush(grid, events, ZERO + 0.515).sel(phase="a")
    live = transformer(in_service=True, residual=(0.6, 0, 0))
    again = inrush(live, [hl.BranchTrip("1-2", 0.01, duration=ZERO + 0.19)], ZERO + 0.215)
    for current in (late, again.sel(phase="a")):
        assert float(current.max()) == pytest.approx(first_peak(0.6), rel=0.02)


def test_an_overexcited_core_draws_the_peaks_of_its_curve():
    grid = transformer(in_service=True, r=0.02)
    current = inrush(grid, [hl.SourceChange("1:1", 0.0, voltage=1.35, ramp=0.3)], 0.5)
    peak = float(abs(current.sel(time=slice(0.45, None))).max())
    assert peak == pytest.approx(0.006 + 0.15 / (0.3 + BEHIND + LEAKAGE / 2), rel=0.03)


def two_area(**core):
    grid = hl.load("kundur")
    for branch in grid.branches:
        if branch.transformer:
            grid = grid.with_saturation(branch.label, mva=900, **core)
    return grid


def test_a_live_core_starts_steady_and_draws_its_current_in_the_power_flow():
    grid = transformer("YNd1", 0.004, in_service=True, magnetizing=0.02)
    assert float(hl.power_flow(grid).reactive_power[0]) == pytest.approx(1 / 50.06, rel=1e-3)
    assert float(abs(inrush(grid, [], 0.05, "taylor")).max()) == pytest.approx(0.02, rel=2e-3)
    assert float(hl.impedance(grid, 1, 60.001).reactance[0]) == pytest.approx(1 / 20.02, rel=2e-4)
    assert hl.modes(two_area()).growth_rate.max() < 0


@pytest.mark.parametrize(
    ("knee", "event"), [(1.2, hl.LoadStep(7, 0.1, 100)), (2.5, hl.Fault(6, 0.1, 0.058))]
)
def test_a_core_below_its_knee_lets_auto_take_long_steps(knee, event):
    study = hl.Scenario(two_area(knee=knee), [event], 3.0)
    exact, result = (hl.simulate(study, method) for method in ("taylor", "auto"))
    assert result.attrs["micro_time"] < 1.0
    assert abs(result.bus_voltage - exact.bus_voltage).max() < 0.01


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("auto", {}),
        ("hmm", {}),
        ("rk45", {"tol": 1e-6}),
        ("rk4", {"step": 1e-5}),
        ("nodal", {"step": 1e-5}),
    ],
)
def test_the_methods_agree(method, options):
    own = transformer("YNd1", 0.01, residual=(0.5, -0.5, 0)), [hl.BranchClose("1-2", ZERO)], 0.08
    assert abs(inrush(*own, method, **options) - inrush(*own, "taylor")).max() < 0.02


def test_zoom_and_resume_keep_the_flux(tmp_path):
    grid = transformer("YNd1", 0.01, residual=(0.5, -0.5, 0))
    study = hl.Scenario(grid, [hl.BranchClose("1-2", ZERO)], 0.2)
    exact = hl.simulate(study, "taylor")
    hl.simulate(replace(study, duration=0.1)).to_netcdf(tmp_path / "first.nc")
    with xr.open_dataset(tmp_path / "first.nc") as first:
        zoomed, resumed = hl.zoom(first, 0.06, 0.08, sample=1e-3), hl.resume(first, [], 0.2)
    for result in (zoomed, resumed):
        same = exact.branch_current.sel(time=result.time, method="nearest")
        assert abs(result.bus_voltage.values - exact.bus_voltage.sel(time=same.time)).max() < 1e-3


@pytest.mark.parametrize(
    ("core", "named"),
    [
        ({"knee": 0.95}, "knee"),
        ({"x_air": 0}, "x_air"),
        ({"magnetizing": 5}, "magnetizing"),
        ({"residual": (1.3, 0, 0)}, "residual"),
        ({"residual": 0.5}, "residual"),
    ],
)
def test_data_that_cannot_be_are_named(core, named):
    with pytest.raises(hl.InputError, match=named):
        inrush(transformer(in_service=True, **core), [], 0.01)


def test_auto_keeps_a_direct_flux_through_its_long_steps():
    """The second fault saturates the cores by what the first one left."""
    events = [hl.Fault(6, 0.1, 0.058), hl.Fault(6, 2.1, 0.063, phases="a")]
    study, record = hl.Scenario(two_area(knee=1.9), events, 2.3), ["core_flux"]
    exact, result = (hl.simulate(study, method, record=record) for method in ("taylor", "auto"))
    assert not result.resolved.sel(time=2.0, method="nearest")
    assert abs(exact.core_flux.sel(time=slice(1.9, 2.0)).mean("time")).max() > 0.1
    assert abs(result.core_flux - exact.core_flux).max() < 0.005


def load_rejection():
    """The case of the ATP trace, in pu of 100 MVA and 345 kV."""
    km, data = 482.2293, {"r_per_km": 0.04147357, "r0_per_km": 0.08294714}
    for sequence, ohms, seconds in (("", 300.1753, 1.665732e-3), ("0", 671.2124, 2.234813e-3)):
        data[f"x{sequence}_per_km"] = W * ohms * seconds / km
        data[f"c{sequence}_per_km"] = 1e9 * seconds / ohms / km
    grid = hl.Grid.empty().with_bus(1, 345).with_bus(2, 345).with_bus(3, 345, shunt_mw=1.25)
    grid = grid.with_bus(4, 138).with_generator(1, dv.InfiniteBus(x=1e-6), mva=100, slack=True)
    grid = grid.with_line(1, 2, r=1e-4, x=1e-3, z0_z1=1).with_line(2, 3, km=km, **data)
    grid = grid.with_distributed_lines("2-3").with_transformer(3, 4, r=0.002, x=0.016)
    grid = grid.with_saturation("3-4", knee=1.1, x_air=W * 0.101 / 1190.25, magnetizing=0.05)
    return replace(grid, loads=(Load(4, admittance=4 + 0j),))


def rejected(hertz, times):
    events = [hl.LoadOutage(4, 0.1, breaker=True)]
    study = hl.Scenario(load_rejection().with_bandwidth(hertz), events, 0.3)
    return hl.simulate(study, sample=times, record={"bus_voltage": 3}).bus_voltage.values[:, 0]


def rms_after(first, second):
    return np.sqrt(np.mean((first - second)[2001:] ** 2))


@pytest.fixture
def atp(shared):
    table = np.loadtxt(shared / "emt-traces/atp-load-rejection.csv.gz", delimiter=",", skiprows=1)
    return table[:, 0], table[:, 1:4] / 281691.32


def test_a_load_rejection_is_that_of_atp(atp):
    times, right = atp
    coarse, fine = (rejected(hertz, times) for hertz in (10000, 20000))
    assert abs(fine).max(axis=0) == pytest.approx(abs(right).max(axis=0), rel=0.03)
    assert rms_after(fine, right) < min(0.05, rms_after(coarse, right))


@pytest.mark.skipif(not os.environ.get("HMMLAB_LONG_TESTS"), reason="set HMMLAB_LONG_TESTS=1")
def test_what_is_left_against_atp_is_its_lumped_resistance(atp):
    times, right = atp
    assert rms_after(bergeron(2, 1e-5), right) < 0.005
    uniform = bergeron(12, 1e-6)
    assert rms_after(uniform, right) > 0.04
    assert rms_after(rejected(20000, times), uniform) < 0.025
    assert rms_after(rejected(50000, times), uniform) < 0.015


@pytest.mark.parametrize("group", ["Yy0", "Yyn0"])
def test_a_floating_neutral_passes_no_zero_sequence_and_stays_within_the_bandwidth(group):
    own = transformer(group, 0.01, residual=(0.5, -0.5, 0)), [hl.BranchClose("1-2", ZERO)], 0.06
    current = inrush(*own)
    assert abs(current.sum("phase")).max() < 1e-3 < 1 < abs(current).max()
    assert abs(current - inrush(*own, "rk4", step=1e-5)).max() < 0.02


def test_a_study_file_gives_lines_and_cores(tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        grid = "kundur"
        duration = 0.1
        edits = [
            { kind = "with_distributed_lines", branches = ["7-8:1", "7-8:2"] },
            { kind = "with_zero_sequence", branch = "7-8:1", x0 = 0.3, b0 = 0.1 },
            { kind = "with_saturation", branch = "1-5", knee = [1.2, 1.3], residual = [0.5, 0, 0] },
        ]
        """
    )
    grid = hl.load("kundur").with_distributed_lines("7-8:1", "7-8:2")
    grid = grid.with_zero_sequence("7-8:1", x0=0.3, b0=0.1)
    _, second = hl.read_study(tmp_path / "study.toml")
    assert second.study.grid == grid.with_saturation("1-5", knee=1.3, residual=(0.5, 0, 0))
