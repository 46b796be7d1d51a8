"""One trapezoidal step of the network and the devices together.

It guesses the devices' states, solves the network with each device as a current beside a
conductance, and corrects the states at the voltages found, until they settle.
"""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, copy, group_end, run_devices
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.layout import Layout, aligned
from hmmlab.circuit.packing import Entries, add_entries
from hmmlab.compile.intrinsics import call_kernel, from_bits, size_bits
from hmmlab.compile.jit import internal
from hmmlab.compile.lanes import FIELD, OBSERVE, PORTS, STATES
from hmmlab.compile.pointwise import DECIDE, KEEP
from hmmlab.compile.structs import Struct
from hmmlab.solvers.nodal.companion import (
    Factors,
    Terminals,
    factorise,
    solve,
    stored,
    terminals,
    unknowns,
)

# One pass is of second order, but at long steps it feeds the ringing at a machine's terminals.
_SETTLED, _MOST_PASSES = 1e-5, 8
_NEXT = np.uint32(1)  # an unsigned index needs no check for a negative one


class Work(Struct):
    step: float
    turn: np.ndarray  # cosine and sine of a steady voltage's angle in one step
    devices: Terminals
    factors: Factors
    balanced_factors: Factors  # without the zero sequence
    stored: Entries
    sums: np.ndarray  # the companion circuit's unknowns
    history: np.ndarray  # the ports' currents that the next step starts from
    trial: np.ndarray
    guess: np.ndarray  # the states before any limit; at the ports, the inductive current
    slopes: np.ndarray  # of the devices' states, at the step's two ends
    slope_known: bool = False
    halves_left: int = 0  # backward Euler steps


def new_work(interval: SwitchingInterval, step: float) -> Work:
    layout, devices = interval.system.layout, terminals(interval, step)
    factors = factorise(interval, devices, step)
    return Work(
        step=step,
        turn=np.exp([1j * interval.system.omega0 * step]).view(float),
        devices=devices,
        factors=factors,
        balanced_factors=factors.before(layout.zeros),
        stored=stored(interval),
        sums=aligned(unknowns(layout)),
        history=aligned(layout.states),
        trial=aligned(layout.width),
        guess=aligned(layout.width),
        slopes=aligned(2, layout.width),
    )


@internal
def restart(system: CompiledSystem, work: Work, state: np.ndarray, t: float) -> None:
    """Make ready to step from a state that the last step did not leave."""
    run_devices(system, FIELD, state, work.slopes[0], t, DECIDE)
    copy(state[: system.layout.states], work.history)


@internal
def refresh(
    system: CompiledSystem, work: Work, groups: np.ndarray, state: np.ndarray, t: float
) -> None:
    """`restart` for these groups alone, whose discrete states have changed."""
    for i in range(len(groups)):
        group = system.groups[groups[i]]
        call_kernel(
            group[FIELD], group, system.terminals, system.constants, state, state, work.slopes[0],
            0, DECIDE, t, 1.0,
        )  # fmt: skip
        for port in range(group[PORTS], group_end(system, groups[i], PORTS, system.layout.states)):
            work.history[port] = state[port]


@internal
def _pair(values: np.ndarray, at: int) -> complex:
    return complex(values[at], values[at + _NEXT])


@internal
def _set_pair(values: np.ndarray, at: int, value: complex) -> None:
    values[at], values[at + _NEXT] = value.real, value.imag


@internal
def _predict(layout: Layout, work: Work, state: np.ndarray) -> None:
    """Guess the devices' states by Euler's rule, and that their voltages turn steadily."""
    part, h = slice(layout.states, layout.pairs), work.step
    states, slopes = state[part], work.slopes[0][part]
    guess, trial = work.guess[part], work.trial[part]
    for i in range(len(states)):
        guess[i] = trial[i] = states[i] + h * slopes[i]
    for at in work.devices.read:
        _set_pair(work.trial, at, complex(work.turn[0], work.turn[1]) * _pair(state, at))
    for at in work.devices.read_zeros:
        work.trial[at] = state[at]


@internal
def _improve_guess(system: CompiledSystem, work: Work, number: int, reached: float) -> None:
    """By Heun's rule. A held phase voltage bends a current, so Euler's costs a second pass."""
    group, trial, before, after = system.groups[number], work.trial, work.slopes[0], work.slopes[1]
    call_kernel(
        group[FIELD], group, system.terminals, system.constants, trial, trial, after, 0, KEEP,
        reached, 1.0,
    )  # fmt: skip
    for i in range(group[STATES], group_end(system, number, STATES, system.layout.pairs)):
        work.guess[i] = trial[i] = trial[i] + work.step / 2 * (after[i] - before[i])


@internal
def _solve_network(
    system: CompiledSystem, work: Work, state: np.ndarray, reached: float, end: int
) -> None:
    """With each device as its guessed current, less its conductance times the voltage's error."""
    layout, trial, sums = system.layout, work.trial, work.sums
    ports, buses = work.devices.ports, work.devices.buses
    inductive, direct = work.devices.inductive, work.devices.direct
    run_devices(system, OBSERVE, trial, trial, reached, KEEP)
    for i in range(layout.states):
        sums[i] = work.history[i] + trial[i]
    for i in range(len(ports)):
        port, voltages = ports[i], _pair(state, buses[i]) + _pair(trial, buses[i])
        _set_pair(sums, port, _pair(sums, port) + (inductive[i] + direct[i]) * voltages)
    pairs, pair_sums = state[layout.pairs : layout.zeros], sums[layout.pairs :]
    zeros, zero_sums = state[layout.zeros : end], sums[layout.zeros :]
    for i in range(len(pairs)):
        pair_sums[i] = 2 * pairs[i]
    for i in range(len(zeros)):
        zero_sums[2 * i] = 2 * zeros[i]
    add_entries(work.stored, state, sums, 2.0)
    solve(work.factors if len(zeros) else work.balanced_factors, sums)


@internal
def _correct_devices(
    system: CompiledSystem, work: Work, state: np.ndarray, reached: float, end: int
) -> float:
    """Apply the trapezoidal rule at the voltages found. Returns how far the guess moved."""
    ports, buses, inductive = work.devices.ports, work.devices.buses, work.devices.inductive
    for i in range(len(ports)):
        voltage = _pair(work.sums, buses[i]) - _pair(state, buses[i])
        _set_pair(work.guess, ports[i], inductive[i] * (_pair(work.trial, buses[i]) - voltage))
    for at in work.devices.read:
        _set_pair(work.trial, at, _pair(work.sums, at) - _pair(state, at))
    for at in work.devices.read_zeros:
        work.trial[at] = work.sums[2 * at - system.layout.zeros] - state[at] if at < end else 0.0
    run_devices(system, FIELD, work.trial, work.slopes[1], reached, DECIDE)

    part, half, moved = slice(system.layout.states, system.layout.pairs), work.step / 2, 0
    states, guess, limited = state[part], work.guess[part], work.trial[part]
    before, after = work.slopes[0][part], work.slopes[1][part]
    for i in range(len(states)):
        free = limited[i] == guess[i]  # a state that a limit has pulled back stays there
        corrected = states[i] + half * (before[i] + after[i]) if free else limited[i]
        moved = max(moved, size_bits(corrected - limited[i]))
        guess[i], limited[i] = corrected if free else guess[i], corrected
    for i in range(system.layout.states):  # and how far each current is from what the network took
        taken = work.sums[i] - work.history[i]
        moved = max(moved, size_bits(work.trial[i] + work.guess[i] - taken))
    return from_bits(moved)


@internal
def _accept(layout: Layout, work: Work, state: np.ndarray, end: int) -> None:
    history, sums, part = work.history, work.sums, slice(layout.states, layout.pairs)
    for i in range(len(history)):
        state[i] = work.trial[i] + work.guess[i]
        # The network took another current only if that follows the voltage with no state between.
        # Handing the difference to the next step keeps such a device at second order.
        history[i] = 2 * state[i] - (sums[i] - history[i])
    copy(work.trial[part], state[part])
    copy(work.slopes[1][part], work.slopes[0][part])
    pairs, pair_sums = state[layout.pairs : layout.zeros], sums[layout.pairs :]
    zeros, zero_sums = state[layout.zeros : end], sums[layout.zeros :]
    for i in range(len(pairs)):
        pairs[i] = pair_sums[i] - pairs[i]
    for i in range(len(zeros)):
        zeros[i] = zero_sums[2 * i] - zeros[i]


@internal
def trapezoidal_step(
    system: CompiledSystem, work: Work, sampled: np.ndarray, state: np.ndarray, t: float, end: int
) -> None:
    """One whole step from the time `t`. `sampled` are the groups with discrete states."""
    _predict(system.layout, work, state)
    for i in range(len(sampled)):
        _improve_guess(system, work, sampled[i], t + work.step)
    for _ in range(_MOST_PASSES):
        _solve_network(system, work, state, t + work.step, end)
        if _correct_devices(system, work, state, t + work.step, end) < _SETTLED:
            break
    _accept(system.layout, work, state, end)
