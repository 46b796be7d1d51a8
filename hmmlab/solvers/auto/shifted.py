"""Solves (shift · mass - Jacobian) x = b for four complex shifts at once, one a lane.

The order of elimination is chosen once, by SuperLU, and the pivots stay on the diagonal. That is
safe for a shift in the right half-plane, where a passive circuit's matrix is positive real. The
zero sequence comes last, so that it can be left out while it is dead. First come the unknowns that
are eliminated before any device reaches them, which Newton's iterations can pass over.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from hmmlab.circuit.jacobian import Jacobian
from hmmlab.circuit.layout import aligned
from hmmlab.circuit.mass import listed
from hmmlab.circuit.triplets import Triplets
from hmmlab.compile.intrinsics import (
    inverse,
    join,
    load4,
    load8,
    store,
    swap_halves,
    times,
    times_plus,
)
from hmmlab.compile.jit import inlined, internal
from hmmlab.compile.structs import Struct

# Each number is eight doubles: the real parts, then the imaginary parts.
SHIFTS, PARTS = 4, 8
_ONE, _CONJUGATE = np.repeat([[1.0, 0.0], [1.0, -1.0]], SHIFTS, axis=1)


class Shifted(Struct):
    unknowns: np.ndarray  # where each lies in the state vector, in the order of elimination
    linear: int  # so many come before the first that a device reaches
    turning: int  # and so many before the zero sequence
    moving: np.ndarray  # 1 for a state, 0 for a port
    values: np.ndarray  # the Jacobian's
    sources: np.ndarray
    weights: np.ndarray
    places: np.ndarray  # of the Jacobian's entries among `factors`
    mass_ends: np.ndarray  # (entry, 2): the unknowns of its row and column, for the extra mass
    mass_weights: np.ndarray
    # The rows of L, each ending in its pivot's inverse; then those of U, without its diagonal of 1.
    # They lie apart so that each half of a solve reads only its own from memory.
    starts: np.ndarray
    columns: np.ndarray
    factors: np.ndarray
    matrices: np.ndarray  # the mass and the negated Jacobian, in the places of the factors
    x: np.ndarray  # (unknown, PARTS): b before `solve`, x after it
    spare: np.ndarray


def shifted(
    jacobian: Jacobian, zeros: int, states: np.ndarray, touched: np.ndarray, like: Shifted | None
) -> Shifted:
    """The solver for this Jacobian, in the order of `like` if that one's factors have room.

    The zero sequence is the entries from `zeros` on. The devices read or write those `touched`.
    """
    mass, entries = jacobian.extra_mass, len(jacobian.rows)
    ends = np.array([np.append(jacobian.rows, mass.row), np.append(jacobian.columns, mass.col)])
    pattern: tuple[Any, ...] | None
    pattern = None if like is None else (like.linear, like.unknowns, like.starts, like.columns)
    places = None if pattern is None else _places(ends, *pattern[1:])
    if pattern is None or places is None:
        wanted = np.flatnonzero(np.bincount(np.append(ends, states)))
        pattern = _ordered(ends, wanted, zeros, touched)
        places = _places(ends, *pattern[1:])
    assert places is not None
    linear, unknowns, starts, columns = pattern
    moving = np.zeros(len(unknowns))
    moving[positions(unknowns)[states]] = 1.0
    matrices = np.zeros((2, len(columns)))
    matrices[0] = np.bincount(places[entries:], mass.data, len(columns))
    matrices[0, starts[1 : len(unknowns) + 1] - 1] += moving
    return Shifted(
        unknowns,
        linear,
        int((unknowns < zeros).sum()),
        moving,
        jacobian.values,
        jacobian.sources.astype(np.uint32),
        jacobian.weights,
        places[:entries],
        positions(unknowns)[ends[:, entries:].T].astype(np.uint32, order="C"),
        mass.data,
        starts,
        columns,
        aligned(len(columns), PARTS, filled=False),
        matrices,
        aligned(len(unknowns), PARTS),
        aligned(len(unknowns), PARTS),
    )


def _ordered(
    ends: np.ndarray, unknowns: np.ndarray, last: int, touched: np.ndarray
) -> tuple[Any, ...]:
    """`Shifted.linear`, the unknowns by minimum degree within each part, the factors' pattern."""
    size, own = len(unknowns), np.arange(len(unknowns))
    rows, columns = positions(unknowns)[ends]
    # In an M-matrix nothing cancels, so its factors show every entry that can fill.
    values = np.concatenate([-np.ones(len(rows)), np.bincount(rows, minlength=size) + 1e-3])
    model = Triplets(np.append(columns, own), np.append(rows, own), values).matrix(size).T
    options = {"SymmetricMode": True, "Equil": False}
    lu = splu(model, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
    unknowns = unknowns[np.argsort(lu.perm_c)]
    factors = listed(lu.L).plus(listed(lu.U))
    reached = _reached(factors, np.flatnonzero(np.isin(unknowns, touched, kind="table")), size)
    parts = np.where(unknowns >= last, 2, reached)
    order = np.argsort(parts, kind="stable")
    place, kept = positions(order), factors.rows != factors.columns
    keys = _keys(place[factors.rows[kept]], place[factors.columns[kept]], size)
    rows, columns = np.divmod(np.sort(np.append(keys, _keys(own, own, size))), size)
    found = unknowns[order], rows.searchsorted(np.arange(2 * size + 1)), columns
    return int((parts == 0).sum()), *(array.astype(np.uint32) for array in found)


def _reached(factors: Triplets, first: np.ndarray, size: int) -> np.ndarray:
    """Whether each unknown is one of the `first`, or their elimination leads to it."""
    earlier, later = np.minimum(*factors[:2]), np.maximum(*factors[:2])
    links = np.append(earlier, np.full(len(first), size)), np.append(later, first)
    graph = sparse.csr_array((np.ones(len(links[0])), links), (size + 1, size + 1))
    reached = np.zeros(size + 1, dtype=bool)
    reached[breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached[:size]


def positions(unknowns: np.ndarray) -> np.ndarray:
    """For each entry of the state vector, which unknown it is; -1 if none."""
    position = np.full(int(unknowns.max()) + 1, -1)
    position[unknowns] = np.arange(len(unknowns))
    return position


def _keys(rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    """Numbers that rise along the factors."""
    return (rows + size * (columns > rows)) * size + columns


def _places(
    ends: np.ndarray, unknowns: np.ndarray, starts: np.ndarray, columns: np.ndarray
) -> np.ndarray | None:
    size, position = len(unknowns), positions(unknowns)
    known = np.repeat(np.arange(2 * size), np.diff(starts)) * size + columns
    wanted = _keys(position[ends[0]], position[ends[1]], size)
    places = known.searchsorted(wanted).clip(max=len(known) - 1)
    return places.astype(np.uint32) if (known[places] == wanted).all() else None


@inlined
def number(a: np.ndarray, i: int) -> Any:
    """a[i], as one vector."""
    return load8(a, PARTS * i)


@inlined
def parts(a: np.ndarray, i: int) -> tuple[Any, Any]:
    """The real and the imaginary parts of a[i], each as a factor for a whole number."""
    re, im = load4(a, PARTS * i), load4(a, PARTS * i + SHIFTS)
    return join(re, re), join(im, im)


@inlined
def conjugate(x: Any) -> Any:
    return times(x, load8(_CONJUGATE, 0))


@inlined
def times_j(x: Any) -> Any:
    return swap_halves(conjugate(x))


@inlined
def product(a: np.ndarray, i: int, x: Any) -> Any:
    """a[i] × x"""
    re, im = parts(a, i)
    return times_plus(re, x, times(im, times_j(x)))


@inlined
def _scatter(solver: Shifted, row: int, shift: Any) -> None:
    """Put the matrix's entries in this row of the factors into `solver.x`."""
    mass, plain = solver.matrices[0], solver.matrices[1]
    for e in range(solver.starts[row], solver.starts[row + 1]):
        entry = times_plus(shift, mass[e], times(number(_ONE, 0), plain[e]))
        store(solver.x, PARTS * solver.columns[e], entry)


@internal
def factorise(solver: Shifted, shifts: np.ndarray, scale: float, count: int) -> None:
    """For the first `count` unknowns, at `scale` times the shifts."""
    factors, columns, work, plain = solver.factors, solver.columns, solver.x, solver.matrices[1]
    lower, upper = solver.starts, solver.starts[len(work) :]
    for e in range(len(plain)):
        plain[e] = 0.0
    for e in range(len(solver.sources)):
        plain[solver.places[e]] -= solver.weights[e] * solver.values[solver.sources[e]]
    for lane in range(SHIFTS):
        work[0, lane], work[0, lane + SHIFTS] = scale * shifts[lane].real, scale * shifts[lane].imag
    shift = number(work, 0)
    for i in range(count):
        _scatter(solver, i, shift)
        _scatter(solver, i + len(work), shift)
        pivot = lower[i + 1] - np.uint32(1)
        for e in range(lower[i], pivot):
            k = columns[e]
            store(factors, PARTS * e, number(work, k))
            re, im = parts(work, k)
            re, im = times(re, -1.0), conjugate(im)
            for f in range(upper[k], upper[k + 1]):
                total = times_plus(number(factors, f), re, number(work, columns[f]))
                total = times_plus(swap_halves(number(factors, f)), im, total)
                store(work, PARTS * columns[f], total)
        squares = times(number(work, i), number(work, i))
        size = times_plus(swap_halves(squares), 1.0, squares)
        store(factors, PARTS * pivot, times(conjugate(number(work, i)), inverse(size)))
        for e in range(upper[i], upper[i + 1]):
            store(factors, PARTS * e, product(factors, pivot, number(work, columns[e])))


@inlined
def residual(solver: Shifted, i: int, first: int, stop: int) -> Any:
    """x[i], less the product of these entries of its row with x."""
    by_re = by_im = times(number(_ONE, 0), 0.0)
    for e in range(first, stop):
        (re, im), x = parts(solver.factors, e), number(solver.x, solver.columns[e])
        by_re, by_im = times_plus(re, x, by_re), times_plus(im, x, by_im)
    return times_plus(times_plus(times_j(by_im), 1.0, by_re), -1.0, number(solver.x, i))


@internal
def forward(solver: Shifted, starts: np.ndarray, first: int, stop: int) -> None:
    """Substitute in these rows of L, each from its entry in `starts` on."""
    for i in range(first, stop):
        pivot = solver.starts[i + 1] - np.uint32(1)
        left = residual(solver, i, starts[i], pivot)
        store(solver.x, PARTS * i, product(solver.factors, pivot, left))


@internal
def backward(solver: Shifted, first: int, stop: int) -> None:
    upper = solver.starts[len(solver.x) :]
    for i in range(stop - 1, first - 1, -1):
        store(solver.x, PARTS * i, residual(solver, i, upper[i], upper[i + 1]))


@internal
def solve(solver: Shifted, first: int, stop: int) -> None:
    """In place, in `solver.x`, for unknowns that no earlier one acts on."""
    forward(solver, solver.starts, first, stop)
    backward(solver, first, stop)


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
