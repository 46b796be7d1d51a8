"""The verdicts, on made-up runs that give just what the paper prints, and then do not."""

import json
import re

import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hmmlab.workbook.contents import all_jobs
from hmmlab.workbook.index import write_index, write_summary
from hmmlab.workbook.pages import from_markdown
from hmmlab.workbook.paper import figures, ledger, plan, printed
from hmmlab.workbook.paper.experiment import SCORES
from hmmlab.workbook.paper.measured import Measured, measured_path
from hmmlab.workbook.paper.tables import Cell, Table
from hmmlab.workbook.paper.verdicts import BORNE_OUT, Verdict

DURATION, LEAD = 10.0, 0.5


def ideal_scores(case):
    """Theorem 1 to the letter at a fixed H, and the paper's own rows elsewhere."""
    rows = {run.key: dict.fromkeys(SCORES, 1e-3) for run in plan.runs(case, "full")}
    for run in plan.runs(case, "full"):
        row = rows[run.key]
        row.update(diverged_at=np.nan, wall_time=1.0, longest_macro_step=0.04)
        row.update(late_time=1.0, late_steps=1.0, end=DURATION, timed_until=DURATION)
        if period := run.arguments.get("period"):
            micro_time = LEAD + (DURATION - LEAD) * printed.WINDOW / period
            row.update(wall_time=micro_time / DURATION, integral_error=period)
            row.update(late_time=printed.WINDOW / period, late_steps=printed.WINDOW / period)
    rows[plan.TAYLOR.key].update(micro_time=DURATION, micro_steps=DURATION / 330e-6)
    rows[plan.BASELINE.key].update(wall_time=4.0)
    for as_printed in (False, True):
        for row, run in plan.table_2(case, as_printed).items():
            rows[run.key].update(row._asdict(), wall_time=4.0 / row.speedup)
    if case in printed.LARGE_CASES:
        table = [*plan.table_3(case), (printed.TABLE_3[0], plan.hmm(case, as_printed=True))]
        for row, run in table:
            diverged = {"diverged_at": 0.2} if row.time is None else {}
            rows[run.key].update(wall_time=row.time, max_error=row.max_error, **diverged)
    return (
        pd.DataFrame(rows).T[[*SCORES, "wall_time", "late_time"]].astype(float).rename_axis("run")
    )


def store(folder, case, *faults, rounds=(1.0,), warned=()):
    """Write a case's ideal runs, with each (run, score, value) of `faults` put in."""
    scores = ideal_scores(case)
    for run, name, value in faults:
        scores.loc[run.key, name] = value
    stored = xr.Dataset.from_dataframe(scores).assign_attrs(
        size="full",
        duration=DURATION,
        benchmark=json.dumps(printed.benchmark(case)),
        hardware="a test rig",
    )
    for name, single in (("cpu_time", "wall_time"), ("late_time", "late_time")):
        factors = [
            rounds if key == plan.BASELINE.key else [1] * len(rounds) for key in scores.index
        ]
        stored[name] = ("run", "round"), stored[single].values[:, None] * factors
    stored["doubt"] = "run", ["do not trust it" * (key in warned) for key in scores.index]
    stored = stored.drop_vars("wall_time")
    measured_path(folder, case).parent.mkdir(exist_ok=True)
    stored.to_netcdf(measured_path(folder, case))


def findings(folder):
    return {f.claim: f for section in ledger.sections(Measured(folder)).values() for f in section}


def verdict_on(folder, words):
    (found,) = (f for claim, f in findings(folder).items() if words in claim)
    return found.verdict


def both(case, name, value, **options):
    return [(plan.hmm(case, as_printed, **options), name, value) for as_printed in (False, True)]


def test_the_papers_own_figures_bear_out_every_claim_that_can_be_tested(tmp_path):
    for case in (*printed.TWO_AREA_CASES, *printed.TABLE_2_CASES, *printed.LARGE_CASES):
        store(tmp_path, case)
    others = {c: f.verdict for c, f in findings(tmp_path).items() if f.verdict not in BORNE_OUT}
    assert others.pop("Theorems 1 and 2") is Verdict.MISSING
    assert list(others.values()) == [Verdict.UNTESTABLE] * 3


@pytest.mark.parametrize(
    ("case", "faults", "words"),
    [
        ("S1", [(plan.TAYLOR, "micro_steps", 1e5)], "the step that order 30"),
        ("S1", [(plan.BASELINE, "wall_time", 2.5)], "S1 at H = 2.625 η: speedup"),
        ("S2", both("S2", "max_error", 0.2), "S2 at H = 2.625 η: largest"),
        ("S2", both("S2", "max_error", np.nan), "S2 at H = 2.625 η: largest"),
        ("S3", both("S3", "diverged_at", 1.5), "S3 at H = 2.625 η: speedup"),
        ("S1", both("S1", "late_time", 0.6), "in CPU time"),
        ("S1", both("S1", "late_steps", 0.6), "in steps"),
        ("S1", both("S1", "late_time", 9.0), "proportional to H/η"),
        ("S1", both("S1", "integral_error", 1e-6), "shrinks as H"),
        ("S4", both("S4", "integral_error", 0.02), "S4 at Tol = 0.01: integral"),
        ("S4", both("S4", "longest_macro_step", 0.03), "S4: the macro-step rises"),
        ("S5", both("S5", "mean_macro_step", 0.01, tol=1e-3), "S5 at Tol = 0.001: mean"),
        ("S5", both("S5", "wall_time", 1.0), "S5 at Tol = 0.01: speedup"),
        ("S6", both("S6", "max_error", 0.3), "S6: largest"),
        ("S6", [(plan.Run.of("rk45", tol=1e-3), "wall_time", 500)], "S6: speedup over RK45"),
        ("S6", [(plan.Run.of("rk45", tol=1e-1), "diverged_at", np.nan)], "RK45 at tol 0.1"),
        ("S6", [(plan.Run.of("nodal", step=5e-6), "max_error", 1e-3)], "S6: PSCAD at 5 µs"),
    ],
)
def test_a_wrong_result_flips_a_verdict(tmp_path, case, faults, words):
    store(tmp_path, case)
    assert verdict_on(tmp_path, words) in BORNE_OUT
    store(tmp_path, case, *faults)
    assert verdict_on(tmp_path, words) is Verdict.NOT_REPRODUCED


def test_a_row_whose_printed_method_fails_one_figure_states_our_change_for_all(tmp_path):
    store(tmp_path, "S4", (plan.hmm("S4", as_printed=True), "integral_error", 0.5))
    row = [f for claim, f in findings(tmp_path).items() if claim.startswith("S4 at Tol = 0.01")]
    assert [finding.verdict for finding in row] == [Verdict.CHANGED] * 3
    assert row[1].as_printed[0] == "5.00e-01"
    assert verdict_on(tmp_path, "S4 at Tol = 0.0075: integral") is Verdict.REPRODUCED


def test_without_runs_only_the_kernels_constant_has_a_verdict(tmp_path):
    undecided = Verdict.MISSING, Verdict.UNTESTABLE
    (decided,) = (f for f in findings(tmp_path).values() if f.verdict not in undecided)
    assert "kernel" in decided.claim
    write_index(tmp_path, [])
    assert "Not run: S1, S2" in (tmp_path / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("rounds", "verdict"),
    [
        ((1.0, 1.1, 1.2), Verdict.REPRODUCED),
        ((0.7, 1.0, 1.1), Verdict.CLOSE_CALL),
        ((0.6, 0.7, 0.9), Verdict.CLOSE_CALL),
        ((0.81, 0.81, 0.82), Verdict.CLOSE_CALL),
        ((0.6, 0.7, 0.72), Verdict.NOT_REPRODUCED),
    ],
)
def test_a_limit_within_the_spread_is_too_close_to_call(tmp_path, rounds, verdict):
    store(tmp_path, "S4", rounds=rounds)  # the limit is 0.8 of the paper's speedup
    assert verdict_on(tmp_path, "S4 at Tol = 0.01: speedup") is verdict


def test_a_run_that_warned_bears_nothing_out(tmp_path):
    warned = [plan.hmm("S6", as_printed).key for as_printed in (False, True)]
    store(tmp_path, "S6", *both("S6", "voltage_error", 0.18), warned=warned)
    found = findings(tmp_path)["S6: largest normalised error"]
    assert found.verdict is Verdict.WARNED and "0.18 pu" in found.note


def test_the_runs_that_release_6682312_stored_still_give_verdicts(tmp_path):
    store(tmp_path, "S4")
    stored = xr.load_dataset(path := measured_path(tmp_path, "S4"))
    stored["wall_time"] = stored.cpu_time.isel(round=0)
    new = "cpu_time", "late_time", "late_steps", "doubt", "end", "timed_until"
    stored.drop_vars(new).to_netcdf(path)
    assert findings(tmp_path)["S4 at Tol = 0.01: speedup over RK4"].measured == "6.4×"


def test_every_claim_links_to_a_section_that_explains_its_symbols(tmp_path):
    sources = {job.name: job.source for job in all_jobs(full=False)}
    for found in (f for f in findings(tmp_path).values() if f.claim != "Theorems 1 and 2"):
        page, heading = found.page.split("#")
        cells = nbformat.read(sources[page], as_version=4).cells
        prose = from_markdown("\n\n".join(c.source for c in cells if c.cell_type == "markdown"))
        (section,) = (part for part in prose.split("<h2 ") if part.startswith(f'id="{heading}"'))
        for term in re.findall(r"\b(H|η|Tol|nodal)\b", f"{found.claim} {found.note}"):
            assert f"<strong>{term}</strong>" in section, found.page


def test_each_verdict_follows_from_the_rule_and_the_figure_as_they_are_printed(tmp_path):
    store(tmp_path, "S4", *both("S4", "integral_error", 0.02))
    store(tmp_path, "S6", (plan.Run.of("nodal", step=5e-6), "max_error", 1e-3))
    number, checked = r"([\d.e+-]+)[^ ]*(?: s)?", set()
    for found in findings(tmp_path).values():
        limits = re.match(f"(?:up|{number}) (?:to {number}|or more)", found.rule)
        if limits and (figure := re.fullmatch(number, found.measured)):
            holds = float(limits[1] or "-inf") <= float(figure[1]) <= float(limits[2] or "inf")
            assert holds == (found.verdict in BORNE_OUT), found.claim
            checked.add(holds)
    assert checked == {True, False}


def test_the_front_page_gives_each_speedup_with_its_cases_and_the_papers(tmp_path):
    hmm, rk4 = plan.hmm("S6"), plan.BASELINE
    store(tmp_path, "S4", warned=[plan.hmm("S4", as_printed=True).key])
    store(tmp_path, "S6", (hmm, "wall_time", 1.0), (rk4, "end", 0.4), rounds=(1.0, 1.0))
    write_index(tmp_path, [])
    page = re.sub("<.*?>", "", (tmp_path / "index.html").read_text(encoding="utf-8"))
    for words in (
        "On S4, hmm (modified) is 6.4 times",
        "On S6, hmm (modified) is 4.0 times",
        "and the averaging 1.0. So on these 390 buses the averaging gains next to nothing",
        "The paper reports 30 times the speed of RK45",
        "On S4 it warns",
        "in the first 0.4 s",
        "2 rounds",
    ):
        assert words in page
    assert not re.search(r"\(ours\)|\bOurs\b|\(the paper.s\)", page)


def test_a_diverged_run_is_marked_above_the_data_and_gives_no_point(tmp_path):
    store(tmp_path, "S1", (plan.period_sweep("S1", "full")[4], "diverged_at", 3.0))
    chart = figures.two_area(Measured(tmp_path))["time"]
    line, *_, cross, _key = chart
    assert (cross["x"].tolist(), line["x"].max()) == ([4], 3.75)
    assert line["y"].max() < cross["y"][0] < chart.opts.get().kwargs["ylim"][1]


def test_the_summary_shows_the_verdicts_and_small_pictures(tmp_path):
    store(tmp_path, "S1", (plan.hmm("S1", as_printed=True), "diverged_at", 1.5))
    store(tmp_path, "S5", *both("S5", "integral_error", 0.25))
    write_summary(tmp_path, tmp_path / "summary")
    page = (tmp_path / "summary" / "README.md").read_text(encoding="utf-8")
    (line,) = (line for line in page.splitlines() if "S5 at Tol = 0.01: integral" in line)
    assert "| 5.06e-04 | 2.50e-01 |" in line and "**not reproduced**" in line
    assert "diverges on S1, and runs to the end on S5." in page
    assert (
        "On S1 and S5, hmm (modified) is **6.1 to 9.7 times**" in page
    )  # Table II, and 4 / (0.05 + 0.95 η/H)
    pictures = list((tmp_path / "summary").glob("*.png"))
    assert len(pictures) == 5
    assert all(p.name in page and p.stat().st_size < 100_000 for p in pictures)


def test_text_stays_text_in_a_table():
    table = Table(["a"], [[Cell("K' * u | <b>", "<i>")]])
    assert "&lt;b&gt;" in table.html() and "<i>" not in table.html()
    assert table.markdown().endswith(r"| K' \* u \| \<b><br><sub>\<i></sub> |")
