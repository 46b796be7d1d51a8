"""The kernel, the macro-step and its controller, for grids (compiled) and any ODE (Python)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hmmlab import checks
from hmmlab.compile.jit import internal
from hmmlab.compile.structs import Struct
from hmmlab.errors import InputError

# The paper's settings.
INTERVALS = 80
KERNEL_D = 1.25
MAX_GROWTH = 1.05
TOL = 1e-2

Shape = Callable[[np.ndarray], np.ndarray]


def bump(d: float = KERNEL_D) -> Shape:
    """exp(−d/(1 − s²)) on (−1, 1), scaled to a peak of 1 so that no d underflows it."""
    d = checks.number("kernel_d", d, above=0, at_most=100)
    return lambda s: np.exp(d - d / (1 - s * s))


class Kernel(NamedTuple):
    """Weights at equally spaced nodes of a window, both ends included."""

    offsets: np.ndarray  # from the window's start
    mean: np.ndarray  # mean @ f is K * f
    slope: np.ndarray  # slope @ u is K' * u


def kernel(window: float, shape: Shape, intervals: int = INTERVALS) -> Kernel:
    """Weights that give a constant's mean and a ramp's slope exactly, whatever the shape."""
    middles = (2 * np.arange(intervals) + 1) / intervals - 1
    heights = np.broadcast_to(np.asarray(shape(middles), dtype=float), middles.shape)
    if not (np.isfinite(heights).all() and heights.sum() > 0):
        raise InputError("the kernel must be finite on (-1, 1), with a positive integral")
    shares = np.pad(heights / heights.sum(), 1)
    # Summation by parts: K' * u is the K-weighted mean of the difference quotients of u.
    slope = -np.diff(shares) * intervals / window
    return Kernel(np.linspace(0, window, intervals + 1), (shares[:-1] + shares[1:]) / 2, slope)


@internal
def macro_state(
    start: np.ndarray,
    force: np.ndarray,
    end_force: np.ndarray,
    step: float,
    elapsed: float,
    out: np.ndarray,
) -> None:
    """The state `elapsed` into a macro-step: Heun's, and so Euler's where both forces agree."""
    bend = elapsed * elapsed / (2 * step)
    for i in range(len(out)):
        out[i] = start[i] + elapsed * force[i] + bend * (end_force[i] - force[i])


class StepControl(Struct):
    """How macro-steps are chosen. With `tol` = 0 they all have the length `first`."""

    first: float
    tol: float
    longest: float
    growth: float


def step_control(
    window: float, period: Any, tol: Any, first: float, longest: Any, growth: Any
) -> StepControl:
    """The control for a user's options: a fixed `period` H, or else a tolerance."""
    longest = checks.number("max_macro_step", longest, above=0)
    growth = checks.number("max_growth", growth, at_least=1)
    if period is None:
        tol = checks.number("tol", TOL if tol is None else tol, above=0, at_most=1)
        return StepControl(min(first, longest), tol, longest, growth)
    if tol is not None:
        raise InputError("give either period (fixed macro-steps) or tol (variable ones), not both")
    if checks.number("period", period) <= window:
        raise InputError(f"period must be longer than the window of {window:g}, not {period:g}")
    return StepControl(period - window, 0.0, longest, growth)


@internal
def macro_steps(
    control: StepControl, proposed: float, state: np.ndarray, force: np.ndarray
) -> tuple[float, float]:
    """The macro-step to take now, and the one to propose next."""
    if control.tol == 0:
        return proposed, proposed
    pace = 0.0
    for i in range(len(state)):
        pace = max(pace, abs(force[i]) / (abs(state[i]) + 1))
    step = proposed
    if step * pace > 0.5:
        # The estimate r/(1 − r) has passed 1 and nears its pole: take the step that meets tol.
        step = control.tol / (1 + control.tol) / pace
    change = step * pace
    error = change / (1 - change)
    ratio = control.growth if error * control.growth <= control.tol else control.tol / error
    return step, min(ratio * step, control.longest)
