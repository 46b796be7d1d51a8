"""One step of the three-stage Radau IIA method in the rotating frames."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmlab.compile.jit import internal
from hmmlab.compile.lanes import OBSERVE
from hmmlab.compile.pointwise import KEEP
from hmmlab.solvers.auto.shifted import Shifted, factorise, solve
from hmmlab.solvers.roots import evaluate
from hmmlab.system.frames import Frames, turn_devices, turned_rates
from hmmlab.system.jacobian import linearise
from hmmlab.system.plant import Plant, run_devices

NODES = np.array([0.4 - 0.1 * 6**0.5, 0.4 + 0.1 * 6**0.5, 1.0])
# From the stages' changes to the cubic's coefficients of s, s² and s³, and to its slopes.
_CUBIC = np.linalg.inv(np.vander(NODES, 4, increasing=True)[:, 1:])
_SLOPES = (np.vander(NODES, 3, increasing=True) * [1, 2, 3]) @ _CUBIC
# In its eigenvectors, Newton's system splits into one with a real and one with a complex shift.
_ROOTS, _VECTORS = np.linalg.eig(_SLOPES)
_KEPT = [int(np.argmin(abs(_ROOTS.imag))), int(np.argmax(_ROOTS.imag))]
_REAL_SHIFT, _COMPLEX_SHIFT = (complex(root) for root in _ROOTS[_KEPT])
_FROM_SPLIT = np.ascontiguousarray(_VECTORS[:, _KEPT].T * [[1], [2]])
_TO_SPLIT = np.linalg.inv(_VECTORS)[_KEPT]

_WORST_POINT = 0.86  # of a step: where the cubic strays most from a stiff solution
_MOST_ITERATIONS = 10


class Radau(NamedTuple):
    """Rows in the frames."""

    start: np.ndarray
    stages: np.ndarray
    slopes: np.ndarray
    cubic: np.ndarray  # with a spare row, as `first_switch` needs


@internal
def converge(
    plant: Plant,
    frames: Frames,
    solver: Shifted,
    radau: Radau,
    weights: np.ndarray,
    t: float,
    h: float,
    enough: float,
) -> int:
    """Newton's method from the guess in `radau.stages`. Returns its iterations; 0 if it fails."""
    start, stages, slopes, x = radau.start, radau.stages, radau.slopes, solver.x
    linearise(plant, frames, solver.values, stages[1], t + NODES[1] * h)
    factorise(solver, _REAL_SHIFT / h, _COMPLEX_SHIFT / h)
    previous = np.inf
    for iteration in range(1, _MOST_ITERATIONS + 1):
        for k in range(3):
            turned_rates(plant, frames, stages[k], slopes[k], t + NODES[k] * h)
        for i in range(len(x)):
            at, first, second = solver.unknowns[i], 0j, 0j
            for k in range(3):
                slope = 0.0
                for j in range(3):
                    slope += _SLOPES[k, j] * (stages[j, at] - start[at])
                gap = solver.moving[i] * (slopes[k, at] - slope * (1 / h))
                first += complex(_TO_SPLIT[0, k].real * gap, _TO_SPLIT[0, k].imag * gap)
                second += complex(_TO_SPLIT[1, k].real * gap, _TO_SPLIT[1, k].imag * gap)
            x[i, 0], x[i, 1], x[i, 2], x[i, 3] = first.real, second.real, first.imag, second.imag
        solve(solver)
        size, total = 0.0, 0.0
        for i in range(len(x)):
            at = solver.unknowns[i]
            for k in range(3):
                one, two = _FROM_SPLIT[0, k], _FROM_SPLIT[1, k]
                change = (
                    one.real * x[i, 0]
                    - one.imag * x[i, 2]
                    + two.real * x[i, 1]
                    - two.imag * x[i, 3]
                )
                stages[k, at] += change
                size = max(size, abs(change) * weights[at])
                total += change
        rate = size / previous
        if not (rate < 0.8 and abs(total) < np.inf):
            return 0
        if size < enough or (iteration > 1 and size * rate < enough * (1 - rate)):
            return iteration
        previous = size
    return 0


@internal
def fit_cubic(plant: Plant, frames: Frames, radau: Radau, t: float, h: float) -> None:
    """Through the start and the stages, for the states and the limiters' guards."""
    start, stages, cubic = radau.start, radau.stages, radau.cubic
    for k in range(-1, 3):
        row, when = (start, t) if k < 0 else (stages[k], t + NODES[k] * h)
        turn_devices(plant, frames, when)
        run_devices(plant, OBSERVE, row, row, when, KEEP)
    for i in range(plant.layout.reports):
        cubic[0, i] = start[i]
        first, second, third = (
            stages[0, i] - start[i],
            stages[1, i] - start[i],
            stages[2, i] - start[i],
        )
        for k in range(3):
            cubic[k + 1, i] = _CUBIC[k, 0] * first + _CUBIC[k, 1] * second + _CUBIC[k, 2] * third


@internal
def cubic_error(
    plant: Plant,
    frames: Frames,
    solver: Shifted,
    radau: Radau,
    weights: np.ndarray,
    t: float,
    h: float,
) -> float:
    """From the defect within the step, so that it bounds stiff states' dense output too."""
    cubic, row, rates, x, s = radau.cubic, radau.slopes[0], radau.slopes[1], solver.x, _WORST_POINT
    evaluate(cubic, 3, s, plant.layout.zeros, row)
    turned_rates(plant, frames, row, rates, t + s * h)
    for i in range(len(x)):
        at = solver.unknowns[i]
        slope = (cubic[1, at] + s * (2 * cubic[2, at] + 3 * s * cubic[3, at])) * (1 / h)
        x[i, 0], x[i, 1], x[i, 2], x[i, 3] = solver.moving[i] * (rates[at] - slope), 0.0, 0.0, 0.0
    solve(solver)
    error, total = 0.0, 0.0
    for i in range(len(x)):
        error = max(error, abs(x[i, 0]) * weights[solver.unknowns[i]])
        total += x[i, 0]
    return error if abs(total) < np.inf else np.inf
