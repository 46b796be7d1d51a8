"""One step of the Radau IIA method in the rotating frames.

The circuit is linear, so each of Newton's iterations solves it exactly. Only the devices are
evaluated again, only the part of the circuit that they reach is solved again, and only the entries
that they read leave the split form before the end.
"""

from __future__ import annotations

import math

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, copy, largest, run_devices
from hmmlab.circuit.frames import Frames, turn_devices
from hmmlab.circuit.jacobian import linearise
from hmmlab.circuit.layout import aligned
from hmmlab.compile.intrinsics import store, store_transposed, times, times_plus
from hmmlab.compile.jit import internal
from hmmlab.compile.lanes import FIELD
from hmmlab.compile.pointwise import KEEP
from hmmlab.compile.structs import Struct
from hmmlab.solvers.auto.linear import Linearised
from hmmlab.solvers.auto.ordering import positions
from hmmlab.solvers.auto.shifted import (
    PARTS,
    Shifted,
    backward,
    factorise,
    forward,
    number,
    residual,
    solve,
)
from hmmlab.solvers.auto.tableau import (
    FROM_SPLIT,
    NODES,
    ROOTS,
    SPLIT_ONES,
    SPLIT_TO_POWERS,
    STAGES,
    TO_SPLIT,
    apply,
    last_legendres,
)
from hmmlab.solvers.auto.unbalance import (
    Unbalance,
    begin_step,
    correct,
    find_responses,
    unbalance_of,
)

_MOST_ITERATIONS, _LEAST_RATE = 12, 0.05
_MIDDLE = 4  # the stage at which the Jacobian is taken


class Radau(Struct):
    """The equations of one switching interval. Its state vectors are in the frames."""

    solver: Shifted
    unbalance: Unbalance
    first: int  # of the unknowns that each iteration solves for
    stop: int
    starts: np.ndarray  # of their entries in each row of L
    start: np.ndarray
    rows: np.ndarray  # the states at the stages, then their rates
    table: np.ndarray  # the step's polynomial
    read: np.ndarray  # (entry, 2): the unknowns that the devices read, and their places
    fed: np.ndarray  # the same for those whose equations they give, with flat places in `rows`
    # For each of the Jacobian's entries: its row's unknown, and its column's place in `read` if
    # it is a device's, else in the state vector.
    ends: np.ndarray
    of_devices: int
    places: np.ndarray  # for each entry of the state vector, which unknown it is; -1 if none
    tile: np.ndarray  # room for eight numbers
    changes: np.ndarray  # (entry of `read`, stage), from the start
    split: np.ndarray  # their split form
    gaps: np.ndarray  # room for as much, flat
    forces: np.ndarray  # of the linear part on each unknown, at the start
    rate: float = 1.0  # by which Newton's method last converged


def radau_of(linearised: Linearised) -> Radau:
    solver, jacobian, system = linearised.solver, linearised.jacobian, linearised.interval.system
    position, width, count = positions(solver.unknowns), system.layout.width, jacobian.of_devices
    states = np.sort(linearised.states[: len(system.device_states)])
    read = linearised.read[np.isin(linearised.read, solver.unknowns, kind="table")]
    iterated = solver.linear, solver.turning
    if len(linearised.remainder.pushes):  # its forces reach all unknowns
        iterated = 0, len(solver.unknowns)
    lower = solver.starts[: len(solver.unknowns)]
    outside = np.cumsum(np.append(0, solver.columns < iterated[0]))[solver.starts[: len(lower) + 1]]
    ports = np.concatenate([np.append(own, own + 1) for own in system.outputs])
    fed = position[np.append(ports, states)], np.append(ports, states + STAGES * width)
    columns = np.append(read.searchsorted(jacobian.columns[:count]), jacobian.columns[count:])
    changes, split, gaps = aligned(3, len(read), PARTS)
    return Radau(
        solver,
        unbalance_of(linearised.remainder, solver),
        *iterated,
        lower + np.diff(outside).astype(np.uint32),
        aligned(width),
        aligned(2 * STAGES, width),
        aligned(STAGES + 1, width),
        np.column_stack([position[read], read]).astype(np.uint32),
        np.column_stack(fed).astype(np.uint32),
        np.column_stack([position[jacobian.rows], columns]).astype(np.uint32),
        count,
        np.pad(position, (0, system.layout.guards - len(position)), constant_values=-1),
        aligned(STAGES, PARTS),
        changes,
        split,
        gaps.ravel(),
        np.zeros(len(solver.unknowns)),
    )


@internal
def _fill_stages(radau: Radau) -> None:
    read, rows, changes = radau.read, radau.rows, radau.changes
    for i in range(len(read)):
        at = read[i, 1]
        first = radau.start[at]
        for k in range(STAGES):
            rows[k, at] = first + changes[i, k]


@internal
def _eliminate_circuit(radau: Radau, count: int) -> None:
    """What no iteration changes. It leaves the others' right-hand side in `solver.spare`."""
    solver, ends, forces = radau.solver, radau.ends, radau.forces
    for i in range(len(forces)):
        forces[i] = 0.0
    for e in range(radau.of_devices, len(ends)):
        weight = solver.weights[e] * solver.values[solver.sources[e]]
        forces[ends[e, 0]] += weight * radau.start[ends[e, 1]]
    for i in range(count):
        store(solver.x, PARTS * i, times(number(SPLIT_ONES, 0), forces[i]))
    forward(solver, solver.starts, 0, radau.first)
    for i in range(radau.first, radau.stop):
        store(solver.spare, PARTS * i, residual(solver, i, solver.starts[i], radau.starts[i]))
    solve(solver, radau.stop, count)


@internal
def _iterate(system: CompiledSystem, frames: Frames, radau: Radau, t: float, h: float) -> None:
    """From the stages in `rows` to better ones in `solver.x`."""
    solver, rows, fed, ends = radau.solver, radau.rows, radau.fed, radau.ends
    x = solver.x
    for k in range(STAGES):
        turn_devices(system, frames, t + NODES[k] * h)
        run_devices(system, FIELD, rows[k], rows[STAGES + k], t + NODES[k] * h, KEEP)
    for i in range(radau.first, radau.stop):
        store(x, PARTS * i, number(solver.spare, i))
    for i in range(len(fed)):
        given = apply(TO_SPLIT, rows, fed[i, 1], system.layout.width)
        store(x, PARTS * fed[i, 0], times_plus(given, 1.0, number(x, fed[i, 0])))
    for e in range(radau.of_devices):
        slope, old = solver.values[solver.sources[e]], number(radau.split, ends[e, 1])
        store(x, PARTS * ends[e, 0], times_plus(old, -slope, number(x, ends[e, 0])))
    forward(solver, radau.starts, radau.first, radau.stop)
    backward(solver, radau.first, radau.stop)
    if len(radau.unbalance.pushes):
        correct(radau.unbalance, solver, h)


@internal
def converge(
    system: CompiledSystem,
    frames: Frames,
    radau: Radau,
    weights: np.ndarray,
    t: float,
    h: float,
    count: int,
    afresh: bool,
    enough: float,
) -> int:
    """Newton's method on the first `count` unknowns, from the guess in `radau.changes`.

    It keeps the last step's factors unless told to start `afresh`. Returns its iterations, or 0.
    """
    solver, read = radau.solver, radau.read
    _fill_stages(radau)
    if afresh:
        linearise(system, frames, solver.values, radau.rows[_MIDDLE], t + NODES[_MIDDLE] * h)
        factorise(solver, ROOTS, 1 / h, count)
        find_responses(radau.unbalance, solver)
        radau.rate = 1.0
    begin_step(radau.unbalance, frames, solver, radau.start, t, h)
    _eliminate_circuit(radau, count)
    for i in range(len(read)):
        store(radau.split, PARTS * i, apply(TO_SPLIT, radau.changes, PARTS * i, 1))
    previous = np.inf
    for iteration in range(1, _MOST_ITERATIONS + 1):
        _iterate(system, frames, radau, t, h)
        for i in range(len(read)):
            new = apply(FROM_SPLIT, solver.x, PARTS * read[i, 0], 1)
            gap = times_plus(number(radau.changes, i), -1.0, new)
            store(radau.gaps, PARTS * i, times(gap, weights[read[i, 1]]))
            store(radau.changes, PARTS * i, new)
            store(radau.split, PARTS * i, number(solver.x, read[i, 0]))
        _fill_stages(radau)
        size = largest(radau.gaps)
        # A first iteration goes by the last step's rate, which is trusted less each time.
        rate = size / previous if iteration > 1 else min(1.5 * max(radau.rate, 0.02), 0.5)
        radau.rate = rate
        if iteration == 2:  # the first has solved the circuit exactly, which flatters this ratio
            rate = max(rate, _LEAST_RATE)
        if size < enough or size * rate < enough * (1 - rate):
            backward(solver, 0, radau.first)
            return iteration
        if not (rate < 0.8 and size < np.inf):
            return 0
        previous = size
    return 0


@internal
def fit_states(radau: Radau, weights: np.ndarray, end: int, seventh: float) -> float:
    """Fill the table to `end`. Returns the largest weight of a state's last Legendre polynomial.

    That is about the error within the step, and a third of any ringing that the step drops. At one
    phase of the ringing it is zero, so the weight of the one before counts too, times `seventh`.
    """
    solver, table, tile, width = radau.solver, radau.table, radau.tile, len(radau.start)
    copy(radau.start, table[0])
    for first in range(0, end, STAGES):
        for j in range(STAGES):
            i = radau.places[first + j]
            powers = apply(SPLIT_TO_POWERS, solver.x, PARTS * max(i, 0), 1)
            store(tile, PARTS * j, times(powers, 1.0 if i >= 0 else 0.0))
        store_transposed(table, width + first, width, tile)
    errors = radau.rows[STAGES]
    for at in range(end):
        before, last = last_legendres(table[STAGES - 1, at], table[STAGES, at])
        errors[at] = math.sqrt(last * last + seventh * seventh * before * before) * weights[at]
    return largest(errors[:end])
