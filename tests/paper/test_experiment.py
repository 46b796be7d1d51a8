import re
from pathlib import Path

import pytest

import hmmlab as hl
from hmmlab.grid.cases import paper_cases
from hmmlab.simulation.simulate import checked_options
from hmmlab.workbook.contents import all_jobs
from hmmlab.workbook.paper import experiment, ledger, plan, printed
from hmmlab.workbook.paper.measured import (
    FOLDER_VARIABLE,
    START_VARIABLE,
    Measured,
    case_path,
    open_measured,
    search,
)
from hmmlab.workbook.paper.verdicts import Diverged, Verdict

UNSTABLE = plan.Run.of("rk4", step=1e-3)


@pytest.fixture
def study(monkeypatch):
    """S2 as a trial cuts it, with a plan of three runs."""
    monkeypatch.setattr(plan, "runs", lambda case, size: [plan.hmm(case), UNSTABLE, plan.TAYLOR])
    whole = hl.scenario("S2")
    return hl.Scenario(whole.grid, whole.events, plan.TRIAL_DURATION, "S2", whole.settings)


def accuracy(folder):
    measured = Measured(folder)
    assert {finding.verdict for finding in ledger.two_area(measured)} == {Verdict.MISSING}
    measured.datasets["S2"][0] = measured.datasets["S2"][0].assign_attrs(size="short")
    found = ledger.sections(measured)["Two-area grid"]
    return next(f.verdict for f in found if f.claim.startswith("S2") and "error" in f.claim)


def test_a_solver_that_goes_wrong_flips_its_verdict(study, tmp_path, monkeypatch):
    experiment.measure("S2", "trial", tmp_path)
    assert accuracy(tmp_path) is Verdict.CHANGED

    def late_fault(study, method, **options):
        events = [hl.Fault(8, at=0.11, duration=5 / 60)] if method == "hmm" else study.events
        return hl.simulate(hl.Scenario(study.grid, events, study.duration), method, **options)

    monkeypatch.setattr(experiment, "simulate", late_fault)
    experiment.measure("S2", "trial", tmp_path)
    assert accuracy(tmp_path) is Verdict.NOT_REPRODUCED


def test_a_run_that_diverges_is_kept_as_diverged_and_the_rest_go_on(study, tmp_path):
    runs = experiment.measure("S2", "trial", tmp_path)
    measured = Measured(tmp_path)
    with pytest.raises(Diverged):
        measured.seconds("S2", UNSTABLE)
    assert measured.score("S2", plan.TAYLOR, "voltage_error") < 1e-4
    assert {"versions", "hardware"} <= set(runs.attrs)


def test_a_run_that_the_cases_page_measured_is_read_and_not_made_again(study, tmp_path):
    page = experiment.measure("S2", "trial").drop_sel(run=plan.hmm("S2").key)
    page["cpu_time"] = page.cpu_time * 0 + 123
    experiment.store(page, case_path(tmp_path, "S2"))
    assert list(experiment.measure("S2", "trial", tmp_path).run) == [plan.hmm("S2").key]
    measured = Measured(tmp_path)
    assert measured.seconds("S2", plan.TAYLOR).median == 123
    assert measured.seconds("S2", plan.hmm("S2")).median > 10  # on the scale of that taylor


def test_the_steps_after_the_opening_are_those_of_a_longer_run_less_a_shorter_one(study):
    late = experiment.measure("S2", "trial").late_steps.sel(run=plan.TAYLOR.key)
    whole, opening = (
        hl.simulate(experiment.cut(study, end), "taylor").micro_steps
        for end in (study.duration, plan.AVERAGING_FROM)
    )
    assert float(late) == pytest.approx(whole - opening, rel=0.05)


def test_a_call_that_a_report_shows_gives_the_run_that_it_names():
    for run in plan.runs("S1", "full"):
        method, options = eval(run.call("S1"), {"hl": Echo})
        assert checked_options(hl.scenario("S1"), method, options) == checked_options(
            hl.scenario("S1"), run.method, dict(run.options)
        )


class Echo:
    scenario = str

    @staticmethod
    def simulate(study, method, **options):
        return method, options


@pytest.mark.parametrize("case", paper_cases())
def test_the_full_plan_has_only_options_that_the_methods_take(case):
    study = hl.scenario(case)
    for run in plan.runs(case, "full"):
        options = dict(run.options)
        assert checked_options(study, run.method, options).items() >= options.items()


def test_the_full_plan_has_every_row_of_the_papers_tables():
    planned = {(case, run) for case in paper_cases() for run in plan.runs(case, "full")}
    assert planned >= {(row.case, plan.Run.of("hmm", tol=row.tol)) for row in printed.TABLE_2}
    steps = 5e-6, 25e-6, 50e-6, 75e-6, 100e-6
    assert planned >= {("S6", plan.Run.of("nodal", step=step)) for step in steps}


def test_every_page_in_the_map_of_the_paper_is_built():
    text = (Path(__file__).parents[2] / "docs" / "paper.md").read_text(encoding="utf-8")
    jobs = all_jobs(full=True)
    built = {"index", *(job.name for job in jobs)}
    assert set(re.findall(r"`([\w-]+)\.html`", text)) <= built
    assert [job.name for job in jobs if not job.source.is_file()] == []


def test_a_run_that_a_reader_adds_is_made_once_and_timed_on_the_same_scale(study):
    measured, own = Measured.of(experiment.measure("S2", "trial")), plan.Run.of("rk4", step=2e-5)
    for _ in range(2):
        experiment.add_runs(measured, ["S1", "S2"], [plan.TAYLOR, own])
    assert [list(stored.run) for stored in measured.datasets["S2"][1:]] == [[own.key]]
    assert measured.score("S2", own, "micro_steps") == pytest.approx(1.5 / 2e-5, rel=1e-3)
    assert measured.speedup("S2", own, plan.TAYLOR).median > 0


@pytest.mark.parametrize(("folder", "beside"), [("", "start"), ("out", "start"), ("out", "lab")])
def test_results_are_found_from_where_the_lab_was_started(tmp_path, monkeypatch, folder, beside):
    (here := tmp_path / "far" / "lab" / "reports").mkdir(parents=True)
    monkeypatch.chdir(here)
    monkeypatch.setenv(START_VARIABLE, str(tmp_path / "start"))
    monkeypatch.delenv(FOLDER_VARIABLE, raising=False)
    out = {"start": tmp_path / "start", "lab": here.parent}[beside] / (folder or "hmmlab-results")
    with pytest.raises(hl.InputError, match=re.escape(str(out))):
        open_measured(folder)
    (out / "runs").mkdir(parents=True)
    (out / "runs" / "S1.ledger.nc").touch()
    assert search(folder, "runs/S1.*.nc") == (out, "")
    found, advice = search(folder, "runs/theorems.nc")
    assert found is None and f"not in {out}." in advice


def test_bad_arguments_are_named(tmp_path):
    with pytest.raises(hl.InputError, match="size 'ful'"):
        experiment.measure("S1", "ful")
    with pytest.raises(hl.InputError, match="hmmlab reproduce"):
        open_measured(str(tmp_path))
