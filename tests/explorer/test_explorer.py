"""The explorer without a browser: what its widgets and charts hold."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab.plots.diagram import bus_table
from hmmlab.plots.explorer import _Display, runs


@pytest.fixture(scope="module")
def study():
    return replace(hl.scenario("S1"), duration=3.0)


@pytest.fixture(scope="module")
def result(study):
    return hl.simulate(study)


def shown(*results, **named):
    explorer = hl.explore(*results, **named)
    return explorer, _Display(explorer)._view


def lines(view, variable):
    data = view.charts[variable].layers["lines"].data
    return dict(zip(data["trace"], zip(data["xs"], data["ys"], strict=True), strict=True))


def click(view, grid, *buses):
    """At a bus, or halfway between two."""
    view.click(*bus_table(grid).set_index("bus").loc[list(buses), ["x", "y"]].mean())


def test_it_opens_on_the_fault_and_zooms_to_the_stored_samples(result):
    explorer, view = shown(result)
    assert explorer.picked == {"bus_voltage": [7], "speed": ["2:1", "3:1", "4:1"]}
    explorer.pick("branch_current", "8-7:1", phases="bc")
    view.start.value, view.stop.value = "0.2", "0,25"
    view.stop.value = "soon"
    assert view.stop.value == "0.25"
    time, values = lines(view, "branch_current")["branch 7-8:1 c"]
    expected = result.branch_current.sel(branch="7-8:1", phase="c", time=slice(0.2, 0.25))
    np.testing.assert_array_equal([time, values], [expected.time, expected])


def test_the_magnitude_is_the_solvers(study):
    result = hl.simulate(study, record=["bus_voltage", "voltage_magnitude"])
    explorer, view = shown(result)
    explorer.pick("bus_voltage", 8, "magnitude")
    time, values = lines(view, "bus_voltage")["bus 8 magnitude"]
    np.testing.assert_allclose(values, result.voltage_magnitude.sel(bus=8, time=time), atol=1e-9)


def test_detail_in_a_macro_step_is_full_emt_also_of_what_was_not_recorded(study, tmp_path):
    small = hl.simulate(study, sample=0.05, record={"bus_voltage": [7]})
    assert not small.resolved.sel(time=slice(2.4, 2.6)).any()
    small.to_netcdf(tmp_path / "small.nc")
    explorer, view = shown(tmp_path / "small.nc")
    click(view, study.grid, 9)
    assert "Not recorded: bus 9." in view.charts["bus_voltage"].legend.text
    explorer.look_at(2.5, 2.5 + 1 / 60, detail=True)
    time, values = lines(view, "bus_voltage")["bus 9 a"]
    tight = hl.simulate(study, "taylor", time, {"bus_voltage": [9]}, defect=1e-7)
    assert len(time) > 500
    np.testing.assert_allclose(values, tight.bus_voltage[:, 0, 0], atol=1e-3)


def test_a_small_pan_reuses_the_detail_and_a_long_span_needs_none(result, monkeypatch):
    calls = []
    monkeypatch.setattr(runs, "zoom", lambda *a, **k: calls.append(a) or hl.zoom(*a, **k))
    explorer, view = shown(result)
    explorer.look_at(0, 3, detail=True)
    assert not calls and "0.5 s or less" in view.remarks.text
    for span in [(0.2, 0.3), (0.21, 0.31), (0.25, 0.27)]:
        explorer.look_at(*span)
    assert len(calls) == 1
    explorer.look_at(0.25, 0.2501)
    assert len(calls) == 2


def test_clicks_and_lists_pick_alike(study, result):
    explorer, view = shown(result)
    click(view, study.grid, 9)
    assert (view.labels.value, explorer.picked["bus_voltage"]) == (["7", "9"], [7, 9])
    view.search.value_input = "10"
    view.labels.value = ["10"]
    click(view, study.grid, 7)
    assert explorer.picked["bus_voltage"] == [9, 10]
    click(view, study.grid, 5, 6)
    assert (view.variable.value, view.labels.value) == ("branch_current", ["5-6:1"])
    view.variable.value = "rotor_angle"
    click(view, study.grid, 3)
    view.click(99, 99)
    view.variable.value = "speed"
    view.labels.value = []
    assert explorer.picked["rotor_angle"] == ["3:1"]
    assert list(view.charts) == ["bus_voltage", "branch_current", "rotor_angle"]


def test_runs_of_different_grids_and_lengths_are_overlaid(result):
    other = hl.simulate(hl.Scenario(hl.load("ieee39"), [], 0.05), "taylor")
    explorer, view = shown(result, result, short=other)
    explorer.pick("bus_voltage", [7, 39])
    names = ["S1 auto: bus 7 a", "S1 auto (2): bus 7 a", "short: bus 7 a", "short: bus 39 a"]
    assert list(lines(view, "bus_voltage")) == names
    assert "Not recorded" not in view.charts["bus_voltage"].legend.text  # S1 has no bus 39
    explorer.look_at(2, 2.1, detail=True)
    assert not len(lines(view, "bus_voltage")["short: bus 7 a"][0])
    view.runs.value = ["short"]
    assert (explorer.span, explorer.picked["speed"][0]) == ((0, 0.05), "30:1")
    click(view, hl.load("ieee39"), 21)
    assert explorer.picked["bus_voltage"] == [7, 39, 21]


@pytest.mark.parametrize(
    "part",
    [
        lambda result: result.sel(bus=8, phase="b"),
        lambda result: result.bus_voltage.sel(bus=[8]),
        lambda result: result[["rotor_angle"]].isel(time=[5]),
        lambda result: (result.speed.mean("machine") - 1).rename("mean slip"),
        lambda result: hl.zoom(result, 0.1, 0.2, record={"states": ["bus 7", "2:1"]}),
        lambda result: result[["resolved", "macro_step"]].fillna(0.0),
    ],
)
def test_any_part_of_a_result_is_drawn(result, part):
    explorer, view = shown(part(result))
    for detail in (False, True):
        explorer.look_at(0.1, 0.15, detail)
        first = next(iter(view.charts))
        assert all(np.isfinite(values).any() for _, values in lines(view, first).values())
        assert lines(view, first)


def test_a_result_of_an_undefined_device_is_drawn_and_says_why_there_is_no_detail(result):
    study = json.loads(result.attrs["study"])
    study["grid"]["generators"]["exciter"][1]["model"] = "user.<Mine>"
    explorer, view = shown(result.assign_attrs(study=json.dumps(study)))
    explorer.look_at(1, 1.1, detail=True)
    assert "No EMT detail" in view.remarks.text and "&lt;Mine&gt;" in view.remarks.text
    assert len(lines(view, "bus_voltage")["bus 1 a"][0]) == 101


def test_on_s6_the_browser_is_sent_little_and_little_is_read(tmp_path):
    study = replace(hl.scenario("S6"), duration=2.0)
    result = hl.simulate(study, "taylor", sample=2.5e-4, record=["bus_voltage", "speed"])
    result.to_netcdf(tmp_path / "S6.nc")
    with xr.open_dataset(tmp_path / "S6.nc") as stored:
        explorer, view = shown(stored)
        assert sum(len(time) for time, _ in lines(view, "bus_voltage").values()) < 1000
        explorer.pick("speed")
        explorer.pick("bus_voltage", phases="abc")
        for span in [(0, 2), (1, 1.7), (0.3, 0.32)]:
            explorer.look_at(*span)
            for name, chart in view.charts.items():
                points = sum(len(time) for time, _ in lines(view, name).values())
                assert points + len(chart.layers["dots"].data["x"]) < 100_000
        assert "first 60 of 1170" in view.charts["bus_voltage"].legend.text
        assert not stored.bus_voltage.variable._in_memory


def test_a_diverged_run_is_drawn_as_far_as_it_went(study):
    with pytest.raises(hl.SimulationError) as caught:
        hl.simulate(study, "taylor", step=5e-4)
    explorer, view = shown(caught.value.result)
    assert explorer.span[1] == pytest.approx(caught.value.time, abs=2e-3)
    _, values = lines(view, "bus_voltage")["bus 7 a"]
    np.testing.assert_array_equal(values, caught.value.result.bus_voltage.sel(bus=7, phase="a"))


def test_a_sweeps_cases_are_chosen_from_a_list_and_exported(study, tmp_path):
    short = replace(study, duration=0.3)
    cases = {"near": short, "far": replace(short, events=[hl.Fault(9, 0.1, 0.05)], duration=0.2)}
    sweep = hl.sweep(cases, out=tmp_path / "sweep", workers=1, metrics=False, method="taylor")
    single = hl.simulate(cases["far"], "taylor")
    for explorer, view in (shown(sweep), shown(tmp_path / "sweep")):
        assert (list(explorer.runs), explorer.shown) == (["near", "far"], ["near"])
        view.runs.value = ["far"]
        _, values = lines(view, "bus_voltage")["bus 7 a"]
        np.testing.assert_array_equal(values, single.bus_voltage.sel(bus=7, phase="a"))
    explorer, view = shown(sweep.sel(case="far"))
    explorer.look_at(0.1, 0.12, detail=True)
    assert len(lines(view, "bus_voltage")["bus 9 a"][0]) > 500
    hl.to_csv(sweep.sel(case="far"), tmp_path / "case.csv")
    hl.to_csv(single, tmp_path / "single.csv")
    assert (tmp_path / "case.csv").read_bytes() == (tmp_path / "single.csv").read_bytes()


def test_mistakes_are_named(result, tmp_path):
    (tmp_path / "text.nc").write_text("not netCDF")
    explorer = hl.explore(result)
    mistakes = {
        "needs a result": hl.explore,
        "must be a Dataset": lambda: hl.explore(hl.scenario("S1")),
        "no result file": lambda: hl.explore(tmp_path / "absent.nc"),
        "not a stored result": lambda: hl.explore(tmp_path / "text.nc"),
        "no samples": lambda: hl.explore(hl.power_flow(hl.load("kundur"))),
        "Did you mean bus_voltage": lambda: explorer.pick("bus_votage", 7),
        "unknown bus 70": lambda: explorer.pick("bus_voltage", 70),
        "unknown phase": lambda: explorer.pick("bus_voltage", 7, "x"),
        "stop must be above": lambda: explorer.look_at(2, 1),
        "unknown run": lambda: explorer.overlay("S2"),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(hl.InputError, match=message):
            mistake()


def test_it_offers_phasors_and_rms_in_pu_and_in_kv(result):
    explorer, view = shown(result)
    explorer.pick("bus_voltage_phasor", 8, sequences=["positive", "negative"])
    explorer.pick("bus_voltage_rms", 8, phases="b")
    explorer.look_at(0.03, 0.08)
    at_rest = float(hl.power_flow(explorer.study.grid).voltage.sel(bus=8))
    for physical, units, base in ((False, "pu", 1), (True, "kV", 230 / np.sqrt(3))):
        view.physical.active = physical
        phasors = lines(view, "bus_voltage_phasor")
        np.testing.assert_allclose(phasors["bus 8 positive"][1], at_rest * base, rtol=1e-4)
        np.testing.assert_allclose(phasors["bus 8 negative"][1], 0, atol=1e-4 * base)
        rms = lines(view, "bus_voltage_rms")["bus 8 b"][1]
        np.testing.assert_allclose(rms, at_rest * base, rtol=1e-4)
        label = view.charts["bus_voltage_rms"].figure.yaxis[0].axis_label
        assert label == f"RMS bus voltage ({units})"
    assert view.charts["speed"].figure.yaxis[0].axis_label == "rotor speed (pu)"


def test_it_opens_a_study_with_each_kind_of_event():
    grid = hl.load("kundur").with_device(1, hl.devices.InfiniteBus())
    grid = grid.with_line(6, 8, r=0.01, x=0.1, in_service=False)
    events = [
        hl.LineFault("8-7:1", at=0.01, duration=0.01, position=0.25),
        hl.BranchClose("6-8", at=0.02),
        hl.LoadStep(8, at=0.02, mw=10),
        hl.ShuntSwitch(9, at=0.02, mvar=20),
        hl.SourceChange(1, at=0.02, angle=2),
    ]
    explorer, view = shown(hl.simulate(hl.Scenario(grid, events, 0.03)))
    assert explorer.picked["bus_voltage"] == [7]
    explorer.pick("branch_current", "6-8")
    assert list(lines(view, "branch_current")) == ["branch 6-8:1 a"]


def test_runs_in_pu_and_in_kv_share_one_unit(result):
    converted = hl.physical(result[["bus_voltage"]])
    explorer, view = shown(a=result, b=converted)
    explorer.pick("bus_voltage_rms", 7)
    explorer.look_at(0.03, 0.08)
    for physical, units in ((False, "(pu)"), (True, "(kV)")):
        explorer.physical = physical
        for name in ("bus_voltage", "bus_voltage_rms"):
            np.testing.assert_allclose(*(values for _, values in lines(view, name).values()))
            assert view.charts[name].figure.yaxis[0].axis_label.endswith(units)
    assert lines(view, "bus_voltage_rms")["b: bus 7 a"][1] == pytest.approx(230 / 3**0.5, rel=0.06)


def test_a_run_in_a_unit_that_cannot_be_converted_is_left_out_and_named(result):
    radians = np.radians(result.rotor_angle).assign_attrs(units="rad")
    explorer, view = shown(a=result, b=radians)
    explorer.pick("rotor_angle", "2:1")
    assert list(lines(view, "rotor_angle")) == ["a: machine 2:1"]
    assert "cannot be given in degrees: b." in view.charts["rotor_angle"].legend.text


def test_a_components_current_is_a_wave_in_ka_and_its_energy_is_no_wave(tmp_path):
    grid = hl.load("kundur").with_component(8, hl.devices.Arrester(1.3, 0.01, 12))
    result = hl.simulate(
        hl.Scenario(grid, [], 1.0), record=["component_current", "arrester_energy"]
    )
    explorer, view = shown(result)
    explorer.pick("arrester_energy")
    explorer.pick("component_current_rms")
    explorer.physical = True
    time, energy = lines(view, "arrester_energy")["component 8:1 a"]
    np.testing.assert_array_equal(energy, result.arrester_energy.sel(time=time)[:, 0, 0])
    base = np.sqrt(2 / 3) * 100 / 230
    np.testing.assert_allclose(
        hl.physical(result).component_current, base * result.component_current
    )
    rms = lines(view, "component_current_rms")["component 8:1 a"][1][-1]
    assert rms == pytest.approx(
        base * float(result.component_current[-50:].std("time")[0, 0]), rel=0.1
    )
    hl.to_csv(result, tmp_path / "run.csv", units="physical")
    header = (tmp_path / "run.csv").read_text().splitlines()[0]
    assert "component_current/8:1/a (kA)" in header and "arrester_energy/8:1/c (MJ)" in header


def test_it_shows_when_a_relay_operated_and_what_that_set_off():
    relay = hl.Relay("voltage", 8, below=0.8, delay=0.02, then=[hl.LoadOutage(9, at=0.3)])
    study = hl.Scenario(hl.load("kundur"), [relay, hl.Fault(7, at=0.3, duration=0.08)], 1.0)
    result = hl.simulate(study, record=["bus_voltage", "bus_frequency"])
    explorer, view = shown(result)
    assert explorer.picked["bus_voltage"] == [7]
    explorer.pick("relay_operated")
    explorer.pick("bus_frequency", 8)
    ((time, flag),) = lines(view, "relay_operated").values()
    operated = result.relay_time.item()
    assert time[flag.argmax()] == pytest.approx(operated, abs=1e-3)
    assert lines(view, "bus_frequency")["bus 8"][1][0] == pytest.approx(60)
    for event in (0.3, operated, operated + 0.3):
        view._next_event()
        assert explorer.span[0] == pytest.approx(event - 0.02)
