"""Where an infinite bus is on its way to, as changes of its set-points."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from hmmlab.grid.events import SourceChange
from hmmlab.grid.timetable import instant

_TIME = Polynomial([0, 1])


def source_course(
    changes: Sequence[SourceChange], voltage: float, frequency: float, t: float
) -> dict[str, float]:
    """From `t` until the next switching. `voltage` and `frequency` are those at rest."""
    begun = sorted((c for c in changes if instant(c.at) <= t), key=lambda change: change.at)
    size = _pieces(begun, "voltage", voltage, t)[-1][1] - voltage
    turn, before = Polynomial([0.0]), 0.0
    for start, hertz in _pieces(begun, "frequency", frequency, t):
        before = turn(start)
        turn = (2 * math.pi * (hertz - frequency)).integ(lbnd=start, k=before)
    for change in begun:
        moving = t < instant(change.at + change.ramp)
        turn += math.radians(change.angle or 0) * (
            (_TIME - change.at) / change.ramp if moving else 1
        )
    terms = (("v_ref", "v_rate"), size.coef), (("turn", "slip", "slip_rate"), turn.coef)
    return {n: float(c) for names, own in terms for n, c in zip(names, np.real(own), strict=False)}


def _pieces(
    changes: Sequence[SourceChange], name: str, initial: float, t: float
) -> list[tuple[float, Polynomial]]:
    """The straight pieces of a quantity up to `t`, each with its start. A change cuts in."""
    pieces = [(0.0, Polynomial([initial]))]
    for change in changes:
        if (target := getattr(change, name)) is not None:
            start = instant(change.at)
            pieces = [piece for piece in pieces if piece[0] <= start]
            now = pieces[-1][1](start)
            if change.ramp:
                pieces.append((start, now + (target - now) / change.ramp * (_TIME - start)))
            pieces.append((instant(change.at + change.ramp), Polynomial([target])))
    return [piece for piece in pieces if piece[0] <= t]
