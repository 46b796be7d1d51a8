"""Solves (shift · mass - Jacobian) x = b for four complex shifts at once, one a lane.

The pivots stay on the diagonal. That is safe for a shift in the right half-plane, where a passive
circuit's matrix is positive real.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmlab.circuit.jacobian import Jacobian
from hmmlab.circuit.layout import aligned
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
from hmmlab.solvers.auto.ordering import Ordering, ordered, positions

# Each number is eight doubles: the real parts, then the imaginary parts.
SHIFTS, PARTS = 4, 8
_ONE, _CONJUGATE = np.repeat([[1.0, 0.0], [1.0, -1.0]], SHIFTS, axis=1)


class Shifted(Struct):
    """It begins with an `Ordering`. The diagonal of L holds the inverses of the pivots."""

    unknowns: np.ndarray
    linear: int
    turning: int
    starts: np.ndarray
    columns: np.ndarray
    moving: np.ndarray  # 1 for a state, 0 for a port
    values: np.ndarray  # the Jacobian's
    sources: np.ndarray
    weights: np.ndarray
    places: np.ndarray  # of the Jacobian's entries among `factors`
    mass_ends: np.ndarray  # (entry, 2): the unknowns of its row and column, for the extra mass
    mass_weights: np.ndarray
    factors: np.ndarray
    matrices: np.ndarray  # the mass and the negated Jacobian, in the places of the factors
    x: np.ndarray  # (unknown, PARTS): b before `solve`, x after it
    spare: np.ndarray


def shifted(
    jacobian: Jacobian, zeros: int, states: np.ndarray, touched: np.ndarray, like: Shifted | None
) -> Shifted:
    """The solver for this Jacobian, in the order of `like` if that one's factors have room."""
    mass, entries = jacobian.extra_mass, len(jacobian.rows)
    ends = np.array([np.append(jacobian.rows, mass.row), np.append(jacobian.columns, mass.col)])
    ordering = Ordering(*(getattr(like, name) for name in Ordering._fields)) if like else None
    if not ordering or (places := ordering.places(ends)) is None:
        ordering = ordered(ends, states, zeros, touched)
        places = ordering.places(ends)
    assert places is not None
    unknowns, _, _, starts, columns = ordering
    moving = np.zeros(len(unknowns))
    moving[positions(unknowns)[states]] = 1.0
    matrices = np.zeros((2, len(columns)))
    matrices[0] = np.bincount(places[entries:], mass.data, len(columns))
    matrices[0, starts[1 : len(unknowns) + 1] - 1] += moving
    return Shifted(
        *ordering,
        moving,
        jacobian.values,
        jacobian.sources.astype(np.uint32),
        jacobian.weights,
        places[:entries],
        positions(unknowns)[ends[:, entries:].T].astype(np.uint32, order="C"),
        mass.data,
        aligned(len(columns), PARTS, filled=False),
        matrices,
        aligned(len(unknowns), PARTS),
        aligned(len(unknowns), PARTS),
    )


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
