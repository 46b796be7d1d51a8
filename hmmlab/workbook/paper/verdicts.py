"""A claim of the paper, and the rules that give it a verdict."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from hmmlab.workbook.timing import Spread

Figure = Callable[[], float | Spread]  # raises `NoFigure` where a run gives none

# A ratio of times differs between an idle and a busy machine by more than among its rounds.
DRIFT = 0.1


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    CHANGED = "reproduced with changes"
    CLOSE_CALL = "too close to call"
    WARNED = "in doubt: the run warned"
    NOT_REPRODUCED = "not reproduced"
    UNTESTABLE = "cannot be tested here"
    MISSING = "no result yet"


BORNE_OUT = (Verdict.REPRODUCED, Verdict.CHANGED)


class Finding(NamedTuple):
    """A claim, the paper's figure and the measured one, and the verdict that `rule` gives."""

    claim: str
    paper: str
    measured: str
    verdict: Verdict
    rule: str = ""
    note: str = ""
    page: str = ""  # the evidence: a page's name, and after # a heading on it
    remark: str = ""  # on the measured figure
    as_printed: tuple[str, ...] = ()  # the figure of hmm without its three changes, and its remark
    of_speed: bool = False


class NoFigure(Exception):
    """A run gives no figure. The message stands in its place."""


class Missing(NoFigure):
    def __init__(self, what: str = "run") -> None:
        super().__init__(f"not {what}")


class Diverged(NoFigure):
    def __init__(self, time: float) -> None:
        super().__init__(f"diverged at {time:.3g} s")


class Rule(NamedTuple):
    """A measured figure must lie from `least` to `most` times the paper's."""

    text: str
    least: float = -math.inf
    most: float = math.inf
    of_speed: bool = False


# The paper gives no grid data or inverter parameters, so its digits cannot be expected.
AS_FAST = Rule("0.8 of the paper's", least=0.8, of_speed=True)
FASTER = Rule("the paper's bound", least=1, of_speed=True)
AS_ACCURATE = Rule("3 times the paper's", most=3)
CLOSE = Rule("within 25 %", 0.75, 1.25)
ALIKE = Rule("within a factor of 3", 1 / 3, 3)
SAME = Rule("within 0.01 %", 1 - 1e-4, 1 + 1e-4)


@dataclass(frozen=True)
class Claim:
    """A figure of the paper, the rule for the measured one, and the page that shows that."""

    text: str
    paper: float
    rule: Rule
    page: str
    form: str = "{:.3g}"
    changes: Sequence[str] = ()  # how the runs depart from the paper's, beyond the three changes
    paper_text: str = ""  # where the paper has words in place of a number
    note: str = ""

    def judged(self, figure: Figure, warning: str = "") -> Finding:
        """The rule's text is made of the limits that are applied. A run that warned cannot pass."""
        limits = self.rule.least * self.paper, self.rule.most * self.paper
        notes = [f"With {'; '.join(self.changes)}."] * bool(self.changes) + [self.note]
        try:
            holds = [limits[0] <= value <= limits[1] for value in _credible(figure())]
        except NoFigure as reason:
            verdict = Verdict.MISSING if isinstance(reason, Missing) else Verdict.NOT_REPRODUCED
        else:
            verdict = Verdict.CHANGED if self.changes else Verdict.REPRODUCED
            if not any(holds):
                verdict = Verdict.NOT_REPRODUCED
            elif warning:
                verdict, notes = Verdict.WARNED, [*notes, warning]
            elif not all(holds):
                verdict = Verdict.CLOSE_CALL
        low, high = (self.form.format(x) if math.isfinite(x) else "" for x in limits)
        rule = f"{low} to {high}" if low and high else f"{low} or more" if low else f"up to {high}"
        rule = f"{low if low == high else rule} ({self.rule.text})"
        if verdict is Verdict.CLOSE_CALL:
            rule += f", even with timings {100 * DRIFT:g} % off"
        paper, note = self.paper_text or self.form.format(self.paper), " ".join(filter(None, notes))
        found = Finding(self.text, paper, shown(figure, self.form), verdict, rule, note, self.page)
        remark = spread(figure, self.form) + "\nthis run warned" * bool(warning)
        return found._replace(remark=remark, of_speed=self.rule.of_speed)


def _credible(figure: float | Spread) -> list[float]:
    if isinstance(figure, Spread):
        return [figure.low * (1 - DRIFT), figure.median, figure.high * (1 + DRIFT)]
    return [figure]


def shown(figure: Figure, form: str = "{:.3g}") -> str:
    """A figure as text, or why there is none."""
    try:
        return form.format(figure())
    except NoFigure as reason:
        return str(reason)


def spread(figure: Figure, form: str = "{:.3g}") -> str:
    """The range of a timed figure, and how many rounds it is of; "" for any other."""
    try:
        found = figure()
    except NoFigure:
        return ""
    if not isinstance(found, Spread):
        return ""
    low, high, rounds = form.format(found.low), form.format(found.high), len(found.rounds)
    between = "" if low == high else f"{low.rstrip('× s')} to {high}, "
    return f"{between}{rounds} round{'s' * (rounds > 1)}"


def span(figures: Sequence[Figure], form: str, unit: str = "") -> str:
    """The least and the greatest of some figures as text, or why one of them is lacking."""
    try:
        values = sorted(float(figure()) for figure in figures)
    except NoFigure as reason:
        return str(reason)
    return " to ".join(dict.fromkeys(map(form.format, (values[0], values[-1])))) + unit
