"""A line of the ledger, and the rules that give it a verdict."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

from hmmlab.workbook.timing import Spread

Figure = float | Spread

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


@dataclass(frozen=True)
class Finding:
    """A claim, the paper's figure and ours, and the verdict that `rule` gives."""

    claim: str
    paper: str
    ours: str
    verdict: Verdict
    rule: str
    note: str = ""  # what else was changed to get our figure, or why it cannot be tested
    page: str = ""  # the evidence: a page's name, and after # a heading on it
    spread: str = ""
    as_printed: str = ""  # the figure of the method without our three changes
    of_speed: bool = False


class NoFigure(Exception):
    """A run gives no figure. The message stands in its place."""


class Missing(NoFigure):
    def __str__(self) -> str:
        return "not run"


class Untimed(Missing):
    def __str__(self) -> str:
        return "not timed"


class Diverged(NoFigure):
    def __init__(self, time: float) -> None:
        super().__init__(f"diverged at {time:.3g} s")


@dataclass(frozen=True)
class Rule:
    """When our figure bears out the paper's: `holds(ours, paper)`."""

    text: str
    holds: Callable[[float, float], bool]
    of_speed: bool = False


# The paper gives no grid data or inverter parameters, so its digits cannot be expected.
AS_FAST = Rule("at least 0.8 of the paper's", lambda ours, paper: ours >= 0.8 * paper, True)
FASTER = Rule("above the paper's bound", lambda ours, paper: ours > paper, True)
AS_ACCURATE = Rule("at most 3 times the paper's", lambda ours, paper: ours <= 3 * paper)
CLOSE = Rule("within 25 % of the paper's", lambda ours, paper: abs(ours / paper - 1) <= 0.25)
ALIKE = Rule("within a factor of 3 of the paper's", lambda ours, paper: 1 / 3 <= ours / paper <= 3)
SAME = Rule("within 0.01 % of the paper's", lambda ours, paper: abs(ours / paper - 1) <= 1e-4)


@dataclass(frozen=True)
class Claim:
    """A figure of the paper, the rule that ours must meet, and the page that shows ours."""

    text: str
    paper: float
    rule: Rule
    page: str
    form: str = "{:.3g}"
    changes: Sequence[str] = ()  # how our runs depart from the paper's, beyond the three changes
    paper_text: str = ""  # where the paper has words in place of a number
    note: str = ""

    def judged(self, figure: Callable[[], Figure]) -> Finding:
        try:
            holds = {self.rule.holds(value, self.paper) for value in _credible(figure())}
        except NoFigure as reason:
            verdict = Verdict.MISSING if isinstance(reason, Missing) else Verdict.NOT_REPRODUCED
        else:
            passed = Verdict.CHANGED if self.changes else Verdict.REPRODUCED
            failed = Verdict.CLOSE_CALL if any(holds) else Verdict.NOT_REPRODUCED
            verdict = passed if all(holds) else failed
        return Finding(
            self.text,
            self.paper_text or self.form.format(self.paper),
            shown(figure, self.form),
            verdict,
            self.rule.text,
            (f"With {'; '.join(self.changes)}. " * bool(self.changes) + self.note).strip(),
            self.page,
            spread(figure, self.form),
            of_speed=self.rule.of_speed,
        )


def _credible(figure: Figure) -> list[float]:
    if isinstance(figure, Spread):
        return [figure.low * (1 - DRIFT), figure.median, figure.high * (1 + DRIFT)]
    return [figure]


def judged_on_hmm(
    doubt: Callable[[bool], str], *claims: tuple[Claim, Callable[[bool], Figure]]
) -> list[Finding]:
    """Judge claims about one run: of the method as printed, `figure(True)`, or else of ours.

    The printed method counts only if it meets them all, so that no verdict takes the speed of one
    run and the accuracy of another. A run for which there is a `doubt` bears nothing out.
    """

    def findings(as_printed: bool) -> list[Finding]:
        found = [claim.judged(partial(figure, as_printed)) for claim, figure in claims]
        return [_doubted(finding, doubt(as_printed)) for finding in found]

    printed = findings(True)
    if all(finding.verdict in BORNE_OUT for finding in printed):
        return [replace(finding, as_printed=finding.ours) for finding in printed]
    return [
        replace(
            ours,
            as_printed=theirs.ours,
            verdict=Verdict.CHANGED if ours.verdict in BORNE_OUT else ours.verdict,
        )
        for ours, theirs in zip(findings(False), printed, strict=True)
    ]


def _doubted(finding: Finding, doubt: str) -> Finding:
    if not doubt or finding.verdict not in (*BORNE_OUT, Verdict.CLOSE_CALL):
        return finding
    return replace(finding, verdict=Verdict.WARNED, note=f"{finding.note} {doubt}".strip())


def shown(figure: Callable[[], Figure], form: str = "{:.3g}") -> str:
    """A figure as text, or why there is none."""
    try:
        return form.format(figure())
    except NoFigure as reason:
        return str(reason)


def spread(figure: Callable[[], Figure], form: str = "{:.3g}") -> str:
    """The range of a timed figure among its rounds; "" for any other."""
    try:
        found = figure()
    except NoFigure:
        return ""
    if not isinstance(found, Spread):
        return ""
    low, high = form.format(found.low), form.format(found.high)
    return "" if low == high else f"{low.rstrip('× s')} to {high}"


def span(figures: Sequence[Callable[[], Figure]], form: str, unit: str = "") -> str:
    """The least and the greatest of some figures as text, or why one of them is lacking."""
    try:
        values = sorted(float(figure()) for figure in figures)
    except NoFigure as reason:
        return str(reason)
    return " to ".join(dict.fromkeys(map(form.format, (values[0], values[-1])))) + unit
