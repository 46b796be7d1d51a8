import contextlib
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from browser import opened

import hmmlab as hl
from hmmlab.cli import main
from hmmlab.paper import printed
from hmmlab.workbook import case_text, contents, execute, parameters, pipeline
from hmmlab.workbook.case import Case

DURATION = 1.6  # long enough for hmm to take macro-steps


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    """The folder of `hmmlab reproduce S5`, with the case cut short."""
    folder = tmp_path_factory.mktemp("workbook")
    jobs = [
        replace(job, parameters={**job.parameters, "duration": DURATION})
        if job.name == "S5"
        else job
        for job in contents.all_jobs(full=False)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(contents, "all_jobs", lambda full: jobs)
        patch.setattr(pipeline, "_quiet_machine", contextlib.nullcontext)  # nothing is timed here
        assert main(["reproduce", "S5", "--out", str(folder)]) == 0
    return folder


def test_the_stored_result_is_the_plain_hmm_run(workbook):
    stored = xr.load_dataset(workbook / "S5.nc")
    again = hl.simulate(replace(hl.scenario("S5"), duration=DURATION), "hmm")
    assert stored.method == "hmm" and not stored.resolved.all()
    np.testing.assert_allclose(stored.bus_voltage, again.bus_voltage, atol=1e-9)


def test_the_page_states_the_error_of_the_stored_result(workbook):
    stored, tight = (xr.load_dataset(workbook / name) for name in ("S5.nc", "runs/S5.tight.nc"))
    error = float(abs(stored.bus_voltage - tight.bus_voltage).max())
    page = (workbook / "S5.html").read_text(encoding="utf-8")
    assert re.search(r"Largest voltage error: (\S+) pu", page)[1] == f"{error:.1e}"
    assert "auto (ours)" in page and ">paper: " not in page


def test_a_reader_without_network_gets_from_the_index_to_drawn_figures(workbook):
    assert (workbook / "S5.html").stat().st_size < 15e6
    with opened((workbook / "index.html").as_uri()) as tab:
        assert tab.page.locator("h2").first.inner_text() == "The ledger"
        tab.page.get_by_role("link", name="Case S5").click()
        figures = tab.figures()
        assert len(figures) >= 10
        assert all(figure["points"] > 10 and figure["colored"] > 100 for figure in figures)
        code = tab.page.get_by_text("report.measure")
        assert not code.is_visible()
        tab.page.get_by_label("show the code").check()
        assert code.is_visible()
    assert (tab.errors, tab.outside) == ([], [])


def test_the_papers_figures_stand_beside_ours_for_hmm_alone():
    case = Case("S4")
    times = {"hmm": 2.0, "auto": 0.5, "taylor": 4.0, "baseline": 10.0}
    case.scores = pd.DataFrame({"wall_time": times, "micro_time": 8.0, "mean_macro_step": 0.02})
    hmm, auto, *_ = case_text.cost_table(case).rows
    assert (hmm[2].text, hmm[2].remark, hmm[3]) == ("5.0×", "paper: 6.4×", "2.0×")
    assert (auto[2].text, auto[2].remark, auto[4]) == ("20.0×", "", "50%")


def test_an_unknown_case_stops_before_any_work(tmp_path, capsys):
    assert main(["reproduce", "S1", "s5", "--out", str(tmp_path / "out")]) == 2
    assert "Did you mean S5" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("full", [False, True])
def test_every_job_has_its_notebook_and_follows_what_it_needs(full):
    earlier = []
    for job in contents.all_jobs(full):
        assert job.parameters.keys() <= execute.parameters_of(job).keys()
        assert set(job.needs) <= set(earlier) and job.name not in earlier
        earlier.append(job.name)


def test_a_report_brings_the_runs_that_it_reads():
    jobs = contents.all_jobs(full=False)
    names = [job.name for job in contents.chosen(jobs, ["table2"])]
    assert names == ["S4", "S5", "S4-runs", "S5-runs", "table2"]
    assert "screening" not in [job.name for job in contents.chosen(jobs, [])]


def test_only_full_takes_the_papers_benchmark_on_390_buses_and_the_page_says_so():
    assert Case("S6", full="true").references["benchmark"].arguments == printed.benchmark("S6")
    assert "does not use the paper's" in case_text.references(Case("S6", full="false")).data


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"name": "S9"}, "unknown case"),
        ({"duration": "nan"}, "duration"),
        ({"duration": 0.05}, "duration"),
        ({"tol": -1}, "tol"),
        ({"tol": 1e-2, "period": 0.05}, "period"),
        ({"full": "perhaps"}, "full"),
    ],
)
def test_bad_notebook_parameters_are_refused(arguments, named):
    with pytest.raises(hl.InputError, match=named):
        Case(**{"name": "S1"} | arguments)


def test_a_number_from_a_yaml_file_is_converted():
    assert parameters.number("step", "50e-6") == 5e-5


def test_a_misspelt_papermill_parameter_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(execute, "parameters_of", lambda job: {"cas": "S4"})
    notebook, failure = execute.execute(contents.all_jobs(full=False)[0], tmp_path)
    assert failure.startswith("InputError: unknown parameter 'cas'. Did you mean case?")
    assert "Time (s)" not in json.dumps(notebook)
