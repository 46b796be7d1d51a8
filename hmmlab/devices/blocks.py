"""The blocks of a control diagram. The functions of values also work on plain numbers."""

from __future__ import annotations

from hmmlab.devices.base import State, Value
from hmmlab.devices.dyr import SHORTEST_LAG
from hmmlab.errors import InputError
from hmmlab.tracing.graph import Signal

# Keeps the root of a filtered square smooth when a bolted fault drains it; 1e-6 pu at most.
_ROOT_FLOOR = 1e-12


class Oscillatory(State):
    """A state that rings for seconds at tens of hertz, which no averaging can pass over."""


def where(condition: Value, if_true: Value, if_false: Value) -> Value:
    """Choose by a comparison such as `a > b`. The solvers locate the moment it changes."""
    if isinstance(condition, Signal):
        return condition.graph.apply("select", condition, if_true, if_false)
    return if_true if condition else if_false


def minimum(a: Value, b: Value) -> Value:
    return where(a > b, b, a)


def maximum(a: Value, b: Value) -> Value:
    return where(a < b, b, a)


def clip(value: Value, low: Value, high: Value) -> Value:
    return where(value > high, high, where(value < low, low, value))


def integrate(state: Value, rate: Value, limits: tuple[Value, Value] | None = None) -> Value:
    """1/s, with non-windup limits that depend on parameters only."""
    if limits is not None:
        graph = state.graph
        low, high = graph.bounds[state.index] = graph.lift(limits[0]), graph.lift(limits[1])
        if not (low.constant and high.constant):
            raise InputError(f"the non-windup limits of {state.key} may depend on parameters only")
        at_top = graph.apply("held", high - state, rate)
        at_bottom = graph.apply("held", state - low, -rate)
        rate = where(at_top, 0, where(at_bottom, 0, rate))
    state.rate = rate
    return state


def lag(state: Value, signal: Value, t: Value, limits: tuple[Value, Value] | None = None) -> Value:
    """1/(1 + s t), with non-windup limits. Start the state at the signal."""
    if t > 0:
        return integrate(state, (signal - state) / t, limits)
    return signal if limits is None else clip(signal, *limits)


def lead_lag(state: Value, signal: Value, t_lead: Value, t_lag: Value) -> Value:
    """(1 + s t_lead)/(1 + s t_lag), bypassed if t_lag is 0. Start the state at the signal."""
    if t_lag > 0:
        return lag(state, signal, t_lag) + t_lead / t_lag * (signal - state)
    return signal


def stop_at(rate: Value, output: Value, limits: tuple[Value, Value]) -> Value:
    """`rate`, slowed so that `output` keeps within limits that may move, and does not chatter."""
    return clip(rate, (limits[0] - output) / SHORTEST_LAG, (limits[1] - output) / SHORTEST_LAG)


def lag_between(state: Value, signal: Value, t: Value, limits: tuple[Value, Value]) -> Value:
    """1/(1 + s t), with non-windup limits that move, such as those fed from the terminals."""
    if t > 0:
        return integrate(state, stop_at((signal - state) / t, state, limits))
    return clip(signal, *limits)


def limited_lead_lag(
    state: Value, signal: Value, t_lead: Value, t_lag: Value, limits: tuple[Value, Value]
) -> Value:
    """`lead_lag` with non-windup limits: its state follows the limited output."""
    if not t_lead * t_lag > 0:
        return lag(state, signal, t_lag, limits)
    output = clip(state + t_lead / t_lag * (signal - state), *limits)
    lag(state, output, t_lead)
    return output


def proportional_integral(
    state: Value, error: Value, kp: Value, ki: Value, limits: tuple[Value, Value]
) -> Value:
    """kp + ki/s. The integral stops while the output is at a limit; with ki = 0 there is none."""
    if not ki > 0:
        return clip(kp * error, *limits)
    output = clip(kp * error + state, *limits)
    state.rate = stop_at(ki * error, output, limits)
    return output


def lead_two_lags(
    first: Value, second: Value, signal: Value, t_lead: Value, t1: Value, t2: Value
) -> Value:
    """(1 + s t_lead)/((1 + s t1)(1 + s t2)). The lead goes with whichever lag there is."""
    if t1 > 0:
        return lag(second, lead_lag(first, signal, t_lead, t1), t2)
    return lead_lag(second, signal, t_lead, t2)


def high_pass(state: Value, signal: Value, t: Value) -> Value:
    """s t/(1 + s t), bypassed if t is 0. Start the state at the signal."""
    return signal - lag(state, signal, t) if t > 0 else signal


def washout(state: Value, signal: Value, t: Value) -> Value:
    """s/(1 + s t), switched off if t is 0. Start the state at the signal."""
    return lag(state, signal, t).rate if t > 0 else 0.0


def time_while(timer: Value, condition: Value, delay: Value) -> None:
    """Brings a `Timer` to 1 once `condition` has held for `delay`. Otherwise it fades as fast."""
    timer.rate = where(condition, 1.0, -timer) / delay


def swing(angle: Value, speed: Value, surplus: Value, h: Value, d: Value, omega0: Value) -> None:
    """A rotor of inertia `h` and damping `d`, accelerated by a `surplus` of power."""
    speed.rate = (surplus - d * speed) / (2 * h)
    angle.rate = omega0 * speed


def inductor(
    i_d: Value, i_q: Value, drop_d: Value, drop_q: Value, x: Value, omega0: Value, omega: Value = 1
) -> None:
    """The current that a voltage drop drives through `x`, in axes that turn at `omega` pu."""
    i_d.rate = omega0 * (drop_d / x + omega * i_q)
    i_q.rate = omega0 * (drop_q / x - omega * i_d)


def measured_voltage(square: Value, vd: Value, vq: Value, t: Value) -> Value:
    """The root of the filtered square of the voltage. Start `square` at |v|²."""
    return (lag(square, vd * vd + vq * vq, t) + _ROOT_FLOOR) ** 0.5
