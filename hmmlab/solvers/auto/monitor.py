"""The stability monitor: it finds growing modes, and decides which to tell the user of."""

from __future__ import annotations

import math

import numpy as np

from hmmlab.solvers.auto.linear import Linearised
from hmmlab.solvers.auto.search import Mode
from hmmlab.solvers.auto.tuning import FASTEST_SWING, MAGNIFYING_GROWTH
from hmmlab.solvers.base import Oscillation

# In Hz. While the frequency drifts, the free angle and the governors show as a slow mode.
_SLOWEST_IF_STEADY, _SLOWEST = 0.05, 0.15
_SAME_FREQUENCY = 0.1
# How closely two checks must agree on a slow mode's frequency, and on its growth.
_STEADY_FREQUENCY, _STEADY_GROWTH = 0.02, 0.2
_MANY_UNKNOWNS = 1500


class Monitor:
    """Within a large swing, the Jacobian of an instant has slow modes that the run never shows.

    So a slow mode counts only in the steady state, or once two checks in a row agree on it.
    """

    def __init__(self, oscillations: list[Oscillation], periods: dict[str, float]) -> None:
        self.oscillations, self._periods = oscillations, periods  # of the sampled devices
        self.modes: list[Mode] = []  # those that grew at the last check
        self.magnifying = False  # a mode has grown fast enough to magnify errors
        self.steady_state_checked = False
        self._checked = 0.0
        self._searched: set[float | None] = set()  # circuits, by when they began; None if intact

    def check(
        self, linearised: Linearised, state: np.ndarray, t: float, since: float, steady: bool
    ) -> list[complex]:
        """The eigenvalues of the fast growing modes at this state, which is in the frames.

        The circuit has stood `since` that time. A `steady` run has not been disturbed yet.
        """
        # The circuit's ringing hardly moves with the operating point: a large one is searched once.
        circuit = None if _is_intact(linearised) else since
        ringing = circuit not in self._searched or linearised.solver.turning < _MANY_UNKNOWNS
        self._searched.add(circuit)
        linearised.move_to(state, t)
        modes = linearised.growing_modes(ringing)
        fast = [mode.eigenvalue for mode in modes if _is_fast(mode)]
        self.steady_state_checked |= steady
        if fast and self.check_steady_state(linearised, since):
            linearised.move_to(state, t)
        self._report(linearised, modes, 0.0 if steady else t, steady)
        return fast

    def check_steady_state(self, linearised: Linearised, since: float) -> bool:
        """For an oscillation too large to linearise within. Returns whether it was due."""
        if self.steady_state_checked or not _is_intact(linearised):
            return False
        self.steady_state_checked, frames = True, linearised.frames
        kept = frames.offset.copy(), frames.slip.copy()
        frames.offset[:] = frames.slip[:] = 0.0
        self.check(
            linearised, linearised.interval.system.initial_state(), since, since, steady=False
        )
        frames.offset[:], frames.slip[:] = kept
        return True

    def _report(self, linearised: Linearised, modes: list[Mode], t: float, steady: bool) -> None:
        self.magnifying |= any(mode.eigenvalue.real > MAGNIFYING_GROWTH for mode in modes)
        slowest = _SLOWEST_IF_STEADY if steady else _SLOWEST
        known = [found.frequency for found in self.oscillations]
        for mode in modes:
            frequency = abs(mode.eigenvalue.imag) / (2 * math.pi)
            told = any(math.isclose(frequency, f, rel_tol=_SAME_FREQUENCY) for f in known)
            repeated = any(_agree(mode.eigenvalue, other.eigenvalue) for other in self.modes)
            if frequency > slowest and not told and (_is_fast(mode) or steady or repeated):
                first = self._checked if repeated else t
                found = Oscillation(first, frequency, mode.eigenvalue.real, *linearised.cause(mode))
                alias = not steady and any(_is_alias(found, other) for other in self.oscillations)
                # The Jacobian has a sampled loop open, though it acts on so slow a mode.
                if not (
                    alias or any(frequency * self._periods.get(d, 1e9) < 0.1 for d in found.devices)
                ):
                    self.oscillations.append(found)
        self.modes, self._checked = modes, t


def _is_intact(linearised: Linearised) -> bool:
    topology = linearised.interval.topology
    return topology.intact and all(topology.in_service)


def _is_fast(mode: Mode) -> bool:
    return abs(mode.eigenvalue) > FASTEST_SWING


def _is_alias(found: Oscillation, told: Oscillation) -> bool:
    """Within a large oscillation, its own mode shows at another frequency."""
    return found.devices[:1] == told.devices[:1] and 0.5 < found.frequency / told.frequency < 2


def _agree(a: complex, b: complex) -> bool:
    in_frequency = math.isclose(a.imag, b.imag, rel_tol=_STEADY_FREQUENCY)
    return in_frequency and math.isclose(a.real, b.real, rel_tol=_STEADY_GROWTH)
