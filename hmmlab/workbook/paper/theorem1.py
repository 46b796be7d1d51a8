"""Theorem 1 and its force error, on u = slow(t) + exp(it/ε), whose solution is known exactly."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from hmmlab.solvers.hmm import averaging

# Continuous derivatives of each kernel: the theorem's k.
SMOOTHNESS = {"C¹": 1, "C²": 2, "C⁴": 4, "bump": math.inf}
MACRO_ORDER = 1  # S: Euler
MICRO_ORDER = 10  # r
EPSILON = 1e-5  # of the force errors

_INTERVALS_PER_RADIAN = 2


def shape(smoothness: float) -> averaging.Shape:
    if math.isinf(smoothness):
        return averaging.bump()
    return lambda s: (1 - s * s) ** (smoothness + 1)


def _kernel(smoothness: float, window: float, epsilon: float) -> averaging.Kernel:
    intervals = averaging.INTERVALS + round(_INTERVALS_PER_RADIAN * window / epsilon)
    return averaging.kernel(window, shape(smoothness), intervals)


def force_errors(ratios: np.ndarray) -> xr.Dataset:
    """K' * u against the true force at the window's centre and end, for slow(t) = exp(it)."""

    def errors(smoothness: float, window: float) -> np.ndarray:
        times, _, slope = _kernel(smoothness, window, EPSILON)
        force = slope @ (np.exp(1j * times) + np.exp(1j * times / EPSILON))
        return np.abs(force - 1j * np.exp(1j * window * np.array([0.5, 1])))

    values = [[errors(k, ratio * EPSILON) for ratio in ratios] for k in SMOOTHNESS.values()]
    return xr.Dataset(
        {"force_error": (("kernel", "ratio", "against"), values)},
        {"kernel": list(SMOOTHNESS), "ratio": ratios, "against": ["centre", "end"]},
    )


def scaling(ratios: np.ndarray) -> xr.Dataset:
    """The shortest window and longest micro-step that keep their errors in the force below H^S.

    The slow part is a ramp, which every kernel gets right: the proof drops that term too.
    """
    periods, epsilons = np.geomspace(0.01, 0.3, 6), np.geomspace(1e-8, 1e-6, 5)
    # In units of ε the force errors are ε times as large, and depend on η/ε alone.
    allowed = np.outer(periods**MACRO_ORDER, epsilons)
    windows = np.array([_shortest_window(k, ratios, allowed) for k in SMOOTHNESS.values()])
    steps = np.vectorize(_longest_step)(windows, allowed)
    dims = ("kernel", "period", "epsilon")
    return xr.Dataset(
        {
            "speedup": (dims, periods[:, None] / (windows * epsilons)),
            "complexity": (dims, windows / steps / periods[:, None]),
        },
        {"kernel": list(SMOOTHNESS), "period": periods, "epsilon": epsilons},
    )


def _shortest_window(smoothness: float, ratios: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    def leak(window: float) -> float:
        times, _, slope = _kernel(smoothness, window, 1.0)
        return float(abs(slope @ np.exp(1j * times)))

    # The leak has a zero in every fast period, on which nobody can count: take its envelope.
    crests = [np.hypot(leak(ratio), leak(ratio + np.pi)) for ratio in ratios]
    envelope = np.maximum.accumulate(crests[::-1])
    logarithms = np.log(allowed), np.log(envelope), np.log(ratios[::-1])
    return np.exp(np.interp(*logarithms, left=np.nan, right=np.nan))


def _longest_step(window: float, allowed: float) -> float:
    """Of Taylor steps of order r, by their error at the window's end."""
    counts = np.round(window / np.geomspace(0.05, 2, 400))
    taylor = [1 / math.factorial(n) for n in range(MICRO_ORDER + 1)]
    growth = np.polynomial.polynomial.polyval(1j * window / counts, taylor)
    accurate = np.abs(growth**counts - np.exp(1j * window)) <= allowed
    return window / counts[accurate].min() if accurate.any() else math.nan


def measured_exponents(results: xr.Dataset) -> xr.DataArray:
    """The powers of H and ε that fit the speedup and the complexity best."""
    logs = np.log(results[["speedup", "complexity"]].to_dataarray("quantity"))
    slopes = []
    for name in ("period", "epsilon"):
        axis = np.log(results[name]) - np.log(results[name]).mean()
        slopes.append((logs * axis).mean(("period", "epsilon"), skipna=False) / (axis**2).mean())
    return xr.concat(slopes, xr.DataArray(["H", "ε"], dims="power_of"))


def predicted_exponents(extra_smoothness: int = 0) -> xr.DataArray:
    """The powers that the theorem states, with k raised by `extra_smoothness`."""
    inverse_k = 1 / (np.array(list(SMOOTHNESS.values())) + extra_smoothness)
    cost = (1 + inverse_k * (MICRO_ORDER + 1)) / MICRO_ORDER  # (r + k + 1)/(k r)
    return xr.DataArray(
        [[MACRO_ORDER * inverse_k + 1, -cost * MACRO_ORDER - 1], [inverse_k - 1, -cost]],
        {"power_of": ["H", "ε"], "quantity": ["speedup", "complexity"], "kernel": list(SMOOTHNESS)},
    )
