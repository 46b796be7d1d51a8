"""Where an implicit step must end, because a limiter, a `where` or a trigger switches within it.

A step keeps every switch as it was at its start. Afterwards the event functions show which
switches should have changed. Each may be late for as long as that hardly moves its own device.
"""

from __future__ import annotations

import math

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, run_devices
from hmmlab.circuit.frames import Frames, turn_devices
from hmmlab.circuit.layout import aligned
from hmmlab.circuit.system import System
from hmmlab.compile import lanes
from hmmlab.compile.intrinsics import call_kernel, store
from hmmlab.compile.jit import internal
from hmmlab.compile.lanes import FIELD, OBSERVE
from hmmlab.compile.pointwise import DECIDE, KEEP
from hmmlab.compile.structs import Struct
from hmmlab.solvers.auto.radau import Radau
from hmmlab.solvers.auto.tableau import (
    LAST_LEGENDRE,
    NODES,
    STAGES,
    TO_POWERS,
    apply,
    last_legendres,
)
from hmmlab.solvers.polynomial import PROBES
from hmmlab.solvers.roots import first_zero

_LEBESGUE = 3.0  # a polynomial leaves the range of its values at the stages by less than this
_MARGIN = 1e-5  # of `tol`: a root lies this far below zero, so that the switch does change there
_JUST_AFTER = 1e-3  # of a step


class Switches(Struct):
    """The event functions of a system. Tables by device repeat an entry to fill their rows."""

    owners: np.ndarray  # the device of each event function; -1 in a spare lane
    groups: np.ndarray  # of each device
    reads: np.ndarray  # (device, entry of the state vector)
    states: np.ndarray
    ports: np.ndarray
    ratings: np.ndarray
    # By device. What one does in the three phases varies too fast to judge from two instants.
    never_late: np.ndarray
    crossing: np.ndarray  # the event functions that turn negative in this step
    roots: np.ndarray  # where they do, as shares of the step
    rows: np.ndarray  # room for two states, then their rates
    scratch: np.ndarray
    tol: float
    count: int = 0  # of `crossing`
    # Of the switch at the last cut: the jump in its device's rates over its event function's slope.
    gain: float = 0.0
    error: float = 0.0  # of that device's states within the step
    magnification: float = 0.0  # the sum of the large gains so far


def switches_of(system: System, tol: float) -> Switches:
    layout, devices = system.layout, len(system.devices)
    owners, groups = np.full(layout.reports - layout.guards, -1), np.zeros(devices, np.int64)
    for number, (group, own) in enumerate(system.located(lanes.GUARDS, "guards")):
        owners[own - layout.guards], groups[group.members] = group.members[:, None], number

    def by_device(tables: list[np.ndarray]) -> np.ndarray:
        found = np.zeros((devices, max(table.shape[1] for table in tables)), np.int64)
        for group, table in zip(system.groups, tables, strict=True):
            if table.size:
                found[group.members] = table[:, np.arange(found.shape[1]) % table.shape[1]]
        return found

    states = [own for _, own in system.located(lanes.STATES, "states")]
    reads = [np.hstack([x, u, u + 1]) for x, u in zip(states, system.inputs, strict=True)]
    return Switches(
        owners,
        groups,
        by_device(reads),
        by_device(states),
        by_device([np.hstack([own, own + 1]) for own in system.outputs]),
        system.ratings,
        np.array([own.shape[1] > 1 for own in system.outputs])[groups],
        np.zeros(len(owners), np.int64),
        np.zeros(len(owners)),
        aligned(4, layout.width),
        np.zeros(STAGES + 1 + PROBES),
        tol,
    )


@internal
def _run_group(
    system: CompiledSystem, number: int, state: np.ndarray, out: np.ndarray, t: float, mode: int
) -> None:
    group = system.groups[number]
    call_kernel(
        group[FIELD], group, system.terminals, system.constants, state, state, out, 0, mode, t, 1.0
    )


@internal
def _effect(
    system: CompiledSystem,
    frames: Frames,
    switches: Switches,
    radau: Radau,
    weights: np.ndarray,
    device: int,
    s: float,
    t: float,
    h: float,
) -> float:
    """The error per second of a device that has not switched by the share s of a step."""
    rows, group, rate, current = switches.rows, switches.groups[device], 0.0, 0.0
    for at in switches.reads[device]:
        value = 0.0
        for k in range(STAGES, -1, -1):
            value = value * s + radau.table[k, at]
        rows[0, at] = rows[1, at] = value
    turn_devices(system, frames, t + s * h)
    _run_group(system, group, rows[0], rows[2], t + s * h, KEEP)
    _run_group(system, group, rows[1], rows[3], t + s * h, DECIDE)
    for at in switches.states[device]:
        rate = max(rate, abs(rows[3, at] - rows[2, at]) * weights[at])
    for at in switches.ports[device]:
        current = max(current, abs(rows[1, at] - rows[0, at]) * switches.ratings[device])
    turn_devices(system, frames, t)  # put the switches back
    _run_group(system, group, radau.start, rows[2], t, DECIDE)
    return rate + frames.omega0 * current


@internal
def _load(switches: Switches, table: np.ndarray, at: int, margin: float) -> None:
    for k in range(STAGES + 1):
        switches.scratch[k] = table[k, at]
    switches.scratch[0] = max(table[0, at], 0.0) + margin


@internal
def find_roots(
    system: CompiledSystem,
    frames: Frames,
    switches: Switches,
    radau: Radau,
    t: float,
    h: float,
) -> float:
    """Add the event functions to the step's polynomial, and list those that turn negative.

    Returns the largest error of one that may come near zero, over the error allowed. Above 1 the
    step is too long for it, and could pass over a short spell below zero.
    """
    start, rows, table, spare = radau.start, radau.rows, radau.table, switches.scratch
    for k in range(-1, STAGES):
        row, when = (start, t) if k < 0 else (rows[k], t + NODES[k] * h)
        turn_devices(system, frames, when)
        run_devices(system, OBSERVE, row, row, when, KEEP)
    worst, switches.count = 0.0, 0
    for i in range(len(switches.owners)):
        at = system.layout.guards + i
        low = high = table[0, at] = start[at]
        for k in range(STAGES):
            low, high = min(low, rows[k, at]), max(high, rows[k, at])
            spare[k] = rows[k, at] - start[at]
        store(spare, 0, apply(TO_POWERS, spare, 0, 1))
        for k in range(STAGES):
            table[k + 1, at] = spare[k]
        if switches.owners[i] < 0 or not low < _LEBESGUE * (high - low):
            continue
        before, last = last_legendres(spare[6], spare[7])
        error = before + last
        allowed = switches.tol * max(high - low, 1.0)
        if error > allowed:
            _load(switches, table, at, -error)
            if spare[0] < 0 or first_zero(spare, STAGES, 1.0) < np.inf:
                worst = max(worst, error / allowed)
        _load(switches, table, at, _MARGIN * switches.tol)
        root = first_zero(spare, STAGES, 1.0)
        if root < 1:
            switches.crossing[switches.count], switches.roots[switches.count] = at, root
            switches.count += 1
    return worst


@internal
def _next_change(switches: Switches, table: np.ndarray, first: int, own: int) -> float:
    """Where another switch of a crossing's device changes, or its own one changes back."""
    at, root, end = switches.crossing[own], switches.roots[own], 1.0
    for other in range(switches.count):
        same = switches.owners[switches.crossing[other] - first] == switches.owners[at - first]
        if same and switches.roots[other] > root + 1e-9:
            end = min(end, switches.roots[other])
    for _ in range(12):
        value = 0.0
        for k in range(STAGES, -1, -1):
            value = value * (root + end) / 2 + table[k, at]
        if value < 0:
            break
        end = (root + end) / 2
    return end


@internal
def first_cut(
    system: CompiledSystem,
    frames: Frames,
    switches: Switches,
    radau: Radau,
    weights: np.ndarray,
    t: float,
    h: float,
    allowed: float,
) -> float:
    """The share of the step at which a late switch has moved its device by `allowed`; at most 1."""
    cut, first, table = 1.0, system.layout.guards, radau.table
    switches.gain = switches.error = 0.0
    for own in range(switches.count):
        at, root = switches.crossing[own], switches.roots[own]
        if root >= cut:
            continue
        device = switches.owners[at - first]
        span = _next_change(switches, table, first, own) - root
        near, far = min(_JUST_AFTER, span / 4), span / 2
        jump = _effect(system, frames, switches, radau, weights, device, root + near, t, h)
        effect = _effect(system, frames, switches, radau, weights, device, root + far, t, h)
        # The rates part by a jump and a ramp, so the states do along a parabola.
        ramp = max(effect - jump, 0.0) / (far - near)
        jump = max(jump - ramp * near, 0.0)
        late = 2 * allowed / h / (jump + math.sqrt(jump * jump + 2 * ramp * allowed / h))
        if switches.never_late[device] or not late >= 0:  # or a branch has no value there
            late = 0.0
        if late < span and root + late < cut:
            slope = 0.0
            for k in range(STAGES, 0, -1):
                slope = slope * root + k * table[k, at]
            cut, switches.gain, switches.error = root + late, jump * h / abs(slope), 0.0
            for state in switches.states[device]:
                own_error = LAST_LEGENDRE * abs(table[STAGES, state]) * weights[state]
                switches.error = max(switches.error, own_error)
    return cut
