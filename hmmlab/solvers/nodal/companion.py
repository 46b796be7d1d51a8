"""The trapezoidal rule's companion circuit of an interval, and its sparse factors.

The unknowns are the sums of each current and voltage at a step's two ends. They lie as in the state
vector, but each zero sequence is padded to a pair, so that all arithmetic is on 2 × 2 blocks.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hmmlab.circuit.compiled import field
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.layout import Layout
from hmmlab.circuit.mass import minimum_degree, unpivoted
from hmmlab.circuit.packing import Entries, entries
from hmmlab.circuit.substitution import Blocks, blocks, schedule, substitute
from hmmlab.compile.intrinsics import load2, store, times, times_plus
from hmmlab.compile.jit import internal
from hmmlab.compile.pointwise import DECIDE, KEEP
from hmmlab.compile.structs import Struct

_NUDGE = 1e-6  # pu


class Terminals(Struct):
    """Each device as the network sees it within a step: a known current beside a conductance."""

    ports: np.ndarray
    buses: np.ndarray  # where α of its voltage lies in the state vector
    inductive: np.ndarray  # step / 2L of its stator or filter
    direct: np.ndarray  # of a current that follows the voltage with no state between
    read: np.ndarray  # α of each pair of the circuit that a device reads
    read_zeros: np.ndarray


class Factors(Struct):
    """L D U, as the blocks of -L, D⁻¹ and -U."""

    lower: Blocks
    diagonal: Blocks
    upper: Blocks

    def before(self, end: int) -> Factors:
        """The factors of the unknowns before `end`, if the others do not act on them."""
        return Factors(*(part.before(end) for part in (self.lower, self.diagonal, self.upper)))


def terminals(interval: SwitchingInterval, step: float) -> Terminals:
    """The conductances are measured on the devices' own equations, in the steady state."""
    system, rest = interval.system, interval.system.initial_state()
    buses, rates = system.elements[system.device_buses, 0], np.zeros_like(rest)
    field(interval.compiled, rest, rates, 0.0, DECIDE)
    ports, states = system.ports[:, None] + [0, 1], slice(system.layout.states, system.layout.pairs)
    direct, inductive = np.empty((2, len(buses), 2, 2))
    for axis in range(2):
        nudged, moved, changed = rest.copy(), rest.copy(), np.zeros_like(rest)
        nudged[buses + axis] += _NUDGE
        field(interval.compiled, nudged, changed, 0.0, KEEP)
        moved[states] += step / 2 * (changed - rates)[states]
        field(interval.compiled, moved, changed, 0.0, KEEP)
        direct[..., axis], inductive[..., axis] = (rest - nudged)[ports], (rest - moved)[ports]
    read = np.unique(system.terminals).astype(np.uint32)
    return Terminals(
        system.ports.astype(np.uint32),
        buses.astype(np.uint32),
        _of_stiffer_axis(inductive),
        _of_stiffer_axis(direct),
        read[(read >= system.layout.pairs) & (read < system.layout.zeros)],
        read[read >= system.layout.zeros],
    )


def _of_stiffer_axis(responses: np.ndarray) -> np.ndarray:
    """One value for both axes does not turn with the rotor. Too large a one is still stable."""
    symmetric = (responses + responses.transpose(0, 2, 1)) / (2 * _NUDGE)
    return np.maximum(np.linalg.eigvalsh(symmetric)[:, 1], 0.0)


def unknowns(layout: Layout) -> int:
    """The length of the vector that `solve` works on."""
    return layout.zeros + 2 * (layout.guards - layout.zeros)


def padded(layout: Layout, index: np.ndarray) -> np.ndarray:
    """Where these entries of the state vector lie among the unknowns."""
    return index + np.maximum(index - layout.zeros, 0)


def stored(interval: SwitchingInterval) -> Entries:
    """What the mass matrix adds to the state vector, on the way to the unknowns."""
    extra = interval.extra_mass.tocoo()
    return entries(padded(interval.system.layout, extra.row), extra.col, extra.data)


def factorise(interval: SwitchingInterval, devices: Terminals, step: float) -> Factors:
    layout, circuit = (
        interval.system.layout,
        (interval.extra_mass - step / 2 * interval.matrix).tocoo(),
    )
    rows = np.concatenate([padded(layout, circuit.row), devices.ports, devices.ports + 1])
    columns = np.concatenate([padded(layout, circuit.col), devices.buses, devices.buses + 1])
    values = np.concatenate([circuit.data, *[devices.inductive + devices.direct] * 2])
    size = unknowns(layout)
    matrix = sparse.eye_array(size) + sparse.csr_array((values, (rows, columns)), (size, size))

    count = len(interval.system.grid.buses)
    buses = np.concatenate(
        [first // 2 + np.arange(count) for first in (layout.pairs, layout.zeros)]
    )
    order = _elimination_order(rows // 2, columns // 2, size // 2, buses)
    permutation = (2 * order[:, None] + [0, 1]).ravel()
    # A passive circuit needs no pivoting, which would part α from β.
    return _in_blocks(unpivoted(matrix[permutation][:, permutation]), order)


def _elimination_order(
    rows: np.ndarray, columns: np.ndarray, size: int, buses: np.ndarray
) -> np.ndarray:
    """The currents first, which leaves Dommel's nodal matrix; then the buses by minimum degree."""
    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
    links = links + links.T
    others = np.setdiff1d(links.nonzero()[0], buses)
    nodal = links[buses][:, buses] + links[buses][:, others] @ links[others][:, buses]
    return np.concatenate([others, buses[minimum_degree(nodal.nonzero(), len(buses))]])


def _in_blocks(factors: sparse.linalg.SuperLU, order: np.ndarray) -> Factors:
    lower, upper = (part.tobsr((2, 2)) for part in (factors.L, factors.U))
    own_lower, own_upper = (_inverse_diagonal(part) for part in (lower, upper))
    rows, columns = _places(lower)
    forward = _scheduled(rows, columns, -lower.data @ own_lower[columns], order)
    rows, columns = _places(upper)
    backward = _scheduled(rows, columns, -own_upper[rows] @ upper.data, order)
    turn = np.argsort(order)
    diagonal = blocks(order[turn], order[turn], (own_upper @ own_lower)[turn])
    return Factors(forward, diagonal, backward)


def _places(matrix: sparse.bsr_array) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr)), matrix.indices


def _inverse_diagonal(matrix: sparse.bsr_array) -> np.ndarray:
    return np.linalg.inv(matrix.data[np.equal(*_places(matrix))])


def _scheduled(
    rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, order: np.ndarray
) -> Blocks:
    kept = np.flatnonzero((rows != columns) & weights.any(axis=(1, 2)))
    turn = kept[schedule(rows[kept], columns[kept])]
    return blocks(order[rows[turn]], order[columns[turn]], weights[turn])


@internal
def solve(factors: Factors, x: np.ndarray) -> None:
    """In place."""
    substitute(factors.lower, x)
    places, weights = factors.diagonal.places, factors.diagonal.weights
    for i in range(len(places)):
        at = places[i, 0]
        total = times(load2(weights, 4 * i), x[at])
        store(x, at, times_plus(load2(weights, 4 * i + 2), x[at + np.uint32(1)], total))
    substitute(factors.upper, x)
