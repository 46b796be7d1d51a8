"""`modes`: the small-signal modes of a grid's EMT model."""

from __future__ import annotations

import reprlib
import warnings
from typing import Any

import numpy as np
import scipy.linalg
import xarray as xr
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from hmmlab import checks
from hmmlab.analysis.floor import floor_damping, say_what_the_floor_decides
from hmmlab.circuit.frames import frames_of
from hmmlab.circuit.initial import initial_interval
from hmmlab.circuit.system import System
from hmmlab.errors import InputError, OscillationWarning
from hmmlab.grid.model import Grid
from hmmlab.results.dataset import described
from hmmlab.solvers.auto.linear import Linearised, Pencil, shares
from hmmlab.solvers.auto.search import Mode
from hmmlab.solvers.auto.tuning import LEAST_GROWTH
from hmmlab.solvers.base import Solver

_MOST_STATES_IN_FULL = 1000
# Hz, and the restarts that ARPACK may take there. Above the swings, a mode that is near converges
# at once, and further restarts would only sort out a far cluster.
_NEAR = {0.3: 4, 0.6: 6, 0.9: 6, 1.2: 6, 1.5: 6, 1.8: 6, 4.0: 1, 12.0: 1, 30.0: 1}
_STILL = 1e-5  # 1/s
_RESTARTS = 30  # at a frequency that the user names


def modes(grid: Grid, near: Any = None, count: int = 12) -> xr.Dataset:
    """The modes at the power-flow point, in the synchronous frame; the highest growth rate first.

    A conjugate pair is one mode. Up to 1,000 states all modes are given. On a larger grid, or with
    `near` (frequencies in Hz), a sparse search finds up to `count` modes near each frequency,
    and those that grow. The zero sequence and modes that stand still (the free angle) are left out.
    """
    if not isinstance(grid, Grid):
        given = "a result: pass the grid" if isinstance(grid, xr.Dataset) else reprlib.repr(grid)
        raise InputError(f"grid must be a Grid, as hl.load returns it, not {given}")
    count = checks.integer("count", count, at_least=1)
    wanted = () if near is None else np.atleast_1d(near).tolist()
    named = {checks.number("near", frequency, at_least=0): _RESTARTS for frequency in wanted}
    system = System(grid)
    interval, state = initial_interval(system, Solver.fastest)
    linearised = Linearised(interval, frames_of(interval))
    linearised.move_to(state, 0.0)
    # A protection's timer acts on nothing until it runs out, so it makes no mode.
    timers = [timer.index for timer in system.timers(interval.topology)]
    dynamic = ~np.isin(linearised.states, timers)
    complete = near is None and len(dynamic) <= _MOST_STATES_IN_FULL
    if complete:
        matrix, mass = linearised.matrix(), linearised.mass()
        values, left, right = scipy.linalg.eig(splu(mass).solve(matrix.toarray()), left=True)
        kept = (values.imag >= 0) & (abs(values) > _STILL)
        values, left, right = values[kept], left[:, kept], right[:, kept]
    else:
        pencil = Pencil(linearised)
        searches = (_NEAR if near is None else named).items()
        nearby = [_near(pencil, frequency, count, restarts) for frequency, restarts in searches]
        found = _distinct([linearised.growing_modes(), *nearby])
        values = np.array([mode.eigenvalue for mode in found], dtype=complex)
        each = [(pencil.left_vector(mode), mode.shape) for mode in found]
        left, right = np.reshape(each, (-1, 2, len(dynamic))).transpose(1, 2, 0)
    parts = shares(left, right).T
    order = np.argsort(-values.real, kind="stable")
    order = order[parts[order][:, dynamic].sum(axis=1) > 0.5]
    values, parts = values[order], parts[order]
    added = floor_damping(linearised, left[:, order], right[:, order])
    floor = say_what_the_floor_decides(values, added, grid.frequency)
    assumed = _assumed(linearised, values, parts)
    if assumed:
        warnings.warn(assumed, OscillationWarning, stacklevel=2)
    of_generators = linearised.by_device(parts)[:, : len(grid.generators)]
    return xr.Dataset(
        {
            "growth_rate": described("mode", values.real, "1/s", "growth rate"),
            "frequency": described("mode", abs(values.imag) / (2 * np.pi), "Hz", "frequency"),
            "damping": described("mode", -values.real / abs(values), "1", "damping ratio"),
            "floor_damping": described("mode", added, "1/s", "decay rate from the X/R floor"),
            "participation": described(
                ("mode", "state"), parts[:, dynamic], "1", "participation factor"
            ),
            "device_participation": described(
                ("mode", "generator"), of_generators, "1", "generator's participation"
            ),
        },
        {
            "mode": np.arange(len(values)),
            "state": system.state_labels[linearised.kept[dynamic]],
            "generator": [generator.label for generator in grid.generators],
        },
        {"name": grid.name, "complete": int(complete), "xr_floor": floor, "assumed": assumed},
    )


def _assumed(linearised: Linearised, values: np.ndarray, parts: np.ndarray) -> str:
    """Names the first growing mode that depends on a loop which no data give."""
    for value, part in zip(values[values.real > LEAST_GROWTH], parts, strict=False):
        if loops := linearised.assumed_loops(part):
            hertz = abs(value.imag) / (2 * np.pi)
            return f"a mode of {hertz:.4g} Hz grows at {value.real:.3g} 1/s. {loops}"
    return ""


def _near(pencil: Pencil, frequency: float, count: int, restarts: int) -> list[Mode]:
    size, mass = len(pencil.order), pencil.mass.tocsr()
    shift = complex(0.01, 2 * np.pi * frequency)
    start = np.random.default_rng(0).standard_normal(size).astype(complex)
    count = min(count, size - 2)
    factors = pencil.factors(shift)
    inverse = LinearOperator(mass.shape, lambda x: factors.solve(mass @ x), dtype=complex)
    try:
        values, vectors = eigs(
            inverse, count, v0=start, tol=1e-8, ncv=min(3 * count + 10, size), maxiter=restarts
        )
    except ArpackNoConvergence as partial:  # within a dense cluster; what it has is exact
        values, vectors = partial.eigenvalues, partial.eigenvectors
    return list(map(Mode, shift + 1 / values, pencil.by_states(vectors).T))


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
