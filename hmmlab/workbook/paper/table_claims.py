"""What the paper claims of the 39-bus grid (Table II) and of the 390-bus grid (Table III)."""

from __future__ import annotations

from functools import partial

from hmmlab.workbook.paper import plan, printed
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.verdicts import (
    ALIKE,
    AS_ACCURATE,
    AS_FAST,
    CLOSE,
    SAME,
    Claim,
    Finding,
    Verdict,
    judged_on_hmm,
    shown,
    span,
)

_TABLE_2 = "table2#ours-beside-the-papers"
_LONGEST_STEP: float = printed.FIGURES["controller"]["max_macro_step"]


def table_2(measured: Measured) -> list[Finding]:
    found = [finding for row in printed.TABLE_2 for finding in _tolerance_row(measured, row)]
    for case in printed.TABLE_2_CASES:
        found += _longest_step(measured, case, "table2")
    runs = [(row.case, plan.hmm(row.case, tol=row.tol)) for row in printed.TABLE_2]
    ours = span([partial(measured.seconds, *run) for run in runs], "{:.2g}", " s")
    theirs = sorted(row.time for row in printed.TABLE_2)
    times = _time("Execution times", f"{theirs[0]:.3g} to {theirs[-1]:.3g} s", ours, _TABLE_2)
    return [*found, times]


def table_3(measured: Measured) -> list[Finding]:
    literal, modulated = printed.LARGE_CASES
    found = [
        *_against_the_others(measured, literal, []),
        *_against_the_others(measured, modulated, ["the injection read as a 1 Hz power swing"]),
        *_longest_step(measured, literal, "table3"),
    ]
    for row, run in plan.table_3(literal):
        if row.method != "hmm":
            found.append(_baseline_row(measured, literal, row, run))
    hmm, nodal, page = plan.hmm(literal), plan.Run.of("nodal", step=5e-6), _page(literal)
    over_pscad = Finding(
        f"{literal}: HMM's speedup over PSCAD at 5 µs",
        f"{printed.FIGURES['table_3']['speedup_over_pscad']:g}×",
        shown(partial(measured.speedup, literal, hmm, nodal), "{:.1f}× over nodal"),
        Verdict.UNTESTABLE,
        "",
        "The speed of our nodal solver says nothing of PSCAD's.",
        page,
    )
    ours = shown(partial(measured.seconds, literal, hmm), "{:.2g} s")
    time = _time(f"{literal}: HMM's CPU time", f"{printed.TABLE_3[0].time} s", ours, page)
    return [*found, over_pscad, time]


def _page(case: str) -> str:
    return f"table3#{case.lower()}"


def _time(claim: str, paper: str, ours: str, page: str) -> Finding:
    note = f"The paper used {printed.FIGURES['platform']}."
    return Finding(claim, paper, ours, Verdict.UNTESTABLE, "", note, page)


def _tolerance_row(measured: Measured, row: printed.ToleranceRow) -> list[Finding]:
    case, where = row.case, f"{row.case} at Tol = {row.tol:g}"
    run = partial(plan.hmm, case, tol=row.tol)
    return judged_on_hmm(
        lambda literal: measured.doubt(case, run(literal)),
        (
            Claim(f"{where}: mean macro-step", row.mean_macro_step, CLOSE, _TABLE_2, "{:.4f} s"),
            lambda literal: measured.score(case, run(literal), "mean_macro_step"),
        ),
        (
            Claim(f"{where}: integral error", row.integral_error, AS_ACCURATE, _TABLE_2, "{:.1e}"),
            lambda literal: measured.score(case, run(literal), "integral_error"),
        ),
        (
            Claim(f"{where}: speedup over RK4", row.speedup, AS_FAST, _TABLE_2, "{:.1f}×"),
            lambda literal: measured.speedup(case, run(literal), plan.BASELINE),
        ),
    )


def _longest_step(measured: Measured, case: str, report: str) -> list[Finding]:
    text, page = f"{case}: the macro-step rises to its cap", f"{report}#step-size-and-error"
    return judged_on_hmm(
        lambda literal: measured.doubt(case, plan.hmm(case, literal)),
        (
            Claim(text, _LONGEST_STEP, SAME, page, "{:.4f} s"),
            lambda literal: measured.score(case, plan.hmm(case, literal), "longest_macro_step"),
        ),
    )


def _against_the_others(measured: Measured, case: str, changes: list[str]) -> list[Finding]:
    speedup, page = printed.FIGURES["table_3"]["speedup_over_rk45"], _page(case)
    error, fast = f"{case}: HMM's largest normalised error", f"{case}: HMM's speedup over RK45"
    against = [*changes, _other_benchmark(measured, case)]
    rk45 = plan.Run.of("rk45", tol=1e-3)
    return judged_on_hmm(
        lambda literal: measured.doubt(case, plan.hmm(case, literal)),
        (
            Claim(error, printed.HMM_MAX_ERROR, AS_ACCURATE, page, changes=against),
            lambda literal: measured.score(case, plan.hmm(case, literal), "max_error"),
        ),
        (
            Claim(f"{fast} at 1e-3", speedup, AS_FAST, page, "{:.1f}×", changes),
            lambda literal: measured.speedup(case, plan.hmm(case, literal), rk45),
        ),
    )


def _baseline_row(measured: Measured, case: str, row: printed.MethodRow, run: plan.Run) -> Finding:
    where, page = f"{case}: {row.approach} at {run.setting}", _page(case)
    if row.max_error is None:
        ours = measured.figure(case, run, "max_error", "error {:.3g}")
        failed = Verdict.NOT_REPRODUCED if measured.has(case, run) else Verdict.MISSING
        verdict = Verdict.REPRODUCED if measured.diverged(case, run) else failed
        return Finding(where, "diverges", ours, verdict, "not finite, or past 100 pu", page=page)
    changes = ["our nodal solver in place of PSCAD"] * (row.method == "nodal")
    changes.append(_other_benchmark(measured, case))
    if end := measured.stretch(case, run):
        changes.append(f"the first {end:g} s only")
    text = f"{where}, largest normalised error"
    claim = Claim(text, row.max_error, ALIKE, page, changes=changes)
    return claim.judged(partial(measured.score, case, run, "max_error"))


def _other_benchmark(measured: Measured, case: str) -> str:
    tight = not measured.among([case]) or measured.benchmark(case) == plan.TIGHT
    return f"{'a tight Taylor run' if tight else 'nodal at 1 µs'} as the benchmark"
