"""Up to what frequency a grid's simulated circuit is the one in its file."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hmmlab.circuit.components import COMPONENTS
from hmmlab.circuit.network import Network
from hmmlab.circuit.steady import admittance, factorised
from hmmlab.grid.model import HIGHEST_BANDWIDTH, Grid
from hmmlab.grid.powerflow.solution import solve_power_flow
from hmmlab.grid.schedule import Schedule

TOLERANCE, SHARE_OF_BUSES = 0.05, 0.9
_BUSES = 50
_STEP = 1.08  # from one frequency to the next


def good_to(grid: Grid) -> float:
    """The frequency in Hz up to which nine buses in ten show the file's impedance within 5 %.

    Each generator is its reactance. At the highest bandwidth, the circuit is as good as the file's.
    """
    real = [position for position, bus in enumerate(grid.buses) if not bus.star]
    buses = real[:: -(-len(real) // _BUSES)]
    ours, exact = (
        _impedances(one, buses) for one in (grid, grid.with_bandwidth(HIGHEST_BANDWIDTH))
    )
    harmonic, highest = 1.0, (grid.bandwidth or np.inf) / grid.frequency
    while (tried := harmonic * _STEP) < min(highest, 1e3):
        if np.quantile(abs(ours(tried) / exact(tried) - 1), SHARE_OF_BUSES) > TOLERANCE:
            break
        harmonic = tried
    return harmonic * grid.frequency


def _impedances(grid: Grid, buses: list[int]) -> Callable[[float], np.ndarray]:
    network = Network(schedule := Schedule(grid, ()), solve_power_flow(grid))
    for component in COMPONENTS:
        component(network, schedule)
    terminals, reactances = np.array(
        [(d.bus, d.reactance) for d in network.devices if d.reactance]
    ).T
    stamps, size = network.circuit.stamps, len(network.circuit.positions)
    injected = np.zeros((size, len(buses)), dtype=complex, order="F")
    injected[buses, range(len(buses))] = 1

    def at(harmonic: float) -> np.ndarray:
        sources = -1j / (harmonic * reactances)
        matrix = admittance(stamps, size, harmonic, terminals.astype(int), sources)
        return factorised(matrix).solve(injected)[buses, range(len(buses))]

    return at
