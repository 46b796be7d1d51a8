"""One step of the differential transformation: the micro-solver of three methods."""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmlab import checks
from hmmlab.circuit.compiled import (
    CompiledSystem,
    active_end,
    circuit_rates,
    copy,
    largest,
)
from hmmlab.circuit.layout import Layout, aligned
from hmmlab.compile.intrinsics import call_kernel
from hmmlab.compile.jit import inlined, internal
from hmmlab.compile.lanes import FIRST_ORDER, NEXT_ORDER
from hmmlab.compile.recurrence import HEAD
from hmmlab.compile.structs import Struct
from hmmlab.solvers.clocks import step_limit, take_samples
from hmmlab.solvers.limiters import BUSY, Limiters, first_cut, new_limiters, note_step
from hmmlab.solvers.polynomial import Polynomial, evaluate_twice, new_polynomial, state_at
from hmmlab.solvers.recorder import Recorder
from hmmlab.solvers.roots import first_crossing
from hmmlab.solvers.stepping import AT_ZERO, DIVERGED, PAUSED, REACHED, SAME_INSTANT, finish_step

SERIES_DEFAULTS: dict[str, Any] = {
    "order": 30,
    "defect": 1e-2,
    "step": None,
    "defect_states": "all",
}

_LONGEST_STEP = 2e-3  # s; keeps several probes for events within each cycle
_SHORTEST_STEP = 1e-12
_FIRST_SCALE = 1e-4
_LARGEST_TERM = 1e7  # beyond it, rounding in the sum outweighs the defect
_HIGH_ORDER = 32  # beyond it, the terms grow so large before they cancel that no error is small
_NEGLIGIBLE = 1e-4  # times the defect: a dead zero sequence
# Tails are left out of the devices' products where their square, times this gain in 1/s, is under
# the defect. They are judged before the step is known, so it may then grow only so much.
_DEVICE_GAIN, _STEADY_GROWTH = 1e3, 1.4
_RADIANS_PER_TERM = 0.4  # by which the fastest ringing turns in a step
_SHORT, _LEAST_ORDER = 0.7, 3  # below this share of a step, fewer terms may do
_BUSY_ORDER = 9  # from which to look for a switch, while they keep coming


class Series(Struct):
    """The Taylor method's settings and its last step."""

    step: Polynomial
    history: np.ndarray  # the devices' intermediate series
    tail_weights: np.ndarray  # by order, of a term's square
    order: int
    defect: float
    limiters: Limiters
    network_only: bool
    answer: np.ndarray  # the state at the time `answered`
    asked: float = np.inf  # a step that passes this time leaves its state there in `answer`
    answered: float = np.nan
    next_scale: float = _FIRST_SCALE  # s
    growth: float = np.inf  # of the last step over the one before
    tail_allowance: float = 1.0  # the share of the defect that leaving tails out may cost
    clocked_order: int = _LEAST_ORDER  # at which to start the next step that ends at a clock


def checked_series_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options that every user of this micro-solver has."""
    given = SERIES_DEFAULTS | options
    return {
        "order": checks.integer("order", given["order"], at_least=1, at_most=200),
        "defect": checks.number("defect", given["defect"], above=0),
        "step": None if given["step"] is None else checks.number("step", given["step"], above=0),
        "defect_states": checks.choice("defect_states", given["defect_states"], ("all", "network")),
    }


def new_series(layout: Layout, order: int, defect: float, defect_states: str = "all") -> Series:
    step, history = new_polynomial(layout, order), aligned((order + 2) * layout.remembered)
    tails = _tail_weights(order) * (_DEVICE_GAIN / defect)
    limiters, network_only = new_limiters(layout, defect), defect_states == "network"
    return Series(
        step, history, tails, order, defect, limiters, network_only, aligned(layout.width)
    )


def _tail_weights(order: int) -> np.ndarray:
    """A ringing's later terms are large but cancel: its tail is smaller than the first of them."""
    if order > _HIGH_ORDER:
        return np.full(order + 1, np.inf)
    k, radians = np.arange(order + 1.0), order * _RADIANS_PER_TERM
    return np.cumprod(np.where(k > HEAD + 1, k / radians, 1.0)).clip(max=1) ** 2 * (k > HEAD)


@inlined
def _expand(system: CompiledSystem, series: Series, first: int, scale: float, prune: bool) -> None:
    """Fill rows first + 1 to order + 1. With `prune`, negligible tails are left out."""
    step, depth = series.step, series.order + 2
    for k in range(first, step.order + 1):
        term, out, factor = step.table[k], step.table[k + 1], scale / (k + 1)
        weight = series.tail_weights[k] / series.tail_allowance if prune else np.inf
        for i in range(len(system.groups)):
            # To and fro, so that each order starts on what the last one left in the cache.
            group = system.groups[len(system.groups) - 1 - i if k & 1 else i]
            kernel = group[NEXT_ORDER if k else FIRST_ORDER]
            call_kernel(
                kernel, group, system.terminals, system.constants, series.history, term, out,
                depth, k, weight if k else step.start, factor,
            )  # fmt: skip
        circuit_rates(system, term, out, factor, step.end)


@inlined
def _allowed_span(layout: Layout, series: Series, scale: float) -> float:
    """Theorem 2: the defect at s is (order + 1) X[order + 1] s^order / scale."""
    table, order, end = series.step.table, series.step.order, series.step.end
    first = layout.pairs if series.network_only else layout.states
    defect = (order + 1) * largest(table[order + 1, first:end]) / scale
    span = (series.defect / defect) ** (1 / order)
    if order > _HIGH_ORDER:
        peak = order // 3
        span = min(span, (_LARGEST_TERM / largest(table[peak, first:end])) ** (1 / peak))
    return span


@internal
def micro_step(
    system: CompiledSystem,
    series: Series,
    recorder: Recorder,
    state: np.ndarray,
    stop: float,
    fixed: float,
    macro_step: float,
) -> int:
    """One step of length `fixed`, or under defect control if that is 0. It ends early at an event.

    A step that a clock or a limiter cuts short gets only as many terms as its defect calls for.
    It takes its samples, noting `macro_step` beside them, and returns PAUSED if nothing happened.
    """
    layout, step, t = system.layout, series.step, recorder.time
    take_samples(system, recorder.clocks, state, t)
    limit = step_limit(recorder.clocks, stop)
    step.start, step.end = t, active_end(system, state, _NEGLIGIBLE * min(series.defect, 1e-2))
    copy(state[: step.end], step.table[0])
    scale = fixed if fixed else series.next_scale
    steady = fixed > 0 or series.growth < _STEADY_GROWTH
    clocked = limit < stop and limit - t < _SHORT * scale
    step.order, first = series.order, 0
    if clocked or series.limiters.busy >= BUSY:
        step.order = min(series.clocked_order if clocked else _BUSY_ORDER, series.order)
    while True:
        step.scale = scale
        _expand(system, series, first, scale, steady)
        whole, natural = step.order == series.order, 1.0
        if not (whole and fixed):
            longest = 1.0 if fixed else _STEADY_GROWTH if steady else np.inf
            natural = min(_allowed_span(layout, series, scale), longest, _LONGEST_STEP / scale)
        if whole and not (natural > 0.01 or scale < _SHORTEST_STEP):
            scale, first = 0.01 * scale, 0  # the coefficients have overflowed, or soon will
            continue
        span = min(natural, (limit - t) / scale)
        cut = first_cut(system, series.limiters, step, span, natural if whole else 1.0)
        if whole or min(cut, (limit - t) / scale) <= natural:
            break
        first, step.order = step.order + 1, min(step.order + 1 + step.order // 5, series.order)
    if whole:
        if not scale * natural >= _SHORTEST_STEP:
            return DIVERGED
        series.growth, series.next_scale = natural, scale * natural
    if clocked:
        series.clocked_order = max(step.order - (first == 0), _LEAST_ORDER)

    reached, status = t + scale * natural, PAUSED
    if cut < span:
        span, reached = cut, t + scale * cut
    elif reached >= limit - SAME_INSTANT:
        reached, status = limit, REACHED if limit == stop else PAUSED
    note_step(series.limiters, cut < np.inf)
    zero, signal = first_crossing(system, step, span)
    if signal >= 0:
        reached, status, recorder.crossed = min(t + scale * zero, limit), AT_ZERO, signal

    if step.end == layout.zeros and t < series.asked < reached:
        evaluate_twice(step, reached, series.asked, state, series.answer)
        series.answered = series.asked
    else:
        state_at(step, reached, 0, layout.guards, state)
    return finish_step(system, recorder, step, state, reached, status, reached - t, macro_step)
