"""The result's layout, and what `simulate` refuses."""

import json
import os
import signal
import threading

import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab.results.selection import VARIABLES
from hmmlab.results.storage import save
from hmmlab.simulation.simulate import METHODS

GRID = hl.load("kundur_ibr")
TRIP = hl.Scenario(GRID, [hl.GeneratorTrip(4, 0.05)], 0.1005)


@pytest.fixture(scope="module")
def everything():
    return hl.simulate(TRIP, record=list(VARIABLES))


def test_the_default_layout():
    result = hl.simulate(TRIP)
    assert result.bus_voltage.dims == ("time", "bus", "phase")
    assert result.branch_current.dims == ("time", "branch", "phase")
    assert result.speed.dims == result.rotor_angle.dims == ("time", "machine")
    assert list(result.machine.values) == ["2:1", "3:1", "4:1"]
    assert list(result.time.values[[0, 1, -2, -1]]) == [0, 0.001, 0.1, 0.1005]
    assert (result.method, json.loads(result.options)) == ("auto", {"tol": 1e-3})


def test_every_variable_is_described_and_survives_a_file(everything, tmp_path):
    for name, variable in everything.variables.items():
        assert variable.attrs["units"] and variable.attrs["long_name"], name
    everything.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), everything)


def test_the_start_is_the_power_flow(everything):
    start, flow = everything.isel(time=0), hl.power_flow(GRID)
    assert start.voltage_magnitude.values == pytest.approx(flow.voltage.values)
    assert start.active_power.values == pytest.approx(flow.active_power.values, rel=5e-3)
    assert start.frequency.values == pytest.approx(60)
    # The q axis lies along V + (Ra + j Xq) I.
    generator, voltage = (
        GRID.generators[1],
        flow.voltage[1] * np.exp(1j * np.radians(flow.angle[1])),
    )
    power = start.active_power[1] + 1j * start.reactive_power[1]
    current = np.conj(power / voltage) * GRID.base_mva / generator.mva
    behind = voltage + complex(generator.source.ra, generator.source.xq) * current
    assert start.rotor_angle[0] == pytest.approx(np.angle(behind.item(), deg=True))


def test_a_tripped_machine_has_no_speed_and_no_power(everything):
    after = everything.time.values >= 0.05
    assert (np.isnan(everything.speed.sel(machine="4:1")) == after).all()
    assert (everything.active_power.sel(generator="4:1")[after] == 0).all()
    assert "chops" in everything.bus_voltage.comment


def test_record_picks_labels(everything):
    record = {
        "bus_voltage": [9, 7],
        "voltage_magnitude": 1,
        "branch_current": "8-7:1",
        "speed": 3,
        "states": ["2:1/exciter.efd", "bus 7/b", "load 9"],
    }
    result = hl.simulate(TRIP, record=record)
    assert list(result.bus.values) == [9, 7, 1]
    assert list(result.state.values[1:]) == ["bus 7/b", "load 9/a", "load 9/b", "load 9/c"]
    assert "rotor_angle" not in result
    for name in record:
        dimension = result[name].dims[1]
        xr.testing.assert_equal(result[name], everything[name].sel({dimension: result[dimension]}))
    assert (result.states.sel(state="bus 7/b") == result.bus_voltage.sel(bus=7, phase="b")).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hl.scenario("S7"), "unknown case 'S7'"),
        (lambda: hl.load("kundor"), "kundur"),
        (lambda: hl.simulate("S1"), "must be a Scenario"),
        (lambda: hl.simulate(TRIP, "tailor"), "Did you mean taylor"),
        (lambda: hl.simulate(TRIP, "taylor", ordr=3), "Did you mean order"),
        (lambda: hl.simulate(TRIP, "taylor", order=2.5), "order must be a whole"),
        (lambda: hl.simulate(TRIP, tol=0), "tol must be at least"),
        (lambda: hl.simulate(TRIP, "rk4", step=np.nan), "step must be a finite"),
        (lambda: hl.simulate(TRIP, sample=-1), "sample must be"),
        (lambda: hl.simulate(TRIP, sample=[0, 0.2]), "sample holds 0.2"),
        (lambda: hl.simulate(TRIP, sample=[0, np.nan]), "sample holds nan"),
        (lambda: hl.simulate(TRIP, sample=[0.1, 0]), "must rise"),
        (lambda: hl.simulate(TRIP, sample=[[0], [0, 1]]), "sample must be"),
        (lambda: hl.simulate(hl.scenario("S4"), sample=1e-8), "`sample`.*`record`"),
        (lambda: hl.simulate(TRIP, record="voltage"), "Did you mean bus_voltage"),
        (lambda: hl.simulate(TRIP, record={"bus_voltage": [12]}), "unknown bus 12"),
        (lambda: hl.simulate(TRIP, record={"branch_current": "7-8"}), "7-8:1 or 7-8:2"),
        (lambda: hl.simulate(TRIP, record={"speed": 1}), "is an inverter"),
        (lambda: hl.simulate(TRIP, record={"states": "2:1/sped"}), "2:1/speed"),
        (lambda: hl.Scenario(GRID, [hl.Fault(99, 0.1, 0.1)], 1), "unknown bus 99"),
        (lambda: hl.Scenario(GRID, [hl.Fault(7, 2, 0.1)], 1), "after the end"),
        (lambda: hl.Scenario(GRID, [hl.LoadOutage(5, 0.1)], 1), "has no load"),
        (lambda: hl.Scenario(GRID, [], np.nan), "duration must be a finite"),
        (lambda: hl.Fault(7, -0.1, 0.1), "at must be at least 0"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(hl.InputError, match=message):
        call()


@pytest.mark.parametrize(("method", "step"), [("taylor", 1e-3), ("rk4", 2e-4)])
def test_a_diverged_run_raises_with_the_run_so_far(method, step):
    with pytest.raises(hl.SimulationError, match="shorter `step`") as caught:
        hl.simulate(hl.scenario("S1"), method, step=step)
    error = caught.value
    assert error.state in error.result.snapshot_name
    assert error.time - 5e-3 < error.result.time[-1] <= error.time
    assert abs(error.result.bus_voltage).max() < 200


def test_a_voltage_does_not_jump_at_a_fault_through_a_resistance():
    study = hl.Scenario(GRID, [hl.Fault(8, 0.05, 0.07, resistance=1e-3, phases="bc")], 0.06)
    unfaulted = hl.simulate(hl.Scenario(GRID, [], 0.06)).bus_voltage
    for method in ("taylor", "rk4"):
        change = abs(hl.simulate(study, method).bus_voltage - unfaulted).max(["bus", "phase"])
        assert change.sel(time=0.05) < 1e-5 < 0.1 < change.sel(time=0.051)


def test_a_failed_write_leaves_the_earlier_file(everything, tmp_path):
    save(everything, tmp_path / "run.nc")
    with pytest.raises(TypeError):
        save(everything.assign_attrs(unstorable={}), tmp_path / "run.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), everything)


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_stops_a_run_of_hours(method):
    events = [hl.Fault(8, 0.0, 1e6, resistance=1.0, phases="a")]
    hl.simulate(hl.Scenario(GRID, events, 1e-3), method)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        hl.simulate(hl.Scenario(GRID, events, 1e6), method, sample=1e5)


def test_progress_is_shown_on_request_only(capsys):
    hl.simulate(TRIP, progress=False)
    assert capsys.readouterr().err == ""
    hl.simulate(TRIP, progress=True)
    assert "kundur_ibr by auto: 100%" in capsys.readouterr().err


def test_a_numerical_divergence_is_not_blamed_on_the_grid():
    study = hl.Scenario(hl.load("kundur"), [hl.Fault(7, 0.0, 0.02)], 1.0)
    with pytest.raises(hl.SimulationError) as caught:
        hl.simulate(study, "rk4", step=2e-4)
    assert not caught.value.result.overvoltage
