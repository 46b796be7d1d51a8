"""The sparse Jacobian in the rotating frames, from the devices' traced derivatives.

The devices' currents stay among the unknowns, with the equation 0 = current - port. That keeps the
circuit's matrix as it is. Of an unbalanced circuit it holds only the balanced part.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hmmlab.circuit.compiled import CompiledSystem, run_devices
from hmmlab.circuit.frames import Frames, release_devices, turn_devices
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.packing import interleaved
from hmmlab.circuit.system import System
from hmmlab.circuit.unbalanced import balanced_part, equations
from hmmlab.compile import lanes
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.pointwise import DECIDE, KEEP
from hmmlab.compile.program import Program


class Jacobian(NamedTuple):
    """J of mass · x' = J x in the frames. Rows and columns index the state vector.

    Entry e is weights[e] · values[sources[e]]. Repeated entries add up.
    """

    rows: np.ndarray
    columns: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    values: np.ndarray  # the kernels' output, each island's speed, and 1
    extra_mass: sparse.coo_array  # the mass less the identity
    of_devices: int  # so many entries come first; the rest are the linear circuit's


def jacobian_of(interval: SwitchingInterval, frames: Frames) -> Jacobian:
    system, layout = interval.system, interval.system.layout
    parts: list[tuple[np.ndarray, ...]] = []
    located = zip(
        system.located(lanes.STATES, "states"),
        system.located(lanes.SLOPES, "jacobian"),
        system.inputs,
        system.outputs,
        strict=True,
    )
    for (group, states), (_, slopes), inputs, fed in located:
        ports = (fed[:, :, None] + [0, 1]).reshape(len(fed), -1)
        voltages = (inputs[:, :, None] + [0, 1]).reshape(len(inputs), -1)
        outputs, variables = _entries(group.program)
        rows, columns = np.hstack([states, ports]), np.hstack([states, voltages])
        parts.append((rows[:, outputs].ravel(), columns[:, variables].ravel(), slopes.ravel()))
    parts = [(*part, np.ones(len(part[0]))) for part in parts]
    of_devices, one = sum(len(part[0]) for part in parts), layout.slopes + len(frames.slip)
    speeds = np.full(layout.width // 2, -1)
    speeds[frames.pairs // 2] = layout.slopes + frames.pair_islands
    circuit, extra = (balanced_part(interval, matrix) for matrix in equations(interval))
    own = np.arange(layout.pairs, layout.zeros)
    rows, columns = np.append(own, extra.row), np.append(own, extra.col)
    masses, kept = np.append(np.ones(len(own)), extra.data), speeds[columns // 2] >= 0
    rows, columns, masses = rows[kept], columns[kept], masses[kept]
    parts.append((rows, columns ^ 1, speeds[columns // 2], (1 - 2 * (columns % 2)) * masses))

    ports = np.concatenate([np.append(fed, fed + 1) for fed in system.outputs])
    parts.append((ports, ports, np.full(len(ports), one), -np.ones(len(ports))))
    parts.append((circuit.row, circuit.col, np.full(circuit.nnz, one), circuit.data))
    whole = [np.concatenate(part) for part in zip(*parts, strict=True)]
    order = np.append(interleaved(of_devices), of_devices + interleaved(len(whole[0]) - of_devices))
    rows, columns, sources, weights = (part[order] for part in whole)
    values = np.append(np.zeros(one), 1.0)
    return Jacobian(rows, columns, sources, weights, values, extra, of_devices)


@internal
def linearise(
    system: CompiledSystem, frames: Frames, values: np.ndarray, state: np.ndarray, t: float
) -> None:
    """Fill `Jacobian.values` at this state, which is in the frames."""
    turn_devices(system, frames, t)
    run_devices(system, lanes.JACOBIAN, state, values, t, KEEP)
    for island in range(len(frames.slip)):
        values[system.layout.slopes + island] = frames.omega0 + frames.slip[island]


@compiled
def linearise_at(
    system: CompiledSystem,
    frames: Frames,
    values: np.ndarray,
    state: np.ndarray,
    spare: np.ndarray,
    t: float,
) -> None:
    """`linearise` for Python, with each limiter on the side where this state puts it."""
    turn_devices(system, frames, t)
    run_devices(system, lanes.FIELD, state, spare, t, DECIDE)
    linearise(system, frames, values, state, t)
    release_devices(system, frames)


def state_matrix(
    interval: SwitchingInterval, jacobian: Jacobian, states: np.ndarray
) -> sparse.csc_array:
    """The Jacobian by these states, with the ports eliminated."""
    layout = interval.system.layout
    entries = (
        jacobian.weights * jacobian.values[jacobian.sources],
        (jacobian.rows, jacobian.columns),
    )
    whole = sparse.csr_array(entries, shape=(layout.width, layout.width))
    of_states, of_ports = whole[states], whole[: layout.states]
    return (of_states[:, states] + of_states[:, : layout.states] @ of_ports[:, states]).tocsc()


def activity(system: System, values: np.ndarray, frequencies: np.ndarray) -> float:
    """The largest negative conductance of a device at these rad/s, over its admittance's size.

    Where no device has one, no mode can grow, since the circuit is passive.
    """
    worst = 0.0
    for group, slopes in system.located(lanes.SLOPES, "jacobian"):
        n = len(group.program.states)
        blocks = np.zeros(
            (len(slopes), 1, n + len(group.program.current), n + len(group.program.inputs))
        )
        blocks[:, 0, *_entries(group.program)] = values[slopes]
        blocks = blocks[..., : n + 2, : n + 2]
        pencil = 1j * frequencies[:, None, None] * np.eye(n) - blocks[..., :n, :n]
        fed = (
            blocks[..., n:, :n] @ np.linalg.solve(pencil, blocks[..., :n, n:]) + blocks[..., n:, n:]
        )
        active = np.linalg.eigvalsh(fed + fed.conj().swapaxes(-1, -2))[..., -1] / 2
        worst = max(worst, (active / (abs(fed).max(axis=(-1, -2)) + 1e-300)).max())
    return float(worst)


def _entries(program: Program) -> tuple[list[int], list[int]]:
    return [entry[0] for entry in program.jacobian], [entry[1] for entry in program.jacobian]
