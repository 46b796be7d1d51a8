"""How a grid rings after its last switching, and whether that dies away."""

from __future__ import annotations

import numpy as np

from hmmlab.results.ringdown import Oscillation, dominant_oscillation
from hmmlab.results.slow import SlowSignals, interpolated

_SWING_INTERVAL, _SWING_SPAN = 0.005, 20.0  # s
_SWING_DAMPING, _SWING_AMPLITUDE = 1e-3, 1e-4
_SWING_PERIODS = 3  # fewer cannot tell growth from a beat

_FAST_SPAN, _FAST_PERIODS = 1.0, 5  # s; a swing's curvature can pass for fewer periods
_LASTING_RATE, _LASTING_AMPLITUDE = -0.1, 1e-3  # 1/s, pu
_GROWING_RATE = 0.2  # 1/s
_WILD_RIPPLE = 0.01  # pu


def oscillation_after(start: float, signals: SlowSignals) -> tuple[Oscillation, bool]:
    """The dominant oscillation from `start` on, and whether the grid fails to settle.

    A fast one that lasts or grows comes first, however small it still is beside the swings.
    """
    end = signals.time[-1]
    span = min(_FAST_SPAN, (end - start) / 2)
    before, last = (signals.instant_voltage(end - n * span, end - (n - 1) * span) for n in (2, 1))
    interval = np.diff(signals.time).max()  # samples are denser only just after a switching
    fast = dominant_oscillation(last, interval, _FAST_PERIODS)
    cycle = 1 / signals.grid.frequency / interval
    if _lasts(fast, before, interval) or _is_wild(before, last, cycle):
        return fast, True
    swing = _swing(start, signals)
    if not (_is_undamped(swing) and swing.frequency * (end - start) >= _SWING_PERIODS):
        return swing, False
    # The first swings are large and far from linear, so the rest alone must agree.
    later = _swing(start + (end - start) / 3, signals)
    return swing, _is_undamped(later) and abs(later.frequency / swing.frequency - 1) < 0.1


def _is_undamped(swing: Oscillation) -> bool:
    return swing.damping < _SWING_DAMPING and swing.final_amplitude > _SWING_AMPLITUDE


def _lasts(mode: Oscillation, before: np.ndarray, interval: float) -> bool:
    """A limiter's kink also fits as a growing mode, but not as the same one in two intervals."""
    if not mode.growth_rate > _LASTING_RATE:
        return False
    earlier = dominant_oscillation(before, interval, _FAST_PERIODS)
    if not mode.final_amplitude > 0.9 * earlier.final_amplitude:
        return False
    drift = abs(earlier.frequency / mode.frequency - 1)
    if mode.final_amplitude > _LASTING_AMPLITUDE:
        return drift < 0.05 and earlier.growth_rate > _LASTING_RATE
    # So small a mode could be the solver's own noise, unless it grows steadily.
    steady = abs(earlier.growth_rate - mode.growth_rate) < 0.1 * mode.growth_rate
    return drift < 0.01 and steady and mode.growth_rate > _GROWING_RATE


def _is_wild(before: np.ndarray, last: np.ndarray, cycle: float) -> bool:
    """Whether voltages keep jumping about within a `cycle` of samples, regularly or not."""
    lag = max(round(cycle / 4), 1)
    if min(len(before), len(last)) < 3 * cycle:
        return False
    earlier, later = (
        np.abs(v[2 * lag :] - 2 * v[lag:-lag] + v[: -2 * lag]).mean(axis=0).max()
        for v in (before, last)
    )
    return min(earlier, later) > _WILD_RIPPLE and later > 0.95 * earlier


def _swing(start: float, signals: SlowSignals) -> Oscillation:
    """From rotor swings in radians and voltages in pu: either moves a phasor by as much."""
    time, machines = signals.time, signals.recorded("rotor_angle")[0]
    swing = signals.swing - signals.centres(machines, signals.swing)
    swing = np.nan_to_num(swing[:, np.isfinite(swing[-1])])
    both = np.hstack([signals.cycle_mean(swing), signals.voltage])
    stop = time[-1] - 0.5 / signals.grid.frequency  # the last full window of the cycle mean
    at = np.arange(max(start, stop - _SWING_SPAN), stop, _SWING_INTERVAL)
    return dominant_oscillation(interpolated(time, both, at), _SWING_INTERVAL)
