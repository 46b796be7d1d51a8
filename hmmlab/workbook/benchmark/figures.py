"""A measured figure beside its target."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from hmmlab.workbook.timing import Spread


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @property
    def missed(self) -> bool:
        """A value that is not a number misses any target."""
        low, high = self.at_least, self.at_most
        return not ((low is None or self.value >= low) and (high is None or self.value <= high))

    def __str__(self) -> str:
        bounds = {">=": self.at_least, "<=": self.at_most}
        targets = [f"{sign} {self._shown(x)}" for sign, x in bounds.items() if x is not None]
        verdict = "MISSED" if self.missed else "met" if targets else ""
        return (
            f"{self.what:<46}{self._shown(self.value):>12}  {', '.join(targets):<16}"
            f"{verdict:<8}{self.note}"
        ).rstrip()

    def _shown(self, value: float) -> str:
        if math.isnan(value):
            return "-"
        size = abs(value)
        digits = ".0f" if size >= 100 else ".2e" if 0 < size < 0.01 else ".3g"
        return f"{value:{digits}}{self.unit}"


def speedup(what: str, ours: Spread, other: Spread, least: float, aim: float | None) -> Figure:
    ratio = other / ours
    note = f"{ratio.low:.3g} to {ratio.high:.3g}; {ours:.3g} s against {other:.3g} s"
    return Figure(what, ratio.median, "x", least, note=note + (f"; aim {aim:g}x" if aim else ""))


def not_run(what: str, why: Exception) -> Figure:
    return Figure(what, math.nan, note=f"skipped: {why}")


def shown_errors(errors: Iterable[float]) -> str:
    """Of voltage, current and speed."""
    return "errors " + " / ".join(f"{error:.1e}" for error in errors)
