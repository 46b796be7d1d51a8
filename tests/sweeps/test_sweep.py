import errno
import importlib
import json
import shutil
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab.results.metrics import ANSWERS
from hmmlab.results.stacked import StoredCase

OWN_EXCITER = """
from hmmlab.devices import Exciter, Parameter, Setpoint, State, lag

def gain():
    return GAIN

class SweptExciter(Exciter):
    t = Parameter(0.1, "s", "time constant")
    v_ref = Setpoint("pu", "voltage reference")
    efd = State("pu", "field voltage")

    def start(self, unit):
        self.efd = unit.efd
        self.v_ref = unit.v + unit.efd / gain()

    def equations(self, unit):
        return lag(self.efd, gain() * (self.v_ref - unit.v), self.t)
"""


def fault(bus=7, duration=0.4, grid=None):
    return hl.Scenario(grid or hl.load("kundur_ibr"), [hl.Fault(bus, 0.1, 0.05)], duration)


def assert_same_run(picked, single):
    case = hl.case_of(picked).assign_attrs(wall_time=single.wall_time)
    xr.testing.assert_identical(case, single)


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "cases").iterdir()}


def test_cases_of_different_grids_lengths_and_methods_equal_single_runs(scheduler):
    trip = hl.Scenario(hl.load("ieee39_ibr"), [hl.GeneratorTrip(34, 0.1)], 0.3, "trip")
    thin = {"sample": [0.0123, 0.2], "record": {"bus_voltage": [9, 2], "states": "2:1"}}
    cases = [
        hl.Case(fault(duration=2.0)),
        hl.Case(trip),
        hl.Case(fault(8), {"method": "taylor", "order": 20, **thin}),
    ]
    swept = hl.sweep(cases, scheduler)
    assert swept.status.values.tolist() == ["ok"] * 3
    for position, case in enumerate(cases):
        single = hl.simulate(case.study, **case.options)
        assert_same_run(swept.isel(case=position), single)
        answers = hl.metrics(single)
        for name in ANSWERS:
            np.testing.assert_equal(swept[name].values[position], answers[name].values)
    assert swept.bus_voltage.sel(case=0, bus=30).isnull().all()
    assert swept.bus_voltage.sel(case=1, time=slice(0.301, None)).isnull().all()
    assert all({"units", "long_name"} <= v.attrs.keys() for v in swept.variables.values())


def test_a_stored_sweep_can_be_saved_whole_and_zoomed(scheduler, tmp_path):
    hl.sweep({"near": fault(7), "far": fault(9)}, scheduler, tmp_path)
    hl.open_sweep(tmp_path).to_netcdf(tmp_path / "whole.nc")
    with xr.open_dataset(tmp_path / "whole.nc") as whole:
        detail = hl.zoom(hl.case_of(whole.sel(case="far")), 0.11, 0.12)
    assert abs(detail.bus_voltage.sel(bus=9)).max() == 0
    assert abs(detail.bus_voltage.sel(bus=7)).max() > 0.5


def test_diverged_and_failed_cases_leave_the_others_alone(scheduler, tmp_path):
    overloaded = hl.load("kundur").with_parameters(1, mw=1e5)
    cases = [hl.Case(fault(), {"step": 1e-3}), fault(grid=overloaded), fault()]
    swept = hl.sweep(cases, scheduler, tmp_path, method="taylor")
    assert swept.status.values.tolist() == ["diverged", "failed", "ok"]
    assert swept.stable.values.tolist() == [False, False, True]
    assert "diverged at" in swept.message.values[0]
    assert "power flow" in swept.message.values[1]
    assert 0 < hl.case_of(swept.isel(case=0)).time.max() < 0.4
    with pytest.raises(hl.InputError, match=r"case 1 has no result.*power flow"):
        hl.case_of(swept.isel(case=1))
    xr.testing.assert_identical(hl.open_sweep(tmp_path), swept)
    assert hl.ranked(swept).index.tolist() == [0, 1, 2]


def test_a_second_run_does_only_what_is_missing_damaged_or_changed(scheduler, tmp_path):
    studies = [fault(7), fault(8), fault(9)]
    first = hl.sweep(studies, scheduler, tmp_path).load()
    before = stamps(tmp_path)
    hl.sweep(studies[::-1], scheduler, tmp_path)
    assert stamps(tmp_path) == before

    lost, cut, whole = (tmp_path / "cases" / name for name in before)
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:5000])
    assert sorted(hl.open_sweep(tmp_path).status.values) == ["missing", "missing", "ok"]
    xr.testing.assert_equal(hl.sweep(studies, scheduler, tmp_path).speed, first.speed)
    assert stamps(tmp_path)[whole.name] == before[whole.name]

    retuned = replace(studies[0], grid=studies[0].grid.with_parameters(2, h=3))
    changed = hl.sweep([retuned, hl.Case(studies[0], {"tol": 1e-4})], scheduler, tmp_path)
    assert len(stamps(tmp_path)) == 5
    assert changed.angle_swing[0] > 1.2 * first.angle_swing[0]


@pytest.mark.parametrize("share", [0.0, 0.3, 0.99])
def test_one_changed_byte_is_noticed_and_redone(scheduler, tmp_path, share):
    right = hl.sweep([fault()], scheduler, tmp_path).load()
    (file,) = (tmp_path / "cases").iterdir()
    data = bytearray(file.read_bytes())
    with xr.open_dataset(file) as plain:
        np.testing.assert_array_equal(plain.speed, right.speed[0])
    data[int(share * len(data))] ^= 1
    file.write_bytes(data)
    assert hl.open_sweep(tmp_path).status.item() == "missing"
    again = hl.sweep([fault()], scheduler, tmp_path)
    xr.testing.assert_equal(again.bus_voltage, right.bus_voltage)


def test_a_users_function_gives_further_answers(scheduler, tmp_path):
    def at_bus(bus):
        def answers(result):
            voltage = abs(result.bus_voltage.sel(bus=bus, time=0.12)).max()
            return {
                "during": voltage.assign_attrs(units="pu"),
                "bus_is": "up" if voltage else "down",
            }

        return answers

    studies = [fault(7), fault(9)]
    swept = hl.sweep(studies, scheduler, tmp_path, extra_metrics=at_bus(7))
    assert swept.during[0] == 0 and swept.during[1] > 0.3 and swept.during.units == "pu"
    assert hl.ranked(hl.open_sweep(tmp_path)).bus_is.to_dict() == {0: "down", 1: "up"}
    before = stamps(tmp_path)
    hl.sweep(studies, scheduler, tmp_path, extra_metrics=at_bus(7))
    assert stamps(tmp_path) == before
    assert hl.sweep(studies, scheduler, tmp_path, extra_metrics=at_bus(9)).during[1] == 0
    with pytest.warns(RuntimeWarning, match="`extra_metrics` failed with KeyError"):
        kept = hl.sweep(studies[:1], scheduler, extra_metrics=at_bus(99))
    assert kept.status.item() == "ok" and "speed" in kept


def test_relay_times_are_stacked_among_cases_with_fewer_relays(scheduler):
    def watched(*limits):
        relays = [
            hl.Relay("voltage", 7, below=limit, then=[hl.LoadStep(9, 0, -10)]) for limit in limits
        ]
        return replace(fault(8), events=[*fault(8).events, *relays])

    studies = [fault(8), watched(0.01, 0.8), watched(0.8)]
    swept = hl.sweep(studies, scheduler, metrics=False)
    assert swept.relay_time.notnull().values.tolist() == [[0, 0], [0, 1], [1, 0]]
    for position, study in enumerate(studies):
        assert_same_run(swept.isel(case=position), hl.simulate(study))


def test_a_full_disk_leaves_the_earlier_files_whole(scheduler, tmp_path, monkeypatch):
    hl.sweep([fault(7)], scheduler, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    write = Path.write_bytes

    def half_written(path, content):
        write(path, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", half_written)
    with pytest.raises(OSError, match="No space"):
        hl.sweep([fault(7), fault(8)], scheduler, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_waveforms_are_read_only_when_used(scheduler, tmp_path, monkeypatch):
    hl.sweep([fault(7), fault(8)], scheduler, tmp_path)
    read, values = [], StoredCase.values
    monkeypatch.setattr(StoredCase, "values", lambda c, name: read.append(name) or values(c, name))
    swept = hl.open_sweep(tmp_path)
    hl.ranked(swept)
    assert "bus_voltage" not in read
    assert swept.bus_voltage.sel(case=1, bus=8, time=0.12).values.tolist() == [0, 0, 0]
    assert read.count("bus_voltage") == 1


def test_the_clients_memory_does_not_grow_with_the_cases(scheduler, tmp_path):
    def peak(count):
        studies = [replace(fault(duration=0.2), name=f"{count} {n}") for n in range(count)]
        tracemalloc.start()
        try:
            swept = hl.sweep(studies, scheduler, tmp_path, sample=4e-5, metrics=False)
            return tracemalloc.get_traced_memory()[1], swept.nbytes / count
        finally:
            tracemalloc.stop()

    (few, _), (many, one_case) = peak(4), peak(16)
    # Twelve more cases, of which at most the four under way are held, twice over.
    assert many - few < 8 * one_case


@pytest.mark.filterwarnings("ignore::hmmlab.SubstitutionWarning")
def test_own_devices_and_imported_grids_need_no_shared_disk(scheduler, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    files = [Path(shutil.copy(hl.example(f"valley.{end}"), tmp_path)) for end in ("raw", "dyr")]
    imported = hl.load(*files)
    for file in files:
        file.unlink()
    studies = [fault(imported.loads[0].bus, grid=imported)]

    swings = []
    for gain in (20, 60):  # an edit that shows in no parameter
        (tmp_path / "own_exciter.py").write_text(OWN_EXCITER.replace("GAIN", str(gain)))
        exciter = importlib.reload(importlib.import_module("own_exciter")).SweptExciter()
        studies[1:] = [fault(grid=hl.load("kundur").with_device(2, exciter))]
        swept = hl.sweep(studies, scheduler, tmp_path / "out", method="taylor")
        for position, study in enumerate(studies):
            assert_same_run(swept.isel(case=position), hl.simulate(study, "taylor"))
        swings.append(swept.angle_swing.values[1])
    assert swings[0] != swings[1]


@pytest.mark.parametrize(
    ("studies", "arguments", "message"),
    [
        ([], {}, "no studies"),
        ([fault(), "S1"], {}, "case 1: a study must be"),
        ([fault()], {"toll": 1e-3}, "Did you mean tol"),
        ([fault()], {"record": {"speed": 9}}, "unknown generator 9"),
        ([fault()], {"metrics": {"recoverd": 0.8}}, "Did you mean recovered"),
        ([fault()], {"workers": 0}, "workers"),
        ([fault()], {"scheduler": 8786}, "scheduler must be"),
        ([hl.Case(fault(), factors={"bus": 7})], {}, "factor cannot be named 'bus'"),
    ],
)
def test_bad_input_is_refused_before_any_work(studies, arguments, message):
    with pytest.raises(hl.InputError, match=message):
        hl.sweep(studies, **arguments)


def test_a_damaged_index_is_named(tmp_path):
    with pytest.raises(hl.InputError, match="holds no sweep"):
        hl.open_sweep(tmp_path)
    (tmp_path / "sweep.json").write_text(json.dumps({"format_version": 1, "cases": [{}]}))
    with pytest.raises(hl.InputError, match=r"sweep\.json is damaged"):
        hl.open_sweep(tmp_path)
