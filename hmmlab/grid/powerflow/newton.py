"""The network at the fundamental frequency, and Newton's method on its power balance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hmmlab.errors import InputError
from hmmlab.grid.data import GridData
from hmmlab.grid.equipment import Attachment
from hmmlab.grid.islands import levels

_MAX_ITERATIONS = 40
_STILL_GOOD = 0.05  # a Jacobian is kept while each step cuts the mismatch to this share
_ROUNDING = 16 * np.finfo(float).eps  # of a bus's balance, per pu of admittance at it
_LARGEST_TURN, _LARGEST_SHARE = 1.0, 0.4  # of an angle (rad) and of a magnitude, in one step
_HALVINGS = 12  # of a step that overshoots the steep part of a component's characteristic
_DIFFERENCE = 1e-7  # pu of voltage, for the slope of that characteristic
_COMPONENT_TOLERANCE = 1e-11  # pu: a model may itself iterate to find what it draws


def demand(component: Attachment, voltage: float, base_mva: float) -> np.ndarray:
    """The complex powers that a component's equations and its impedance draw at this voltage
    across it, in pu of the grid's base."""
    model: Any = component.model
    scheduled = complex(component.mw, component.mvar) / component.mva
    try:
        drawn = model.demand(complex(voltage), scheduled)
    except InputError as error:
        raise InputError(f"component {component.label}: {error}") from None
    linear = voltage**2 / np.conj(model.impedance) if model.impedance else 0
    return np.array([drawn, linear], complex) * component.mva / base_mva


@dataclass(frozen=True)
class Controls:
    """Free injections, each of which holds one entry of the point [angles, magnitudes].

    Entry k adds `weights[k]` times the injection that holds `held[k]` to row `rows[k]` of the
    balance [active, reactive]. A slack, a local and a remote regulator differ only in these.
    """

    rows: np.ndarray
    held: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Solution:
    point: np.ndarray  # [angles, magnitudes]
    injections: np.ndarray  # by the entry of the point that each holds
    mismatch: np.ndarray  # [active, reactive]
    converged: bool

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.mismatch))


class PhasorNetwork:
    """A grid's admittance matrix, its loads and the components at its buses."""

    def __init__(self, grid: GridData) -> None:
        self.size = size = len(grid.buses)
        position, branches = grid.bus_positions, grid.branches
        self.first = first = np.array([position[b.from_bus] for b in branches], dtype=int)
        self.second = second = np.array([position[b.to_bus] for b in branches], dtype=int)
        self.series = series = 1 / np.array([complex(b.r, b.x) for b in branches])
        self.shift = np.radians([b.shift for b in branches])
        ratio = np.array([b.tap for b in branches]) * np.exp(1j * self.shift)
        core = np.array([b.core_admittance if b.core else 0 for b in branches]) / 4
        entries = [
            (series + core) / abs(ratio) ** 2 + [b.from_shunt + 0.5j * b.b for b in branches],
            series + core + [b.to_shunt + 0.5j * b.b for b in branches],
            (core - series) / ratio.conj(),
            (core - series) / ratio,
            np.array([bus.shunt for bus in grid.buses]),
        ]
        self._buses = buses = np.arange(size)
        self._rows = np.concatenate([first, second, first, second, buses])
        self._columns = np.concatenate([first, second, second, first, buses])
        self._admittances = np.concatenate(entries)
        self._tolerance = _ROUNDING * np.tile(1 + self._by_bus(abs(self._admittances)).real, 2)
        self._loads = np.zeros((3, size), complex)
        for load in grid.loads:
            self._loads[:, position[load.bus]] += load.power, load.current, load.admittance
        self._base_mva = grid.base_mva
        self._shunts = [(position[c.buses[0]], c) for c in grid.components if len(c.buses) == 1]
        for at, _ in self._shunts:
            self._tolerance[[at, at + size]] += _COMPONENT_TOLERANCE

    def solve(self, start: np.ndarray, scheduled: np.ndarray, controls: Controls) -> Solution:
        """Balance the `scheduled` generation [active, reactive], or come as close as can be."""
        size = self.size
        free = np.ones(2 * size, bool)
        free[controls.held] = False

        def balance(point: np.ndarray, injections: np.ndarray) -> Solution:
            supplied = np.bincount(
                controls.rows, controls.weights * injections[controls.held], 2 * size
            )
            flows = self._flows(point)
            drawn = self._by_bus(flows) + self._demand(point[size:])
            mismatch = np.concatenate([drawn.real, drawn.imag]) - scheduled - supplied
            tolerance = self._tolerance * max(1.0, abs(point).max()) + _ROUNDING * abs(supplied)
            return Solution(point, injections, mismatch, bool((abs(mismatch) <= tolerance).all()))

        solutions, factors = [balance(start.copy(), np.zeros(2 * size))], None
        while not (last := solutions[-1]).converged and len(solutions) < _MAX_ITERATIONS:
            point = last.point
            if factors is None or last.error > _STILL_GOOD * solutions[-2].error:
                jacobian = self._jacobian(point, free, controls)
                try:  # it is too sparse to gain from SuperLU's dense blocks
                    factors = splu(jacobian, relax=1, panel_size=1)
                except RuntimeError:  # singular
                    break
            step = factors.solve(-last.mismatch)
            turn, rise = abs(step * free).reshape(2, size)
            step /= max(1, turn.max() / _LARGEST_TURN, (rise / point[size:]).max() / _LARGEST_SHARE)
            for _ in range(_HALVINGS if self._shunts else 1):
                trial = balance(point + step * free, last.injections + step * ~free)
                if trial.converged or trial.error < last.error:
                    break
                step /= 2
            solutions.append(trial)
        if last.converged:
            return last
        solutions[0].mismatch[controls.rows] = 0  # what the free injections would make up
        return min(solutions, key=lambda solution: solution.error)

    def flat_start(self, start: np.ndarray, scheduled: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Magnitudes of 1 and the angles of the linearised flow, with the slacks' of `start`."""
        size, count = self.size, len(self.series)
        ends = np.tile(np.arange(count), 2), np.concatenate([self.first, self.second])
        incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), ends), shape=(count, size))
        weighted = incidence.T * abs(self.series)
        drops = zip(self.first.tolist(), self.second.tolist(), self.shift.tolist(), strict=True)
        level = levels(range(size), drops)
        by_tree = incidence @ np.array([level[bus] for bus in range(size)])
        shift = by_tree + np.angle(np.exp(1j * (self.shift - by_tree)))  # no whole turn in a loop
        surplus = scheduled[:size] - self._loads.sum(axis=0).real + weighted @ shift
        matrix = (weighted @ incidence) * ~slack[:, None] + sparse.diags_array(1.0 * slack)
        try:
            angles = splu(matrix.tocsc()).solve(np.where(slack, start[:size], surplus))
        except RuntimeError:  # singular, through a branch that is as good as open
            angles = start[:size]
        return np.concatenate([angles, np.ones(size)])

    def widest_angle(self, point: np.ndarray) -> float:
        """Across any branch's impedance, in radians."""
        across = point[self.first] - point[self.second] - self.shift
        return float(abs(np.angle(np.exp(1j * across))).max(initial=0.0))

    def _by_bus(self, values: np.ndarray) -> np.ndarray:
        real, imag = (np.bincount(self._rows, v, self.size) for v in (values.real, values.imag))
        return real + 1j * imag

    def _flows(self, point: np.ndarray) -> np.ndarray:
        """Each matrix entry's part of the complex power that leaves its row's bus."""
        voltage = point[self.size :] * np.exp(1j * point[: self.size])
        return voltage[self._rows] * (self._admittances * voltage[self._columns]).conj()

    def _demand(self, magnitude: np.ndarray) -> np.ndarray:
        power, current, admittance = self._loads
        drawn = power + (current + admittance * magnitude) * magnitude
        for at, component in self._shunts:
            drawn[at] += demand(component, magnitude[at], self._base_mva).sum()
        return drawn

    def _jacobian(
        self, point: np.ndarray, free: np.ndarray, controls: Controls
    ) -> sparse.csc_array:
        """By the point's free entries; a held entry's column is that of its injection."""
        size, magnitude, flows = self.size, point[self.size :], self._flows(point)
        outflow = self._by_bus(flows)
        rise = self._demand(magnitude + _DIFFERENCE) - self._demand(magnitude - _DIFFERENCE)
        slopes = np.concatenate(
            [
                -1j * flows,
                1j * outflow,
                flows / magnitude[self._columns],
                outflow / magnitude + rise / (2 * _DIFFERENCE),
            ]
        )
        rows = np.concatenate([self._rows, self._buses] * 2)
        columns = np.concatenate([self._columns, self._buses])
        columns = np.concatenate([columns, columns + size])
        kept = free[columns]
        slopes, rows, columns = slopes[kept], rows[kept], columns[kept]
        values = np.concatenate([slopes.real, slopes.imag, -controls.weights])
        rows = np.concatenate([rows, rows + size, controls.rows])
        columns = np.concatenate([columns, columns, controls.held])
        return sparse.csc_array((values, (rows, columns)), shape=(2 * size, 2 * size))
