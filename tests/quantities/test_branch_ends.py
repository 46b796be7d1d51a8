"""Currents and powers at a branch's ends, against the power flow and a short-circuit formula."""

import comtrade
import numpy as np
import pandas as pd
import pytest

import hmmlab as hl
from hmmlab.cli import main
from hmmlab.devices import InfiniteBus
from hmmlab.plots.explorer.view import View

RECORD = ["bus_voltage", "terminal_current", "fault_current"]


@pytest.fixture(scope="module")
def grid():
    grid = hl.Grid.empty(frequency=50).with_bus(1, kv=220).with_bus(2, kv=220).with_bus(3, kv=33)
    grid = grid.with_generator(1, InfiniteBus(x=0.05, ra=0.02), mva=100, slack=True)
    grid = grid.with_line(1, 2, r=0.03, x=0.1, b=0.3).with_load(3, mw=60, mvar=25)
    return grid.with_transformer(2, 3, r=0.01, x=0.1, tap=0.97, group="Dyn11")


@pytest.fixture(scope="module")
def result(grid):
    study = hl.Scenario(grid, [hl.Fault(3, at=0.06, duration=0.5, resistance=0.2)], 0.4)
    return hl.simulate(study, record=RECORD)


@pytest.fixture(scope="module")
def flow(grid):
    return grid.branch_table(flow=True)


def test_power_at_each_end_is_the_power_flows_in_pu_and_in_mw(result, flow):
    for given, base, units in ((result, 100, "pu"), (hl.physical(result), 1, "MW")):
        power = hl.branch_power(given).sel(time=0.05)
        assert power.branch_active_power.units == units
        for kind, column in (("active", "mw"), ("reactive", "mvar")):
            expected = flow[[f"from_{column}", f"to_{column}"]]
            np.testing.assert_allclose(base * power[f"branch_{kind}_power"], expected, atol=1e-3)


def test_each_end_is_in_the_amperes_of_its_own_voltage(grid, result, flow, tmp_path):
    hl.to_comtrade(result, tmp_path / "run.cfg", quantities="terminal_current_rms")
    record = comtrade.load(str(tmp_path / "run.cfg"))
    channels = dict(zip(record.analog_channel_ids, record.analog, strict=True))
    voltage, row = hl.power_flow(grid).voltage, flow.loc["2-3:1"]
    for end, bus, kv in (("from", 2, 220), ("to", 3, 33)):
        mva = np.hypot(row[f"{end}_mw"], row[f"{end}_mvar"])
        ka = mva / (np.sqrt(3) * kv * float(voltage.sel(bus=bus)))
        assert channels[f"terminal_current_rms/2-3:1/{end}/b"][50] == pytest.approx(ka, rel=1e-3)
        wave = channels[f"terminal_current/2-3:1/{end}/b"][:40]
        assert np.sqrt(np.mean(np.square(wave))) == pytest.approx(ka, rel=1e-3)


def test_a_faults_current_is_its_voltage_over_its_ohms(result):
    last = hl.physical(result)
    kv, ka = (hl.rms(waves, 50)[-1, -1] for waves in (last.bus_voltage, last.fault_current))
    assert ka.units == "kA"
    np.testing.assert_allclose(kv.values / ka.values, 0.2 * 33**2 / 100, rtol=1e-3)


def test_the_explorer_shows_an_end_recorded_or_not(grid, result, flow):
    bare = hl.simulate(hl.Scenario(grid, [hl.Fault(3, at=0.2, duration=0.1)], 0.3), record=[])
    for run, detail in ((result, False), (bare, True)):
        explorer = hl.explore(run)
        explorer.pick("branch_reactive_power", "2-1")
        explorer.pick("terminal_current", ["2-3:1 to", "1-2"])
        explorer.pick("fault_current_rms", 3)
        explorer.physical = True
        explorer.look_at(0.03, 0.05, detail=detail)
        charts = View(explorer).charts
        shown = {name: chart.layers["lines"].data for name, chart in charts.items()}
        assert shown["branch_reactive_power"]["trace"] == ["branch 1-2:1 to"]
        assert shown["terminal_current"]["trace"] == ["branch 2-3:1 to a", "branch 1-2:1 from a"]
        assert shown["fault_current_rms"]["trace"] == ["fault 3 a"]
        mvar = shown["branch_reactive_power"]["ys"][0]
        np.testing.assert_allclose(mvar, flow.to_mvar["1-2:1"], atol=1e-3)
        assert charts["terminal_current"].figure.yaxis[0].axis_label.endswith("(kA)")


def test_the_command_exports_what_a_current_transformer_sees(tmp_path, capsys):
    (study := tmp_path / "study.toml").write_text('grid = "kundur"\nduration = 0.05\n')
    run = ["run", str(study), "--out"]
    assert main([*run, str(tmp_path / "a.cfg")]) == 0
    assert "terminal_current/7-8:1/to/a" in (tmp_path / "a.cfg").read_text()
    added = ["--units", "physical", "--add", "branch_active_power"]
    assert main([*run, str(tmp_path / "a.csv"), *added]) == 0
    found = pd.read_csv(tmp_path / "a.csv")["branch_active_power/7-8:1/from (MW)"].iloc[-1]
    expected = hl.load("kundur").branch_table(flow=True).from_mw["7-8:1"]
    assert found == pytest.approx(expected, rel=1e-4)
    assert main([*run, str(tmp_path / "a.csv"), "--add", "bus_voltage_rsm"]) == 2
    assert "bus_voltage_rms" in capsys.readouterr().err
