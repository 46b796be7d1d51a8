import math
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hmmlab as hl
from hmmlab.cli import main
from hmmlab.results.compare import Errors
from hmmlab.workbook.benchmark import accuracy, parts, processes, public, ratios
from hmmlab.workbook.benchmark.agreement import Agreement, slip_time
from hmmlab.workbook.benchmark.figures import Figure, speedup
from hmmlab.workbook.benchmark.random_studies import random_studies
from hmmlab.workbook.timing import Spread


@pytest.fixture(autouse=True)
def thread_counts(monkeypatch):
    """The command sets these for its whole process."""
    monkeypatch.setattr(os, "environ", dict(os.environ))


def test_the_random_set_is_seeded_varied_and_grows_at_its_end():
    studies = random_studies()
    events = [study.events for study in studies]
    assert len(set(events)) == len(studies) >= 50
    assert [study.events for study in random_studies(7)] == events[:7]
    assert [study.events for study in random_studies(7, seed=1)] != events[:7]
    kinds = {type(event) for some in events for event in some}
    assert kinds >= {hl.Fault, hl.LineFault, hl.GeneratorTrip, hl.LoadOutage, hl.LoadStep}
    assert kinds >= {hl.BranchTrip, hl.BranchClose, hl.ShuntSwitch, hl.SourceChange}
    assert {study.grid.imported for study in studies} == {True, False}


def test_a_slip_is_timed_between_samples_and_ignores_a_tripped_machine():
    time = np.arange(0, 2, 0.1)
    angles = np.column_stack([30 + 500 * time, 10 + 356 * time, np.where(time, np.nan, 0)])
    result = xr.Dataset({"rotor_angle": (("time", "machine"), angles)}, {"time": time})
    assert slip_time(result) == pytest.approx(180 / 144)
    assert slip_time(result.sel(time=slice(0, 1.2))) == math.inf


@pytest.mark.parametrize(
    ("voltage", "slip", "reference_slip", "holds"),
    [
        (9e-4, math.inf, math.inf, True),
        (2e-3, math.inf, math.inf, False),
        (0.5, 1.001, 1.0, True),
        (0.0, 1.1, 1.0, False),
        (0.0, math.inf, 1.0, False),
        (0.0, 1.0, math.inf, False),
    ],
)
def test_what_counts_as_agreement(voltage, slip, reference_slip, holds):
    assert Agreement(Errors(voltage, 0, 0), slip, reference_slip, 1.0).holds == holds


def test_an_inaccurate_or_diverging_method_misses_and_is_named():
    fault = hl.Scenario(hl.load("kundur"), [hl.Fault(7, 0.01, 0.02)], 0.1, "short")
    assert not any(f.missed for f in accuracy.worst_of("set", [fault], method="taylor"))
    for step, why in ((1e-5, "short: errors"), (1e-3, "diverged")):
        last = list(accuracy.worst_of("set", [fault], method="rk4", step=step))[-1]
        assert last.missed
        assert why in last.note


def test_a_miss_counts_as_silent_only_without_a_warning():
    fault = hl.Scenario(hl.load("kundur"), [hl.Fault(7, 0.01, 0.02)], 0.1, "short")
    assert not any(figure.missed for figure in accuracy.silent_misses([fault]))
    missed = [f for f in accuracy.silent_misses([fault], method="rk4", step=2e-5) if f.missed]
    assert [(figure.what, figure.value) for figure in missed] == [
        ("over 1e-3 pu off, in silence", 1)
    ]


def test_a_public_grid_that_is_not_at_hand_is_skipped_by_name(tmp_path):
    with pytest.raises(hl.InputError, match=r"ACTIVSg200\.RAW .* with --cases"):
        public.files("activsg200", tmp_path)
    assert main(["benchmark", "--cases", str(tmp_path / "absent")]) == 2


def test_ratios_stand_beside_their_targets():
    seconds = {"auto": 0.25, "hmm": 0.5, "taylor": 1.0, "rk4": 4.0, "nodal": 2.0}
    seconds = {name: Spread((taken,)) for name, taken in seconds.items()}
    found = {figure.what: figure for figure in ratios.ratios("S4", seconds)}
    slow = speedup("S4", seconds["auto"], seconds["taylor"], 10, 15)
    assert re.search(r"4x +>= 10x +MISSED .*aim 15x", str(slow))
    assert re.search(r"2x +>= 1.3x +met", str(found["S4: hmm against taylor"]))
    assert re.search(r" 8x .*the paper has 6.4x", str(found["S4: hmm against rk4 at 10 us"]))


def test_a_figure_that_is_not_a_number_misses():
    assert Figure("error", math.nan, at_most=1).missed


@pytest.mark.skipif(sys.platform == "win32", reason="peak memory is not measured there")
def test_a_large_run_reports_from_its_own_process():
    ((found,),) = processes.in_turns([("copies 1", Path(hl.__file__).parents[1])], "auto", rounds=1)
    assert found["buses"] == 39
    assert 50 < found["megabytes"] < 2000


def test_without_heyoka_the_command_says_so_and_goes_on(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "heyoka", None)
    slow = parts.Part("Speed", lambda _: iter([Figure("a against b", 1.0, "x", at_least=2)]))
    monkeypatch.setitem(parts.PARTS, "ratios", slow)
    assert main(["benchmark", "heyoka", "ratios"]) == 0
    printed = capsys.readouterr().out
    assert "heyoka is not installed" in printed
    assert "Missed: a against b. Skipped: heyoka." in printed
    assert main(["benchmark", "ratios", "--strict"]) == 1


def test_an_unknown_part_is_refused_before_any_work(capsys):
    assert main(["benchmark", "ratios", "acuracy"]) == 2
    printed = capsys.readouterr()
    assert "Did you mean accuracy?" in printed.err
    assert not printed.out
