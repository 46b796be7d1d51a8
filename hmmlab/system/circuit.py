"""A linear three-phase circuit: mass · x' = coupling · x + injected current.

Each element of x is a bus voltage or a current, kept as α + jβ and a zero sequence. A complex
coupling turns α into β, as a phase shifter does; the zero sequence has real values of its own.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

FIXED = -1  # the owner of what no event can remove


class Circuit:
    """The first elements are the buses. An `owner` marks what leaves with a load or a branch."""

    def __init__(self, omega0: float) -> None:
        self.omega0 = omega0
        self.names: list[str] = []
        self.phasors: list[complex] = []  # at rest
        # Elements that share an inductance, and its value for α β and for the zero sequence.
        self.mutuals: list[tuple[Sequence[int], float, float]] = []
        self.least_susceptance = np.zeros(0)  # that each bus keeps, whatever leaves it
        self._masses: list[tuple[int, int, float, float]] = []
        self._couplings: list[tuple[int, int, int, complex, float]] = []

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: element for element, name in enumerate(self.names)}

    def element(self, name: str, phasor: complex) -> int:
        self.names.append(name)
        self.phasors.append(phasor)
        return len(self.names) - 1

    def store(
        self, element: int, value: float, zero: float | None = None, owner: int = FIXED
    ) -> None:
        """Add susceptance to a voltage, or reactance to a current."""
        self._masses.append((owner, element, value, value if zero is None else zero))

    def couple(
        self, row: int, column: int, value: complex, zero: float | None = None, owner: int = FIXED
    ) -> None:
        self._couplings.append((owner, row, column, value, value.real if zero is None else zero))

    def connect(self, current: int, bus: int, ratio: complex, zero: float | None = None) -> None:
        """`bus` drives `current` with its voltage times `ratio`, and supplies that power."""
        self.couple(current, bus, ratio, zero)
        self.couple(bus, current, -ratio.conjugate(), None if zero is None else -zero)

    def masses(self, absent: Collection[int] = ()) -> np.ndarray:
        """Capacitance or inductance of each element: row 0 for α β, row 1 for the zero sequence."""
        _, elements, *values = _present(self._mass_table, absent)
        totals = np.array([np.bincount(elements.astype(int), v, len(self.names)) for v in values])
        buses = len(self.least_susceptance)
        totals[:, :buses] = np.maximum(totals[:, :buses], self.least_susceptance)
        return totals / self.omega0

    def couplings(self, absent: Collection[int] = ()) -> tuple[np.ndarray, ...]:
        """Rows, columns, complex values and zero-sequence values; repeated entries add up."""
        _, rows, columns, values, zeros = _present(self._coupling_table, absent)
        return rows.real.astype(int), columns.real.astype(int), values, zeros.real

    @cached_property
    def _mass_table(self) -> np.ndarray:
        return np.array(self._masses, dtype=float).reshape(-1, 4).T

    @cached_property
    def _coupling_table(self) -> np.ndarray:
        return np.array(self._couplings, dtype=complex).reshape(-1, 5).T


def _present(table: np.ndarray, absent: Collection[int]) -> np.ndarray:
    return table[:, ~np.isin(table[0].real, list(absent))] if absent else table
