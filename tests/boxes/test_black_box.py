"""A DLL as a machine's controller: its samples, its errors, and starting again within a run."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import dask.distributed
import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.devices.base import MODELS

pytestmark = pytest.mark.filterwarnings("ignore:the stability monitor")
ERROR, NOT_A_NUMBER, TALKS, CRASHES, GLOBAL, POINTER, REFUSES = range(1, 8)
GIVEN = {"tiny": -3, "u": 0.1, "single": 0.25, "count": (40_000, 39_000), "whole": -7}


@pytest.fixture(scope="module")
def probe(build):
    return build(Path(__file__).with_name("probe.c"))


def governed(path, inputs=GIVEN, output="y", first="y", **values):
    """The two-area grid, with the probe as the governor of two machines."""

    class Probe(dv.Governor):
        box = dv.BlackBox(path)

        def start(self, unit):
            self.box = {first: unit.pm}

        def equations(self, unit):
            return dict(self.box(**inputs))[output] if output == "y" else self.box(**inputs)[output]

    grid = hl.load("kundur").with_device("1:1", Probe()).with_device("2:1", Probe(**values))
    return hl.Scenario(grid, [], 0.3)


def test_a_box_lists_itself(probe):
    box = dv.BlackBox(probe, after=1)
    assert (box.inputs, box.period) == (list(GIVEN), 0.01)
    assert box.parameters == {"fault": 0, "word": "overheated", "after": 1}
    assert "time [s]" in repr(box)


def test_signals_of_every_type_pass_both_ways_and_no_instance_shares_a_global(probe):
    study = governed(probe, fault=GLOBAL)
    study = hl.Scenario(study.grid.with_parameters("1:1", fault=GLOBAL), [], 0.3)
    result = hl.simulate(study, record=["states", "mechanical_power"])
    held = {
        n: result.states.sel(state=f"2:1/governor.box[{n}]")
        for n in ("tiny", "half", "single", "time")
    }
    assert [held[name][-1] for name in ("tiny", "half", "single")] == pytest.approx(
        [203, -1007, 0.5]
    )
    samples = np.floor(result.time.values * 100 + 1e-9)
    assert held["time"].values == pytest.approx(samples / 100)
    power = result.mechanical_power.sel(machine=["1:1", "2:1"])
    assert abs(power - power[0] - 0.001 * samples[:, None]).max() < 1e-9


@pytest.mark.parametrize("method", ["auto", "taylor", "nodal", "rk45"])
@pytest.mark.parametrize(("fault", "words"), [(ERROR, "overheated"), (NOT_A_NUMBER, "y is nan")])
def test_a_box_that_fails_is_named_and_leaves_the_result_so_far(probe, method, fault, words):
    with pytest.raises(hl.SimulationError, match=f"probe.so of 2:1.* 0.05 s: .*{words}") as caught:
        hl.simulate(governed(probe, fault=fault), method)
    assert caught.value.time == pytest.approx(0.05)
    assert caught.value.result.sizes["time"] == 50
    assert np.isfinite(caught.value.result.bus_voltage).all()


def test_a_boxs_first_messages_are_passed_on(probe):
    with pytest.warns(
        UserWarning, match="probe.so of 2:1.* says at 0.0[5-9] s: overheated"
    ) as said:
        hl.simulate(governed(probe, fault=TALKS), "taylor")
    assert len(said) == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": GIVEN | {"uu": 1}}, "unknown input 'uu'. Did you mean u"),
        ({"inputs": {"u": 1}}, "no signal is connected to its input tiny, single, count, whole"),
        ({"inputs": GIVEN | {"count": 1}}, "count takes 2 values, not 1"),
        ({"output": "z"}, "unknown output 'z'"),
        ({"first": "z"}, "unknown output 'z'"),
        ({"after": 11}, "parameter after must be at most 10"),
        ({"fault": 0.5}, "fault must be a whole number"),
        ({"fault": REFUSES}, "Model_CheckParameters failed: overheated"),
    ],
)
def test_a_mistake_is_named_with_its_box(probe, changes, message):
    with pytest.raises(hl.InputError, match=f"black box probe.so.*{message}"):
        hl.simulate(governed(probe, **changes))


def test_a_file_that_cannot_be_loaded_says_why(probe, build, tmp_path):
    other_processor = bytearray(probe.read_bytes())
    other_processor[4] = 1  # 32 bits
    files = {
        "w.dll": b"MZ" + bytes(200),
        "p.so": other_processor,
        "t.so": b"text",
        "z.fmu": b"text",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    for path, message in {
        tmp_path / "none.so": "cannot read .*none.so",
        tmp_path / "w.dll": "built for Windows",
        tmp_path / "p.so": "another processor",
        tmp_path / "t.so": "neither a shared library nor an FMU",
        tmp_path / "z.fmu": "zip|FMPy",
        build(Path(__file__).with_name("probe.c"), "-DModel_GetInfo=other"): "no Model_GetInfo",
    }.items():
        with pytest.raises(hl.InputError, match=f"black box {path.name}: .*({message})"):
            dv.BlackBox(path)


def test_a_wrong_start_is_warned_of_and_a_box_is_not_linearised(probe):
    study = governed(probe, first="time")
    with pytest.warns(UserWarning, match="does not start in the steady state: the rate of speed"):
        hl.simulate(study, "taylor")
    with pytest.raises(hl.InputError, match="so has no equations to linearise"):
        hl.modes(study.grid)


@pytest.mark.parametrize(
    ("fault", "words"), [(GLOBAL, "outside what it saves"), (POINTER, "pointers")]
)
def test_a_box_with_a_hidden_state_runs_but_does_not_start_again(probe, fault, words):
    result = hl.simulate(governed(probe, fault=fault))
    for again in (lambda: hl.zoom(result, 0.25, 0.3), lambda: hl.resume(result, [], 0.4)):
        with pytest.raises(hl.InputError, match=f"probe.so of 2:1.*{words}"):
            again()


def test_a_stored_result_neither_names_a_file_nor_loads_one(probe, tmp_path):
    copy = shutil.copy(probe, tmp_path)
    result = hl.simulate(governed(copy))
    assert str(tmp_path) not in json.dumps(result.attrs, default=str)
    with open(copy, "ab") as file:
        file.write(b"changed")
    with pytest.raises(hl.InputError, match="its file has changed: run the definition"):
        hl.zoom(result, 0.25, 0.3)
    governed(copy)
    with pytest.raises(hl.InputError, match="has changed since the result was made"):
        hl.zoom(result, 0.25, 0.3)
    del MODELS["user.Probe"]
    with pytest.raises(hl.InputError, match="holds no code"):
        hl.zoom(result, 0.25, 0.3)


def test_a_box_that_crashes_its_worker_loses_that_case_alone(probe):
    studies = [governed(probe, fault=fault) for fault in (CRASHES, TALKS, ERROR)]
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):  # each retry takes 3 s
        swept = hl.sweep(studies, workers=1, method="taylor")
    assert [status == "ok" for status in swept.status.values] == [False, True, False]
    assert "overheated" in swept.message.values[2]


@pytest.fixture(scope="module")
def regulated(build):
    class Regulator(dv.Exciter):
        box = dv.BlackBox(build(hl.example("exciter.c")))
        v_ref = dv.Setpoint("pu", "voltage reference")

        def start(self, unit):
            self.v_ref, self.box = unit.v, {"efd": unit.efd}

        def equations(self, unit):
            return self.box(error=self.v_ref - unit.v + unit.vs)["efd"]

    grid = hl.load("kundur").with_device("1:1", Regulator()).with_device("3:1", Regulator(k=50))
    study = hl.Scenario(grid, [hl.Fault(8, at=0.1, duration=0.07)], 3.0)
    return study, hl.simulate(study, "taylor")


def test_auto_steps_from_sample_to_sample_and_says_what_it_cannot_see(regulated):
    study, full = regulated
    with pytest.warns(UserWarning, match="stability monitor .* cannot see into black box exciter"):
        result = hl.simulate(study)
    assert abs(result.bus_voltage - full.bus_voltage).max() < 1e-3
    assert result.attrs["mean_macro_step"] == pytest.approx(0.005, rel=0.05)
    assert result.attrs["micro_time"] < 0.6


def test_zoom_and_resume_carry_on_a_stored_run(regulated, tmp_path):
    study, full = regulated
    hl.simulate(hl.Scenario(study.grid, study.events, 1.2025), "taylor").to_netcdf(
        tmp_path / "r.nc"
    )
    stored = xr.load_dataset(tmp_path / "r.nc")
    for again in (hl.zoom(stored, 1.0, 1.1, sample=1e-3), hl.resume(stored, [], 2.0, sample=5e-4)):
        assert abs(again.bus_voltage - full.bus_voltage).max() < 1e-5


def test_scrx9_gives_its_makers_trace(public, shared):
    rows, box = (
        np.loadtxt(shared / "black-box/scrx9.csv", delimiter=",", skiprows=1),
        dv.BlackBox(public("SCRX9")),
    )
    with closing(box.instance()) as exciter:
        exciter.inputs.write(rows[0, 1:8])
        exciter.outputs.write([1.0])
        exciter.initialize(box.parameters, 0.0)
        for row in rows:
            exciter.inputs.write(row[1:8])
            exciter.step(exciter.record)
            assert exciter.outputs.read()[0] == pytest.approx(row[8], abs=1e-5)


def test_two_scrx9_act_as_the_diagram(public):
    class Vendor(dv.Exciter):
        box = dv.BlackBox(public("SCRX9"), TB=10.0)
        v_ref = dv.Setpoint("pu", "voltage reference")

        def start(self, unit):
            self.v_ref, self.box = unit.v, {"EFD": unit.efd}

        def equations(self, unit):
            given = {"Ec": unit.v, "Vs": unit.vs, "IFD": unit.ifd, "VT": unit.vt}
            return self.box(VRef=self.v_ref, VUEL=-5, VOEL=5, **given)["EFD"]

    def response(exciter):
        grid = hl.load("kundur").with_device("1:1", exciter(200)).with_device("3:1", exciter(80))
        steps = [hl.SetpointStep(g, "v_ref", x, at=0.1) for g, x in (("1:1", 0.02), ("3:1", -0.02))]
        result = hl.simulate(hl.Scenario(grid, steps, 3.0), record={"voltage_magnitude": [1, 3]})
        return result.voltage_magnitude - result.voltage_magnitude[0]

    own = Vendor.box.parameters
    values = {
        "ta_tb": own["TAdTB"],
        "tb": 10,
        "te": own["TE"],
        "emin": own["EMin"],
        "emax": own["EMax"],
    }
    diagram = response(lambda k: dv.Scrx(k=k, cswitch=1, rc_rfd=10, **values))
    error = abs(response(lambda k: Vendor(K=k)) - diagram).max("time") / abs(diagram).max("time")
    assert error.max() < 0.02


@pytest.mark.parametrize("fault", [0, GLOBAL])
def test_a_relay_operates_as_a_timed_event_would(probe, fault):
    """The run goes back to before the relay operated, or to time 0 if a box cannot."""
    grid, sag = governed(probe, fault=fault).grid, hl.LoadStep(7, at=0.2, mw=0, mvar=600)
    relay = hl.Relay("voltage", 7, below=0.93, delay=0.05, then=[hl.LoadStep(7, at=0, mw=-200)])
    result = hl.simulate(hl.Scenario(grid, [sag, relay], 0.5), "taylor")
    shed = hl.LoadStep(7, at=result.relay_time.item(), mw=-200)
    timed = hl.simulate(hl.Scenario(grid, [sag, shed], 0.5), "taylor")
    assert abs(result.speed - timed.speed).max() < 1e-7


def test_a_box_serves_as_the_plant_controller_of_a_wecc_plant(probe):
    class Ramp(dv.PlantController):
        box = dv.BlackBox(probe)
        q_ref = dv.Setpoint("pu", "reactive power reference")

        def start(self, unit):
            self.box, self.q_ref = {"y": unit.p_ref}, unit.q_ref

        def equations(self, unit):
            unit.p_ref, unit.q_ref = self.box(**GIVEN | {"u": -0.1})["y"], self.q_ref

    grid = hl.load("kundur")
    for model in (dv.Regca1(), dv.Reecb1(), Ramp()):
        grid = grid.with_device("2:1", model)
    result = hl.simulate(hl.Scenario(grid, [], 1.0), record={"active_power": ["2:1"]})
    fall = (
        (result.active_power[500] - result.active_power[-1]).item() * 100 / grid.generators[1].mva
    )
    assert fall == pytest.approx(0.05, rel=0.03)


def test_a_box_controls_a_component(probe):
    class Ramp(dv.Component):
        box = dv.BlackBox(probe)

        def start(self, unit):
            self.box = {"y": 0.0}

        def equations(self, unit):
            a, b, c = unit.phase_voltages
            conductance = self.box(**GIVEN | {"u": 0.1 + a + b + c})["y"]
            unit.draw_phases(conductance * a, conductance * b, conductance * c)

    study = hl.Scenario(hl.load("kundur").with_component(7, Ramp()), [], 0.1)
    result = hl.simulate(study, record=["component_current", "bus_voltage"]).sel(time=0.095)
    ratio = result.component_current.squeeze() / result.bus_voltage.sel(bus=7)
    assert ratio.values == pytest.approx(0.01, rel=1e-3)
