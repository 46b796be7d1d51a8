"""What an unbalanced contact adds to an implicit step.

In the frames such a contact turns, so it differs from stage to stage. But it acts through a few
forces only, which are solved for apart from the balanced circuit (Woodbury's identity).
"""

from __future__ import annotations

import math

import numpy as np

from hmmlab.circuit.frames import Frames, frame_angle
from hmmlab.circuit.unbalanced import Remainder
from hmmlab.compile.intrinsics import store, times, times_plus
from hmmlab.compile.jit import internal
from hmmlab.compile.structs import Struct
from hmmlab.solvers.auto.ordering import positions
from hmmlab.solvers.auto.shifted import PARTS, SHIFTS, Shifted, number, product, solve
from hmmlab.solvers.auto.tableau import FROM_SPLIT, NODES, SPLIT_TO_SLOPES, STAGES, TO_SPLIT, apply


class Unbalance(Struct):
    """A switching interval's `Remainder`, with room to solve for its forces."""

    entries: np.ndarray  # (three, 3): which unknowns they are
    islands: np.ndarray
    pushes: np.ndarray
    reads: np.ndarray  # (2, force, entry)
    turned: np.ndarray  # (2, force, entry, stage): `reads` in the frames, for this step
    responses: np.ndarray  # (force, unknown, PARTS)
    matrix: np.ndarray  # the factors of the equations of the forces at all stages
    swaps: np.ndarray
    forces: np.ndarray  # (2, force × stage): those of the step's start, and room
    spare: np.ndarray


def unbalance_of(remainder: Remainder, solver: Shifted) -> Unbalance:
    forces = len(remainder.pushes)
    size = forces * STAGES
    return Unbalance(
        positions(solver.unknowns)[remainder.threes],
        remainder.islands,
        remainder.pushes,
        remainder.weights,
        np.zeros((*remainder.weights.shape, STAGES)),
        np.zeros((forces, len(solver.unknowns), PARTS)),
        np.zeros((size, size)),
        np.zeros(size, dtype=np.int64),
        np.zeros((2, size)),
        np.zeros((2, PARTS)),
    )


@internal
def find_responses(unbalance: Unbalance, solver: Shifted) -> None:
    """To each force, once the solver has new factors."""
    x, count = solver.x, len(solver.x)
    for force in range(len(unbalance.responses)):
        for i in range(count):
            for part in range(PARTS):
                x[i, part] = 0.0
        for entry in range(unbalance.entries.size):
            for lane in range(SHIFTS):
                x[unbalance.entries.flat[entry], lane] += unbalance.pushes[force, entry]
        solve(solver, 0, count)
        for i in range(count):
            store(unbalance.responses[force], PARTS * i, number(x, i))


@internal
def _rotate(values: np.ndarray, first: int, stride: int, cos: float, sin: float) -> None:
    """Turn a pair back by an angle."""
    alpha, beta = values.flat[first], values.flat[first + stride]
    values.flat[first], values.flat[first + stride] = (
        alpha * cos + beta * sin,
        beta * cos - alpha * sin,
    )


@internal
def _turn_reads(unbalance: Unbalance, frames: Frames, t: float, h: float) -> None:
    reads, turned = unbalance.reads, unbalance.turned
    _, forces, entries = reads.shape
    for i in range(reads.size):
        for k in range(STAGES):
            turned.flat[STAGES * i + k] = reads.flat[i]
    for k in range(STAGES):
        island, cos, sin = -1, 0.0, 0.0
        for three in range(len(unbalance.islands)):
            if unbalance.islands[three] != island:
                island = unbalance.islands[three]
                angle = frame_angle(frames, island, t + NODES[k] * h)
                cos, sin = math.cos(angle), math.sin(angle)
            alpha, speed = 3 * three, frames.omega0 + frames.slip[island]
            if alpha < entries:
                for line in range(2 * forces):
                    _rotate(turned, (line * entries + alpha) * STAGES + k, STAGES, cos, sin)
                for force in range(forces):
                    turned[0, force, alpha, k] -= speed * turned[1, force, alpha + 1, k]
                    turned[0, force, alpha + 1, k] += speed * turned[1, force, alpha, k]
            else:
                for line in (alpha - entries, alpha - entries + forces):
                    for entry in range(line * entries, (line + 1) * entries):
                        _rotate(turned, entry * STAGES + k, entries * STAGES, cos, sin)


@internal
def _add_forces(unbalance: Unbalance, entry: int, h: float, out: np.ndarray) -> None:
    """Those of one entry's changes, whose split form is in `spare`."""
    changes = apply(FROM_SPLIT, unbalance.spare, 0, 1)
    slopes = times(apply(SPLIT_TO_SLOPES, unbalance.spare, 0, 1), -1 / h)
    turned, (_, forces, entries) = unbalance.turned, unbalance.reads.shape
    for force in range(forces):
        total = times_plus(number(turned, force * entries + entry), changes, number(out, force))
        by_slopes = number(turned, (forces + force) * entries + entry)
        store(out, STAGES * force, times_plus(by_slopes, slopes, total))


@internal
def begin_step(
    unbalance: Unbalance, frames: Frames, solver: Shifted, start: np.ndarray, t: float, h: float
) -> None:
    """Set up and factorise the forces' equations. Row c of `matrix` is their column c."""
    _turn_reads(unbalance, frames, t, h)
    matrix, first, entries = unbalance.matrix, unbalance.forces[0], unbalance.entries
    for c in range(len(matrix)):
        column, first[c] = matrix[c], 0.0
        for i in range(len(column)):
            column[i] = -1.0 * (i == c)
        split = number(TO_SPLIT, c % STAGES)
        for entry in range(entries.size):
            unknown = entries.flat[entry]
            own = unbalance.turned[0, c // STAGES, entry, c % STAGES]
            first[c] += own * start[solver.unknowns[unknown]]
            store(unbalance.spare, 0, product(unbalance.responses[c // STAGES], unknown, split))
            _add_forces(unbalance, entry, h, column)
    for c in range(len(matrix)):
        best = c
        for i in range(c, len(matrix)):
            best = i if abs(matrix[c, i]) > abs(matrix[c, best]) else best
        unbalance.swaps[c] = best
        for j in range(len(matrix)):
            matrix[j, c], matrix[j, best] = matrix[j, best], matrix[j, c]
        below, inverse = matrix[c, c + 1 :], 1 / matrix[c, c]
        for i in range(len(below)):
            below[i] *= inverse
        for j in range(c + 1, len(matrix)):
            other, factor = matrix[j, c + 1 :], matrix[j, c]
            for i in range(len(below)):
                other[i] -= factor * below[i]


@internal
def correct(unbalance: Unbalance, solver: Shifted, h: float) -> None:
    """Turn the balanced circuit's solution in `solver.x` into the unbalanced one's."""
    matrix, forces, x = unbalance.matrix, unbalance.forces[1], solver.x
    for c in range(len(forces)):
        forces[c] = unbalance.forces[0, c]
    for entry in range(unbalance.entries.size):
        store(unbalance.spare, 0, number(x, unbalance.entries.flat[entry]))
        _add_forces(unbalance, entry, h, forces)
    for c in range(len(forces)):
        forces[c], forces[unbalance.swaps[c]] = forces[unbalance.swaps[c]], forces[c]
    for c in range(len(forces)):
        for i in range(c + 1, len(forces)):
            forces[i] -= matrix[c, i] * forces[c]
    for c in range(len(forces) - 1, -1, -1):
        forces[c] /= matrix[c, c]
        for i in range(c):
            forces[i] -= matrix[c, i] * forces[c]
    for force in range(len(unbalance.responses)):
        split = apply(TO_SPLIT, forces, STAGES * force, 1)
        for i in range(len(x)):
            response = product(unbalance.responses[force], i, split)
            store(x, PARTS * i, times_plus(response, -1.0, number(x, i)))
