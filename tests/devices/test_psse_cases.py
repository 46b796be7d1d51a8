"""The public cases and PSS/E traces beside the checkout."""

import os
import shutil
from collections import Counter

import numpy as np
import pytest

import hmmlab as hl
from hmmlab.cli import main
from hmmlab.results.compare import errors
from hmmlab.workbook.validation import andes_models
from hmmlab.workbook.validation.andes_cases import CASES
from hmmlab.workbook.validation.psse import known_traces

pytestmark = pytest.mark.filterwarnings("ignore::hmmlab.errors.SubstitutionWarning")


def loaded(shared, name):
    (raw,), (dyr,) = ((shared / "cases" / name).glob(f) for f in ("*.[rR][aA][wW]", "*.dyr"))
    return hl.load(raw, dyr=dyr)


def test_every_trace_is_matched(shared, capsys):
    assert main(["validate", str(shared / "psse-traces")]) == 0
    assert capsys.readouterr().out.count("| yes |") == len(known_traces())


def test_both_emt_traces_are_matched(shared, capsys):
    assert main(["validate", str(shared / "emt-traces")]) == 0
    assert capsys.readouterr().out.count("| yes |") == 2


def test_andes_agrees_on_its_14_bus_case(capsys):
    if not os.environ.get("HMMLAB_ANDES"):
        pytest.skip("set HMMLAB_ANDES=1 to run ANDES")
    assert main(["validate", "--andes", "--only", "ieee14"]) == 0
    assert capsys.readouterr().out.count("| yes |") == 2


@pytest.mark.skipif(not os.environ.get("HMMLAB_ANDES"), reason="set HMMLAB_ANDES=1 to run ANDES")
@pytest.mark.parametrize("name", andes_models.names())
def test_andes_agrees_on_single_models_in_a_fault(name):
    assert main(["validate", "--andes", "--only", name, "--method", "taylor"]) == 0


def test_a_wrong_inertia_is_caught(shared, tmp_path, capsys):
    folder = shutil.copytree(
        shared / "psse-traces" / "gencls", tmp_path / "gencls", copy_function=shutil.copyfile
    )
    dyr = folder / "OMIB.dyr"
    dyr.write_text(dyr.read_text().replace("3.148", "3.648"))
    assert main(["validate", str(tmp_path)]) == 1
    assert "| no |" in capsys.readouterr().out


def test_a_folder_without_traces_is_refused(tmp_path, capsys):
    assert main(["validate", str(tmp_path)]) == 2
    assert "holds none of the PSS/E results" in capsys.readouterr().err


PAIRS = (
    *("omib-50hz", "threebus", "fourbus-multigen", "tvc-hydro", "kundur-psid", "kundur-pes"),
    *("ieee14-psid", "ieee14-gridpack", "hawaii40", "wecc240"),
)


@pytest.mark.parametrize("name", PAIRS)
def test_a_case_starts_at_rest(shared, name):
    result = hl.simulate(hl.Scenario(loaded(shared, name), [], 0.2), "taylor", record="speed")
    assert abs(result.speed - 1).max() < 1e-8


def test_a_fault_on_wecc240_dies_away_as_in_full_emt(shared):
    grid, fault = loaded(shared, "wecc240"), [hl.Fault(4001, 0.1, 5 / 60)]
    result = hl.simulate(hl.Scenario(grid, fault, 10.0), sample=0.01)
    assert result.oscillations == "[]"
    assert abs(result.speed[-1] - 1).max() < 0.05 * abs(result.speed - 1).max()
    full = hl.simulate(hl.Scenario(grid, fault, 2.0), "taylor", sample=0.01)
    assert errors(result.isel(time=slice(201)), full).voltage < 1e-3


ANDES_PAIRS = {name: files[:2] for name, files in CASES.items()}
ANDES_PAIRS["nordic44"] = "nordic44/N44_BC.raw", "nordic44/N44_BC.dyr"
MORE_PAIRS = "activsg200", "activsg2000", "kundur-wind", "v23-ieee145"


@pytest.mark.skipif(not os.environ.get("HMMLAB_ALL_CASES"), reason="set HMMLAB_ALL_CASES=1")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [*PAIRS, *MORE_PAIRS, *ANDES_PAIRS])
def test_a_pair_rests_and_runs_through_a_fault_as_it_is_written(shared, name):
    if name in ANDES_PAIRS:
        raw, dyr = map(pytest.importorskip("andes").get_case, ANDES_PAIRS[name])
        grid = hl.load(raw, dyr=dyr)
    else:
        grid = loaded(shared, name)
    assert not [note for note in grid.notes if "is left out" in note]
    ends = Counter(bus for b in grid.branches for bus in (b.from_bus, b.to_bus))
    study = hl.Scenario(grid, [hl.Fault(ends.most_common(1)[0][0], 1.0, 0.06)], 2.0)
    moved = abs(hl.simulate(study, sample=0.02, record="speed").speed - 1)
    assert np.isfinite(moved).all() and moved.max() > 1e-4
    assert moved.sel(time=slice(0.99)).max() < 1e-10 or name == "v23-ieee145"
