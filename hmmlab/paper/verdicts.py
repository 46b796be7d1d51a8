"""A line of the ledger, and the rules that give it a verdict."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    CHANGED = "reproduced with a stated change"
    NOT_REPRODUCED = "not reproduced"
    UNTESTABLE = "cannot be tested here"
    MISSING = "no result yet"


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

    def judged(self, figure: Callable[[], float]) -> Finding:
        ours, verdict = self._outcome(figure)
        return self._finding(ours, verdict, self.changes)

    def judged_on_hmm(self, figure: Callable[[bool], float]) -> Finding:
        """Try the method as printed, `figure(True)`, and if that fails, with our changes."""
        as_printed, verdict = self._outcome(lambda: figure(True))
        if verdict is Verdict.REPRODUCED:
            return self._finding(as_printed, verdict, self.changes)
        ours, verdict = self._outcome(lambda: figure(False))
        return self._finding(ours, verdict, [*self.changes, f"{OUR_HMM} (as printed: {as_printed})"])

    def _outcome(self, figure: Callable[[], float]) -> tuple[str, Verdict]:
        try:
            ours = figure()
        except Missing as missing:
            return str(missing), Verdict.MISSING
        except Diverged as diverged:
            return str(diverged), Verdict.NOT_REPRODUCED
        holds = self.rule.holds(ours, self.paper)
        return self.form.format(ours), Verdict.REPRODUCED if holds else Verdict.NOT_REPRODUCED

    def _finding(self, ours: str, verdict: Verdict, changes: Sequence[str]) -> Finding:
        if verdict is Verdict.REPRODUCED and changes:
            verdict = Verdict.CHANGED
        note = f"With {'; '.join(changes)}." if changes and verdict is not Verdict.MISSING else ""
        paper = self.paper_text or self.form.format(self.paper)
        return Finding(self.text, paper, ours, verdict, self.rule.text, note)


def shown(figure: Callable[[], float], form: str = "{:.3g}") -> str:
    """A figure as text, or why there is none."""
    try:
        return form.format(figure())
    except NoFigure as reason:
        return str(reason)
