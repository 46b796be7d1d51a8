import csv

import pytest
import xarray as xr

import hmmlab as hl
from hmmlab.cli import main

STUDY = """
grid = "kundur_ibr"
name = '=1+1, "<script>"'
duration = 0.5
method = "taylor"
[[events]]
kind = "Fault"
bus = 7
at = 0.1
duration = 0.05
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(name, text, *arguments):
        (tmp_path / "study.toml").write_text(text)
        return main([name, "study.toml", *arguments]), *capsys.readouterr()

    return command


def test_run_writes_what_simulate_gives_in_each_format(command, tmp_path):
    status, out, _ = command("run", STUDY, "--out", "a.nc", "--out", "a.csv", "--out", "a.cfg")
    single = hl.simulate(hl.Scenario(hl.load("kundur_ibr"), hl.Fault(7, 0.1, 0.05), 0.5), "taylor")
    assert status == 0
    assert out.split()[:2] == ["verdict", "stable"]
    xr.testing.assert_equal(xr.load_dataset("a.nc"), single)
    assert len((tmp_path / "a.csv").read_bytes().splitlines()) == 1 + single.sizes["time"]
    assert (tmp_path / "a.dat").stat().st_size > single.bus_voltage.size


@pytest.mark.parametrize(
    ("text", "target", "status", "message"),
    [
        (STUDY, "a.xlsx", 2, "must end in one of .nc"),
        (STUDY, "absent/a.nc", 2, "no folder absent"),
        (STUDY.replace("bus = 7", "bus = [7, 8]"), "a.nc", 2, "spans 2 cases"),
        (STUDY.replace("method", "metod"), "a.nc", 2, "Did you mean method"),
        (STUDY + "[options]\nstep = 1e-3", "a.nc", 1, "diverged at"),
    ],
    ids=["format", "folder", "lists", "key", "diverged"],
)
def test_run_fails_in_one_line_and_keeps_the_earlier_file(
    command, tmp_path, text, target, status, message
):
    (tmp_path / "a.nc").write_text("earlier")
    returned, _, error = command("run", text, "--out", target)
    assert returned == status
    assert message in error
    assert len(error.splitlines()) == 1
    assert (tmp_path / "a.nc").read_text() == "earlier"


def test_sweep_ranks_its_cases_in_a_table_whose_text_stays_text(command, scheduler):
    text = STUDY.replace("0.05", "[0.05, 0.15, 0.1]")
    status, out, _ = command("sweep", text, "--out", "out", "--scheduler", scheduler)
    assert status == 0
    assert "3 ok" in out
    with open("out/summary.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["event_duration"] for row in rows] == ["0.15", "0.1", "0.05"]
    assert rows[0]["name"] == '\'=1+1, "<script>"'
    assert hl.open_sweep("out").event_duration.values.tolist() == [0.05, 0.15, 0.1]


def test_sweep_reports_a_failed_case_in_its_status(command, scheduler):
    text = STUDY + "[[parameters]]\ngenerator = 2\nmw = [700, 1e5]"
    status, out, error = command("sweep", text, "--out", "out", "--scheduler", scheduler)
    assert status == 1
    assert "1 failed" in out
    assert "case 1: " in error
