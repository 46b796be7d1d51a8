"""Which branches of an imported grid are too short for an EMT circuit."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hmmlab.grid.model import Grid

_LEAST_SHARE = 0.02  # of the short-circuit impedance at a branch's weaker end
_MOST_R_OVER_X = 30.0
_PROBES = 200  # for an error of 10 %
_LEAK = 1e-6  # pu; grounds an island that has no generator


def least_reactances(grid: Grid) -> np.ndarray:
    """The least inductance of each branch, as a reactance.

    A shorter one would need so much capacitance at its ends, to ring no faster than the rest,
    that the grid behind it would resonate near the fundamental.
    """
    at = grid.bus_positions
    ends = np.array([(at[b.from_bus], at[b.to_bus]) for b in grid.branches], int).reshape(-1, 2)
    by_strength = _LEAST_SHARE * _short_circuit_impedances(grid, ends)[ends].max(axis=1)
    return np.maximum(by_strength, np.abs([b.r for b in grid.branches]) / _MOST_R_OVER_X)


def _short_circuit_impedances(grid: Grid, ends: np.ndarray) -> np.ndarray:
    """An estimate for each bus, in linear time.

    Take each |Z| as a resistor with its thermal noise: the mean square of a bus's voltage is then
    its Thévenin resistance.
    """
    to_ground = np.full(len(grid.buses), _LEAK)
    for generator in grid.generators:
        rating = generator.mva / grid.base_mva
        to_ground[grid.bus_positions[generator.bus]] += rating / generator.source.reactance
    roots = np.array([abs(complex(b.r, b.x)) ** -0.5 for b in grid.branches])
    entries = np.outer(roots, [1, -1]).ravel(), (ends.ravel(), np.arange(len(ends)).repeat(2))
    series = sparse.csc_array(entries, shape=(len(grid.buses), len(ends)))
    incidence = sparse.hstack([series, sparse.diags_array(to_ground**0.5)])
    # The legacy generator's stream is frozen, so a stored study keeps its circuit.
    noise = np.random.RandomState(0).choice([-1.0, 1.0], (incidence.shape[1], _PROBES))
    voltages = splu((incidence @ incidence.T).tocsc()).solve(incidence @ noise)
    return np.mean(voltages**2, axis=1)
