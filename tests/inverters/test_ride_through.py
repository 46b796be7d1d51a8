"""The ride-through verdict and the peaks, on a source whose voltage and frequency are known."""

import numpy as np
import pytest
from pytest import approx
from test_weak_grids import on_a_weak_grid

import hmmlab as hl
from hmmlab import devices as dv

pytestmark = pytest.mark.filterwarnings("ignore::hmmlab.OscillationWarning")


def study(events, duration=1.0, **settings):
    return hl.Scenario(
        on_a_weak_grid(dv.GridFollowing(**settings), scr=200, mw=80), events, duration
    )


def held(seconds, at=0.1, **level):
    normal = {name: {"voltage": 1.0, "frequency": 60.0}[name] for name in level}
    return [hl.SourceChange(1, at, **level), hl.SourceChange(1, at + seconds, **normal)]


@pytest.mark.parametrize(
    ("case", "verdict", "reason"),
    [
        (study(held(0.3, voltage=0.2)), "pass", ""),
        (
            study(held(0.4, voltage=0.2)),
            "outside envelope",
            "below 0.25 pu for over 0.32 s, at 0.42",
        ),
        (
            study(held(0.2, voltage=0.2) + held(0.2, 0.5, voltage=0.2)),
            "outside envelope",
            "0.25 pu",
        ),
        (study(held(0.4, voltage=0.3)), "pass", ""),
        (study(held(0.05, voltage=1.25)), "outside envelope", "above 1.2 pu, at 0.10"),
        (study(held(0.3, voltage=1.15), v_block=1.05), "fail", "blocked at 0.2"),
        (study(held(0.3, voltage=0.2), 2, ki_p=0.3), "fail", "not back within 1 s, at 1.4"),
        (study(held(0.3, voltage=0.2), 1, ki_p=0.3), "undecided", "the run ends"),
        (study(held(2, voltage=0.6)[:1]), "undecided", "the run ends"),
        (study([hl.SourceChange(1, 0.1, frequency=61.0)], 2), "pass", ""),
        (study([hl.SourceChange(1, 0.1, frequency=56.5)]), "outside envelope", "below 57 Hz"),
        (study([hl.SetpointStep(3, "p_ref", -0.3, 0.1)], 2), "pass", ""),
        (study([hl.BranchTrip("1-2", 0.1)], t_island=1e-3, e_max=1.1), "tripped", "cut off"),
        (study([hl.GeneratorTrip(3, 0.1, breaker=True)]), "tripped", "opened at 0.100 s"),
    ],
)
def test_verdicts(case, verdict, reason):
    found = hl.ride_through(case).sel(plant="3:1")
    assert (found.verdict.item(), found.bus.item()) == (verdict, 2)
    assert reason in found.reason.item()


def test_a_result_is_judged_by_the_users_envelope_and_bus():
    result = hl.simulate(study(held(0.3, voltage=0.4)), record=[], sample=0.1)
    own = hl.Envelope(undervoltage=[(0.45, 0.15), (0.9, 2)])
    found = hl.ride_through(result, 3, bus=1, envelope=own).squeeze()
    assert found.lowest_voltage == approx(0.4, abs=0.01)
    assert "below 0.45 pu for over 0.15 s, at 0.25" in found.reason.item()
    assert hl.metrics(result).ride_through == "pass"
    for arguments, message in (({"plants": 1}, "is for inverters"), ({"tol": 1}, "own options")):
        with pytest.raises(hl.InputError, match=message):
            hl.ride_through(result, **arguments)
    with pytest.raises(hl.InputError, match="pairs of a level and seconds"):
        hl.Envelope(overvoltage=[1.1, 1.0])


def test_the_peaks_of_a_reclosure_lie_between_the_samples_and_show_in_the_answers():
    grid = (
        hl.load("ieee39")
        .with_bus(101, kv=345)
        .with_bus(102, kv=34.5)
        .with_line(28, 101, r=0.001865, x=0.0185, b=0.3227)
        .with_transformer(101, 102, x=0.12, r=0.003, mva=340, group="YNd1")
        .with_generator(102, dv.Regca1(), dv.Reeca1(imax=1.1), mva=333, mw=300, v=1.03)
    )
    case = hl.Scenario(grid, [hl.BranchTrip("28-101", at=0.02, duration=0.2)], 0.3)
    fine = hl.simulate(case, "taylor", 1e-5, ["bus_voltage", "generator_current"])
    found = hl.metrics(case)
    assert found.peak_voltage == approx(abs(fine.bus_voltage).max().item(), rel=0.01)
    assert found.peak_inverter_current == approx(
        fine.generator_current[:, -1].max().item(), rel=0.01
    )
    assert "bus 101" in found.overvoltage.item() and found.inverters_blocked == 1
    assert found.ride_through == "outside envelope"
    assert "102:1: its voltage" in found.ride_through_reason.item()
    assert np.isfinite(hl.ride_through(case).blocked_at).all()


def test_what_a_relay_sets_off_counts_as_an_event():
    relay = hl.Relay("voltage", 2, below=0.5, delay=0.05, then=[hl.GeneratorTrip(3, 0)])
    case = study([*held(0.2, voltage=0.3), relay], 0.5)
    result = hl.simulate(case)
    timed = study([*held(0.2, voltage=0.3), hl.GeneratorTrip(3, result.relay_time.item())], 0.5)
    found = hl.metrics(result)
    assert found.ride_through == "tripped"
    assert found.peak_voltage == approx(hl.metrics(timed).peak_voltage.item(), rel=1e-3)
