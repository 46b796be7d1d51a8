"""The ledger in a few sentences, with every figure from the runs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from hmmlab.paper import plan, printed
from hmmlab.paper.measured import Measured
from hmmlab.paper.verdicts import OUR_HMM, span


def gist(measured: Measured) -> list[str]:
    """Of the cases for which the paper gives a speedup over RK4, as far as they were run."""
    cases = measured.among([*printed.TWO_AREA_CASES, *printed.TABLE_2_CASES])
    if not cases:
        return []

    def over_cases(figure: Callable[[str], float], form: str, unit: str) -> str:
        return span([partial(figure, case) for case in cases], form, unit)

    def speedup(run: plan.Run | None, over: plan.Run) -> str:
        return over_cases(lambda c: measured.speedup(c, run or plan.hmm(c), over), "{:.1f}", "×")

    def error(run: plan.Run | None) -> str:
        return over_cases(
            lambda c: measured.score(c, run or plan.hmm(c), "voltage_error"), "{:.0e}", " pu"
        )

    diverged = [c for c in cases if measured.diverged(c, plan.hmm(c, as_printed=True))]
    finished = [case for case in cases if case not in diverged]
    outcomes = {"diverges": diverged, "runs to the end": finished}
    as_printed = ", and ".join(f"{what} on {', '.join(on)}" for what, on in outcomes.items() if on)
    return [
        f"As printed, on our grids and inverters, the method {as_printed}.",
        f"With {OUR_HMM}, its speedup over RK4 on {', '.join(cases)} is "
        f"{speedup(None, plan.BASELINE)}, and its largest voltage error {error(None)}.",
        f"That is a product: the Taylor micro-solver gives {speedup(plan.TAYLOR, plan.BASELINE)}, "
        f"and the averaging {speedup(None, plan.TAYLOR)}.",
        f"Our own method, auto, is no part of the paper. On the same cases its speedup over RK4 is "
        f"{speedup(plan.AUTO, plan.BASELINE)}, and its largest voltage error {error(plan.AUTO)}.",
    ]
