"""A distributed line as the sum of its standing waves (Foster's form).

Between its end voltages v1 and v2, a uniform line of total z and y is exactly the impedance z,
which carries its mean current, and one series R-L-C for each standing wave cos(kπξ) of the current.
That is z/2 and the capacitor 2y/(kπ)², driven by v1 + v2 for an odd k and by v1 - v2 for an even
one. So each wave that is kept has its exact frequency, where a ladder of pi sections disperses.

In each of the two families, the waves that are not kept are replaced by one last R-L-C and a
capacitor at the ends, which match the first three terms of their series in the frequency (Padé).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy  # which loads `optimize` and `special` only once they are used

from hmmlab.circuit.circuit import FROM_SERIES, FROM_SHUNT, NO_PORT, Circuit, Origin
from hmmlab.circuit.paths import add_paths, paths
from hmmlab.circuit.xr_floor import HIGHEST_X_OVER_R, add_fundamental, note_floor
from hmmlab.grid.equipment import Branch
from hmmlab.grid.uniform_line import electrical_length, exact_pi

_MOST_WAVES = 1000  # of each family
_SHORTEST = 3.0  # radians at the bandwidth; a shorter line is within 1 % at a tenth of it as a pi
# A wave's added damping ratio is the first times its share of the bandwidth to the second.
_DAMPING, _STEEPNESS = 0.3, 4
_SIGNS = np.array([[1.0, 1.0], [1.0, -1.0]])  # by family: how the two ends drive it
_ROUNDING = 1e-12


class Span(NamedTuple):
    """The part of a line from the share `start` of its length to `stop`, between two nodes."""

    name: str  # of its mean current, with which the names of its other elements begin
    line: Branch
    nodes: Sequence[int]
    owner: int
    ports: Sequence[int]  # the series port of each end, or NO_PORT
    start: float = 0.0
    stop: float = 1.0


class _Waves(NamedTuple):
    """Of one span. The first axis is α β or zero, but in `numbers`."""

    numbers: np.ndarray  # k
    used: np.ndarray  # a sequence that travels faster than the other has fewer
    impedances: np.ndarray  # r + jx
    capacitors: np.ndarray
    floor: np.ndarray  # the part of r that the X/R floor adds
    end_capacitors: np.ndarray  # by family
    totals: np.ndarray  # z and y

    @property
    def signs(self) -> np.ndarray:
        return _SIGNS[1 - self.numbers % 2] * self.used[..., None]


@cache
def _family(first: int, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """k = first, first + 2, ...: each wave's frequency times the travel time and its capacitor, and
    the capacitor at each end. Capacitors are shares of the line's."""
    numbers = first + 2.0 * np.arange(count)
    angles, capacitors = np.pi * numbers, 2 / (np.pi * numbers) ** 2
    rest = (numbers[-1] if count else first) / 2
    whole, second, third = (2 * scipy.special.zeta(n, rest) / (2 * np.pi) ** n for n in (2, 4, 6))
    if not count:
        return angles, capacitors, 2 * whole
    angles[-1], capacitors[-1] = np.sqrt(second / third), second**2 / third
    return angles, capacitors, 2 * (whole - capacitors[-1])


@cache
def _highest(first: int, count: int) -> float:
    """The frequency times the travel time at which a family rings when the ends are open.

    Whatever is connected to the line, it rings no faster than this or than that equipment does.
    """
    angles, capacitors, end = _family(first, count)

    def susceptance(angle: float) -> float:
        waves = np.sum(capacitors / (1 - (angle / angles) ** 2))
        return end + 2 * waves - 2 * (first == 2) / angle**2

    return scipy.optimize.brentq(susceptance, angles[-1] * (1 + 1e-9), 4 * angles[-1])


def _count(first: int, angle: float) -> int:
    """How many waves of a family ring no faster than this."""
    count = min(int(angle / (4 * np.pi)) + 1, _MOST_WAVES)
    while count and _highest(first, count) > angle:
        count -= 1
    return max(count, first == 1 and angle > _SHORTEST)


def _fitted(first: int, count: int, angle: float) -> tuple[np.ndarray, np.ndarray, float]:
    """As `_family`. Where even the first wave would ring too fast, a lower one stands in for it,
    which matches two terms of the series."""
    angles, capacitors, end = _family(first, count)
    if count and _highest(first, count) > angle:
        share = 1 / (1 + 12 / angle**2)
        return np.sqrt([12 * share]), np.array([share / 4]), (1 - share) / 2
    return angles, capacitors, end


def _waves(span: Span, inverse_bandwidth: float, xr_floor: bool) -> _Waves:
    totals = (span.stop - span.start) * np.array(span.line.uniform_lines)
    lengths = [electrical_length(z, y) for z, y in totals]
    # A line whose R/L is beyond the bandwidth diffuses, and carries no wave.
    waving = [z.real * inverse_bandwidth < z.imag for z, _ in totals]
    angles = np.multiply(lengths, waving) / inverse_bandwidth
    allowed = np.array([[_count(first, angle) for first in (1, 2)] for angle in angles])
    counts = np.maximum(allowed[0], allowed[1] // 2)
    numbers = np.concatenate([first + 2 * np.arange(counts[first - 1]) for first in (1, 2)])
    used, floor = np.zeros((2, len(numbers)), dtype=bool), np.zeros((2, len(numbers)))
    impedances, capacitors, ends = floor + complex(1, 1), floor + 1, np.zeros((2, 2))
    for part, ((z, y), length) in enumerate(zip(totals, lengths, strict=True)):
        least = z.imag / HIGHEST_X_OVER_R * xr_floor
        for family, count in enumerate(np.minimum(counts, allowed[part]).tolist()):
            own = part, slice(family * counts[0], family * counts[0] + count)
            harmonics, shares, end = _fitted(family + 1, count, angles[part])
            harmonics, capacitors[own] = harmonics / length, shares * y.imag
            x = 1 / (harmonics**2 * capacitors[own])
            damping = 2 * _DAMPING * harmonics * (harmonics * inverse_bandwidth) ** _STEEPNESS
            impedances[own] = x * (max(z.real, least) / z.imag + damping + 1j)
            floor[own] = x * max(least - max(z.real, 0), 0) / z.imag
            used[own], ends[part, family] = True, end * y.imag
    waves = _Waves(numbers, used, impedances, capacitors, floor, ends, totals)
    if counts[0]:  # losses move the fundamental's charging a little, which the first wave takes up
        charging = np.array([exact_pi(z, y)[1].imag / 2 for z, y in totals])
        lacking = charging - ends[:, 0] - _admittances(waves)[:, 0].imag
        capacitors[:, 0] += lacking / 2 * (1 - impedances[:, 0].imag * capacitors[:, 0]) ** 2
    return waves


def _names(span: Span, waves: _Waves) -> tuple[list[str], list[str]]:
    """Of the waves' currents and of their capacitors' voltages."""
    currents = [f"{span.name} wave {k}" for k in waves.numbers.tolist()]
    return currents, [f"{name} voltage" for name in currents]


def add_distributed(circuit: Circuit, spans: Sequence[Span], inverse_bandwidth: float) -> None:
    """The lines with their charging, but without their line shunts. Each must have `has_waves`."""
    if not spans:
        return
    each = [_waves(span, inverse_bandwidth, circuit.xr_floor) for span in spans]
    nodes, ports = np.array([s.nodes for s in spans]), np.array([s.ports for s in spans])
    owners = np.array([span.owner for span in spans])
    shunt_ports = np.where(ports == NO_PORT, NO_PORT, ports + FROM_SHUNT - FROM_SERIES)
    _add_waves(circuit, spans, each, nodes, owners, shunt_ports)

    # What the waves leave of each family's admittance at the fundamental: (α β or zero, span).
    pi_z, pi_y = np.array([[exact_pi(*own) for own in waves.totals] for waves in each]).T
    ends = np.array([waves.end_capacitors for waves in each]).T
    common, opposed = np.array([_admittances(waves) for waves in each]).T
    common, series = pi_y / 2 - common, 2 / (2 / pi_z + pi_y / 2 - opposed - 1j * ends[1])
    ends[0] = common.imag
    circuit.stamp(
        *(nodes[:, :, None], nodes[:, None, :], owners[:, None, None], shunt_ports[:, :, None]),
        mass=np.einsum("fps,fa,fb->psab", ends / 2, _SIGNS, _SIGNS),
    )
    names = [span.name for span in spans]
    credit = np.where(opposed.all(axis=0), np.inf, ends[1] / 2)  # waves damp it, if it has any
    own = paths(names, nodes, _SIGNS[1], series, owners, ports, credit)
    add_paths(circuit, own, inverse_bandwidth)
    # At the fundamental, the series ports read what they would on the pi.
    means, excess = circuit.elements(names)[:, None], series / pi_z - 1
    excess = np.array([excess[0], excess[1].real])[..., None] * _SIGNS[1]
    circuit.stamp(nodes, means, owners[:, None], ports, coupling=-excess)
    circuit.stamp(nodes, means, owners[:, None], shunt_ports, coupling=excess)

    # A pi's charging current has no loss, so that of the waves is given back at the fundamental.
    lossy = (abs(common.real) > _ROUNDING * abs(common)).any(axis=0)
    filters = [f"{name} charging" for name, chosen in zip(names, lossy, strict=True) if chosen]
    steady, owners = add_fundamental(circuit, filters, owners[lossy])[0], owners[lossy, None]
    circuit.stamp(steady[:, None], nodes[lossy], owners, coupling=(0.5, 0.5))
    drawn = common.real[:, lossy, None]
    circuit.stamp(nodes[lossy], steady[:, None], owners, shunt_ports[lossy], coupling=-drawn)


def _admittances(waves: _Waves) -> np.ndarray:
    """Of each family's waves at one end, at the fundamental: (α β or zero, family)."""
    each = 2 * waves.used / (waves.impedances - 1j / waves.capacitors)
    return each @ (waves.numbers[:, None] % 2 == [1, 0])


def _add_waves(
    circuit: Circuit,
    spans: Sequence[Span],
    each: Sequence[_Waves],
    nodes: np.ndarray,
    owners: np.ndarray,
    ports: np.ndarray,
) -> None:
    of = np.repeat(np.arange(len(spans)), [len(waves.numbers) for waves in each])
    nodes, owners, ports = nodes[of], owners[of], ports[of]
    named = zip(*map(_names, spans, each), strict=True)
    currents, voltages = (
        circuit.elements([x for own in one for x in own], owners) for one in named
    )
    signs, impedances, capacitors, floor = (
        np.concatenate([getattr(waves, field) for waves in each], axis=1)
        for field in ("signs", "impedances", "capacitors", "floor")
    )
    circuit.inductors += currents.tolist()
    circuit.capacitors += voltages.tolist()
    circuit.stamp(currents, currents, owners, mass=impedances.imag, coupling=-impedances.real)
    circuit.stamp(currents, voltages, owners, coupling=(-1, -1))
    circuit.stamp(voltages, currents, owners, coupling=(1, 1))
    circuit.stamp(voltages, voltages, owners, mass=capacitors)
    circuit.stamp(currents[:, None], nodes, owners[:, None], coupling=signs)
    circuit.stamp(nodes, currents[:, None], owners[:, None], ports, coupling=-signs)
    note_floor(circuit, currents, currents, owners, floor)


def carried_over(
    circuit: Circuit, new: Sequence[Span], old: Sequence[Span], inverse_bandwidth: float
) -> dict[int, Origin]:
    """The states of the `new` spans of a line, from those of the `old` spans that cover it.

    The voltage and the current stay as they are all along the line. The nodes that only the new
    spans have are among the states.
    """
    profile, names = _Profile(circuit, old, inverse_bandwidth), circuit.positions
    found: dict[int, np.ndarray] = {}
    for span in new:
        waves, length = _waves(span, inverse_bandwidth, circuit.xr_floor), span.stop - span.start
        points = 8 * (len(profile.names) + len(waves.numbers) + 32)
        along = (np.arange(points) + 0.5) / points
        ends, _ = profile.at(np.array([span.start, span.stop]))
        voltage, current = profile.at(span.start + length * along)
        straight, charging, sines, cosines = _shapes(waves, along)
        voltage, current = voltage - straight @ ends, current - charging @ ends
        drives = waves.signs @ ends
        # The shapes are orthogonal, so each amplitude is a projection.
        sines, cosines = (
            own.swapaxes(1, 2) / np.maximum((own**2).sum(axis=1), 1e-300)[..., None]
            for own in (sines, cosines)
        )
        steady = _TURNING * waves.capacitors[..., None] * drives
        states = np.hstack([steady + cosines @ current, drives + sines @ voltage])
        currents, voltages = _names(span, waves)
        named = dict(zip(currents + voltages, states.swapaxes(0, 1), strict=True))
        named[span.name], mean = current.mean(axis=1), ends.mean(axis=1)
        named[f"{span.name} charging fundamental"] = mean * abs(_TURNING[:, 0])
        named[f"{span.name} charging quadrature"] = -mean * _TURNING[:, 0]
        found |= {names[name]: value for name, value in named.items() if name in names}
        for node, value in zip(span.nodes, ends.swapaxes(0, 1), strict=True):
            if not any(node in other.nodes for other in old):
                found[node] = value
    return {
        element: dict(zip(profile.names, zip(own[0], own[1].real, strict=True), strict=True))
        for element, own in found.items()
    }


# The rate of α β and of the zero sequence in a balanced steady state, over their value.
_TURNING = np.array([1j, 0])[:, None, None]


def _shapes(waves: _Waves, along: np.ndarray) -> tuple[np.ndarray, ...]:
    """At these shares of a span's length: the voltage and the charging current that each end's
    voltage gives in a steady state, and the voltage and current of each wave's departure from that.
    """
    x, b = waves.totals.imag.T[:, :, None, None]
    straight = np.column_stack([1 - along, along])
    charging = np.column_stack([1 / 3 - along + along**2 / 2, 1 / 6 - along**2 / 2])
    angles, used = np.pi * along[:, None] * waves.numbers, waves.used[:, None]
    sines = used * np.sqrt(2 * waves.capacitors[:, None] / b) * np.sin(angles)
    cosines = used * np.sqrt(2 * waves.impedances.imag[:, None] / x) * np.cos(angles)
    return straight, _TURNING * b * charging, sines, cosines


class _Profile:
    """The voltage and the current along a line, as weights on the elements `names` of its spans."""

    def __init__(self, circuit: Circuit, spans: Sequence[Span], inverse_bandwidth: float) -> None:
        self._spans, known = sorted(spans, key=lambda span: span.start), circuit.names
        self._waves = [_waves(span, inverse_bandwidth, circuit.xr_floor) for span in self._spans]
        self._own = [
            [[known[node] for node in span.nodes], [span.name], *_names(span, waves)]
            for span, waves in zip(self._spans, self._waves, strict=True)
        ]
        self.names = list(dict.fromkeys(x for own in self._own for group in own for x in group))

    def at(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each by (α β or zero, share of the whole line's length, element)."""
        voltage, current = np.zeros((2, 2, len(shares), len(self.names)), dtype=complex)
        unit = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        for span, waves, own in zip(self._spans, self._waves, self._own, strict=True):
            ends, mean, currents, voltages = (
                np.reshape([unit[name] for name in group], (-1, len(unit))) for group in own
            )
            here = shares >= span.start  # a later span overwrites its own part
            along = (shares[here] - span.start) / (span.stop - span.start)
            straight, charging, sines, cosines = _shapes(waves, along)
            drives = waves.signs @ ends
            departure = currents - _TURNING * waves.capacitors[..., None] * drives
            voltage[:, here] = straight @ ends + sines @ (voltages - drives)
            current[:, here] = mean + charging @ ends + cosines @ departure
        return voltage, current
