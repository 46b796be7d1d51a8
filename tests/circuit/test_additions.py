"""What is added to a grid's circuit does not decide a result, or the result says so."""

import warnings

import numpy as np
import pytest
from file_circuit import phasors_of, settled
from scipy.optimize import newton

import hmmlab as hl
from hmmlab import devices as dv

W = 2 * np.pi * 60
XD, X1, X2, XL, T1, T2 = 1.79, 0.228, 0.18, 0.13, 0.85, 0.02  # alike on both axes


def compensated(r, xc):
    """A machine behind a lossless transformer, a line and a series capacitor."""
    both = dict(xd=XD, xq=XD, xd1=X1, xq1=X1, xd2=X2, xq2=X2, td01=T1, tq01=T1, td02=T2, tq02=T2)
    grid = hl.Grid.empty().with_bus(1, kv=26)
    for bus in (2, 3, 4):
        grid = grid.with_bus(bus, kv=500)
    return (
        grid.with_generator(4, dv.InfiniteBus(x=0.06, ra=0), mva=100, slack=True)
        .with_transformer(2, 1, x=0.14)
        .with_line(2, 3, r=r, x=0.5)
        .with_line(3, 4, x=-xc)
        .with_generator(1, dv.RoundRotor(ra=0, xl=XL, h=1e3, **both), mva=100, mw=10)
    )


def loop_resonance(r, xc):
    """The root of the loop's impedance, with the machine as an induction generator."""
    xa = XD - XL
    xf, xk = 1 / (1 / (X1 - XL) - 1 / xa), 1 / (1 / (X2 - XL) - 1 / (X1 - XL))
    rf, rk = (xa + xf) / (W * T1), (xk + X1 - XL) / (W * T2)

    def impedance(s):
        slip = (s - 1j * W) / W
        machine = XL + 1 / (1 / xa + 1 / (xf + rf / slip) + 1 / (xk + rk / slip))
        return r + s / W * (0.7 + machine) + xc * W / s

    return newton(impedance, 1j * W * np.sqrt(xc / 0.88), tol=1e-10)


@pytest.mark.parametrize("hertz", [1000, 5000])
@pytest.mark.parametrize(("r", "xc"), [(0.0113, 0.35), (0.0, 0.1), (0.002, 0.25), (0.02, 0.45)])
def test_a_sub_synchronous_resonance_grows_as_its_loop_says(r, xc, hertz):
    right = loop_resonance(r, xc) - 1j * W
    found = hl.modes(compensated(r, xc).with_bandwidth(hertz))
    values = found.growth_rate.values - 2j * np.pi * found.frequency.values
    assert values[abs(values - right).argmin()].real == pytest.approx(right.real, abs=0.05)


def test_a_direct_current_beside_a_series_capacitor_still_dies():
    found = hl.modes(compensated(0.02, 0.2).with_transformer(2, 1, x=0.14))
    assert found.growth_rate.where(abs(found.frequency - 60) < 2).max() < -3


def lossless_ring():
    grid = hl.Grid.empty().with_bus(1, 138).with_bus(2, 138, shunt_mvar=100).with_line(1, 2, x=0.2)
    return grid.with_generator(1, dv.InfiniteBus(x=0.01, ra=0), mva=100, slack=True)


@pytest.mark.parametrize("near", [None, 70])
def test_a_mode_says_when_the_floor_decides_its_damping(near):
    grid = lossless_ring().with_bandwidth(1e5)
    with pytest.warns(hl.AccuracyWarning, match="X/R floor"):
        floored = hl.modes(grid, near)
    plain = hl.modes(grid.with_xr_floor(False), near)
    floored, plain = (m.isel(mode=abs(m.frequency.values - 71).argmin()) for m in (floored, plain))
    with_floor, without = float(floored.growth_rate), float(plain.growth_rate)
    assert with_floor == pytest.approx(-W / 200 * 0.2 / 0.21, rel=0.05)
    assert float(floored.floor_damping) == pytest.approx(without - with_floor, rel=0.03)
    assert -0.05 < without <= 0


def inrush(millihenries, hertz):
    """Of a bank that is switched in beside another: its peak over the closed form's, and if the
    run warned."""
    x = W * millihenries * 1e-3 / (138**2 / 100)
    grid = hl.Grid.empty().with_bus(1, 138).with_bus(2, 138, shunt_mvar=50).with_bus(3, 138)
    grid = grid.with_generator(1, dv.InfiniteBus(x=1e-3, ra=1e-5), slack=True)
    grid = grid.with_line(1, 2, r=0.0025, x=0.049).with_line(2, 3, r=x / 30, x=x)
    study = hl.Scenario(grid.with_bandwidth(hertz), [hl.ShuntSwitch(3, at=1 / 60, mvar=50)], 0.02)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        result = hl.simulate(study, sample=2e-6)
    warned = any("bandwidth" in str(warning.message) for warning in told)
    return float(abs(result.branch_current).max()) / (1.025 * np.sqrt(0.25 / x)), warned


@pytest.mark.parametrize("millihenries", [3, 0.5, 0.1, 0.001])
def test_an_inrush_near_or_above_the_bandwidth_is_warned_of(millihenries):
    share, warned = inrush(millihenries, 5000)
    assert share < 0.95
    assert warned


def test_an_inrush_well_within_the_bandwidth_is_right_and_quiet():
    assert inrush(0.5, 1e5) == (pytest.approx(1, abs=0.06), False)


@pytest.mark.filterwarnings("error::hmmlab.AccuracyWarning")
def test_an_ordinary_fault_does_not_warn_of_ringing():
    grid = hl.load("kundur").with_bandwidth(5000)
    study = hl.Scenario(grid, [hl.Fault(7, at=0.02, duration=0.05)], 0.12)
    assert not hl.simulate(study, sample=2e-5).attrs["ringing"]


@pytest.mark.parametrize("hertz", [57, 59.5, 61.5])
def test_a_negative_load_keeps_its_power_factor_off_the_nominal_frequency(hertz):
    grid = hl.Grid.empty().with_bus(1, 138).with_bus(2, 138).with_line(1, 2, r=0.002, x=0.02)
    grid = grid.with_generator(1, dv.InfiniteBus(x=0.01), mva=100, slack=True)
    change = hl.SourceChange("1:1", at=0.02, frequency=hertz, ramp=0.2)
    record = ["bus_voltage", "branch_current"]
    times = 1.2 - np.arange(16)[::-1] / (16 * hertz)
    study = hl.Scenario(grid.with_load(2, mw=-100), [change], 1.2)
    result = hl.simulate(study, sample=times, record=record)
    v, i = (phasors_of(result[name], hertz)[-1, 0] for name in record)
    assert v * np.conj(i) == pytest.approx(-1, abs=0.02 if hertz < 58 else 0.005)


@pytest.mark.parametrize("mw", [20, -20])
def test_a_load_that_is_dead_from_the_start_takes_its_power_once_it_is_energised(mw):
    grid = hl.Grid.empty().with_bus(1, 138).with_bus(2, 138).with_load(2, mw)
    grid = grid.with_generator(1, dv.InfiniteBus(x=0.01), mva=100, slack=True, v=1.05)
    grid = grid.with_line(1, 2, x=0.02, in_service=False).with_load_model(power=1)
    record = ["bus_voltage", "branch_current"]
    result = settled(grid, [hl.BranchClose("1-2", 0.01)], 0.8, record)
    v, i = (phasors_of(result[name])[-1, 0] for name in record)
    assert (v * np.conj(i)).real == pytest.approx(mw / 100, rel=0.01)
