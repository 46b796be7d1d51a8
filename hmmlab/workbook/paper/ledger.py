"""The ledger: each quantitative claim of the paper, the measured figure, and a verdict."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import quad

from hmmlab.plots.style import AS_PRINTED, MODIFIED
from hmmlab.workbook.paper import plan, printed
from hmmlab.workbook.paper import verdicts as rules
from hmmlab.workbook.paper.measured import THEOREMS_FILE, Measured
from hmmlab.workbook.paper.tables import ERROR, FACTOR, STEP, Cell, Table
from hmmlab.workbook.paper.theorems import theorem_claims
from hmmlab.workbook.paper.verdicts import Claim, Finding, Missing, Rule, Verdict, shown
from hmmlab.workbook.timing import Spread

_TABLE_1, _TWO_AREA = printed.FIGURES["table_1"], printed.FIGURES["two_area"]
_RATIO: float = _TWO_AREA["windows_per_period"]
_AT = f"at H = {_RATIO:g} η"
_PLATFORM = f"The paper used {printed.FIGURES['platform']}."


def sections(measured: Measured) -> dict[str, list[Finding]]:
    theorems = [Finding("Theorems 1 and 2", "", "not run", Verdict.MISSING)]
    if (path := measured.folder / THEOREMS_FILE).is_file():
        theorems = theorem_claims(xr.load_dataset(path))
    return {
        "Two-area grid": two_area(measured),
        "39-bus grid (Table II)": table_2(measured),
        "390-bus grid (Table III)": table_3(measured),
        "Theorems": theorems,
    }


def findings_table(findings: Iterable[Finding], pages: Collection[str] = ()) -> Table:
    """Each claim links to its evidence, if that is on one of `pages`."""
    rows: list[Any] = []
    for found in findings:
        page, mark, heading = found.page.partition("#")
        claim = Cell(found.claim, found.note, f"{page}.html{mark}{heading}" * (page in pages))
        figures = found.paper, Cell(found.measured, found.remark), Cell(*found.as_printed)
        rows.append([claim, *figures, Cell("", found.rule), found.verdict])
    of_hmm = any(row[3].text for row in rows)
    measured = Cell("Measured", f"{MODIFIED}, or the run named" * of_hmm)
    columns = "Claim", "Paper", measured, AS_PRINTED, "The claim holds at", "Verdict"
    kept = [column for column in range(len(columns)) if column != 3 or of_hmm]
    head, widths, *rows = ([x[i] for i in kept] for x in (columns, (29, 10, 15, 13, 16, 17), *rows))
    return Table(head, rows, widths)


def two_area(measured: Measured) -> list[Finding]:
    found = _table_1(measured, printed.TWO_AREA_CASES[0])
    limit, bound = printed.HMM_MAX_ERROR, _TWO_AREA["speedup"]
    as_on_s6 = Rule("what the paper calls accurate on S6", most=1)
    for case in printed.TWO_AREA_CASES:
        claim, where = partial(Claim, page=f"{case}#time-and-error"), f"{case} {_AT}"
        error, fast = f"{where}: largest normalised error", f"{where}: speedup over RK4"
        claims: dict[str | plan.Run, Claim] = {
            "max_error": claim(error, limit, as_on_s6, paper_text="matches the benchmark"),
            plan.BASELINE: claim(
                fast, bound, rules.FASTER, form=FACTOR, paper_text=f"over {bound:g}×"
            ),
        }
        found += _of_one_run(measured, case, claims)
    return _unless_cut_short(measured, printed.TWO_AREA_CASES, found + _over_the_sweep(measured))


findings = two_area  # as `two_area_claims.findings`, in the reports of earlier releases


def table_2(measured: Measured) -> list[Finding]:
    found, page = [], "table2#the-table"
    for row in printed.TABLE_2:
        claims = {
            column: Claim(f"{row.case} at Tol = {row.tol:g}: {text}", paper, rule, page, form)
            for column, text, paper, rule, form in (
                ("mean_macro_step", "mean macro-step", row.mean_macro_step, rules.CLOSE, STEP),
                ("integral_error", "integral error", row.integral_error, rules.AS_ACCURATE, ERROR),
                (plan.BASELINE, "speedup over RK4", row.speedup, rules.AS_FAST, FACTOR),
            )
        }
        found += _of_one_run(measured, row.case, claims, tol=row.tol)
    for case in printed.TABLE_2_CASES:
        found += _longest_step(measured, case, "table2")
    runs = [(row.case, plan.hmm(row.case, tol=row.tol)) for row in printed.TABLE_2]
    times = rules.span([partial(measured.seconds, *run) for run in runs], "{:.3g}", " s")
    least, *_, most = sorted(row.time for row in printed.TABLE_2)
    paper = f"{least:.3g} to {most:.3g} s"
    found.append(Finding("Execution times", paper, times, Verdict.UNTESTABLE, "", _PLATFORM, page))
    return _unless_cut_short(measured, printed.TABLE_2_CASES, found)


def table_3(measured: Measured) -> list[Finding]:
    (case, modulated), paper = printed.LARGE_CASES, printed.FIGURES["table_3"]
    found = [
        *_on_390_buses(measured, case),
        *_on_390_buses(measured, modulated, "the injection read as a 1 Hz power swing"),
        *_longest_step(measured, case, "table3"),
        *(_baseline(measured, case, row, run) for row, run in plan.table_3(case)[1:]),
    ]
    hmm, nodal = plan.hmm(case), plan.Run.of("nodal", step=5e-6)
    for text, theirs, figure, note in (
        (
            "speedup over PSCAD at 5 µs",
            f"{paper['speedup_over_pscad']:g}×",
            shown(partial(measured.speedup, case, hmm, nodal), f"{FACTOR} over nodal"),
            "The speed of nodal, our solver by PSCAD's method, says nothing of PSCAD's.",
        ),
        (
            "CPU time",
            f"{printed.TABLE_3[0].time} s",
            shown(partial(measured.seconds, case, hmm), "{:.3g} s"),
            _PLATFORM,
        ),
    ):
        untestable = Finding(f"{case}: {text}", theirs, figure, Verdict.UNTESTABLE, note=note)
        found.append(untestable._replace(page=f"table3#{case.lower()}"))
    return _unless_cut_short(measured, printed.LARGE_CASES, found)


def _unless_cut_short(
    measured: Measured, cases: Iterable[str], found: list[Finding]
) -> list[Finding]:
    if "trial" not in map(measured.size, cases):
        return found
    note = "A trial is too short to judge this."
    return [finding._replace(verdict=Verdict.MISSING, note=note) for finding in found]


def _of_hmm(judged: Callable[[bool], list[Finding]]) -> list[Finding]:
    """Claims that one run must meet together, from `judged(as_printed)`.

    The printed method counts only if it meets them all, so that no verdict takes the speed of one
    run and the accuracy of another.
    """
    as_printed, modified = judged(True), judged(False)
    suffices, found = all(finding.verdict in rules.BORNE_OUT for finding in as_printed), []
    for first, second in zip(as_printed, modified, strict=True):
        verdict = Verdict.CHANGED if second.verdict in rules.BORNE_OUT else second.verdict
        if suffices:
            note = f"{first.note} Judged on {AS_PRINTED}.".strip()
            second, verdict = second._replace(rule=first.rule, note=note), first.verdict
        found.append(second._replace(verdict=verdict, as_printed=(first.measured, first.remark)))
    return found


def _of_one_run(
    measured: Measured, case: str, claims: Mapping[str | plan.Run, Claim], **options: float
) -> list[Finding]:
    """`claims` are by the column of `Measured.value` that each is about."""

    def judged(as_printed: bool) -> list[Finding]:
        run = plan.hmm(case, as_printed, **options)
        value = partial(measured.value, case, run)
        warning = shown(partial(value, "voltage_error"), "Its largest voltage error is {:.2g} pu.")
        warning *= bool(measured.warned(case, run)) and not measured.diverged(case, run)
        return [claim.judged(partial(value, column), warning) for column, claim in claims.items()]

    return _of_hmm(judged)


def _table_1(measured: Measured, case: str) -> list[Finding]:
    def kernel_constant() -> float:
        return 1 / quad(lambda s: math.exp(-_TABLE_1["kernel_d"] / (1 - s * s)), -1, 1)[0]

    score, claim = partial(measured.score, case), partial(Claim, page="two_area#table-i")
    held = shown(partial(score, plan.FIXED_STEP, "voltage_error"), f"error {ERROR} pu")
    mean = [f"the mean step of taylor under defect control (held fixed through the fault: {held})"]
    constant = "Table I: the C that gives the kernel an integral of 1"
    step = f"Table I: the step that order 30 allows, on {case}"
    return [
        claim(constant, _TABLE_1["kernel_c"], rules.SAME, form="{:.4f}").judged(kernel_constant),
        claim(step, 1e6 * _TABLE_1["step"], rules.CLOSE, form="{:.0f} µs", changes=mean).judged(
            partial(score, plan.TAYLOR, "mean_micro_step")
        ),
    ]


def _over_the_sweep(measured: Measured) -> list[Finding]:
    cases = measured.among(printed.TWO_AREA_CASES)
    gains = f"Speedup over the micro-solver alone is H/η, {_AT}"
    grows = f"Speedup is proportional to H/η: the fitted power, up to H = {_RATIO:g} η"
    falls = f"The error shrinks as H does: that {_AT} over that at the smallest H, worst case"
    counted = "The theorem counts steps. Mean of the cases, once the averaging has begun."
    clocked = "The same runs. Each step in a window also pays for the kernel and the frame."
    claim = partial(Claim, page="two_area#the-gain-of-averaging", form="{:.2f}×")
    converges = Claim(falls, 1, Rule("no growth", 1), "two_area#the-error", FACTOR, (), "converges")

    def judged(as_printed: bool) -> list[Finding]:
        def sweeps() -> Iterable[tuple[str, dict[float, plan.Run]]]:
            """From the paper's own H down: past it, the paper shows no waveforms."""
            if not cases:
                raise Missing
            for case in cases:
                runs = plan.period_sweep(case, measured.size(case), as_printed=as_printed)
                yield case, {ratio: runs[ratio] for ratio in reversed(runs) if ratio <= _RATIO}

        def mean(column: str) -> float | Spread:
            first, *others = (measured.value(case, runs[_RATIO], column) for case, runs in sweeps())
            return sum(others, first) / len(cases)  # type: ignore[arg-type]

        def exponent() -> Spread:
            every = [(ratio, c, run) for c, runs in sweeps() for ratio, run in runs.items()]
            ratios = np.log([ratio for ratio, *_ in every])
            by_round = zip(*(measured.time_gain(c, r).rounds for _, c, r in every), strict=False)
            return Spread(tuple(np.polyfit(ratios, np.log(row), 1)[0] for row in by_round))

        def convergence() -> float:
            error = partial(measured.score, name="integral_error")
            return min(error(c, runs[_RATIO]) / error(c, runs[min(runs)]) for c, runs in sweeps())

        in_steps = claim(f"{gains}, in steps", _RATIO, rules.AS_FAST, note=counted)
        in_time = claim(f"{gains}, in CPU time", _RATIO, rules.AS_FAST, note=clocked)
        return [
            in_steps.judged(partial(mean, "step_gain")),
            in_time.judged(partial(mean, "time_gain")),
            claim(grows, 1, rules.CLOSE, form="{:.2f}").judged(exponent),
            converges.judged(convergence),
        ]

    return _of_hmm(judged)


def _longest_step(measured: Measured, case: str, report: str) -> list[Finding]:
    text, page = f"{case}: the macro-step rises to its cap", f"{report}#step-size-and-error"
    claim = Claim(text, printed.FIGURES["controller"]["max_macro_step"], rules.SAME, page, STEP)
    return _of_one_run(measured, case, {"longest_macro_step": claim})


def _on_390_buses(measured: Measured, case: str, *changes: str) -> list[Finding]:
    speedup = printed.FIGURES["table_3"]["speedup_over_rk45"]
    claim = partial(Claim, page=f"table3#{case.lower()}")
    error, fast = f"{case}: largest normalised error", f"{case}: speedup over RK45 at tol 0.001"
    against = [*changes, _other_benchmark(measured, case)]
    claims: dict[str | plan.Run, Claim] = {
        "max_error": claim(error, printed.HMM_MAX_ERROR, rules.AS_ACCURATE, changes=against),
        plan.RK45: claim(fast, speedup, rules.AS_FAST, form=FACTOR, changes=changes),
    }
    return _of_one_run(measured, case, claims)


def _baseline(measured: Measured, case: str, row: printed.MethodRow, run: plan.Run) -> Finding:
    where, page = f"{case}: {row.approach} at {run.setting}", f"table3#{case.lower()}"
    error = partial(measured.score, case, run, "max_error")
    if row.max_error is None:
        failed = Verdict.NOT_REPRODUCED if measured.has(case, run) else Verdict.MISSING
        verdict = Verdict.REPRODUCED if measured.diverged(case, run) else failed
        rule = "a state that is not finite, or a voltage past 100 pu"
        return Finding(where, "diverges", shown(error, "error {:.3g}"), verdict, rule, page=page)
    changes = ["nodal, our solver by the same method, for PSCAD"] * (row.method == "nodal")
    changes.append(_other_benchmark(measured, case))
    if end := measured.stretch(case, run):
        changes.append(f"the first {end:g} s only")
    text = f"{where}, largest normalised error"
    return Claim(text, row.max_error, rules.ALIKE, page, changes=changes).judged(error)


def _other_benchmark(measured: Measured, case: str) -> str:
    tight = not measured.among([case]) or measured.benchmark(case) == plan.TIGHT
    return f"{'a tight Taylor run' if tight else 'nodal at 1 µs'} as the benchmark"
