"""A line of the ledger, and the rules that give it a verdict."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import partial


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    CHANGED = "reproduced with a stated change"
    NOT_REPRODUCED = "not reproduced"
    UNTESTABLE = "cannot be tested here"
    MISSING = "no result yet"


BORNE_OUT = (Verdict.REPRODUCED, Verdict.CHANGED)


@dataclass(frozen=True)
class Finding:
    """A claim, the paper's figure and ours, and the verdict that `rule` gives.

    `note` says what was changed to get our figure, or why the claim cannot be tested.
    """

    claim: str
    paper: str
    ours: str
    verdict: Verdict
    rule: str
    note: str = ""


class NoFigure(Exception):
    """A run gives no figure. The message stands in its place."""


class Missing(NoFigure):
    def __str__(self) -> str:
        return "not run"


class Diverged(NoFigure):
    def __init__(self, time: float) -> None:
        super().__init__(f"diverged at {time:.3g} s")


@dataclass(frozen=True)
class Rule:
    """When our figure bears out the paper's: `holds(ours, paper)`."""

    text: str
    holds: Callable[[float, float], bool]


# The paper gives no grid data or inverter parameters, so its digits cannot be expected.
AS_FAST = Rule("at least 0.8 of the paper's", lambda ours, paper: ours >= 0.8 * paper)
AS_ACCURATE = Rule("at most 3 times the paper's", lambda ours, paper: ours <= 3 * paper)
CLOSE = Rule("within 25 % of the paper's", lambda ours, paper: abs(ours / paper - 1) <= 0.25)
ALIKE = Rule("within a factor of 3 of the paper's", lambda ours, paper: 1 / 3 <= ours / paper <= 3)
SAME = Rule("within 0.01 % of the paper's", lambda ours, paper: abs(ours / paper - 1) <= 1e-4)
ABOVE = Rule("above the paper's bound", lambda ours, paper: ours > paper)

OUR_HMM = "our split, frame and defect"


@dataclass(frozen=True)
class Claim:
    """A figure of the paper and the rule that ours must meet.

    `changes` are the ways in which every run behind our figure departs from the paper's.
    """

    text: str
    paper: float
    rule: Rule
    form: str = "{:.3g}"
    changes: Sequence[str] = ()
    paper_text: str = ""  # where the paper has words in place of a number

    def judged(self, figure: Callable[[], float], *more_changes: str) -> Finding:
        changes = [*self.changes, *more_changes]
        try:
            holds = self.rule.holds(figure(), self.paper)
        except Missing:
            verdict, changes = Verdict.MISSING, []
        except NoFigure:
            verdict = Verdict.NOT_REPRODUCED
        else:
            passed = Verdict.CHANGED if changes else Verdict.REPRODUCED
            verdict = passed if holds else Verdict.NOT_REPRODUCED
        paper = self.paper_text or self.form.format(self.paper)
        note = f"With {'; '.join(changes)}." if changes else ""
        return Finding(self.text, paper, shown(figure, self.form), verdict, self.rule.text, note)


def judged_on_hmm(*claims: tuple[Claim, Callable[[bool], float]]) -> list[Finding]:
    """Judge claims about one run: of the method as printed, `figure(True)`, or else of ours.

    The printed method counts only if it meets them all, so that no verdict takes the speed of one
    run and the accuracy of another.
    """
    as_printed = [claim.judged(partial(figure, True)) for claim, figure in claims]
    if all(finding.verdict in BORNE_OUT for finding in as_printed):
        return as_printed
    return [
        claim.judged(partial(figure, False), f"{OUR_HMM} (as printed: {printed.ours})")
        for (claim, figure), printed in zip(claims, as_printed, strict=True)
    ]


def shown(figure: Callable[[], float], form: str = "{:.3g}") -> str:
    """A figure as text, or why there is none."""
    try:
        return form.format(figure())
    except NoFigure as reason:
        return str(reason)


def span(figures: Sequence[Callable[[], float]], form: str, unit: str = "") -> str:
    """The least and the greatest of some figures as text, or why one of them is lacking."""
    try:
        values = sorted(figure() for figure in figures)
    except NoFigure as reason:
        return str(reason)
    return " to ".join(dict.fromkeys(map(form.format, (values[0], values[-1])))) + unit
