"""Solves (shift · mass - Jacobian) x = b for four complex shifts at once, one a lane.

The order of elimination is chosen once, by SuperLU, and the pivots stay on the diagonal. That is
safe for a shift in the right half-plane, where a passive circuit's matrix is positive real. The
zero sequence comes last, so that it can be left out while it is dead.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hmmlab.circuit.jacobian import Jacobian
from hmmlab.circuit.layout import aligned
from hmmlab.compile.intrinsics import join, load4, store, times, times_plus
from hmmlab.compile.jit import inlined, internal
from hmmlab.compile.structs import Struct

# Each number is eight doubles: the real parts, then the imaginary parts.
SHIFTS, PARTS = 4, 8


class Shifted(Struct):
    unknowns: np.ndarray  # where each lies in the state vector, in the order of elimination
    turning: int  # so many come before the zero sequence
    moving: np.ndarray  # 1 for a state, 0 for a port
    values: np.ndarray  # the Jacobian's
    sources: np.ndarray
    weights: np.ndarray
    places: np.ndarray  # of the Jacobian's entries among `factors`
    mass_ends: np.ndarray  # (entry, 2): the unknowns of its row and column, for the extra mass
    mass_weights: np.ndarray
    # L and U, row by row. The diagonal holds the pivots' inverses.
    starts: np.ndarray
    diagonal: np.ndarray
    columns: np.ndarray
    factors: np.ndarray
    matrices: np.ndarray  # the mass and the negated Jacobian, in the places of the factors
    x: np.ndarray  # (unknown, PARTS): b before `solve`, x after it
    spare: np.ndarray


def shifted(jacobian: Jacobian, zeros: int, states: np.ndarray, like: Shifted | None) -> Shifted:
    """The solver for this Jacobian, in the order of `like` if that one's factors have room.

    The zero sequence is the entries from `zeros` on.
    """
    mass, entries = jacobian.extra_mass, len(jacobian.rows)
    ends = np.array([np.append(jacobian.rows, mass.row), np.append(jacobian.columns, mass.col)])
    pattern: tuple[Any, ...] | None
    pattern = None if like is None else (like.unknowns, like.starts, like.diagonal, like.columns)
    places = None if pattern is None else _places(ends, *pattern)
    if pattern is None or places is None:
        wanted = np.flatnonzero(np.bincount(np.append(ends, states)))
        pattern = _ordered(ends, wanted, zeros)
        places = _places(ends, *pattern)
    assert places is not None
    unknowns, starts, diagonal, columns = pattern
    moving = np.zeros(len(unknowns))
    moving[positions(unknowns)[states]] = 1.0
    matrices = np.zeros((2, len(columns)))
    matrices[0] = np.bincount(places[entries:], mass.data, len(columns))
    matrices[0, diagonal] += moving
    return Shifted(
        unknowns,
        int((unknowns < zeros).sum()),
        moving,
        jacobian.values,
        jacobian.sources.astype(np.uint32),
        jacobian.weights,
        places[:entries],
        positions(unknowns)[ends[:, entries:].T].astype(np.uint32, order="C"),
        mass.data,
        starts,
        diagonal,
        columns,
        aligned(len(columns), PARTS),
        matrices,
        aligned(len(unknowns), PARTS),
        aligned(len(unknowns), PARTS),
    )


def _ordered(ends: np.ndarray, unknowns: np.ndarray, last: int) -> tuple[Any, ...]:
    """The unknowns by minimum degree, but those from `last` on at the end; the factors' pattern."""
    size, own = len(unknowns), np.arange(len(unknowns))
    rows, columns = positions(unknowns)[ends]
    # In an M-matrix nothing cancels, so its factors show every entry that can fill.
    values = np.concatenate([-np.ones(len(rows)), np.bincount(rows, minlength=size) + 1e-3])
    model = sparse.csc_array(
        (values, (np.append(rows, own), np.append(columns, own))), (size, size)
    )
    options = {"SymmetricMode": True, "Equil": False}
    lu = splu(model, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
    unknowns = unknowns[np.argsort(lu.perm_c)]
    order = np.argsort(unknowns >= last, kind="stable")
    place = positions(order)
    keys = [place[x.indices] * size + place.repeat(np.diff(x.indptr)) for x in (lu.L, lu.U)]
    keys[0] = keys[0][keys[0] % (size + 1) > 0]  # both factors hold the diagonal
    rows, columns = np.divmod(np.sort(np.concatenate(keys)), size)
    starts = rows.searchsorted(np.arange(size + 1))
    found = unknowns[order], starts, np.flatnonzero(rows == columns), columns
    return tuple(array.astype(np.uint32) for array in found)


def positions(unknowns: np.ndarray) -> np.ndarray:
    """For each entry of the state vector, which unknown it is; -1 if none."""
    position = np.full(int(unknowns.max()) + 1, -1)
    position[unknowns] = np.arange(len(unknowns))
    return position


def _places(
    ends: np.ndarray, unknowns: np.ndarray, starts: np.ndarray, _: np.ndarray, columns: np.ndarray
) -> np.ndarray | None:
    size, position = len(unknowns), positions(unknowns)
    known = np.repeat(np.arange(size), np.diff(starts)) * size + columns
    wanted = position[ends[0]] * size + position[ends[1]]
    places = known.searchsorted(wanted)
    return places.astype(np.uint32) if (known[places] == wanted).all() else None


@inlined
def number(a: np.ndarray, i: int) -> Any:
    """a[i], as one vector."""
    return join(load4(a, PARTS * i), load4(a, PARTS * i + SHIFTS))


@inlined
def product(a: np.ndarray, i: int, re: Any, im: Any) -> tuple[Any, Any]:
    """a[i] × (re + j im)"""
    a_re, a_im = load4(a, PARTS * i), load4(a, PARTS * i + SHIFTS)
    return times_plus(times(a_im, im), -1.0, times(a_re, re)), times_plus(a_re, im, times(a_im, re))


@internal
def factorise(solver: Shifted, shifts: np.ndarray, scale: float, count: int) -> None:
    """For the first `count` unknowns, at `scale` times the shifts."""
    factors, columns, work, starts = solver.factors, solver.columns, solver.x, solver.starts
    mass, plain, spare = solver.matrices[0], solver.matrices[1], solver.spare
    for e in range(len(plain)):
        plain[e] = 0.0
    for e in range(len(solver.sources)):
        plain[solver.places[e]] -= solver.weights[e] * solver.values[solver.sources[e]]
    for lane in range(SHIFTS):
        work[0, lane], work[0, lane + SHIFTS] = scale * shifts[lane].real, scale * shifts[lane].imag
        spare[0, lane], spare[0, lane + SHIFTS] = 1.0, 0.0
    shift, one = number(work, 0), number(spare, 0)
    for i in range(count):
        for e in range(starts[i], starts[i + 1]):
            store(work, PARTS * columns[e], times_plus(shift, mass[e], times(one, plain[e])))
        for e in range(starts[i], solver.diagonal[i]):
            k = columns[e]
            pivot = solver.diagonal[k]
            re, im = product(
                factors, pivot, load4(work, PARTS * k), load4(work, PARTS * k + SHIFTS)
            )
            store(factors, PARTS * e, join(re, im))
            less_re, less_im = times(re, -1.0), times(im, -1.0)
            for f in range(pivot + np.uint32(1), starts[k + 1]):
                at = PARTS * columns[f]
                u_re, u_im = load4(factors, PARTS * f), load4(factors, PARTS * f + SHIFTS)
                store(work, at, times_plus(u_im, im, times_plus(u_re, less_re, load4(work, at))))
                other = times_plus(u_im, less_re, load4(work, at + SHIFTS))
                store(work, at + SHIFTS, times_plus(u_re, less_im, other))
        pivot = solver.diagonal[i]
        for e in range(pivot + np.uint32(1), starts[i + 1]):
            store(factors, PARTS * e, number(work, columns[e]))
        for lane in range(SHIFTS):
            inverse = 1 / (work[i, lane] ** 2 + work[i, lane + SHIFTS] ** 2)
            factors[pivot, lane] = work[i, lane] * inverse
            factors[pivot, lane + SHIFTS] = -work[i, lane + SHIFTS] * inverse


@inlined
def _remainder(solver: Shifted, i: int, first: int, stop: int) -> tuple[Any, Any]:
    """x[i], less the product of these entries of its row with x."""
    factors, x = solver.factors, solver.x
    re, im = load4(x, PARTS * i), load4(x, PARTS * i + SHIFTS)
    for e in range(first, stop):
        at = PARTS * solver.columns[e]
        term_re, term_im = product(factors, e, load4(x, at), load4(x, at + SHIFTS))
        re, im = times_plus(term_re, -1.0, re), times_plus(term_im, -1.0, im)
    return re, im


@internal
def solve(solver: Shifted, count: int) -> None:
    """In place, in `solver.x`."""
    starts, diagonal, x = solver.starts, solver.diagonal, solver.x
    for i in range(count):
        re, im = _remainder(solver, i, starts[i], diagonal[i])
        store(x, PARTS * i, join(re, im))
    for i in range(count - 1, -1, -1):
        re, im = _remainder(solver, i, diagonal[i] + np.uint32(1), starts[i + 1])
        re, im = product(solver.factors, diagonal[i], re, im)
        store(x, PARTS * i, join(re, im))


@internal
def times_mass(solver: Shifted, count: int) -> None:
    """x = mass · spare."""
    x, ends = solver.x, solver.mass_ends
    for i in range(count):
        store(x, PARTS * i, number(solver.spare, i))
    for e in range(len(ends)):
        term = number(solver.spare, ends[e, 1])
        store(
            x, PARTS * ends[e, 0], times_plus(term, solver.mass_weights[e], number(x, ends[e, 0]))
        )
