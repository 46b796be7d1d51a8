"""A line of the ledger, and the verdicts that it can carry."""

from __future__ import annotations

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
