"""`rk45`: the Dormand-Prince pair of orders 5 and 4, with error control."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from scipy.integrate import RK45

from hmmlab import checks
from hmmlab.circuit.compiled import (
    CompiledSystem,
    active_end,
    copy,
    has_diverged,
    must_block,
    rates,
    run_devices,
)
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.layout import aligned
from hmmlab.circuit.system import System
from hmmlab.compile.intrinsics import from_bits, load16, size_bits, store, times, times_plus
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.lanes import OBSERVE
from hmmlab.compile.pointwise import DECIDE, KEEP
from hmmlab.solvers.base import Solver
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
from hmmlab.solvers.roots import SCRATCH, evaluate, first_pole

# The seventh stage is the step's result, and its slope is the next step's first.
_STAGES, _DEGREE = 7, 4
_NODES = np.append(RK45.C, 1.0)
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_ERROR = np.array(RK45.E)
_DENSE = np.ascontiguousarray(RK45.P.T)
# From a quartic's rise at 1/4, 1/2, 3/4 and 1 to its coefficients of s to s⁴.
_FIT = np.linalg.inv((np.arange(1, 5)[:, None] / 4) ** np.arange(1, 5)).copy(order="C")

# A PI controller: the plain one is rejected again and again where stability limits the step.
_SAFETY, _EXPONENT, _MEMORY_EXPONENT = 0.9, 0.17, 0.04
_LEAST_FACTOR, _MOST_FACTOR, _LEAST_ERROR = 0.2, 10.0, 1e-4
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 1e-6, 1e-13, 2e-3  # s
_NEGLIGIBLE = 1e-4  # times the tolerance: a dead zero sequence

_NEXT_STEP, _LAST_ERROR, _SLOPE_KNOWN = range(3)  # entries of `memory`


@internal
def _combine(
    start: np.ndarray,
    share: float,
    slopes: np.ndarray,
    weights: np.ndarray,
    h: float,
    out: np.ndarray,
) -> None:
    """out = share × start + h Σ weight × slope"""
    width = slopes.shape[1]
    for column in range(0, len(out), 16):
        total = times(load16(slopes, column), weights[0])
        for j in range(1, len(weights)):
            total = times_plus(load16(slopes, j * width + column), weights[j], total)
        store(out, column, times_plus(total, h, times(load16(start, column), share)))


@internal
def _largest_share(error: np.ndarray, state: np.ndarray) -> float:
    bits = 0
    for i in range(len(error)):
        bits = max(bits, size_bits(error[i] / (1 + abs(state[i]))))
    return from_bits(bits)


@internal
def _fit_ports(
    plant: CompiledSystem, table: np.ndarray, t: float, h: float, end: int, probe: np.ndarray
) -> None:
    """The ports have no slopes, and a pole's current may need them: fit them to four values."""
    for point in range(_DEGREE):
        s = (point + 1) / _DEGREE
        evaluate(table, _DEGREE, s, end, probe)
        run_devices(plant, OBSERVE, probe, probe, t + s * h, KEEP)
        for k in range(_DEGREE):
            for i in range(plant.layout.states):
                table[k + 1, i] += _FIT[k, point] * (probe[i] - table[0, i])


@compiled
def _advance(
    plant: CompiledSystem,
    recorder: Recorder,
    work: np.ndarray,
    scratch: np.ndarray,
    memory: np.ndarray,
    row: np.ndarray,
    stop: float,
    pause: float,
    tol: float,
) -> int:
    layout, tally = plant.layout, recorder.tally
    slopes, table, trial, spare = work[:_STAGES], work[_STAGES:-2], work[-2], work[-1]
    most = _MOST_FACTOR
    while True:
        t, status, end = tally[TIME], PAUSED, active_end(plant, row, _NEGLIGIBLE * tol)
        if not memory[_SLOPE_KNOWN]:
            rates(plant, row, slopes[0], t, DECIDE, end)
            memory[_SLOPE_KNOWN] = 1
        reached = t + memory[_NEXT_STEP]
        if reached >= stop - SAME_INSTANT:
            reached, status = stop, REACHED
        h = reached - t
        for stage in range(1, _STAGES):
            _combine(row, 1.0, slopes, _WEIGHTS[stage, :stage], h, trial[:end])
            rates(plant, trial, slopes[stage], t + _NODES[stage] * h, DECIDE, end)
        _combine(row, 0.0, slopes, _ERROR, h, spare[:end])
        error = _largest_share(spare[:end], row) / tol
        if not error <= 1:
            factor = _SAFETY / error**_EXPONENT if error < np.inf else 0.0
            memory[_NEXT_STEP], most = h * max(factor, _LEAST_FACTOR), 1.0
            if memory[_NEXT_STEP] < _SHORTEST_STEP * (1 + t):
                copy(trial[:end], row)
                return DIVERGED
            continue
        if status == PAUSED:
            error = max(error, _LEAST_ERROR)
            factor = _SAFETY * memory[_LAST_ERROR] ** _MEMORY_EXPONENT / error**_EXPONENT
            memory[_NEXT_STEP] = min(h * min(factor, most), _LONGEST_STEP)
            memory[_LAST_ERROR], most = error, _MOST_FACTOR

        if next_sample(recorder) < reached or len(plant.pole_weights):
            copy(row[:end], table[0])
            for k in range(_DEGREE):
                _combine(row, 0.0, slopes, _DENSE[k], h, table[k + 1, :end])
        if len(plant.pole_weights):
            _fit_ports(plant, table, t, h, end, spare)
            zero, pole = first_pole(plant, table, _DEGREE, 1.0, scratch)
            if pole >= 0:
                reached, status, tally[POLE] = min(t + h * zero, stop), AT_POLE, pole
                evaluate(table, _DEGREE, zero, end, trial)
        copy(trial[:end], row)
        copy(slopes[_STAGES - 1, :end], slopes[0])
        if has_diverged(layout, row, end):
            return DIVERGED
        while next_sample(recorder) < reached:
            copy(row, recorder.row)
            evaluate(table, _DEGREE, (next_sample(recorder) - t) / h, end, recorder.row)
            record(plant, recorder, h, np.nan)
        count_micro_step(tally, reached)
        if status == PAUSED and must_block(plant, row):
            status = BLOCKING
        if status != PAUSED or reached >= pause:
            return status


class Rk45(Solver):
    """`tol` bounds each step's estimated error in every state x, as a share of 1 + |x|."""

    defaults: ClassVar[dict[str, Any]] = {"tol": 1e-6}
    remedy = "Try a smaller `tol`."

    @classmethod
    def checked(cls, options: dict[str, Any]) -> dict[str, Any]:
        tol = checks.number("tol", (cls.defaults | options)["tol"], above=0)
        return {"tol": checks.number("tol", tol, at_least=1e-13)}  # less is lost in rounding

    def __init__(self, system: System, recorder: Recorder, options: dict[str, Any]) -> None:
        super().__init__(system, recorder, options)
        self.tol = options["tol"]
        self.work = aligned(_STAGES + _DEGREE + 3, system.layout.width)
        self.scratch = np.zeros(_DEGREE + 1 + SCRATCH)

    def enter(self, interval: SwitchingInterval, row: np.ndarray, switched: float) -> None:
        super().enter(interval, row, switched)
        self.memory = np.array([_FIRST_STEP, _LEAST_ERROR, 0.0])
        self.work[:] = 0

    def advance(self, row: np.ndarray, stop: float, pause: float) -> int:
        arrays = self.work, self.scratch, self.memory, row
        return _advance(self.interval.compiled, self.recorder, *arrays, stop, pause, self.tol)
