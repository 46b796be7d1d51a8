"""Events as roots of a step's polynomial."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, pole_current
from hmmlab.compile.intrinsics import load16, sizes, store, times, times_plus
from hmmlab.compile.jit import inlined, internal

_PROBES = 16  # a step spans about two cycles of the fastest ringing
_FRACTIONS = np.arange(1, _PROBES + 1) / _PROBES
_ONES = np.ones(_PROBES)
_WIDE, _RUN = 16_000, 2048  # entries of a row
SCRATCH = _PROBES  # entries that `scratch` needs beyond the coefficients
DEAD_CURRENT = 1e-9  # pu; a pole opens at once on less


@internal
def _value_and_slope(scratch: np.ndarray, order: int, s: float) -> tuple[float, float]:
    value = slope = 0.0
    for k in range(order, -1, -1):
        value, slope = value * s + scratch[k], slope * s + value
    return value, slope


@internal
def first_descent(scratch: np.ndarray, order: int, span: float) -> float:
    """Just past where the polynomial scratch[:order + 1] turns negative in (0, span]; else inf."""
    probes = scratch[order + 1 :]
    points, ones = times(load16(_FRACTIONS, 0), span), load16(_ONES, 0)
    total = times(ones, scratch[order])
    for k in range(order - 1, -1, -1):
        total = times_plus(total, points, times(ones, scratch[k]))
    store(probes, 0, total)
    for probe in range(_PROBES):
        if probes[probe] < 0:
            low, high = span * probe / _PROBES, span * _FRACTIONS[probe]
            for _ in range(40):
                middle = 0.5 * (low + high)
                value = _value_and_slope(scratch, order, middle)[0]
                low, high = (low, middle) if value < 0 else (middle, high)
            return high
    return np.inf


@internal
def first_zero(scratch: np.ndarray, order: int, span: float) -> float:
    """`first_descent`, which also finds a dip below zero that lies between two of its probes."""
    found, before = first_descent(scratch, order, span), scratch[1]
    for probe in range(2 * _PROBES):
        low = min(found, span) * probe / (2 * _PROBES)
        high = min(found, span) * (probe + 1) / (2 * _PROBES)
        after = _value_and_slope(scratch, order, high)[1]
        if before < 0 <= after:
            for _ in range(30):
                middle = 0.5 * (low + high)
                slope = _value_and_slope(scratch, order, middle)[1]
                low, high = (middle, high) if slope < 0 else (low, middle)
            if _value_and_slope(scratch, order, high)[0] < 0:
                return min(found, first_descent(scratch, order, high))
        before = after
    return found


@internal
def _first_below(
    table: np.ndarray, order: int, guard: int, span: float, margin: float, scratch: np.ndarray
) -> float:
    for k in range(order + 1):
        scratch[k] = table[k, guard]
    scratch[0] = max(scratch[0], 0.0) + margin
    return first_descent(scratch, order, span)


@inlined
def first_switch(
    plant: CompiledSystem,
    table: np.ndarray,
    order: int,
    span: float,
    margin: float,
    scratch: np.ndarray,
) -> float:
    """Where a limiter's guard first falls below -margin; else inf. Overwrites row order + 1."""
    first, last = plant.layout.guards, plant.layout.reports
    reach, width = table[order + 1, first:last], table.shape[1]
    for column in range(first, last, 16):
        total = sizes(load16(table, order * width + column))
        for k in range(order - 1, 0, -1):
            total = times_plus(total, span, sizes(load16(table, k * width + column)))
        store(table, (order + 1) * width + column, times(total, span))
    found = np.inf
    for i in range(len(reach)):
        if reach[i] > table[0, first + i] + margin:
            until = min(span, found)
            found = min(found, _first_below(table, order, first + i, until, margin, scratch))
    return found


@inlined
def first_watch(
    plant: CompiledSystem,
    table: np.ndarray,
    order: int,
    span: float,
    margin: float,
    scratch: np.ndarray,
) -> float:
    """`first_switch` for the timers alone. A limiter may switch late, since its output does not
    jump, but a timer's delay passes in full into the time at which its inverter blocks."""
    found = np.inf
    for guard in plant.watches:
        found = min(found, _first_below(table, order, guard, min(span, found), margin, scratch))
    return found


@internal
def first_pole(
    plant: CompiledSystem, table: np.ndarray, order: int, span: float, scratch: np.ndarray
) -> tuple[float, int]:
    """Where the current of a waiting pole first is zero, and which pole; else inf and -1."""
    found, which = np.inf, -1
    for pole in range(len(plant.pole_weights)):
        now = pole_current(plant, pole, table[0])
        if abs(now) < DEAD_CURRENT:
            return 0.0, pole
        for k in range(order + 1):
            scratch[k] = pole_current(plant, pole, table[k]) / now
        root = first_zero(scratch, order, span)
        if root < found:
            found, which = root, pole
    return found, which


@internal
def evaluate(table: np.ndarray, order: int, s: float, end: int, out: np.ndarray) -> None:
    """out = the polynomial with the table's rows as coefficients, at s, up to entry `end`."""
    width = table.shape[1]
    if end > _WIDE:  # out of the cache, where only long runs of a row are fetched ahead
        for first in range(0, end, _RUN):
            columns = range(first, min(first + _RUN, end), 16)
            for column in columns:
                store(out, column, load16(table, order * width + column))
            for k in range(order - 1, -1, -1):
                for column in columns:
                    terms = load16(table, k * width + column)
                    store(out, column, times_plus(load16(out, column), s, terms))
        return
    for column in range(0, end, 16):
        total = load16(table, order * width + column)
        for k in range(order - 1, -1, -1):
            total = times_plus(total, s, load16(table, k * width + column))
        store(out, column, total)


@internal
def evaluate_twice(
    table: np.ndarray, order: int, s: float, r: float, end: int, at_s: np.ndarray, at_r: np.ndarray
) -> None:
    """`evaluate` at two points, in the time of one: reading the table is what it costs."""
    width = table.shape[1]
    for column in range(0, end, 16):
        one = other = load16(table, order * width + column)
        for k in range(order - 1, -1, -1):
            terms = load16(table, k * width + column)
            one, other = times_plus(one, s, terms), times_plus(other, r, terms)
        store(at_s, column, one)
        store(at_r, column, other)
