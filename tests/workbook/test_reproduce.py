import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from browser import FIGURES, opened

import hmmlab as hl
from hmmlab.cli import main
from hmmlab.workbook import contents, execute, parameters, timing
from hmmlab.workbook.paper import measures, plan, printed, tables
from hmmlab.workbook.paper.experiment import Experiment
from hmmlab.workbook.paper.measured import Measured

CHANGES = {"duration": 1.6, "fault_duration": 0.05, "fault_bus": 8, "kp_i": 0.9, "ledger": False}


def own_study():
    grid, paper = hl.load("kundur_ibr").with_parameters("1:1", kp_i=0.9), hl.scenario("S1")
    return hl.Scenario(grid, [hl.Fault(8, 0.1, 0.05)], 1.6, "S1", paper.settings)


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    """The folder of `hmmlab reproduce S1`, with the case changed and cut short."""
    folder = tmp_path_factory.mktemp("workbook")
    first, *others = contents.all_jobs(full=False)
    jobs = [replace(first, parameters=first.parameters | CHANGES, outputs=("S1.nc",)), *others]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(contents, "all_jobs", lambda full: jobs)
        patch.setenv(timing.TURN_VARIABLE, "1")  # no time is judged here
        assert main(["reproduce", "S1", "--out", str(folder)]) == 0
    return folder


def test_the_stored_result_is_the_plain_hmm_run_of_the_changed_study(workbook):
    stored, again = xr.load_dataset(workbook / "S1.nc"), hl.simulate(own_study(), "hmm")
    assert stored.method == "hmm" and not stored.resolved.all()
    assert set(stored.variables) == set(again.variables)
    np.testing.assert_allclose(stored.bus_voltage, again.bus_voltage, atol=1e-9)
    assert hl.zoom(stored, 1.5, 1.52).resolved.all()


def test_the_page_states_the_true_error_and_drops_the_papers_figures(workbook):
    study = own_study()
    ours, tight = (
        hl.simulate(study, sample=measures.sample_times(study), **run.arguments)
        for run in (plan.hmm("S1"), plan.TIGHT)
    )
    page = (workbook / "S1.html").read_text(encoding="utf-8")
    assert f">{float(abs(ours.bus_voltage - tight.bus_voltage).max()):.2e}<" in page
    assert "hmm (as printed)<br>" in page
    assert "fault at bus 8 (at 0.1 s, for 50 ms)" in page and ">paper: " not in page


def test_a_reader_without_network_gets_from_the_index_to_the_study_and_its_figures(workbook):
    assert (workbook / "S1.html").stat().st_size < 15e6
    with opened((workbook / "index.html").as_uri()) as tab:
        assert "A Heterogeneous Multiscale Method" in tab.page.locator("main p").first.inner_text()
        tab.page.get_by_role("link", name="Case S1").click()
        figures = tab.figures()
        assert len(figures) >= 10
        assert all(figure["points"] > 10 and figure["colored"] > 100 for figure in figures)
        assert tab.page.get_by_text("study = hl.Scenario(").is_visible()
        folded = tab.page.get_by_text("parameters.refuse_unknown")
        assert not folded.is_visible()
        tab.page.get_by_label("show all the code").check()
        assert folded.is_visible()
    assert (tab.errors, tab.outside) == ([], [])


def drag(page, figure, start, stop):
    """Drag a box over the whole height of a figure, from one time to another."""
    page.evaluate(f"{FIGURES}[{figure}].el.scrollIntoView()")
    x0, x1, y0, y1 = page.evaluate(f"""() => {{
        const view = {FIGURES}[{figure}], {{x, y}} = view.el.getBoundingClientRect();
        const across = [{start}, {stop}].map(time => x + view.frame.x_scale.compute(time));
        return [...across, y + view.frame.bbox.y0 + 3, y + view.frame.bbox.y1 - 3];
    }}""")
    page.mouse.move(x0, y0)
    page.mouse.down()
    page.mouse.move(x1, y1, steps=4)
    page.mouse.up()
    page.wait_for_function(f"{FIGURES}[{figure}].model.x_range.end < {stop} + 0.02")
    return (x0 + x1) / 2, (y0 + y1) / 2


def test_a_zoomed_curve_is_the_stored_run_and_every_figure_stays_legible(workbook):
    stored = xr.load_dataset(workbook / "S1.nc").sel(time=slice(0.05, 0.6))
    amplitude = np.sqrt(2 * (stored.branch_current.sel(branch="7-8:1") ** 2).mean("phase"))
    with opened((workbook / "S1.html").as_uri()) as tab:
        page, before = tab.page, tab.figures()
        axes = page.evaluate(f"{FIGURES}.map(view => view.model.left[0]?.axis_label ?? '')")
        current = next(index for index, axis in enumerate(axes) if axis.startswith("amplitude"))
        drag(page, current, 0.05, 0.6)
        drawn = page.evaluate(f"""() => {{
            const curves = {FIGURES}[{current}].model.renderers;
            const {{glyph, data_source}} = curves.find(curve => curve.name == "hmm (modified)");
            return [glyph.x, glyph.y].map(axis => [...data_source.data[axis.field]]);
        }}""")
        np.testing.assert_allclose(np.interp(stored.time, *drawn), amplitude, rtol=1e-9)

        page.mouse.move(*drag(page, panel := axes.index("step (s)"), 0.2, 0.5))
        assert [f["keys"] for f in tab.figures()] == [f["keys"] for f in before]
        assert all(all(f["keys"]) and f["legend_fits"] and f["hover"] for f in before)
        page.locator(".bk-tool-icon-reset").nth(panel).click()
        page.wait_for_function(f"{FIGURES}[{panel}].model.x_range.end == 1.6")


def test_the_papers_figures_stand_under_ours_for_hmm_alone():
    study = replace(hl.scenario("S4"), events=[], duration=0.01)
    runs = {"hmm": plan.hmm("S4"), "rk4": plan.BASELINE}
    tight = hl.simulate(study, "taylor", record=["bus_voltage", "states"])
    experiment = Experiment(study, tight, tight, "trial")
    experiment.make(runs.values())
    scores = experiment.timed().drop_dims("round")
    scores = scores.assign(cpu_time=(("run", "round"), [[2, 1, 2], [10, 6, 8]]))
    paper = printed.case_figures("S4")
    hmm, rk4 = tables.compared(Measured.of(scores), "S4", runs, plan.BASELINE, paper=paper).rows
    assert (hmm[1].text, hmm[1].remark, rk4[1].remark) == (
        "5.0×",
        "4.0 to 6.0×, 3 rounds\npaper: 6.4×",
        "3 rounds",
    )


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
    assert names == ["S4", "S5", "table2"]
    assert "screening" not in [job.name for job in contents.chosen(jobs, [])]


def test_only_full_takes_the_papers_benchmark_on_390_buses_and_times_whole_runs():
    study, nodal = hl.scenario("S6"), plan.Run.of("nodal", step=5e-6)
    assert plan.benchmark("S6", "full").arguments == printed.benchmark("S6")
    assert plan.benchmark("S6", "short") == plan.TIGHT
    assert plan.timed_stretch(study, "short", nodal).duration < 1
    assert plan.timed_stretch(study, "full", nodal) is study


def test_a_number_from_a_yaml_file_is_converted():
    assert parameters.number("step", "50e-6") == 5e-5


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    kernel = execute.Kernel(tmp_path_factory.mktemp("kernel"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(timing.TURN_VARIABLE, "1")
        yield kernel
    kernel.end()


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"cas": "S4"}, "unknown parameter 'cas'. Did you mean case"),
        ({"case": "S9"}, "unknown case"),
        ({"duration": "nan"}, "duration"),
        ({"fault_duration": -1}, "duration"),
        ({"fault_bus": 99}, "bus"),
        ({"case": "S5", "fault_duration": 0.05}, "S5 has no fault"),
        ({"kp_i": -1}, "kp_i"),
        ({"full": "perhaps"}, "full"),
        ({"folder": "out", "ledger": True, "tol": 0.1}, "the paper's own settings"),
    ],
)
def test_bad_notebook_parameters_are_refused_before_any_run(kernel, monkeypatch, given, named):
    monkeypatch.setattr(execute, "parameters_of", lambda job: given)
    notebook, failure = execute.execute(contents.all_jobs(full=False)[0], kernel)
    assert re.match(f"InputError: .*{named}", failure)
    assert "CPU time (s)" not in json.dumps(notebook)


def test_the_case_notebook_of_release_6682312_still_runs(kernel, monkeypatch):
    notebook = Path(__file__).parents[1] / "fixtures" / "case-6682312.json"
    job = replace(contents.all_jobs(full=False)[0], notebook=str(notebook))
    monkeypatch.setattr(execute, "parameters_of", lambda job: {"duration": 1.4, "folder": "old"})
    assert execute.execute(job, kernel)[1] == ""
    assert xr.load_dataset(kernel.folder / "old" / "S1.nc").time[-1] == 1.4
