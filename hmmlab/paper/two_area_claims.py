"""What the paper claims of Table I and of the two-area grid."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.integrate import quad

from hmmlab.paper import plan, printed
from hmmlab.paper.measured import Measured
from hmmlab.paper.verdicts import (
    ABOVE,
    AS_FAST,
    CLOSE,
    SAME,
    Claim,
    Finding,
    Missing,
    Rule,
    judged_on_hmm,
)

_TABLE_1, _TWO_AREA = printed.FIGURES["table_1"], printed.FIGURES["two_area"]
_RATIO: float = _TWO_AREA["windows_per_period"]
_ACCURATE = printed.HMM_MAX_ERROR
_AFTER_LEAD = "the opening stretch of full EMT taken out of the times"


def findings(measured: Measured) -> list[Finding]:
    found = _table_1(measured)
    for case in printed.TWO_AREA_CASES:
        found += _at_the_papers_period(measured, case)
    return found + _over_the_sweep(measured)


def lead_share(measured: Measured, case: str, run: plan.Run) -> float:
    """The share of a run at a fixed H that passes in full EMT before the averaging starts."""
    averaged = measured.score(case, run, "macro_steps") * run.arguments["period"]
    return 1 - averaged / measured.attributes[case]["duration"]


def averaging_gain(measured: Measured, case: str, run: plan.Run) -> float:
    """Theorem 1's speedup: over the micro-solver alone, while the two processes alternate."""
    lead = lead_share(measured, case, run)
    spent = 1 / measured.speedup(case, run, plan.TAYLOR) - lead
    if spent <= 0:
        raise Missing  # the run is too short for the clock to tell its two parts apart
    return (1 - lead) / spent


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
        Claim(constant, _TABLE_1["kernel_c"], SAME, "{:.4f}").judged(kernel_constant),
        Claim(step, 1e6 * _TABLE_1["step"], CLOSE, "{:.0f} µs", mean).judged(micro_step),
    ]


def _at_the_papers_period(measured: Measured, case: str) -> list[Finding]:
    where = f"{case} at H = {_RATIO:g} η"
    accurate = Claim(
        f"{where}: largest normalised error",
        _ACCURATE,
        Rule(f"at most {_ACCURATE}, which the paper calls accurate on S6", lambda a, b: a <= b),
        paper_text="matches the benchmark",
    )
    bound = _TWO_AREA["speedup"]
    fast = Claim(f"{where}: speedup over RK4", bound, ABOVE, "{:.1f}×", (), f"over {bound:g}×")
    return judged_on_hmm(
        (accurate, lambda literal: measured.score(case, plan.hmm(case, literal), "max_error")),
        (fast, lambda literal: measured.speedup(case, plan.hmm(case, literal), plan.BASELINE)),
    )


def _over_the_sweep(measured: Measured) -> list[Finding]:
    cases = measured.among(printed.TWO_AREA_CASES)

    def sweeps(as_printed: bool) -> list[tuple[str, dict[float, plan.Run]]]:
        """Each case's runs up to the paper's own H, past which it shows no waveforms."""
        if not cases:
            raise Missing
        every = (plan.period_sweep(c, measured.size(c), as_printed=as_printed) for c in cases)
        return [
            (case, {ratio: run for ratio, run in runs.items() if ratio <= _RATIO})
            for case, runs in zip(cases, every, strict=True)
        ]

    def gain(as_printed: bool) -> float:
        gains = [averaging_gain(measured, case, runs[_RATIO]) for case, runs in sweeps(as_printed)]
        return float(np.mean(gains))

    def exponent(as_printed: bool) -> float:
        points = [
            (ratio, averaging_gain(measured, case, run))
            for case, runs in sweeps(as_printed)
            for ratio, run in runs.items()
        ]
        ratios, gains = np.log(points).T
        return float(np.polyfit(ratios, gains, 1)[0])

    def convergence(as_printed: bool) -> float:
        return min(
            measured.score(case, runs[_RATIO], "integral_error")
            / measured.score(case, runs[min(runs)], "integral_error")
            for case, runs in sweeps(as_printed)
        )

    gains = f"Speedup over the micro-solver alone is H/η (at H = {_RATIO:g} η, mean of the cases)"
    grows = f"Speedup is proportional to H/η (the fitted power, up to H = {_RATIO:g} η)"
    falls = f"The error shrinks as H does (at {_RATIO:g} η over that at the smallest H, worst case)"
    converges = Claim(falls, 1, Rule("above 1", ABOVE.holds), "{:.1f}×", paper_text="converges")
    return judged_on_hmm(
        (Claim(gains, _RATIO, AS_FAST, "{:.2f}×", [_AFTER_LEAD]), gain),
        (Claim(grows, 1, CLOSE, "{:.2f}", [_AFTER_LEAD]), exponent),
        (converges, convergence),
    )
