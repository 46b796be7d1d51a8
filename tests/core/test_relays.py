"""Relays, against operating times that are worked out by hand."""

import warnings

import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab import devices as dv

CYCLE = 1 / 60
FEEDER = (
    hl.Grid.empty("feeder")
    .with_bus(1, 230)
    .with_bus(2, 230)
    .with_generator(1, dv.InfiniteBus(x=0.02, ra=0.002), slack=True)
    .with_grounding(1, 0.02)
    .with_line(1, 2, r=0.02, x=0.1)
    .with_line(1, 2, r=0.02, x=0.1, circuit=2)
    .with_load(2, 50, 10)
)
METHODS = {
    "auto": {},
    "taylor": {},
    "hmm": {},
    "rk45": {},
    "rk4": {"step": 1e-5},
    "nodal": {"step": 2e-5},
}
FALL = hl.SourceChange(1, 0.1, frequency=59.0, ramp=0.5)  # through 59.5 Hz at 0.35 s


def run(events, duration, method="auto", grid=FEEDER, **options):
    study = hl.Scenario(grid, events, duration)
    return hl.simulate(study, method, **METHODS[method], **options)


@pytest.mark.parametrize("method", METHODS)
def test_each_kind_operates_within_a_cycle_of_its_time(method):
    events = [
        FALL,
        hl.Relay("frequency", 2, below=59.5, delay=0.1, then=[hl.LoadStep(2, 0.02, -25, -5)]),
        hl.Relay("frequency", 2, above=60.2, delay=0.05),
        hl.Fault(2, 0.6, 0.2, 0.02),
        hl.Relay("voltage", 2, below=0.8, delay=0.05),
        hl.Relay("current", "1-2:1", above=2.0, delay=0.1, then=[hl.BranchTrip("1-2:1", 0.0)]),
        hl.Relay("impedance", "1-2:2", below=0.2, delay=0.03),
        hl.Relay("voltage", 2, below=0.8, delay=0.3),
    ]
    result = run(events, 1.0, method, record=["bus_voltage", "branch_current"])
    late = result.relay_time.values - [0.45, 0, 0.65, 0.7, 0.63, 0]
    assert np.isnan(late[[1, 5]]).all()
    assert ((late >= 0) & (late < CYCLE))[[0, 2, 3, 4]].all()
    current = hl.rms(result.branch_current).sel(phase="a").sum("branch")
    assert current.sel(time=0.55) / current.sel(time=0.4) == pytest.approx(0.5, abs=0.02)
    assert not result.branch_current.sel(branch="1-2:1", time=slice(0.74, None)).any()


def test_what_a_relay_sets_off_is_what_the_same_events_do_at_those_times():
    then = [hl.BranchTrip("7-8:1", 0.04, 0.3), hl.Fault(9, 0.5, 0.02, 0.1)]
    fault, grid = hl.Fault(8, 0.1, 0.1), hl.load("kundur_ibr")
    record = ["bus_voltage", "fault_current"]
    result = run(
        [fault, hl.Relay("voltage", 7, 0.8, None, 0.02, then)], 1.5, grid=grid, record=record
    )
    time = result.relay_time.item()
    timed = [fault, hl.BranchTrip("7-8:1", time + 0.04, 0.3), hl.Fault(9, time + 0.5, 0.02, 0.1)]
    right = run(timed, 1.5, "taylor", grid, record=record)
    for name in record:
        assert abs(result[name] - right[name]).max() < 2e-3
    table = hl.event_table(result)
    assert table.time.is_monotonic_increasing
    assert table[table.what == "relay operates"].values.tolist() == [
        [time, "relay operates", "voltage 7", "below 0.8 pu for 0.02 s"]
    ]
    assert set(table[table.cause == "relay voltage 7"].what) == {
        *("BranchTrip", "end of BranchTrip", "Fault", "end of Fault")
    }
    assert (table.what == "pole opens").sum() == len(right.pole)


@pytest.mark.parametrize(("phases", "ground"), [("a", True), ("bc", False), ("abc", True)])
def test_a_distance_relay_reaches_as_far_for_every_kind_of_fault(phases, ground):
    grid, reach = FEEDER.without_branch("1-2:2"), 0.8 * abs(0.02 + 0.1j)
    for position, operates in ((0.72, True), (0.88, False)):
        fault = hl.LineFault("1-2", 0.02, 1.0, position, phases=phases, ground=ground)
        result = run(
            [fault, hl.Relay("impedance", "1-2", below=reach, delay=0.01)], 0.15, grid=grid
        )
        assert np.isfinite(result.relay_time.item()) == operates


def test_a_branch_is_measured_at_the_end_named_first():
    relays = [hl.Relay("current", end, above=5.0) for end in ("1-2:1", "2-1:1")]
    result = run([hl.LineFault("1-2:1", 0.02, 1.0, 0.1), *relays], 0.1)
    assert np.isfinite(result.relay_time).values.tolist() == [True, False]


def test_a_spell_that_ends_before_the_delay_starts_it_again():
    dips = [hl.SourceChange(1, t, voltage=v) for t, v in ((0.1, 0.6), (0.25, 1), (0.3, 0.6))]
    result = run([*dips, hl.Relay("voltage", 2, below=0.8, delay=0.2)], 0.7)
    assert 0.5 < result.relay_time.item() < 0.5 + CYCLE


def test_a_relay_arms_another():
    again = hl.Relay("current", "1-2:1", above=5.0, at=0.2, then=hl.BranchTrip("1-2:1", 0.0))
    first = hl.Relay("current", "1-2:1", above=5.0, then=[hl.BranchTrip("1-2:1", 0, 0.2), again])
    result = run([hl.LineFault("1-2:1", 0.05, 10.0), first], 0.4, record=["fault_current"])
    assert 0.2 < np.diff(result.relay_time).item() < 0.2 + CYCLE
    size = abs(result.fault_current).max(["fault", "phase"])
    assert size.sel(time=slice(0.1, 0.25)).max() == size.sel(time=slice(0.31, None)).max() == 0


class Overloaded(dv.Governor):
    p_ref = dv.Setpoint("pu", "power reference")
    overload = dv.Timer("", "its reference stayed high")
    first = dv.Setpoint("pu", "power at the start")

    def start(self, unit):
        self.p_ref = self.first = unit.pm
        self.overload = 0.0

    def equations(self, unit):
        dv.time_while(self.overload, self.p_ref > self.first + 0.01, 0.25)
        return self.p_ref


def test_a_users_timer_fires_a_relay_and_does_not_stop_its_machine():
    grid = hl.load("kundur").with_device("2:1", Overloaded())
    step = hl.SetpointStep("2:1", "p_ref", 0.02, 0.1)
    relay = hl.Relay("timer", "2:1/governor.overload", then=hl.GeneratorTrip("2:1", 0.05, True))
    assert np.isfinite(run([step], 0.5, grid=grid).speed).all()
    result = run([step, relay], 0.5, grid=grid)
    assert result.relay_time.item() == pytest.approx(0.35, abs=CYCLE / 7)
    assert np.isnan(result.speed.sel(machine="2:1", time=0.43))


def test_a_bus_frequency_follows_its_source_and_a_dead_bus_has_none():
    events = [FALL, *(hl.BranchTrip(f"1-2:{circuit}", 0.8) for circuit in (1, 2))]
    result = run(events, 1.0, record={"bus_frequency": 2})
    found = result.bus_frequency.sel(time=slice(0, 0.8), bus=2)
    right = np.interp(found.time - 0.69 * CYCLE, [0.1, 0.6], [60, 59])
    assert abs(found - right).max() < 0.01
    assert np.isnan(result.bus_frequency[-1])
    zoomed = hl.zoom(result, 0.3, 0.4, 1e-3)
    # The last reading is held for up to an eighth of a cycle.
    assert abs(zoomed.bus_frequency - result.bus_frequency)[:-3].max(skipna=False) < 1e-3


def test_relays_carry_on_through_a_file_zoom_and_resume(tmp_path):
    shed = [hl.LoadStep(2, 0.0, -10)]
    events = [FALL, *(hl.Relay("frequency", 2, 59.5, delay=d, then=shed) for d in (0.05, 0.4))]
    later = hl.Relay("frequency", 2, below=59.5, delay=0.2)
    whole = run(events, 1.0)
    run(events, 0.6).to_netcdf(tmp_path / "first.nc")
    resumed = hl.resume(xr.load_dataset(tmp_path / "first.nc"), [later], 1.0)
    assert resumed.relay_time.values == pytest.approx([*whole.relay_time.values, 0.8], abs=1e-9)
    for result in (resumed, hl.zoom(resumed, 0.38, 0.8, 1e-3)):
        assert abs(result.branch_current - whole.branch_current).max() < 1e-3


def test_idle_relays_leave_the_solution_as_it_is():
    grid, fault = hl.load("ieee39"), hl.Fault(4, 0.25, 0.07)
    relays = [hl.Relay("frequency", bus.number, below=57, delay=0.2) for bus in grid.buses]
    plain, watched = (run([fault, *more], 3.0, grid=grid) for more in ([], relays))
    assert watched.bus_voltage.equals(plain.bus_voltage)
    assert watched.macro_steps == plain.macro_steps > 0


@pytest.mark.parametrize(
    ("then", "message"),
    [
        ([hl.BranchClose("1-2:1", 0.0)], "set off by relay frequency 2.*is already closed"),
        ([hl.BranchTrip("1-2:1", 0.0), hl.BranchTrip("1-2:1", 0.1)], "is already open"),
    ],
)
def test_an_action_that_cannot_happen_is_told_and_the_run_goes_on(then, message):
    with pytest.warns(hl.ProtectionWarning, match=message):
        result = run([FALL, hl.Relay("frequency", 2, below=59.5, then=then)], 0.6)
    assert result.time[-1] == 0.6
    assert hl.event_table(result).what.str.contains("no effect").sum() == 1


def test_a_reclosure_may_count_on_a_relay():
    relay = hl.Relay("frequency", 2, below=59.5, then=hl.BranchTrip("1-2:1", 0.0))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run([FALL, relay, hl.BranchClose("1-2:1", 0.5)], 0.6)
    with pytest.warns(hl.ProtectionWarning, match="is already closed"):
        run([relay, hl.BranchClose("1-2:1", 0.05)], 0.1)


def test_a_relay_on_a_line_that_never_closes_is_refused():
    grid = FEEDER.with_branch_changed("1-2:2", in_service=False)
    relay = hl.Relay("current", "2-1:2", above=0.1)
    with pytest.raises(hl.InputError, match="never in service"):
        hl.Scenario(grid, [relay], 0.1)
    assert 0.05 < run([relay, hl.BranchClose("1-2:2", 0.05)], 0.1, grid=grid).relay_time < 0.07


def test_a_user_can_measure_a_quantity_of_their_own():
    class Residual(hl.Measurement):
        quantity = "residual voltage"

        def extremes(self, voltages):
            return (abs(voltages.sum(axis=0)),) * 2

    faults = [hl.Fault(2, 0.02, 0.02), hl.Fault(2, 0.1, 0.05, phases="a")]
    result = run([*faults, hl.Relay("residual voltage", 2, above=0.3, at=0.08)], 0.2)
    assert 0.1 <= result.relay_time < 0.1 + CYCLE / 2


def test_a_limit_that_is_passed_from_the_start_is_told():
    with pytest.warns(hl.ProtectionWarning, match="past its limit in the steady state"):
        assert run([hl.Relay("voltage", 2, below=200, delay=0.05)], 0.1).relay_time == 0.05


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hl.Relay("frequncy", 2, below=59), "frequency"),
        (lambda: hl.Relay("voltage", 2), "give a limit"),
        (lambda: hl.Relay("voltage", 2, below=1.1, above=0.9), "always operate"),
        (lambda: hl.Relay("current", "1-2:1", below=0), "below must be above 0"),
        (lambda: hl.Relay("frequency", 2, below=0.98), "in Hz"),
        (lambda: hl.Relay("voltage", 2, below=0.8, delay=-1), "delay must be"),
        (lambda: hl.Relay("voltage", "1-2:1", below=0.8), "unknown bus"),
        (lambda: hl.Relay("current", 2, above=2), "could be"),
        (lambda: hl.Relay("timer", "1:1/nothing"), "unknown timer"),
        (lambda: hl.Relay("voltage", 2, below=0.8, then="trip"), "list of"),
        (lambda: hl.Relay("voltage", 2, 0.8, then=hl.LoadStep(7, 0, 1)), "voltage 2: unknown bus"),
        (lambda: hl.Relay("voltage", 2, 0.8, then=hl.LoadOutage(1, 0)), "bus 1 has no load"),
    ],
)
def test_a_relay_that_cannot_work_is_refused(make, message):
    with pytest.raises(hl.InputError, match=message):
        hl.Scenario(FEEDER, [make()], 1.0)


def test_auto_warns_if_its_error_moves_an_operation_by_a_sample():
    grid, trip, rate = hl.load("kundur"), hl.LoadStep(7, 0.1, mw=100), 480
    times, record = np.arange(rate, 1.5 * rate) / rate, {"bus_frequency": [7]}
    ours, exact = (
        hl.simulate(hl.Scenario(grid, [trip], 2.0), method, times, record, **options)
        .bus_frequency.values[:, 0]
        for method, options in (("auto", {"tol": 0.03}), ("taylor", {"defect": 1e-6}))
    )  # fmt: skip
    gaps = abs(ours - exact) * (exact == np.minimum.accumulate(exact))
    between = (ours + exact)[gaps[1:].argmax() + 1] / 2

    def study(limit):
        relay = hl.Relay("frequency", 7, below=limit, then=[hl.LoadStep(7, 0.0, mw=-1)], at=1.0)
        return hl.Scenario(grid, [trip, relay], 2.0)

    right = hl.simulate(study(between), "taylor", defect=1e-6).relay_time.item()
    with pytest.warns(hl.AccuracyWarning, match=f"relay frequency 7 operate at {right:.4f} s"):
        assert hl.simulate(study(between), tol=0.03).relay_time.item() != right
    with warnings.catch_warnings(action="error", category=hl.AccuracyWarning):
        clear = hl.simulate(study(exact[100:102].mean()))
    assert clear.relay_time.item() == pytest.approx(times[101])
