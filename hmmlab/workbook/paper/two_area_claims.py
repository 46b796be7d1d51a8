"""What the paper claims of Table I and of the two-area grid."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.integrate import quad

from hmmlab.workbook.paper import plan, printed
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.verdicts import (
    AS_FAST,
    CLOSE,
    FASTER,
    SAME,
    Claim,
    Finding,
    Missing,
    Rule,
    judged_on_hmm,
)
from hmmlab.workbook.timing import Spread

_TABLE_1, _TWO_AREA = printed.FIGURES["table_1"], printed.FIGURES["two_area"]
_RATIO: float = _TWO_AREA["windows_per_period"]
_AT = f"at H = {_RATIO:g} η"
_THEOREM = "two_area#the-gain-of-averaging"


def findings(measured: Measured) -> list[Finding]:
    found = _table_1(measured)
    for case in printed.TWO_AREA_CASES:
        found += _at_the_papers_period(measured, case)
    return found + _over_the_sweep(measured)


def step_gain(measured: Measured, case: str, run: plan.Run) -> float:
    """Theorem 1's speedup: the micro-solver's steps alone over the method's, once it averages."""
    own = measured.score(case, run, "late_steps")
    if math.isnan(own):
        raise Missing
    return measured.score(case, plan.TAYLOR, "late_steps") / own


def time_gain(measured: Measured, case: str, run: plan.Run) -> Spread:
    return measured.speedup(case, run, plan.TAYLOR, "late_time")


def _table_1(measured: Measured) -> list[Finding]:
    case = printed.TWO_AREA_CASES[0]

    def kernel_constant() -> float:
        return 1 / quad(lambda s: math.exp(-_TABLE_1["kernel_d"] / (1 - s * s)), -1, 1)[0]

    def micro_step() -> float:
        score = partial(measured.score, case, plan.TAYLOR)
        return 1e6 * score("micro_time") / score("micro_steps")

    constant = "Table I: the C that gives the kernel an integral of 1"
    step = "Table I: the step that order 30 allows, on S1"
    held = measured.figure(case, plan.FIXED_STEP, "voltage_error", "error {:.1e} pu")
    mean = [f"the mean step under defect control (held fixed through the fault: {held})"]
    return [
        Claim(constant, _TABLE_1["kernel_c"], SAME, "two_area#table-i", "{:.4f}").judged(
            kernel_constant
        ),
        Claim(step, 1e6 * _TABLE_1["step"], CLOSE, "two_area#table-i", "{:.0f} µs", mean).judged(
            micro_step
        ),
    ]


def _at_the_papers_period(measured: Measured, case: str) -> list[Finding]:
    limit, bound, page = printed.HMM_MAX_ERROR, _TWO_AREA["speedup"], f"{case}#time-and-error"
    as_on_s6 = Rule(f"at most {limit}, which the paper calls accurate on S6", lambda a, b: a <= b)
    accurate, fast = f"{case} {_AT}: largest normalised error", f"{case} {_AT}: speedup over RK4"
    return judged_on_hmm(
        lambda literal: measured.doubt(case, plan.hmm(case, literal)),
        (
            Claim(accurate, limit, as_on_s6, page, paper_text="matches the benchmark"),
            lambda literal: measured.score(case, plan.hmm(case, literal), "max_error"),
        ),
        (
            Claim(fast, bound, FASTER, page, "{:.1f}×", paper_text=f"over {bound:g}×"),
            lambda literal: measured.speedup(case, plan.hmm(case, literal), plan.BASELINE),
        ),
    )


def _over_the_sweep(measured: Measured) -> list[Finding]:
    cases = measured.among(printed.TWO_AREA_CASES)

    def sweeps(as_printed: bool) -> list[tuple[str, dict[float, plan.Run]]]:
        """Each case's runs from the paper's own H down: past it, it shows no waveforms."""
        if not cases:
            raise Missing
        every = (plan.period_sweep(c, measured.size(c), as_printed=as_printed) for c in cases)
        return [
            (case, {ratio: runs[ratio] for ratio in reversed(runs) if ratio <= _RATIO})
            for case, runs in zip(cases, every, strict=True)
        ]

    def in_steps(as_printed: bool) -> float:
        return float(np.mean([step_gain(measured, c, r[_RATIO]) for c, r in sweeps(as_printed)]))

    def in_time(as_printed: bool) -> Spread:
        first, *others = (time_gain(measured, c, r[_RATIO]) for c, r in sweeps(as_printed))
        return sum(others, first) / len(cases)

    def exponent(as_printed: bool) -> Spread:
        points = [
            (ratio, time_gain(measured, case, run).rounds)
            for case, runs in sweeps(as_printed)
            for ratio, run in runs.items()
        ]
        ratios, gains = zip(*points, strict=True)
        by_round = zip(*gains, strict=False)
        return Spread(tuple(np.polyfit(np.log(ratios), np.log(row), 1)[0] for row in by_round))

    def convergence(as_printed: bool) -> float:
        return min(
            measured.score(case, runs[_RATIO], "integral_error")
            / measured.score(case, runs[min(runs)], "integral_error")
            for case, runs in sweeps(as_printed)
        )

    gains = f"Speedup over the micro-solver alone is H/η, {_AT}"
    grows = f"Speedup is proportional to H/η: the fitted power, up to H = {_RATIO:g} η"
    falls = f"The error shrinks as H does: that {_AT} over that at the smallest H, worst case"
    counted = "The theorem counts steps. Mean of the cases, once the averaging has begun."
    clocked = "The same runs. Each step in a window also pays for the kernel and the frame."
    gain = partial(Claim, paper=_RATIO, rule=AS_FAST, page=_THEOREM, form="{:.2f}×")
    above_1, page = Rule("above 1", FASTER.holds), "two_area#the-error"
    return judged_on_hmm(
        lambda literal: "",  # how work and error scale is measured whatever the error is
        (gain(f"{gains}, in steps", note=counted), in_steps),
        (gain(f"{gains}, in CPU time", note=clocked), in_time),
        (Claim(grows, 1, CLOSE, _THEOREM, "{:.2f}"), exponent),
        (Claim(falls, 1, above_1, page, "{:.1f}×", paper_text="converges"), convergence),
    )
