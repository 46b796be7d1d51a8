"""One step of the differential transformation: the micro-solver of three methods."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hmmlab import checks
from hmmlab.circuit.compiled import (
    CompiledSystem,
    active_end,
    circuit_rates,
    copy,
    has_diverged,
    largest,
    must_block,
)
from hmmlab.circuit.layout import Layout, aligned
from hmmlab.compile.intrinsics import call_kernel
from hmmlab.compile.jit import inlined, internal
from hmmlab.compile.lanes import FIRST_ORDER, NEXT_ORDER
from hmmlab.solvers.overvoltage import watch_buses
from hmmlab.solvers.recorder import (
    AT_POLE,
    BLOCKING,
    DIVERGED,
    PAUSED,
    POLE,
    REACHED,
    SAME_INSTANT,
    TIME,
    Recorder,
    count_micro_step,
    next_sample,
    record,
)
from hmmlab.solvers.roots import (
    SCRATCH,
    evaluate,
    evaluate_twice,
    first_pole,
    first_switch,
    first_watch,
)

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

# Entries of `Series.memory`. A step that passes the time ASKED leaves that state in `answer`.
_START, _SCALE, _END, _CUT, _NEXT_SCALE, _GROWTH, ASKED, ANSWERED = range(8)


class Series(NamedTuple):
    """Row k of `table` is the coefficient of sᵏ, where time is start + scale · s."""

    table: np.ndarray
    history: np.ndarray
    answer: np.ndarray
    scratch: np.ndarray
    memory: np.ndarray
    order: int
    defect: float
    network_only: bool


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
    table, history = aligned(order + 2, layout.width), aligned((order + 2) * layout.remembered)
    memory = np.array(
        [0.0, _FIRST_SCALE, layout.guards, _LEAST_CUT, _FIRST_SCALE, np.inf, np.inf, np.nan]
    )
    scratch = np.zeros(order + 1 + SCRATCH)
    return Series(
        table,
        history,
        aligned(layout.width),
        scratch,
        memory,
        order,
        defect,
        defect_states == "network",
    )


@inlined
def expand(
    plant: CompiledSystem, series: Series, t: float, scale: float, end: int, tail: float
) -> None:
    """Fill rows 1 to order + 1 from row 0, leaving out tails whose square is under `tail`."""
    table, depth = series.table, series.order + 2
    for k in range(series.order + 1):
        row, out, factor = table[k], table[k + 1], scale / (k + 1)
        for i in range(len(plant.groups)):
            # To and fro, so that each order starts on what the last one left in the cache.
            group = plant.groups[len(plant.groups) - 1 - i if k & 1 else i]
            kernel = group[NEXT_ORDER if k else FIRST_ORDER]
            call_kernel(
                kernel, group, plant.terminals, plant.constants, series.history, row, out,
                depth, k, tail if k else t, factor,
            )  # fmt: skip
        circuit_rates(plant, row, out, factor, end)


@internal
def _allowed_span(layout: Layout, series: Series, scale: float, end: int) -> float:
    """Theorem 2: the defect at s is (order + 1) X[order + 1] s^order / scale."""
    order = series.order
    first = layout.pairs if series.network_only else layout.states
    defect = (order + 1) * largest(series.table[order + 1, first:end]) / scale
    span = (series.defect / defect) ** (1 / order)
    if order > 32:
        peak = order // 3
        span = min(span, (_LARGEST_TERM / largest(series.table[peak, first:end])) ** (1 / peak))
    return span


@inlined
def state_at(plant: CompiledSystem, series: Series, t: float, out: np.ndarray) -> None:
    """Dense output: the state at a time within the last step."""
    memory, end = series.memory, int(series.memory[_END])
    evaluate(series.table, series.order, (t - memory[_START]) / memory[_SCALE], end, out)
    dropped = out[end : plant.layout.guards]
    for i in range(len(dropped)):
        dropped[i] = 0.0


@internal
def micro_step(
    plant: CompiledSystem,
    series: Series,
    recorder: Recorder,
    row: np.ndarray,
    stop: float,
    fixed: float,
    macro_step: float,
) -> int:
    """One step of length `fixed`, or under defect control if that is 0. It ends early at an event.

    It takes its samples, noting `macro_step` beside them, and returns PAUSED if nothing happened.
    """
    layout, memory, t = plant.layout, series.memory, recorder.tally[TIME]
    negligible = _NEGLIGIBLE * min(series.defect, 1e-2)
    end = active_end(plant, row, negligible)
    copy(row[:end], series.table[0])
    scale = fixed if fixed else memory[_NEXT_SCALE]
    steady = fixed > 0 or memory[_GROWTH] < _STEADY_GROWTH
    tail = series.defect / _DEVICE_GAIN if steady else 0.0
    while True:
        expand(plant, series, t, scale, end, tail)
        longest = min(_LONGEST_STEP / scale, _STEADY_GROWTH if steady else np.inf)
        span = 1.0 if fixed else min(_allowed_span(layout, series, scale, end), longest)
        if span > 0.01 or scale < _SHORTEST_STEP:
            break
        scale *= 0.01  # the coefficients have overflowed, or soon will
    if not scale * span >= _SHORTEST_STEP:
        return DIVERGED
    memory[_GROWTH] = span
    natural, reached, status = scale * span, t + scale * span, PAUSED
    if reached >= stop - SAME_INSTANT:
        span, reached, status = (stop - t) / scale, stop, REACHED
    switch = first_switch(plant, series.table, series.order, span, negligible, series.scratch)
    if switch < span:
        least = memory[_CUT] * natural / scale
        memory[_CUT] = min(2 * memory[_CUT], _MOST_CUT)
        if switch < least:
            watch = first_watch(plant, series.table, series.order, span, negligible, series.scratch)
            least = min(least, max(watch, _LEAST_CUT * natural / scale))
        if max(switch, least) < span:
            span = max(switch, least)
            reached, status = t + scale * span, PAUSED
    else:
        memory[_CUT] = _LEAST_CUT
    zero, pole = first_pole(plant, series.table, series.order, span, series.scratch)
    if pole >= 0:
        reached, status = min(t + scale * zero, stop), AT_POLE
        recorder.tally[POLE] = pole

    memory[_START], memory[_SCALE], memory[_END], memory[_NEXT_SCALE] = t, scale, end, natural
    if end == layout.zeros and t < memory[ASKED] < reached:
        s, r = (reached - t) / scale, (memory[ASKED] - t) / scale
        evaluate_twice(series.table, series.order, s, r, end, row, series.answer)
        memory[ANSWERED] = memory[ASKED]
    else:
        state_at(plant, series, reached, row)
    if has_diverged(layout, row, end):
        return DIVERGED
    while next_sample(recorder) < reached:
        state_at(plant, series, next_sample(recorder), recorder.row)
        record(plant, recorder, reached - t, macro_step)
    count_micro_step(recorder.tally, reached)
    watch_buses(layout, recorder.watch, row, reached)
    return BLOCKING if status == PAUSED and must_block(plant, row) else status
