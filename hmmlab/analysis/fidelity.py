"""Up to what frequency a grid's circuit is the one in its file, and its pis are real lines."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from hmmlab.circuit.components import build_network
from hmmlab.circuit.steady import admittance, factorised
from hmmlab.errors import AccuracyWarning
from hmmlab.grid.equipment import Branch
from hmmlab.grid.model import HIGHEST_BANDWIDTH, Grid
from hmmlab.grid.powerflow.solution import solve_power_flow
from hmmlab.grid.schedule import Schedule
from hmmlab.grid.uniform_line import electrical_length, exact_pi

TOLERANCE, SHARE_OF_BUSES = 0.05, 0.9
_BUSES = 50
_STEP = 1.08  # from one frequency to the next
_SHORT = 0.1  # radians; a pi is within 0.2 % of a line that is no longer

_Impedances = Callable[[float], np.ndarray]  # of some buses, at a harmonic


def good_to(grid: Grid) -> float:
    """The frequency in Hz up to which nine buses in ten show the file's impedance within 5 %.

    Each generator is its reactance. At the highest bandwidth, the circuit is as good as the file's.
    """
    buses, distributed = _some_buses(grid), [b for b in grid.branches if b.has_waves]
    lumped = grid.with_distributed_lines(on=False)
    exact = _impedances(lumped.with_bandwidth(HIGHEST_BANDWIDTH), buses)
    return _agree_to(grid, _impedances(grid, buses)(()), exact(distributed), 1.0)


def lumped_lines_good_to(grid: Grid, bus: int | None = None) -> float:
    """The frequency in Hz up to which the lines that are one pi stand for distributed ones.

    Up to it, the impedance at the bus in this position, or at nine buses in ten, is within 5 %.
    It is infinite if they hold as far as the bandwidth, or if the grid has no such line.
    """
    lines = [b for b in grid.branches if not b.distributed and b.uniform_lines]
    longest = max((electrical_length(*line.uniform_lines[0]) for line in lines), default=0.0)
    if longest * _highest(grid) <= _SHORT * grid.frequency:
        return np.inf
    impedances = _impedances(grid, _some_buses(grid) if bus is None else [bus])
    hertz = _agree_to(grid, impedances(()), impedances(lines), max(_SHORT / longest, 1.0))
    return hertz if hertz * _STEP < _highest(grid) else np.inf


def warn_of_lumped_lines(grid: Grid, bus: int, frequencies: np.ndarray) -> float:
    """Returns `lumped_lines_good_to` of the bus, and warns if a frequency is beyond it."""
    hertz = lumped_lines_good_to(grid, bus)
    if frequencies.max() > hertz * _STEP:
        warnings.warn(
            f"at bus {grid.buses[bus].number}, lines that are lumped as one pi give the impedance "
            f"of real lines within {100 * TOLERANCE:g} % only up to {hertz:.0f} Hz. Above that, "
            "use grid.with_distributed_lines()",
            AccuracyWarning,
            stacklevel=3,
        )
    return hertz


def _some_buses(grid: Grid) -> list[int]:
    live = solve_power_flow(grid).live
    real = [position for position, bus in enumerate(grid.buses) if live[position] and not bus.star]
    return real[:: -(-len(real) // _BUSES)]


def _highest(grid: Grid) -> float:
    return min(grid.bandwidth or np.inf, 1e3 * grid.frequency)


def _agree_to(grid: Grid, ours: _Impedances, exact: _Impedances, harmonic: float) -> float:
    while (tried := harmonic * _STEP) * grid.frequency < _highest(grid):
        if np.quantile(abs(ours(tried) / exact(tried) - 1), SHARE_OF_BUSES) > TOLERANCE:
            break
        harmonic = tried
    return harmonic * grid.frequency


def _impedances(grid: Grid, buses: list[int]) -> Callable[[Sequence[Branch]], _Impedances]:
    """For the lines whose pi is to be replaced by the hyperbolic form."""
    network, _ = build_network(Schedule(grid, ()), solve_power_flow(grid))
    sources = [(device.bus, device.reactance) for device in network.devices if device.reactance]
    terminals, reactances = np.array(sources).T
    stamps, size = network.circuit.stamps, len(network.circuit.positions)
    injected = np.zeros((size, len(buses)), dtype=complex, order="F")
    injected[buses, range(len(buses))] = 1

    def with_waves(lines: Sequence[Branch]) -> _Impedances:
        at = grid.bus_positions
        ends = np.array([(at[b.from_bus], at[b.to_bus]) for b in lines], int).reshape(-1, 2)
        places = ends[:, [0, 1, 0, 1]].T.ravel(), ends[:, [0, 1, 1, 0]].T.ravel()
        totals = np.array([line.uniform_lines[0] for line in lines], complex).reshape(-1, 2)
        pis = np.array([(complex(b.r, b.x), 1j * b.b) for b in lines], complex).reshape(-1, 2)

        def impedances(harmonic: float) -> np.ndarray:
            exact, lumped = (own.real + 1j * harmonic * own.imag for own in (totals, pis))
            exact = np.array([exact_pi(z, y) for z, y in exact.tolist()], complex).reshape(-1, 2)
            series, shunt = 1 / exact[:, 0] - 1 / lumped[:, 0], (exact - lumped)[:, 1] / 2
            change = np.concatenate([series + shunt, series + shunt, -series, -series])
            behind = -1j / (harmonic * reactances)
            matrix = admittance(stamps, size, harmonic, terminals.astype(int), behind)
            matrix += sparse.csc_array((change, places), matrix.shape)
            return factorised(matrix).solve(injected)[buses, range(len(buses))]

        return impedances

    return with_waves
