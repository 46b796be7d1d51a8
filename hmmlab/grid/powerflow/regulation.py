"""Which plant holds which voltage, within what reactive limits, and how its generators share."""

from __future__ import annotations

import numpy as np

from hmmlab.grid.data import GridData
from hmmlab.grid.powerflow.newton import Controls, Solution

_MARGIN = 1e-8  # pu by which a limit or a set-point must be passed to count
_STORED_DIGITS = 1e-4  # pu; how closely a solved file gives an output or a voltage
_MAX_RELEASES = 4  # after these a plant stays at its limit, so that the switching ends


class Regulation:
    """The plants of a grid: a plant is the voltage-regulating generators of one bus.

    Its first generator gives its set-point, regulated bus and share. A slack bus is a plant that
    holds its own voltage and angle without limits, whether or not it has a generator.
    """

    def __init__(self, grid: GridData, limits: bool) -> None:
        self._size = len(grid.buses)
        position = grid.bus_positions
        self._generators = grid.generators
        self._at_bus: dict[int, list[int]] = {}
        self._fixed = np.zeros(self._size, complex)
        for index, g in enumerate(grid.generators):
            self._at_bus.setdefault(position[g.bus], []).append(index)
            self._fixed[position[g.bus]] += complex(g.p, g.q if g.v is None else 0.0)
        self.slack = np.array([bus.slack for bus in grid.buses])

        plants: list[tuple[float | None, ...]] = []
        for at, bus in enumerate(grid.buses):
            units = [grid.generators[index] for index in self._regulating(at)]
            if bus.slack:
                plants.append((at, at, units[0].v if units else bus.voltage, 1, -np.inf, np.inf))
            elif units:
                lead = units[0]
                target = position[lead.regulated_bus or bus.number]
                low = sum(g.q_min for g in units) if limits else -np.inf
                high = sum(g.q_max for g in units) if limits else np.inf
                plants.append((at, target, lead.v, lead.q_share, low, high))
        buses, targets, setpoints, self._share, self._low, self._high = np.array(plants).T
        self._bus, self._target = buses.astype(int), targets.astype(int)
        _, first, group = np.unique(self._target, return_index=True, return_inverse=True)
        self._setpoint = setpoints[first][group]
        stored = [sum(grid.generators[i].q for i in self._regulating(at)) for at in self._bus]
        shortfall = self._setpoint - [grid.buses[at].voltage for at in self._target]
        at_high = (stored > self._high - _STORED_DIGITS) & (shortfall > _STORED_DIGITS)
        at_low = (stored < self._low + _STORED_DIGITS) & (shortfall < -_STORED_DIGITS)
        self.stored_sides = 1 * at_high - at_low  # where the file's own solution has each plant

    def start(self, sides: np.ndarray) -> None:
        """Put each plant at its lower limit (-1), at its upper one (1), or between them (0)."""
        self._side = np.where(self._low < self._high, sides, 1)
        self._releases = np.zeros(len(sides), int)
        self.settled = False  # whether no plant is at a limit that it would rather leave

    def release_lower_limits(self) -> bool:
        """Where the voltage collapses, no plant goes on absorbing all it can. True if any did."""
        released = (self._side < 0) & (self._releases < _MAX_RELEASES)
        self._releases += released
        self._side[released] = 0
        return bool(released.any())

    def scheduled(self) -> np.ndarray:
        """The generation [active, reactive] that is fixed or at a limit."""
        reactive = self._fixed.imag + np.bincount(self._bus, self._at_limit(), self._size)
        return np.concatenate([self._fixed.real, reactive])

    def controls(self) -> Controls:
        slacks, active = np.flatnonzero(self.slack), self._side == 0
        return Controls(
            rows=np.concatenate([slacks, self._size + self._bus[active]]),
            held=np.concatenate([slacks, self._size + self._target[active]]),
            weights=np.concatenate([np.ones(len(slacks)), self._share[active]]),
        )

    def at_setpoints(self, point: np.ndarray) -> np.ndarray:
        """`point` with the magnitudes that are being held."""
        point, active = point.copy(), self._side == 0
        point[self._size + self._target[active]] = self._setpoint[active]
        return point

    def switch(self, solution: Solution, cautious: bool) -> bool:
        """Put plants at the limits they passed and release those that need not be; True if any.

        If `cautious`, the lower limits wait until the upper ones have settled. That takes more
        rounds, but neighbours cannot then drive each other from limit to limit.
        """
        asked = self._asked(solution)
        free = self._side == 0
        over, under = free & (asked > self._high + _MARGIN), free & (asked < self._low - _MARGIN)
        # While others still hold its bus a plant returns for its share, else for the voltage.
        excess = np.where(
            np.isin(self._target, self._target[free]),
            self._at_limit() - asked,
            solution.point[self._size + self._target] - self._setpoint,
        )
        misplaced = (self._side * excess > _MARGIN) & (self._low < self._high)
        self.settled = not misplaced.any()
        released = misplaced & (self._releases < _MAX_RELEASES * (1 + 4 * cautious))
        if cautious and (over | (released & (self._side > 0))).any():
            under[:], released[self._side < 0] = False, False
        self._releases += released
        self._side = np.select([over, under, released], [1, -1, 0], self._side)
        return bool((over | under | released).any())

    def generation(self, solution: Solution) -> np.ndarray:
        """Each generator's output: its stored one, and by its rating a part of its bus's change."""
        table = np.array([(g.p, g.q, g.mva, g.q_min, g.q_max) for g in self._generators])
        p, q, mva, low, high = table.reshape(-1, 5).T
        totals = np.where(self._side == 0, self._asked(solution), self._at_limit())
        for at, total in zip(self._bus.tolist(), totals.tolist(), strict=True):
            everyone, units = self._at_bus.get(at, []), self._regulating(at)
            if self.slack[at] and everyone:
                p[everyone] += solution.injections[at] * mva[everyone] / mva[everyone].sum()
            if len(units) == 1:
                q[units[0]] = total
            elif units:
                q[units] = _shared(total, q[units], mva[units], low[units], high[units])
            elif everyone:
                q[everyone] += total * mva[everyone] / mva[everyone].sum()
        return p + 1j * q

    def _regulating(self, at: int) -> list[int]:
        return [i for i in self._at_bus.get(at, ()) if self._generators[i].v is not None]

    def _asked(self, solution: Solution) -> np.ndarray:
        return self._share * solution.injections[self._size + self._target]

    def _at_limit(self) -> np.ndarray:
        return np.where(self._side > 0, self._high, np.where(self._side < 0, self._low, 0.0))


def _shared(
    total: float, stored: np.ndarray, mva: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Outputs that add up to `total`, within their limits as far as the total allows."""
    outputs = np.clip(stored, low, high)
    for _ in outputs:
        missing = total - outputs.sum()
        room = mva * (outputs < high if missing > 0 else outputs > low)
        if not room.any() or abs(missing) < _MARGIN:
            break
        outputs = np.clip(outputs + missing * room / room.sum(), low, high)
    return outputs + (total - outputs.sum()) * mva / mva.sum()
