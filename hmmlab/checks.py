"""Checks of users' arguments, each raising an `InputError` that names the argument."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from hmmlab.errors import InputError

_LISTED_IN_FULL = 14


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, float | int | Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {result}")
    if above is not None and result <= above:
        raise InputError(f"{name} must be above {above:g}, not {result:g}")
    if at_least is not None and result < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {result:g}")
    if at_most is not None and result > at_most:
        raise InputError(f"{name} must be at most {at_most:g}, not {result:g}")
    return result


def integer(name: str, value: Any, *, at_least: int, at_most: int | None = None) -> int:
    """Return `value` as an int within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(number(name, value, at_least=at_least, at_most=at_most))


def choice(kind: str, value: Any, known: Collection[str]) -> str:
    """Return `value` if it is one of `known`."""
    if not isinstance(value, str) or value not in known:
        raise unknown(kind, value, known)
    return value


def unknown(kind: str, value: Any, known: Iterable[Any]) -> InputError:
    """Build the error for an unknown name, listing the near ones."""
    names = [str(name) for name in known]
    by_lower_case = {name.lower(): name for name in names}
    few = len(names) <= _LISTED_IN_FULL
    near = difflib.get_close_matches(
        str(value).lower(), by_lower_case, n=1 if few else 5, cutoff=0.6 if few else 0.3
    )
    message = f"unknown {kind} {value!r}."
    if near:
        message += f" Did you mean {' or '.join(by_lower_case[name] for name in near)}?"
    if few or not near:
        listed = ", ".join(names[:_LISTED_IN_FULL]) or "none"
        message += f" Known: {listed}{'' if few else ', …'}."
    return InputError(message)
