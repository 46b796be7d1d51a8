"""`modes`: the small-signal modes of a grid's EMT model."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from hmmlab import checks
from hmmlab.circuit.frames import frames_of
from hmmlab.circuit.rest import resting
from hmmlab.circuit.system import System
from hmmlab.errors import InputError
from hmmlab.grid.model import Grid
from hmmlab.results.dataset import described
from hmmlab.solvers.auto.guard import Mode
from hmmlab.solvers.auto.linear import Linearised, participation, shares
from hmmlab.solvers.base import Solver

_MOST_STATES_IN_FULL = 1000
_NEAR = (0.3, 0.6, 0.9, 1.2, 1.5, 1.8, 4.0, 12.0, 30.0)  # Hz
_STILL = 1e-5  # 1/s
_RESTARTS = 30


def modes(grid: Grid, near: Any = None, count: int = 12) -> xr.Dataset:
    """The modes at the power-flow point, in the synchronous frame; the least damped first.

    A conjugate pair is one mode. Up to 1,000 states all modes are given. On a larger grid, or with
    `near` (frequencies in Hz), a sparse search finds the `count` modes nearest to each frequency,
    and those that grow. The zero sequence and modes that stand still (the free angle) are left out.
    """
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, as hl.load returns it, not {grid!r}")
    count = checks.integer("count", count, at_least=1)
    wanted = _NEAR if near is None else np.atleast_1d(near).tolist()
    frequencies = [checks.number("near", frequency, at_least=0) for frequency in wanted]
    system = System(grid)
    interval, state = resting(system, Solver.fastest)
    linearised = Linearised(interval, frames_of(interval))
    linearised.move_to(state, 0.0)
    # A protection's timer acts on nothing until it runs out, so it makes no mode.
    timers = [timer.index for timer in system.timers(interval.topology)]
    dynamic = ~np.isin(linearised.states, timers)
    matrix, mass = linearised.matrix(), linearised.mass()
    complete = near is None and matrix.shape[0] <= _MOST_STATES_IN_FULL
    if complete:
        values, left, right = scipy.linalg.eig(splu(mass).solve(matrix.toarray()), left=True)
        kept = (values.imag >= 0) & (abs(values) > _STILL)
        values, parts = values[kept], shares(left[:, kept], right[:, kept]).T
    else:
        found = _distinct(
            [linearised.growing_modes(), *(_near(matrix, mass, f, count) for f in frequencies)]
        )
        values = np.array([mode.eigenvalue for mode in found], dtype=complex)
        each = [participation(matrix, mass, mode) for mode in found]
        parts = np.reshape(each, (-1, matrix.shape[0]))
    order = np.lexsort((abs(values), -values.real / abs(values)))
    order = order[parts[order][:, dynamic].sum(axis=1) > 0.5]
    values, parts = values[order], parts[order]
    of_generators = linearised.by_device(parts)[:, : len(grid.generators)]
    return xr.Dataset(
        {
            "growth_rate": described("mode", values.real, "1/s", "growth rate"),
            "frequency": described("mode", abs(values.imag) / (2 * np.pi), "Hz", "frequency"),
            "damping": described("mode", -values.real / abs(values), "1", "damping ratio"),
            "participation": described(
                ("mode", "state"), parts[:, dynamic], "1", "participation factor"
            ),
            "device_participation": described(
                ("mode", "generator"), of_generators, "1", "generator's participation"
            ),
        },
        {
            "mode": np.arange(len(values)),
            "state": np.array(system.state_names)[linearised.kept[dynamic]],
            "generator": [generator.label for generator in grid.generators],
        },
        {"name": grid.name, "complete": int(complete)},
    )


def _near(
    matrix: sparse.csc_array, mass: sparse.csc_array, frequency: float, count: int
) -> list[Mode]:
    size = matrix.shape[0]
    shift = complex(0.01, 2 * np.pi * frequency)
    start = np.random.default_rng(0).standard_normal(size).astype(complex)
    count = min(count, size - 2)
    factors = splu((matrix - shift * mass).tocsc())
    inverse = LinearOperator(matrix.shape, lambda x: factors.solve(mass @ x), dtype=complex)
    try:
        values, vectors = eigs(
            inverse, count, v0=start, tol=1e-10, ncv=min(3 * count + 10, size), maxiter=_RESTARTS
        )
    except ArpackNoConvergence as partial:  # within a dense cluster; what it has is exact
        values, vectors = partial.eigenvalues, partial.eigenvectors
    return [
        Mode(shift + 1 / value, vector) for value, vector in zip(values, vectors.T, strict=True)
    ]


def _distinct(searches: list[list[Mode]]) -> list[Mode]:
    """Each mode once. A repeated eigenvalue within one search is several modes."""
    found: list[Mode] = []
    for search in reversed(searches):
        known = np.array([mode.eigenvalue for mode in found])
        for value, shape in search:
            upper = value.imag > -1e-8 * abs(value)
            if upper and abs(value) > _STILL and not (abs(known - value) < 3e-5 * abs(value)).any():
                found.append(Mode(value, shape))
    return found
