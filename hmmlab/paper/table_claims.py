"""What the paper claims of the 39-bus grid (Table II) and of the 390-bus grid (Table III)."""

from __future__ import annotations

from functools import partial

from hmmlab.paper import plan, printed
from hmmlab.paper.measured import Measured
from hmmlab.paper.verdicts import (
    ALIKE,
    AS_ACCURATE,
    AS_FAST,
    CLOSE,
    SAME,
    Claim,
    Diverged,
    Finding,
    Missing,
    Verdict,
    judged_on_hmm,
    shown,
    span,
)

_STAND_IN = "our nodal solver in place of PSCAD"
_NOT_OURS = "needs the paper's software and machine"
_LONGEST_STEP: float = printed.FIGURES["controller"]["max_macro_step"]


def table_2(measured: Measured) -> list[Finding]:
    found = [finding for row in printed.TABLE_2 for finding in _tolerance_row(measured, row)]
    for case in printed.TABLE_2_CASES:
        found += _longest_step(measured, case)
    runs = [(row.case, plan.hmm(row.case, tol=row.tol)) for row in printed.TABLE_2]
    ours = span([partial(measured.score, *run, "wall_time") for run in runs], "{:.3g}", " s")
    theirs = sorted(row.time for row in printed.TABLE_2)
    return [*found, _time("Execution times", f"{theirs[0]:.3g} to {theirs[-1]:.3g} s", ours)]


def table_3(measured: Measured) -> list[Finding]:
    literal, modulated = printed.LARGE_CASES
    found = [
        *_against_the_others(measured, literal, []),
        *_against_the_others(measured, modulated, ["the injection read as a 1 Hz power swing"]),
        *_longest_step(measured, literal),
    ]
    for row, run in plan.table_3(literal):
        if row.method != "hmm":
            found.append(_baseline_row(measured, literal, row, run))
    hmm = plan.hmm(literal)
    nodal = plan.Run.of("nodal", step=5e-6)
    over_pscad = Finding(
        f"{literal}: HMM's speedup over PSCAD at 5 µs",
        f"{printed.FIGURES['table_3']['speedup_over_pscad']:g}×",
        shown(partial(measured.speedup, literal, hmm, nodal), "{:.1f}× over nodal"),
        Verdict.UNTESTABLE,
        "needs PSCAD",
        "The speed of our nodal solver says nothing of PSCAD's.",
    )
    ours = measured.figure(literal, hmm, "wall_time", "{:.3g} s")
    time = _time(f"{literal}: HMM's CPU time", f"{printed.TABLE_3[0].time} s", ours)
    return [*found, over_pscad, time]


def _time(claim: str, paper: str, ours: str) -> Finding:
    note = f"The paper used {printed.FIGURES['platform']}."
    return Finding(claim, paper, ours, Verdict.UNTESTABLE, _NOT_OURS, note)


def _tolerance_row(measured: Measured, row: printed.ToleranceRow) -> list[Finding]:
    where = f"{row.case} at Tol = {row.tol:g}"
    run = partial(plan.hmm, row.case, tol=row.tol)
    return judged_on_hmm(
        (
            Claim(f"{where}: mean macro-step", row.mean_macro_step, CLOSE, "{:.4f} s"),
            lambda literal: measured.score(row.case, run(literal), "mean_macro_step"),
        ),
        (
            Claim(f"{where}: integral error", row.integral_error, AS_ACCURATE, "{:.1e}"),
            lambda literal: measured.score(row.case, run(literal), "integral_error"),
        ),
        (
            Claim(f"{where}: speedup over RK4", row.speedup, AS_FAST, "{:.1f}×"),
            lambda literal: measured.speedup(row.case, run(literal), plan.BASELINE),
        ),
    )


def _longest_step(measured: Measured, case: str) -> list[Finding]:
    claim = Claim(f"{case}: the macro-step rises to its cap", _LONGEST_STEP, SAME, "{:.4f} s")
    return judged_on_hmm(
        (claim, lambda literal: measured.score(case, plan.hmm(case, literal), "longest_macro_step"))
    )


def _against_the_others(measured: Measured, case: str, changes: list[str]) -> list[Finding]:
    bound = printed.HMM_MAX_ERROR
    speedup = printed.FIGURES["table_3"]["speedup_over_rk45"]
    rk45 = plan.Run.of("rk45", tol=1e-3)
    against = [*changes, *_other_benchmark(measured, case)]
    return judged_on_hmm(
        (
            Claim(f"{case}: HMM's largest normalised error", bound, AS_ACCURATE, changes=against),
            lambda literal: measured.score(case, plan.hmm(case, literal), "max_error"),
        ),
        (
            Claim(f"{case}: HMM's speedup over RK45 at 1e-3", speedup, AS_FAST, "{:.1f}×", changes),
            lambda literal: measured.speedup(case, plan.hmm(case, literal), rk45),
        ),
    )


def _baseline_row(measured: Measured, case: str, row: printed.MethodRow, run: plan.Run) -> Finding:
    where = f"{case}: {row.approach} at {run.setting}"
    if row.max_error is None:
        return _divergence(measured, case, where, run)
    changes = [_STAND_IN] * (row.method == "nodal") + _other_benchmark(measured, case)
    claim = Claim(f"{where}, largest normalised error", row.max_error, ALIKE, changes=changes)
    return claim.judged(partial(measured.score, case, run, "max_error"))


def _divergence(measured: Measured, case: str, claim: str, run: plan.Run) -> Finding:
    try:
        ours = f"error {measured.score(case, run, 'max_error'):.3g}"
        verdict = Verdict.NOT_REPRODUCED
    except Diverged as diverged:
        ours, verdict = str(diverged), Verdict.REPRODUCED
    except Missing as missing:
        ours, verdict = str(missing), Verdict.MISSING
    return Finding(claim, "diverges", ours, verdict, "a state is not finite, or passes 100 pu")


def _other_benchmark(measured: Measured, case: str) -> list[str]:
    if case in measured.attributes and measured.benchmark(case) == plan.TIGHT:
        return ["a tight Taylor run as the benchmark"]
    return ["nodal at 1 µs as the benchmark"]
