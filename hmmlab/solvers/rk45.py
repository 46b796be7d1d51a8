"""`rk45`: the Dormand-Prince pair of orders 5 and 4, with error control."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from scipy.integrate import RK45

from hmmlab import checks
from hmmlab.circuit.compiled import CompiledSystem, active_end, copy, rates, run_devices
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.layout import aligned
from hmmlab.circuit.system import System
from hmmlab.compile.intrinsics import from_bits, load16, size_bits, store, times, times_plus
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.lanes import OBSERVE
from hmmlab.compile.pointwise import DECIDE, KEEP
from hmmlab.compile.structs import Struct
from hmmlab.solvers.base import Solver
from hmmlab.solvers.clocks import step_limit, take_samples
from hmmlab.solvers.polynomial import Polynomial, new_polynomial, state_at
from hmmlab.solvers.recorder import Recorder, next_sample
from hmmlab.solvers.roots import first_crossing
from hmmlab.solvers.stepping import AT_ZERO, DIVERGED, PAUSED, REACHED, SAME_INSTANT, finish_step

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


class _Work(Struct):
    step: Polynomial
    slopes: np.ndarray  # by stage
    trial: np.ndarray
    spare: np.ndarray
    tol: float
    next_step: float = _FIRST_STEP
    last_error: float = _LEAST_ERROR
    slope_known: bool = False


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
def _fit_ports(system: CompiledSystem, step: Polynomial, probe: np.ndarray) -> None:
    """The ports have no slopes, and a zero crossing may need them: fit them to four values."""
    table = step.table
    for point in range(_DEGREE):
        t = step.start + step.scale * (point + 1) / _DEGREE
        state_at(step, t, 0, step.end, probe)
        run_devices(system, OBSERVE, probe, probe, t, KEEP)
        for k in range(_DEGREE):
            for i in range(system.layout.states):
                table[k + 1, i] += _FIT[k, point] * (probe[i] - table[0, i])


@compiled
def _advance(
    system: CompiledSystem,
    recorder: Recorder,
    work: _Work,
    state: np.ndarray,
    stop: float,
    pause: float,
) -> int:
    step, slopes, trial, spare = work.step, work.slopes, work.trial, work.spare
    table, tol, most = step.table, work.tol, _MOST_FACTOR
    while True:
        t, status, end = recorder.time, PAUSED, active_end(system, state, _NEGLIGIBLE * tol)
        if take_samples(system, recorder.clocks, state, t) or not work.slope_known:
            rates(system, state, slopes[0], t, DECIDE, end)
            work.slope_known = True
        reached, limit = t + work.next_step, step_limit(recorder.clocks, stop)
        if reached >= limit - SAME_INSTANT:
            reached, status = limit, REACHED if limit == stop else PAUSED
        h = reached - t
        for stage in range(1, _STAGES):
            _combine(state, 1.0, slopes, _WEIGHTS[stage, :stage], h, trial[:end])
            rates(system, trial, slopes[stage], t + _NODES[stage] * h, DECIDE, end)
        _combine(state, 0.0, slopes, _ERROR, h, spare[:end])
        error = _largest_share(spare[:end], state) / tol
        if not error <= 1:
            factor = _SAFETY / error**_EXPONENT if error < np.inf else 0.0
            work.next_step, most = h * max(factor, _LEAST_FACTOR), 1.0
            if work.next_step < _SHORTEST_STEP * (1 + t):
                copy(trial[:end], state)
                return DIVERGED
            continue
        if reached < limit:
            error = max(error, _LEAST_ERROR)
            factor = _SAFETY * work.last_error**_MEMORY_EXPONENT / error**_EXPONENT
            work.next_step = min(h * min(factor, most), _LONGEST_STEP)
            work.last_error, most = error, _MOST_FACTOR

        step.start, step.scale, step.end = t, h, end
        if next_sample(recorder) < reached or len(system.crossing_weights):
            copy(state[:end], table[0])
            for k in range(_DEGREE):
                _combine(state, 0.0, slopes, _DENSE[k], h, table[k + 1, :end])
        if len(system.crossing_weights):
            _fit_ports(system, step, spare)
            zero, signal = first_crossing(system, step, 1.0)
            if signal >= 0:
                reached, status, recorder.crossed = min(t + h * zero, stop), AT_ZERO, signal
                state_at(step, reached, 0, end, trial)
        copy(trial[:end], state)
        copy(slopes[_STAGES - 1, :end], slopes[0])
        status = finish_step(system, recorder, step, state, reached, status, h, np.nan)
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

    def enter(self, interval: SwitchingInterval, state: np.ndarray, switched: float) -> None:
        super().enter(interval, state, switched)
        layout = self.system.layout
        *_, trial, spare = slopes = aligned(_STAGES + 2, layout.width)
        self.work = _Work(new_polynomial(layout, _DEGREE), slopes[:_STAGES], trial, spare, self.tol)

    def advance(self, state: np.ndarray, stop: float, pause: float) -> int:
        return _advance(self.interval.compiled, self.recorder, self.work, state, stop, pause)
