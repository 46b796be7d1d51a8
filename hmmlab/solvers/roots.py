"""Events as roots of a step's polynomial."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem
from hmmlab.compile.intrinsics import (
    join,
    load1,
    load4,
    load16,
    sizes,
    store,
    summed,
    times,
    times_plus,
)
from hmmlab.compile.jit import inlined, internal
from hmmlab.solvers.polynomial import PROBES, Polynomial

_FRACTIONS = np.arange(1, PROBES + 1) / PROBES
_ONES = np.ones(PROBES)
_ALREADY_ZERO = 1e-9  # pu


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
    for probe in range(PROBES):
        if probes[probe] < 0:
            low, high = span * probe / PROBES, span * _FRACTIONS[probe]
            for _ in range(40):
                middle = 0.5 * (low + high)
                value = _value_and_slope(scratch, order, middle)[0]
                low, high = (low, middle) if value < 0 else (middle, high)
            return high
    return np.inf


@internal
def first_zero(scratch: np.ndarray, order: int, span: float) -> float:
    """`first_descent`, which also finds a dip below zero that lies between two of its probes."""
    found, probes = first_descent(scratch, order, span), scratch[order + 1 :]
    before, now, near = scratch[0], probes[0], False
    for probe in range(1, PROBES):  # a dip is about an eighth of the second difference deep
        after = probes[probe]
        near |= 0 <= min(before, min(now, after)) < 0.5 * abs(before - 2 * now + after)
        before, now = now, after
    if not near:
        return found
    before = scratch[1]
    for probe in range(2 * PROBES):
        low = min(found, span) * probe / (2 * PROBES)
        high = min(found, span) * (probe + 1) / (2 * PROBES)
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
def first_below(step: Polynomial, guard: int, span: float, margin: float) -> float:
    scratch = step.scratch
    for k in range(step.order + 1):
        scratch[k] = step.table[k, guard]
    scratch[0] = max(scratch[0], 0.0) + margin
    return first_zero(scratch, step.order, span)


@inlined
def may_switch(step: Polynomial, guard: int, margin: float) -> bool:
    """Once `first_switch` has found how far each event function can move."""
    return step.table[step.order + 1, guard] > step.table[0, guard] + margin


@internal
def first_switch(system: CompiledSystem, step: Polynomial, span: float, margin: float) -> float:
    """Where an event function first falls below -margin; else inf. Overwrites row order + 1."""
    first, last, table, order = system.layout.guards, system.layout.reports, step.table, step.order
    width = table.shape[1]
    for column in range(first, last, 16):
        total = sizes(load16(table, order * width + column))
        for k in range(order - 1, 0, -1):
            total = times_plus(total, span, sizes(load16(table, k * width + column)))
        store(table, (order + 1) * width + column, times(total, span))
    found = np.inf
    for guard in range(first, last):
        if may_switch(step, guard, margin):
            found = min(found, first_below(step, guard, min(span, found), margin))
    return found


@internal
def first_trigger_switch(
    system: CompiledSystem, step: Polynomial, span: float, margin: float
) -> float:
    """`first_switch` for the triggers alone. A limiter may switch late, since its output does not
    jump, but a trigger's delay passes in full into the time of its action."""
    found = np.inf
    for guard in system.trigger_guards:
        found = min(found, first_below(step, guard, min(span, found), margin))
    return found


@inlined
def _weighted_sum(weights: np.ndarray, columns: np.ndarray, values: np.ndarray) -> float:
    """In four parts, so that no addition waits for the one before."""
    total, whole = times(load4(_ONES, 0), 0.0), len(columns) // 4 * 4
    for i in range(0, whole, 4):
        first = join(load1(values, columns[i]), load1(values, columns[i + 1]))
        second = join(load1(values, columns[i + 2]), load1(values, columns[i + 3]))
        total = times_plus(join(first, second), load4(weights, i), total)
    rest = 0.0
    for i in range(whole, len(columns)):
        rest += weights[i] * values[columns[i]]
    return rest + summed(total)


@internal
def first_crossing(system: CompiledSystem, step: Polynomial, span: float) -> tuple[float, int]:
    """Where one of the system's linear signals first is zero, and which; else inf and -1."""
    columns, weights, scratch = system.crossing_columns, system.crossing_weights, step.scratch
    found, which = np.inf, -1
    for signal in range(len(weights)):
        for k in range(step.order + 1):
            scratch[k] = _weighted_sum(weights[signal], columns, step.table[k])
        now = scratch[0]
        if abs(now) < _ALREADY_ZERO:
            return 0.0, signal
        for k in range(step.order + 1):
            scratch[k] /= now
        root = first_zero(scratch, step.order, span)
        if root < found:
            found, which = root, signal
    return found, which
