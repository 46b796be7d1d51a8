"""An interval's equations linearised in its frames: for macro-steps, the guard and `modes`."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hmmlab.circuit.frames import Frames
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.jacobian import activity, jacobian_of, linearise_at, state_matrix
from hmmlab.circuit.unbalanced import remainder
from hmmlab.compile import lanes
from hmmlab.devices import Speed
from hmmlab.solvers.auto.guard import Guard, Mode
from hmmlab.solvers.auto.shifted import Shifted, positions, shifted
from hmmlab.solvers.auto.sidebands import BANDS, with_sidebands

_SPEED_SCALE = 50.0  # a swing's angle over its speed
# The circuit's many resonances lie close together here, in rad/s. It takes a thorough search to
# tell them apart, which only a device that feeds them calls for.
_RINGING = np.array([4e3, 12e3, 30e3])
_LEAST_ACTIVITY = 1e-3
_LEAST_SLOW_PART = 0.25  # of a mode in an unbalance; with less, it is another mode's sideband
_NEAR_DC = 0.01
_LEAST_PART = 0.2  # of the most involved device's, for another to be named
_MOST_NAMED = 5


class Linearised:
    def __init__(
        self, interval: SwitchingInterval, frames: Frames, like: Shifted | None = None
    ) -> None:
        self.interval, self.frames, system = interval, frames, interval.system
        self.jacobian = jacobian_of(interval, frames)
        # Positions among the system's states, and where those lie in the state vector.
        self.kept = np.flatnonzero(system.state_indices < system.layout.zeros)
        self.states = system.state_indices[self.kept]
        self.solver = shifted(self.jacobian, system.layout.zeros, system.state_indices, like)
        self.remainder = remainder(interval)

    def move_to(self, state: np.ndarray, t: float) -> None:
        """Linearise at this state, which is in the frames."""
        linearise_at(
            self.interval.compiled, self.frames, self.jacobian.values, state, state.copy(), t
        )

    def matrix(self) -> sparse.csc_array:
        """J of mass · x' = J x, by `states`."""
        return state_matrix(self.interval, self.jacobian, self.states)

    def mass(self) -> sparse.csc_array:
        extra = self.jacobian.extra_mass.tocsr()[self.states][:, self.states]
        return (extra + sparse.eye_array(len(self.states))).tocsc()

    @cached_property
    def _guard(self) -> Guard:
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
            solver = shifted(jacobian, BANDS * layout.width, states, None)
        unknowns = solver.unknowns[: solver.turning]
        of_devices = (unknowns >= layout.states) & (unknowns < layout.pairs)
        return Guard(solver, scale[unknowns % layout.width], of_devices)

    @cached_property
    def _feeds_ringing(self) -> bool:
        """So far above the controls' speed, the first look's answer holds for the interval."""
        return activity(self.interval.system, self.jacobian.values, _RINGING) > _LEAST_ACTIVITY

    def growing_modes(self, ringing: bool = True) -> list[Mode]:
        """With their shapes by `states`. Without `ringing`, the search is never thorough."""
        system = self.interval.system
        if not system.device_states:
            return []
        guard = self._guard
        modes = guard.growing_modes(ringing and self._feeds_ringing)
        unknowns, layout = guard.solver.unknowns[: len(guard.scale)], system.layout
        position, of_devices = positions(unknowns), unknowns % layout.width < layout.pairs
        found = []
        for value, shape in modes:
            energy = abs(shape * guard.scale) ** 2 * of_devices
            slow = energy[unknowns < layout.width].sum() >= _LEAST_SLOW_PART * energy.sum()
            # A DC offset is its own sideband, so its growth comes out wrong. The steps follow it.
            offset = abs(abs(value.imag) / system.omega0 - 1) < _NEAR_DC
            if guard.solver is self.solver or (slow and not offset):
                found.append(Mode(value, shape[position[self.states]]))
        return found

    def by_device(self, participation: np.ndarray) -> np.ndarray:
        """Sums over each device's states, along the last axis."""
        system = self.interval.system
        owners = [state.device for state in system.device_states]
        entries = np.ones(len(owners)), (np.arange(len(owners)), np.array(owners, dtype=int))
        return participation @ sparse.csr_array(entries, (len(self.states), len(system.devices)))

    def devices_in(self, mode: Mode) -> list[str]:
        """Those that take a large part in the mode, the largest first."""
        parts = self.by_device(participation(self.matrix(), self.mass(), mode))
        named = np.argsort(-parts)[:_MOST_NAMED]
        devices = self.interval.system.devices
        return [devices[i].label for i in named if parts[i] > _LEAST_PART * parts.max()]


def participation(matrix: sparse.csc_array, mass: sparse.csc_array, mode: Mode) -> np.ndarray:
    """Each state's share in a mode, with its left vector from inverse iteration."""
    shift = mode.eigenvalue + 1e-9 * abs(mode.eigenvalue)
    factors = splu((matrix - shift * mass).tocsc())
    left = mode.shape.astype(complex)
    for _ in range(2):
        left = mass.T @ factors.solve(left / np.linalg.norm(left), "H")
    return shares(left, mode.shape)


def shares(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Participation factors by size, scaled to sum to 1 along the first axis."""
    sizes = abs(left * right)
    return sizes / np.maximum(sizes.sum(axis=0), np.finfo(float).tiny)
