"""Dense output: the polynomial of a step, which gives its samples and its events."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.layout import Layout, aligned
from hmmlab.compile.intrinsics import load16, store, times_plus
from hmmlab.compile.jit import internal
from hmmlab.compile.structs import Struct

PROBES = 16  # points of a step at which to look for a root; it spans two cycles of ringing at most
_ROWS, _RUN = 9, 2048  # of the table, and entries of each, that are summed at a time


class Polynomial(Struct):
    """Row k of `table` is the coefficient of sᵏ, where time is start + scale · s."""

    table: np.ndarray  # with a spare row
    scratch: np.ndarray  # room for one entry's coefficients and its probes
    order: int = 0
    start: float = 0.0
    scale: float = 1.0
    end: int = 0  # the entries from here on are zero


def new_polynomial(layout: Layout, order: int) -> Polynomial:
    table, scratch = aligned(order + 2, layout.width), np.zeros(order + 1 + PROBES)
    return Polynomial(table, order=order, scratch=scratch, end=layout.guards)


@internal
def state_at(step: Polynomial, t: float, first: int, last: int, out: np.ndarray) -> None:
    """Entries `first` to `last`, which are multiples of 16, at a time within the step."""
    table, order, s = step.table, step.order, (t - step.start) / step.scale
    width, end = table.shape[1], min(last, step.end)
    for run in range(first, end, _RUN):
        for top in range(order, -1, -_ROWS):  # the processor fetches only a few rows ahead
            for column in range(run, min(run + _RUN, end), 16):
                total = load16(table, top * width + column)
                if top < order:
                    total = times_plus(load16(out, column), s, total)
                for k in range(top - 1, max(top - _ROWS, -1), -1):
                    total = times_plus(total, s, load16(table, k * width + column))
                store(out, column, total)
    dropped = out[max(first, end) : last]
    for i in range(len(dropped)):
        dropped[i] = 0.0


@internal
def evaluate_twice(
    step: Polynomial, t: float, other_t: float, at_t: np.ndarray, at_other: np.ndarray
) -> None:
    """The state at two times for the price of one: reading the table is what it costs."""
    table, order, width = step.table, step.order, step.table.shape[1]
    s, r = (t - step.start) / step.scale, (other_t - step.start) / step.scale
    for column in range(0, step.end, 16):
        one = other = load16(table, order * width + column)
        for k in range(order - 1, -1, -1):
            terms = load16(table, k * width + column)
            one, other = times_plus(one, s, terms), times_plus(other, r, terms)
        store(at_t, column, one)
        store(at_other, column, other)
