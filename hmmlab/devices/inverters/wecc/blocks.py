"""The blocks that the WECC diagrams share. Those without states also work on plain numbers."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from hmmlab.devices.base import Value
from hmmlab.devices.blocks import clip, maximum, minimum, where

NO_LIMIT = 99.0  # files switch a limit off with this or more
TRACKING = 1e-3  # s, in which a state reaches a limit that moves, or a value that it is to hold
Point = tuple[Value, Value]


def limited(value: Value, low: Value, high: Value) -> Value:
    """`clip` between parameters. A limit that is switched off costs the solvers nothing."""
    capped = minimum(value, high) if high < NO_LIMIT else value
    return where(value < low, low, capped) if low > -NO_LIMIT else capped


def dead_band(value: Value, low: Value, high: Value) -> Value:
    return value - clip(value, low, high) if high > low else value


def pi(
    state: Value, error: Value, gains: Point, limits: tuple[Value, Value], frozen: Value = 0.0
) -> Value:
    """kp + ki/s. The integrator stops as the output reaches a limit, and while `frozen`."""
    (kp, ki), (low, high) = gains, limits
    output = clip(kp * error + state, low, high)
    rate = clip(ki * error, (low - output) / TRACKING, (high - output) / TRACKING)
    state.rate = where(frozen, 0.0, rate)
    return output


def positive_sequence(notch: Point, voltage: Point, omega0: Value) -> Point:
    """The dq `voltage` without its negative sequence, which the diagrams of a phasor program lack.

    This is (s + 2jω0)/(s + (1 + 2j) ω0), scaled to pass the fundamental unchanged. In the steady
    state the two states of `notch` equal the voltage.
    """
    (n_d, n_q), (vd, vq) = notch, voltage
    gap_d, gap_q = vd - n_d, vq - n_q
    n_d.rate, n_q.rate = omega0 * (gap_d - 2 * gap_q), omega0 * (gap_q + 2 * gap_d)
    return vd + 0.5 * gap_q, vq - 0.5 * gap_d


def used_points(points: Sequence[Point]) -> list[Point]:
    """A table without the zeros that fill its end."""
    used = list(points)
    while used and used[-1][0] == 0 and used[-1][1] == 0:
        used.pop()
    return used


def curve(x: Value, points: Sequence[Point]) -> Value:
    """Straight lines through the points, and level beyond them."""
    y = points[0][1]
    for (x0, y0), (x1, y1) in pairwise(points):
        if y1 != y0:
            width = maximum(x1 - x0, 1e-3)  # a step becomes a steep ramp
            y = y + (y1 - y0) / width * (clip(x, x0, x0 + width) - x0)
    return y
