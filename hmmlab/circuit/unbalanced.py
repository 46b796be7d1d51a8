"""An interval's matrices as a balanced part, the same in every frame, and a small remainder."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.mass import MassFactors
from hmmlab.circuit.system import System

_ROUNDING = 1e-11  # of a row's largest entry


class Remainder(NamedTuple):
    """It adds pushes.T @ forces to the balanced equations.

    The forces are weights[0] @ x - weights[1] @ x'. Forces and entries come in threes: α, β and
    zero. A port's zero has no weight.
    """

    threes: np.ndarray  # where the entries lie in the state vector
    islands: np.ndarray  # of the entries' threes, then of the forces'
    pushes: np.ndarray  # (force, entry)
    weights: np.ndarray  # (2, force, entry)


def equations(interval: SwitchingInterval) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The interval's matrix, and its mass less the identity, with each α and β row scaled alike.

    The interval divides each row by its pivot, which would spread an unbalance over many rows.
    """
    if interval.topology.balanced or not isinstance(interval.factors, MassFactors):
        return interval.matrix, interval.extra_mass
    scale, pivots = np.ones(interval.system.layout.width), interval.factors.pivots
    alphas, betas = interval.system.elements[:, :2].T
    scale[betas] = pivots[betas] / pivots[alphas]
    rows = sparse.diags_array(scale, format="csr")
    return rows @ interval.matrix, rows @ interval.mass - sparse.eye_array(len(scale), format="csr")


def balanced_part(interval: SwitchingInterval, matrix: sparse.csr_array) -> sparse.coo_array:
    """The mean of one of the interval's matrices over all frames."""
    entries = matrix.tocoo(copy=False)
    if interval.topology.balanced:
        return entries
    rows, columns, system = entries.row, entries.col, interval.system
    zero = np.arange(system.layout.width) >= system.layout.zeros
    zero[_ports(system)[1]] = True
    pairs, alone = ~zero[rows] & ~zero[columns], zero[rows] & zero[columns]
    # A quarter turn swaps α and β, and changes the sign of what joins them.
    halves, signs = entries.data[pairs] / 2, 1 - 2 * ((rows ^ columns)[pairs] & 1)
    rows, columns = (np.concatenate([x[alone], x[pairs], x[pairs] ^ 1]) for x in (rows, columns))
    values = np.concatenate([entries.data[alone], halves, signs * halves])
    return sparse.csr_array((values, (rows, columns)), matrix.shape).tocoo()


def remainder(interval: SwitchingInterval) -> Remainder:
    system = interval.system
    if interval.topology.balanced:
        none = np.zeros((0, 3), np.int64)
        return Remainder(none, none.ravel(), np.zeros((0, 0)), np.zeros((2, 0, 0)))
    pairs, zeros, devices = _ports(system)
    threes = np.vstack([system.elements, zeros, pairs])
    islands = np.append(interval.islands, interval.islands[system.device_buses[devices]])
    matrix, extra = equations(interval)
    mass = extra + sparse.eye_array(system.layout.width, format="csr")
    parts = [_left(interval, matrix), _left(interval, mass)]
    sizes = abs(parts[0]) + abs(parts[1])
    used = np.flatnonzero((sizes.sum(axis=0) + sizes.sum(axis=1))[threes].any(axis=1))
    threes, islands = threes[used], islands[used]
    whole = np.array([part[threes.ravel()][:, threes.ravel()].toarray() for part in parts])
    whole[:, :, 3 * np.flatnonzero(used >= len(system.elements) + len(zeros)) + 2] = 0.0
    in_per_unit = np.hstack([whole[0] / system.omega0, whole[1]])
    pushes, picks, homes = [np.zeros((0, threes.size))], [np.zeros((0, threes.size))], []
    for island in np.unique(islands):
        push, pick = _few_forces(in_per_unit * np.repeat(islands == island, 3)[:, None])
        pushes, picks = [*pushes, push], [*picks, pick]
        homes += [island] * (len(push) // 3)
    islands = np.append(islands, homes).astype(np.int64)
    return Remainder(threes, islands, np.vstack(pushes), np.vstack(picks) @ whole)


def _ports(system: System) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The devices' α β and zero-sequence outputs, as threes, and their devices, zeros first.

    An output of a zero sequence is a pair too, whose second entry is always 0.
    """
    ports, devices, zero = [], [], []
    for group, own in zip(system.groups, system.outputs, strict=True):
        ports.append(own.ravel())
        devices.append(group.members.repeat(own.shape[1]))
        zero += [False, *(tap.quantity == "zero" for tap in group.program.feeds)] * len(own)
    at, device, of_zero = np.concatenate(ports)[:, None], np.concatenate(devices), np.array(zero)
    owners = np.append(device[of_zero], device[~of_zero])
    return at[~of_zero] + [0, 1, 0], at[of_zero] + [1, 1, 0], owners


def _few_forces(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Few pushes that span these rows in every frame, and the sums of rows that give the forces."""
    sizes = abs(rows).reshape(len(rows) // 3, -1).max(axis=1).repeat(3)
    sizes[sizes == 0] = 1.0
    rows = rows / sizes[:, None]
    spans = [
        np.linalg.svd(x, full_matrices=False) for x in (rows[::3] + 1j * rows[1::3], rows[2::3])
    ]
    count = max((span.S > _ROUNDING).sum() for span in spans)
    pairs, zeros = (span.U[:, :count].T for span in spans)
    pushes = np.zeros((3 * count, len(rows)))
    pushes[0::3, 0::3], pushes[0::3, 1::3] = pairs.real, pairs.imag
    pushes[1::3, 0::3], pushes[1::3, 1::3] = -pairs.imag, pairs.real
    pushes[2::3, 2::3] = zeros
    return pushes * sizes, pushes / sizes


def _left(interval: SwitchingInterval, matrix: sparse.csr_array) -> sparse.csr_array:
    left = (matrix - balanced_part(interval, matrix)).tocsr()
    largest = abs(matrix).max(axis=1).toarray().ravel()
    left.data[abs(left.data) < _ROUNDING * np.repeat(largest, np.diff(left.indptr))] = 0.0
    return left
