"""Exports are read back by others' readers: the comtrade package, pandas and the csv module."""

import csv
import json
import os
from dataclasses import replace

import comtrade
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab.results import signals
from hmmlab.results.export import spreadsheet_text

NAMES = {1: "<script>alert(1)</script>", 2: "North, upper", 3: '"Old" mill', 4: "=1+1"}
NAMES |= {5: "Zürich\n東", 6: "a;=2+2"}
RECORD = ["bus_voltage", "branch_current", "speed", "voltage_magnitude", "active_power"]


@pytest.fixture(scope="module")
def study():
    """Awkward names, no base voltage at bus 3, and a machine that trips."""
    grid = hl.load("kundur")
    buses = [replace(bus, name=NAMES.get(bus.number, "")) for bus in grid.buses]
    buses[2] = replace(buses[2], kv=0.0)
    grid = replace(grid, buses=tuple(buses))
    events = [hl.Fault(7, at=0.05, duration=0.03), hl.GeneratorTrip(4, at=0.15)]
    return hl.Scenario(grid, events, 0.2, "=two, areas")


@pytest.fixture(scope="module")
def result(study):
    return hl.simulate(study, "taylor", sample=2e-4, record=RECORD)


def read_back(result, folder, **options):
    hl.to_comtrade(result, folder / "run.cfg", **options)
    double = options.get("format") == "binary32"
    record = comtrade.load(str(folder / "run.cfg"), use_double_precision=double)
    channels = zip(record.cfg.analog_channels, record.analog, strict=True)
    return record, {channel.name: (channel, np.array(values)) for channel, values in channels}


def stored(result, name):
    variable, *labels = name.split("/")
    values = result[variable]
    picked = (int(label) if label.isdigit() else label for label in labels)
    return values.sel(dict(zip(values.dims[1:], picked, strict=True))).values


@pytest.mark.parametrize(("form", "bits"), [("binary", 16), ("ascii", 17), ("binary32", 32)])
def test_comtrade_reads_back_to_within_its_quantisation(result, tmp_path, monkeypatch, form, bits):
    monkeypatch.setattr(signals, "_BLOCK", 10_000)  # several blocks, as in a large result
    record, channels = read_back(result, tmp_path, units="pu", format=form)
    assert len(channels) == sum(result[name][0].size for name in RECORD)
    for name, (channel, values) in channels.items():
        expected = stored(result, name)
        np.testing.assert_allclose(values, expected, rtol=0, atol=0.76 * channel.a)
        assert channel.a <= 2.01 * np.nanmax(abs(expected)) / 2**bits
    assert np.isnan(channels["speed/4:1"][1][-1])
    np.testing.assert_allclose(record.time, result.time, atol=2e-8)
    assert record.cfg.sample_rates == [[5000, 1001]]
    assert (record.frequency, record.trigger_time) == (60, pytest.approx(0.05))


def test_comtrade_is_in_kv_and_ka_where_the_base_is_known(result, tmp_path):
    _, channels = read_back(result, tmp_path)
    expected = {  # machines at 20 kV, lines at 230 kV, and 100 MVA
        "bus_voltage/1/b": ("kV", 16.330),
        "bus_voltage/7/a": ("kV", 187.794),
        "voltage_magnitude/7": ("kV", 230),
        "branch_current/7-8:1/c": ("kA", 0.354999),
        "branch_current/5-1:1/c": ("kA", 4.08248),
        "active_power/1:1": ("MW", 100),
        "bus_voltage/3/a": ("pu", 1),
        "speed/1:1": ("pu", 1),
    }
    for name, (unit, factor) in expected.items():
        channel, values = channels[name]
        assert channel.uu == unit
        np.testing.assert_allclose(values, factor * stored(result, name), 1e-5, channel.a)


# Bus 3 has no base, so the current of its transformer is referred to bus 11.
@pytest.mark.parametrize(("bus", "branch", "machine"), [(1, "5-1:1", "1:1"), (11, "11-3:1", "3:1")])
def test_kv_times_ka_is_the_machines_power(result, tmp_path, bus, branch, machine):
    _, channels = read_back(result, tmp_path)
    power = sum(
        channels[f"bus_voltage/{bus}/{p}"][1][0] * channels[f"branch_current/{branch}/{p}"][1][0]
        for p in "abc"
    )
    # The bus's stray shunt takes about 2 MW of the 700.
    assert -power == pytest.approx(channels[f"active_power/{machine}"][1][0], abs=2.5)


@pytest.mark.parametrize("times", [[0.01, 0.0100003, 0.06, 0.2], [0, 0.001, 0.0015], [0.1]])
def test_uneven_times_are_stamped(study, tmp_path, times):
    result = hl.simulate(study, "taylor", sample=times, record={"bus_voltage": [7]})
    hl.to_comtrade(result, tmp_path / "RUN.CFG")
    record = comtrade.load(str(tmp_path / "RUN.CFG"), use_double_precision=True)
    start = record.start_timestamp.microsecond * 1e-6
    np.testing.assert_allclose(start + np.array(record.time), times, rtol=0, atol=1e-10)


@pytest.mark.parametrize("form", ["binary", "ascii"])
def test_resolved_is_a_status_channel(result, tmp_path, form):
    flags = result.time < 0.1
    record, _ = read_back(result[["speed"]].assign(resolved=flags), tmp_path, format=form)
    assert record.status_channel_ids == ["resolved"]
    assert list(record.status[0]) == flags.values.tolist()


def test_names_stay_text_in_comtrade(result, tmp_path):
    record, channels = read_back(result, tmp_path)
    places = [channels[f"bus_voltage/{bus}/a"][0].ccbm for bus in NAMES]
    assert places == [NAMES[1], "North upper", "'Old' mill", "'=1+1", "Zurich ?", "a;'=2+2"]
    assert record.station_name == "'=two areas"
    lines = (tmp_path / "run.cfg").read_bytes().split(b"\r\n")[2 : 2 + len(channels)]
    assert {line.count(b",") for line in lines} == {12}


def test_csv_holds_every_signal(result, tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "_BLOCK", 10_000)
    hl.to_csv(result, tmp_path / "run.csv")
    table = pd.read_csv(tmp_path / "run.csv", index_col="time (s)")
    np.testing.assert_allclose(table.index, result.time, rtol=1e-14)
    assert table.shape[1] == sum(v[0].size for v in result.values() if "time" in v.dims)
    for column in table:
        np.testing.assert_allclose(table[column], stored(result, column.split()[0]), rtol=1e-9)
    hl.to_csv(result, tmp_path / "run.csv", units="physical")
    volts = pd.read_csv(tmp_path / "run.csv")["bus_voltage/7/a (kV)"]
    np.testing.assert_allclose(volts, 187.7942 * stored(result, "bus_voltage/7/a"), rtol=1e-6)


def test_names_stay_text_in_csv(result, tmp_path):
    hl.to_csv(result.rename(speed="=speed"), tmp_path / "run.csv")
    text = (tmp_path / "run.csv").read_text(encoding="utf-8-sig").splitlines(keepends=True)
    header, *rows = csv.reader(text)
    assert {len(row) for row in rows} == {len(header)}
    for bus in range(1, 6):
        assert f"bus_voltage/{bus}/a {NAMES[bus]} (pu)" in header
    cells = [*header, *next(csv.reader(text, delimiter=";"))]
    assert not [cell for cell in cells if cell.startswith("=")]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1"])
def test_a_formula_is_marked_as_text(text):
    assert spreadsheet_text(text).startswith("'")
    assert spreadsheet_text("7-8:1") == "7-8:1"


def test_a_part_of_a_stored_result_keeps_its_labels_and_bases(result, tmp_path):
    result.to_netcdf(tmp_path / "run.nc")
    with xr.open_dataset(tmp_path / "run.nc") as opened:
        part = opened.sel(bus=7, phase="b", time=slice(0.1, 0.12))
        record, channels = read_back(part, tmp_path)
        hl.to_csv(part.bus_voltage, tmp_path / "one.csv", units="physical")
    assert channels["bus_voltage/7/b"][0].uu == "kV"
    assert channels["branch_current/7-8:1/b"][0].uu == "kA"
    assert record.start_timestamp.microsecond == 100_000
    assert list(pd.read_csv(tmp_path / "one.csv")) == ["time (s)", "bus_voltage/7/b (kV)"]


def test_a_users_device_need_not_be_defined(result, tmp_path):
    study = json.loads(result.attrs["study"])
    study["grid"]["generators"]["exciter"][0]["model"] = "user.Elsewhere"
    _, channels = read_back(result.assign_attrs(study=json.dumps(study)), tmp_path)
    assert channels["branch_current/7-8:1/a"][0].uu == "kA"


@pytest.mark.parametrize(("export", "name"), [(hl.to_csv, "a.csv"), (hl.to_comtrade, "a.cfg")])
def test_a_failed_write_leaves_the_earlier_files_whole(result, tmp_path, export, name):
    resource = pytest.importorskip("resource")
    export(result.isel(time=[0, 1]), tmp_path / name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # All but the last bytes fit, so the write may fail as late as when the file is closed.
    (whole := tmp_path / "whole").mkdir()
    export(result, whole / name)
    largest = max(path.stat().st_size for path in whole.iterdir())
    resource.setrlimit(resource.RLIMIT_FSIZE, (largest - 10, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            export(result, tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.read_bytes() for path in tmp_path.iterdir() if path != whole} == before


def test_mistakes_are_named_and_write_nothing(result, tmp_path):
    (tmp_path / "taken.dat").mkdir()
    mistakes = {
        "no folder": lambda: hl.to_csv(result, tmp_path / "missing" / "a.csv"),
        "is a folder": lambda: hl.to_comtrade(result, tmp_path / "taken.cfg"),
        "must end in .cfg": lambda: hl.to_comtrade(result, tmp_path / "a.nc"),
        "physical": lambda: hl.to_csv(result, tmp_path / "a.csv", units="kV"),
        "binary32": lambda: hl.to_comtrade(result, tmp_path / "a.cfg", format="float"),
        "must be a Dataset": lambda: hl.to_csv("S1", tmp_path / "a.csv"),
        "no samples": lambda: hl.to_csv(result.isel(time=0), tmp_path / "a.csv"),
        "damaged": lambda: hl.to_comtrade(result.assign_attrs(study="{}"), tmp_path / "a.cfg"),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(hl.InputError, match=message):
            mistake()
    assert [path.name for path in tmp_path.iterdir()] == ["taken.dat"]


@pytest.mark.parametrize("refused", [".cfg", ".dat"])
@pytest.mark.parametrize("earlier", [True, False])
def test_a_file_that_cannot_be_replaced_leaves_the_pair_as_it_was(
    result, tmp_path, monkeypatch, refused, earlier
):
    """Windows refuses to replace a file that a viewer has open."""
    voltages, move = result[["bus_voltage"]], os.replace

    def refusing(old, new):
        if str(new).endswith(refused):
            raise PermissionError(13, "Access is denied", str(new))
        move(old, new)

    if earlier:
        hl.to_comtrade(voltages.sel(bus=[7]), tmp_path / "run.cfg")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    monkeypatch.setattr(os, "replace", refusing)
    with pytest.raises(PermissionError):
        hl.to_comtrade(voltages.sel(bus=[8, 9]), tmp_path / "run.cfg")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_the_space_vector_is_not_called_rms_and_a_series_current_is_not_passed_off(
    result, tmp_path
):
    with pytest.warns(hl.AccuracyWarning, match="leaves out the charging current"):
        _, channels = read_back(result, tmp_path)
    assert channels["voltage_magnitude/7"][0].ccbm == "instantaneous space vector"


@pytest.mark.parametrize("name", ["out/", "out/.", "a.cfg/"])
@pytest.mark.parametrize("write", [hl.to_comtrade, hl.to_csv])
def test_the_name_of_a_folder_writes_nothing(result, tmp_path, monkeypatch, write, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hl.InputError, match="it is a folder"):
        write(result, name)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("form", ["binary", "ascii"])
def test_each_relay_is_a_status_channel_and_a_column(tmp_path, form):
    relays = [hl.Relay("voltage", 7, below=0.5, delay=0.004 * k) for k in range(1, 19)]
    study = hl.Scenario(hl.load("kundur"), [*relays, hl.Fault(7, at=0.03, duration=0.06)], 0.13)
    result = hl.simulate(study, "taylor", record={"bus_voltage": 7, "bus_frequency": 7})
    expected = (result.time >= result.relay_time).values
    assert expected[-1].any() and not expected[-1].all()
    record, channels = read_back(result, tmp_path, format=form)
    np.testing.assert_array_equal(np.transpose(record.status[1:]), expected)
    assert record.trigger_time == pytest.approx(0.03)
    assert channels["bus_frequency/7"][0].uu == "Hz"
    hl.to_csv(result, tmp_path / "run.csv")
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "run.csv").filter(like="relay_"), expected)
