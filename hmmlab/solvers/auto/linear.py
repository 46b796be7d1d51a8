"""An interval's equations linearised in its frames: for implicit steps and for modes."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from hmmlab.circuit.frames import Frames
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.jacobian import activity, jacobian_of, linearise_at, state_matrix
from hmmlab.circuit.mass import unpivoted
from hmmlab.circuit.system import System
from hmmlab.circuit.unbalanced import remainder
from hmmlab.compile import lanes
from hmmlab.devices import Speed
from hmmlab.solvers.auto.ordering import positions
from hmmlab.solvers.auto.search import Mode, ModeSearch
from hmmlab.solvers.auto.shifted import Shifted, shifted
from hmmlab.solvers.auto.sidebands import BANDS, with_sidebands

_SPEED_SCALE = 50.0  # a swing's angle over its speed
# From here to the bandwidth, the circuit's many resonances lie close together. It takes a thorough
# search to tell them apart, which only a device that feeds them calls for.
_LOWEST_RINGING, _BUILT_IN_BANDWIDTH = 4e3, 5e3  # rad/s; Hz
_LEAST_ACTIVITY = 1e-3
_LEAST_SLOW_PART = 0.25  # of a mode in an unbalance; with less, it is another mode's sideband
_INSTANTS = 13  # of a cycle; a prime, so that the six crests of the phases fall on none twice
_NEAR_DC = 0.01
_LEAST_PART = 0.2  # of the most involved device's, for another to be named
_MOST_NAMED = 5
_LEAST_LOOP_PART = 0.1  # of a mode, for it to depend on a loop


def works_in_phases(system: System) -> bool:
    """Whether a device does, and so ties the zero sequence to the rest."""
    reads_zeros = any((own >= system.layout.zeros).any() for own in system.inputs)
    return reads_zeros or any(own.shape[1] > 1 for own in system.outputs)


class Linearised:
    def __init__(
        self, interval: SwitchingInterval, frames: Frames, like: Shifted | None = None
    ) -> None:
        self.interval, self.frames, system = interval, frames, interval.system
        self.jacobian = jacobian_of(interval, frames)
        # Positions among the system's states, and where those lie in the state vector.
        self.kept = np.flatnonzero(system.state_indices < system.layout.zeros)
        self.states = system.state_indices[self.kept]
        self._in_phases = works_in_phases(system)
        apart = system.layout.width if self._in_phases else system.layout.zeros
        inputs = np.concatenate([own.ravel() for own in system.inputs])
        self.read = np.union1d(self.states[: len(system.device_states)], [inputs, inputs + 1])
        touched = np.append(np.arange(system.layout.states), self.read)
        self.solver = shifted(self.jacobian, apart, system.state_indices, touched, like)
        self.remainder = remainder(interval)

    def move_to(self, state: np.ndarray, t: float) -> None:
        """Linearise at this state, which is in the frames.

        What a device does in the three phases may vary within the cycle, and counts by its mean.
        """
        values, total, count = self.jacobian.values, 0.0, _INSTANTS if self._in_phases else 1
        for later in np.arange(count) * (2 * np.pi / self.frames.omega0 / count):
            linearise_at(
                self.interval.compiled, self.frames, values, state, state.copy(), t + later
            )
            total += values
        values[:] = total / count

    def matrix(self) -> sparse.csc_array:
        """J of mass · x' = J x, by `states`."""
        return state_matrix(self.interval, self.jacobian, self.states)

    def mass(self) -> sparse.csc_array:
        extra = self.jacobian.extra_mass.tocsr()[self.states][:, self.states]
        return (extra + sparse.eye_array(len(self.states))).tocsc()

    @cached_property
    def _search(self) -> ModeSearch:
        system = self.interval.system
        scale = np.ones(system.layout.width)
        # As the root of the stored energy, in which a passive circuit shows no growth.
        scale[system.elements] = np.sqrt(abs(self.interval.storage) * system.omega0)[:, None]
        for group, indices in system.located(lanes.STATES, "states"):
            own = [
                _SPEED_SCALE if isinstance(field, Speed) else 1.0 for field in group.program.fields
            ]
            scale[indices] = np.sqrt(0.2 * system.ratings[group.members])[:, None] * own
        solver, layout = self.solver, system.layout
        if len(self.remainder.pushes):
            states = (layout.width * np.arange(BANDS)[:, None] + system.state_indices).ravel()
            jacobian = with_sidebands(self.interval, self.jacobian, self.remainder)
            solver = shifted(jacobian, BANDS * layout.width, states, states[:0], None)
        unknowns = solver.unknowns[: solver.turning]
        of_devices = (unknowns >= layout.states) & (unknowns < layout.pairs)
        if self._in_phases:  # such a device may have all its states among the circuit's
            of_devices |= np.isin(unknowns, np.concatenate([own.ravel() for own in system.inputs]))
        return ModeSearch(solver, scale[unknowns % layout.width], of_devices)

    @cached_property
    def _fed_ringing(self) -> float:
        """The bandwidth in rad/s if a device can feed the circuit's ringing; else 0.

        So far above the controls' speed, the first answer holds for the whole interval.
        """
        system = self.interval.system
        highest = 2 * np.pi * max(system.grid.bandwidth or 0, _BUILT_IN_BANDWIDTH)
        tried = np.geomspace(_LOWEST_RINGING, highest, round(np.log(highest / _LOWEST_RINGING)) + 1)
        return highest * (activity(system, self.jacobian.values, tried) > _LEAST_ACTIVITY)

    def growing_modes(self, ringing: bool = True) -> list[Mode]:
        """With their shapes by `states`. Without `ringing`, the search is never thorough."""
        system = self.interval.system
        if not (system.device_states or self._in_phases):
            return []
        search = self._search
        modes = search.growing_modes(self._fed_ringing if ringing else 0.0)
        unknowns, layout = search.solver.unknowns[: len(search.scale)], system.layout
        position, of_devices = positions(unknowns), unknowns % layout.width < layout.pairs
        found = []
        for value, shape in modes:
            energy = abs(shape * search.scale) ** 2 * of_devices
            slow = energy[unknowns < layout.width].sum() >= _LEAST_SLOW_PART * energy.sum()
            # A DC offset is its own sideband, so its growth comes out wrong. The steps follow it.
            offset = abs(abs(value.imag) / system.omega0 - 1) < _NEAR_DC
            if search.solver is self.solver or (slow and not offset):
                found.append(Mode(value, shape[position[self.states]]))
        return found

    def by_device(self, participation: np.ndarray) -> np.ndarray:
        """Sums over each device's states, along the last axis."""
        system = self.interval.system
        owners = [state.device for state in system.device_states]
        entries = np.ones(len(owners)), (np.arange(len(owners)), np.array(owners, dtype=int))
        return participation @ sparse.csr_array(entries, (len(self.states), len(system.devices)))

    def cause(self, mode: Mode) -> tuple[list[str], str]:
        """The devices that take a large part in a mode, and its `assumed_loops`."""
        parts = shares(Pencil(self).left_vector(mode), mode.shape)
        return self._largest(parts), self.assumed_loops(parts)

    def assumed_loops(self, participation: np.ndarray) -> str:
        """Names the loops that no data give, and that take a large part in a mode."""
        system, loops = self.interval.system, defaultdict[str, list[int]](list)
        for position, state in enumerate(system.device_states):
            role, _, name = state.key.rpartition(".")
            model = system.devices[state.device].models[role or "source"]
            for loop, names in model.assumed_loops.items():
                if name in names:
                    loops[loop].append(position)
        parts = {loop: participation[own].sum() for loop, own in loops.items()}
        named = sorted((n for n in parts if parts[n] > _LEAST_LOOP_PART), key=lambda n: -parts[n])
        if not named:
            return ""
        return (
            f"It depends on the {' and the '.join(named)}, which hmmlab adds because the data do "
            "not give them: set the plants' real values with grid.with_parameters."
        )

    def _largest(self, participation: np.ndarray) -> list[str]:
        parts, devices = self.by_device(participation), self.interval.system.devices
        named = np.argsort(-parts)[:_MOST_NAMED]
        return [devices[i].label for i in named if parts[i] > _LEAST_PART * parts.max()]


class Pencil:
    """matrix − shift · mass, with the states in the order that keeps its factors sparse."""

    def __init__(self, linearised: Linearised) -> None:
        self.order = np.argsort(positions(linearised.solver.unknowns)[linearised.states])
        self.matrix, self.mass = (
            part[self.order][:, self.order].astype(complex)
            for part in (linearised.matrix(), linearised.mass())
        )

    def factors(self, shift: complex) -> SuperLU:
        return unpivoted(self.matrix - shift * self.mass)

    def by_states(self, vector: np.ndarray) -> np.ndarray:
        return vector[positions(self.order)]

    def left_vector(self, mode: Mode) -> np.ndarray:
        """By inverse iteration. It is that of the matrix with its mass solved out."""
        factors = self.factors(mode.eigenvalue + 1e-8 * abs(mode.eigenvalue))
        left = mode.shape[self.order].astype(complex)
        for _ in range(2):
            left = self.mass.T @ factors.solve(left / np.linalg.norm(left), "H")
        return self.by_states(left)


def shares(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Participation factors by magnitude, scaled to sum to 1 along the first axis."""
    sizes = abs(left * right)
    return sizes / np.maximum(sizes.sum(axis=0), np.finfo(float).tiny)
