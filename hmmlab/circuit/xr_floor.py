"""The X/R floor: a resistance in series with a lossless path that is not there at the fundamental.

Without it, a direct current would circulate in a lossless loop for ever. Time is in radians of the
fundamental here, so that s = j is the fundamental.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from hmmlab.circuit.circuit import NO_PORT, Circuit, Stamps
from hmmlab.devices.infeed import FILTER_LAG

HIGHEST_X_OVER_R = 100.0
# Near a series capacitor, the floor acts above the first and below the second of these.
_HIGH_CORNER, _LOW_CORNER = 2.5, 1 / 30


def add_fundamental(
    circuit: Circuit, names: Sequence[str], owners: Any, corner: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Filters that follow only the fundamental of an input, and the same a quarter cycle behind.

    The caller stamps the input into the first one's row. With a `corner` above 1 the filter is
    wide, has its poles there, and takes the input times 1 - corner² in the second row too.
    """
    steady = circuit.elements([f"{name} fundamental" for name in names], owners)
    lagging = circuit.elements([f"{name} quadrature" for name in names], owners)
    circuit.filters |= zip(steady.tolist(), lagging.tolist(), strict=True)
    mass = np.full(2, circuit.omega0 * FILTER_LAG / 2 if corner == 1 else 1 / corner)
    circuit.stamp(steady, steady, owners, mass=mass, coupling=(-1, -1))
    circuit.stamp(steady, lagging, owners, coupling=-mass)
    circuit.stamp(lagging, steady, owners, coupling=mass * corner**2)
    circuit.stamp(lagging, lagging, owners, mass=mass)
    return steady, lagging


def add_floor(
    circuit: Circuit,
    names: Sequence[str],
    currents: np.ndarray,
    owners: np.ndarray,
    lacking: np.ndarray,
    resonant: np.ndarray,
    resistance: np.ndarray,
) -> np.ndarray:
    """Add the resistance that each path is `lacking`. Returns what that is at the fundamental.

    A `resonant` path gets it only near 0 Hz and well above the fundamental, but for the part that
    cancels a negative `resistance`.
    """
    at_fundamental = np.zeros(lacking.shape, complex)
    needy, negative = lacking.any(axis=0), (resistance < 0).any(axis=0)
    resonant = resonant & circuit.xr_floor
    cancelled = np.where(resonant, np.minimum(lacking, -resistance), lacking).clip(0)
    for chosen, add, amount in (
        (needy & (negative | ~resonant), _add_notched, cancelled),
        (needy & resonant & ~negative, _add_high_pass, lacking),
        (needy & resonant, _add_low_pass, lacking - cancelled),
    ):
        if chosen.any():
            own, amount = currents[chosen], amount[:, chosen]
            terms, gain = add(circuit, list(compress(names, chosen)), own, owners[chosen])
            at_fundamental[:, chosen] += gain * amount
            for columns, weight in terms:
                circuit.stamp(own, columns, owners[chosen], coupling=-weight * amount)
                note_floor(circuit, own, columns, owners[chosen], weight * amount)
    return at_fundamental


def note_floor(
    circuit: Circuit, rows: np.ndarray, columns: np.ndarray, owners: Any, resistance: np.ndarray
) -> None:
    """Keep these entries apart too, so that their effect on a mode can be found."""
    if circuit.xr_floor:
        places = rows, columns, owners, np.full(len(rows), NO_PORT)
        circuit.floor_entries.append(Stamps(*places, 0j * resistance, 0j - resistance))


# A filtered current as a sum of elements with their weights, and its gain at the fundamental.
_Filtered = tuple[list[tuple[np.ndarray, float]], complex]


def _add_notched(
    circuit: Circuit, names: Sequence[str], currents: np.ndarray, owners: np.ndarray
) -> _Filtered:
    steady, _ = add_fundamental(circuit, names, owners)
    circuit.stamp(steady, currents, owners, coupling=(1, 1))
    return [(currents, 1.0), (steady, -1.0)], 0j


def _add_high_pass(
    circuit: Circuit, names: Sequence[str], currents: np.ndarray, owners: np.ndarray
) -> _Filtered:
    """The real part of its gain is (1 - h²)² / |s² + p s + p²|² at s = jh, for the corner p."""
    p = _HIGH_CORNER
    steady, lagging = add_fundamental(circuit, names, owners, p)
    circuit.stamp(steady, currents, owners, coupling=(1, 1))
    circuit.stamp(lagging, currents, owners, coupling=(1 / p - p,) * 2)
    quadrature = (1 - p**2) / p**3
    return [(currents, 1.0), (steady, -1.0), (lagging, quadrature)], -1j * quadrature


def _add_low_pass(
    circuit: Circuit, names: Sequence[str], currents: np.ndarray, owners: np.ndarray
) -> _Filtered:
    offset = circuit.elements([f"{name} offset" for name in names], owners)
    circuit.stamp(offset, offset, owners, mass=(1 / _LOW_CORNER,) * 2, coupling=(-1, -1))
    circuit.stamp(offset, currents, owners, coupling=(1, 1))
    return [(offset, 1.0)], 1 / (1 + 1j / _LOW_CORNER)
