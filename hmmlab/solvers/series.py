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
from hmmlab.compile.structs import Struct
from hmmlab.solvers.clocks import step_limit, take_samples
from hmmlab.solvers.overvoltage import watch_buses
from hmmlab.solvers.polynomial import Polynomial, evaluate_twice, new_polynomial, state_at
from hmmlab.solvers.recorder import Recorder
from hmmlab.solvers.roots import first_crossing, first_switch, first_trigger_switch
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
_NEGLIGIBLE = 1e-4  # times the defect: a dead zero sequence, and the overshoot of a limit
# Tails are left out of the devices' products where their square, times this gain in 1/s, is under
# the defect. They are judged before the step is known, so it may then grow only so much.
_DEVICE_GAIN, _STEADY_GROWTH = 1e3, 1.4
_LEAST_CUT, _MOST_CUT = 1e-6, 0.25  # of a step; a chattering limiter raises the one to the other


class Series(Struct):
    """The Taylor method's settings and its last step."""

    step: Polynomial
    history: np.ndarray  # the devices' intermediate series
    defect: float
    network_only: bool
    answer: np.ndarray  # the state at the time `answered`
    asked: float = np.inf  # a step that passes this time leaves its state there in `answer`
    answered: float = np.nan
    next_scale: float = _FIRST_SCALE  # s
    growth: float = np.inf  # of the last step over the one before
    least_cut: float = _LEAST_CUT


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
    return Series(step, history, defect, defect_states == "network", aligned(layout.width))


@inlined
def expand(
    system: CompiledSystem, series: Series, t: float, scale: float, end: int, tail: float
) -> None:
    """Fill rows 1 to order + 1 from row 0, leaving out tails whose square is under `tail`."""
    table, depth = series.step.table, series.step.order + 2
    for k in range(series.step.order + 1):
        term, out, factor = table[k], table[k + 1], scale / (k + 1)
        for i in range(len(system.groups)):
            # To and fro, so that each order starts on what the last one left in the cache.
            group = system.groups[len(system.groups) - 1 - i if k & 1 else i]
            kernel = group[NEXT_ORDER if k else FIRST_ORDER]
            call_kernel(
                kernel, group, system.terminals, system.constants, series.history, term, out,
                depth, k, tail if k else t, factor,
            )  # fmt: skip
        circuit_rates(system, term, out, factor, end)


@internal
def _allowed_span(layout: Layout, series: Series, scale: float, end: int) -> float:
    """Theorem 2: the defect at s is (order + 1) X[order + 1] s^order / scale."""
    order = series.step.order
    first = layout.pairs if series.network_only else layout.states
    defect = (order + 1) * largest(series.step.table[order + 1, first:end]) / scale
    span = (series.defect / defect) ** (1 / order)
    if order > 32:
        peak = order // 3
        span = min(
            span, (_LARGEST_TERM / largest(series.step.table[peak, first:end])) ** (1 / peak)
        )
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

    It takes its samples, noting `macro_step` beside them, and returns PAUSED if nothing happened.
    """
    layout, step, t = system.layout, series.step, recorder.time
    take_samples(system, recorder.clocks, state, t)
    limit = step_limit(recorder.clocks, stop)
    negligible = _NEGLIGIBLE * min(series.defect, 1e-2)
    end = active_end(system, state, negligible)
    copy(state[:end], series.step.table[0])
    scale = fixed if fixed else series.next_scale
    steady = fixed > 0 or series.growth < _STEADY_GROWTH
    tail = series.defect / _DEVICE_GAIN if steady else 0.0
    while True:
        expand(system, series, t, scale, end, tail)
        longest = min(_LONGEST_STEP / scale, _STEADY_GROWTH if steady else np.inf)
        span = 1.0 if fixed else min(_allowed_span(layout, series, scale, end), longest)
        if span > 0.01 or scale < _SHORTEST_STEP:
            break
        scale *= 0.01  # the coefficients have overflowed, or soon will
    if not scale * span >= _SHORTEST_STEP:
        return DIVERGED
    series.growth = span
    natural, reached, status = scale * span, t + scale * span, PAUSED
    if reached >= limit - SAME_INSTANT:
        span, reached, status = (limit - t) / scale, limit, REACHED if limit == stop else PAUSED
    switch = first_switch(system, step, span, negligible)
    if switch < span:
        least = series.least_cut * natural / scale
        series.least_cut = min(2 * series.least_cut, _MOST_CUT)
        if switch < least:
            trigger = first_trigger_switch(system, step, span, negligible)
            least = min(least, max(trigger, _LEAST_CUT * natural / scale))
        if max(switch, least) < span:
            span = max(switch, least)
            reached, status = t + scale * span, PAUSED
    else:
        series.least_cut = _LEAST_CUT
    zero, signal = first_crossing(system, step, span)
    if signal >= 0:
        reached, status, recorder.crossed = min(t + scale * zero, limit), AT_ZERO, signal

    step.start, step.scale, step.end, series.next_scale = t, scale, end, natural
    if end == layout.zeros and t < series.asked < reached:
        evaluate_twice(step, reached, series.asked, state, series.answer)
        series.answered = series.asked
    else:
        state_at(step, reached, 0, layout.guards, state)
    status = finish_step(system, recorder, step, state, reached, status, reached - t, macro_step)
    if status != DIVERGED:
        watch_buses(layout, recorder.watch, state, reached)
    return status
