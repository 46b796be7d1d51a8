"""How a grid in the steady state answers a small current that is fed into one bus."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hmmlab import checks
from hmmlab.circuit.frames import frames_of
from hmmlab.circuit.initial import initial_interval
from hmmlab.circuit.system import System
from hmmlab.errors import AccuracyWarning, InputError
from hmmlab.grid.events import CurrentInjection
from hmmlab.grid.model import Grid
from hmmlab.solvers.auto.linear import Linearised
from hmmlab.solvers.base import Solver

_NEAR_ZERO = 1e-6  # 1/s
_MOST_DENSE = 100  # states; below it, setting up a sparse solve costs more than it saves


class Response:
    """mass · x' = matrix · x + the injection, in the frame of the bus's initial voltage.

    The generator at position `parted` still sees the grid, but the changes of its current do not
    reach it. That opens the loop between the two, and leaves both at their operating point.
    """

    def __init__(self, grid: Grid, bus: int, parted: int | None = None) -> None:
        # An injection, however small, keeps the charge at its bus from being drained.
        system = System(grid, [CurrentInjection(grid.buses[bus].number, 0.0, 0.0)])
        interval, row = initial_interval(system, Solver.fastest)
        linearised = Linearised(interval, frames_of(interval))
        linearised.move_to(row, 0.0)
        states, terminal = linearised.states, system.elements[bus, :2]
        self.matrix, self.mass = linearised.matrix(), linearised.mass()
        angle = np.arctan2(*row[terminal[::-1]])
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        feed = interval.inject(bus)[states]
        self._feed = (feed.toarray() @ turn.T).astype(complex)
        self._voltage = turn @ (terminal[:, None] == states)
        self._current = np.zeros_like(self._voltage)
        if parted is not None:
            current = _port(linearised, parted) * system.ratings[parted]
            self.matrix = (self.matrix - feed @ current).tocsc()
            self._current = turn @ current.toarray()

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bus's voltage, and the current into the parted generator, by (s, axis, fed axis)."""
        reads = np.vstack([self._voltage, -self._current])
        found = np.empty((len(s), 4, 2), dtype=complex)
        dense = len(self._feed) <= _MOST_DENSE
        mass, matrix = (m.toarray() if dense else m for m in (self.mass, self.matrix))
        for each, value in zip(found, s, strict=True):
            pencil = value * mass - matrix
            solve = partial(np.linalg.solve, pencil) if dense else splu(pencil.tocsc()).solve
            each[:] = reads @ solve(self._feed)
        return found[:, :2], found[:, 2:]


def _port(linearised: Linearised, device: int) -> sparse.csr_array:
    """The change of a device's α β current, by `states`."""
    jacobian, system = linearised.jacobian, linearised.interval.system
    axis = jacobian.rows.astype(int) - system.ports[device]
    own = (axis == 0) | (axis == 1)
    values = jacobian.weights[own] * jacobian.values[jacobian.sources[own]]
    port = sparse.csr_array((values, (axis[own], jacobian.columns[own])), (2, system.layout.width))
    return port[:, linearised.states]


def along_axis(transfer: Callable[[np.ndarray], np.ndarray], hertz: np.ndarray) -> np.ndarray:
    """A transfer function of s at these frequencies in the frame. At 0 Hz it is the limit."""
    still = abs(2 * np.pi * hertz) < _NEAR_ZERO
    found = transfer(np.where(still, _NEAR_ZERO, 2j * np.pi * hertz))
    if still.any():
        further = transfer(np.array([2 * _NEAR_ZERO + 0j]))
        if abs(found[still] - further).max() > 0.01 * abs(further).max():
            found[still] = complex(np.nan, np.nan)
            warnings.warn(
                "the value at the fundamental (0 Hz in the dq frame) is NaN, since it has no "
                "bound: a lasting change there moves the grid's frequency, or winds up a control",
                AccuracyWarning,
                stacklevel=3,
            )
    return found


def checked_grid(grid: Any) -> Grid:
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, as hl.load returns it, not {grid!r}")
    return grid


def checked_frequencies(frequencies: Any, **bounds: float) -> np.ndarray:
    listed = np.atleast_1d(np.asarray(frequencies, dtype=object))
    if listed.ndim != 1 or not len(listed):
        raise InputError("frequencies must be a number in Hz, or a flat list of at least one")
    return np.array([checks.number("frequency", one, **bounds) for one in listed])
