"""DC lines and shunt FACTS devices, as the steady power that they feed into their buses."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from hmmlab.errors import InputError
from hmmlab.grid.equipment import Generator, Load
from hmmlab.grid.islands import islands, live_buses
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow.solution import solve_power_flow
from hmmlab.readers.case import UNEQUIPPED, CaseData, Converter

_DOMINANT = 1e9  # MVA: generators at the same bus then keep their stored reactive power
_ROUNDS, _SETTLED = 40, 1e-7  # MVA


def add_converters(case: CaseData) -> None:
    """Make each a part of its bus's load, with the power that its controls and ratings give."""
    if not case.converters:
        return
    grid, note = case.grid(), case.findings.change
    live = set(compress(case.buses, live_buses(grid)))
    for c in (c for line in case.converters for c in line if c.bus not in live):
        note("converters at dead buses are left out", f"{c.name} at bus {c.bus}")
    lines = _regulated(case, [[c for c in line if c.bus in live] for line in case.converters])
    orders = [converter for line in lines for converter in line]
    fed = {id(c): c.power for c in orders}
    voltages = {bus.number: bus.voltage for bus in grid.buses}
    # A current rating depends on the voltage, and a reduction on the reactive power that is asked.
    for _ in range(_ROUNDS):
        ratings = {id(c): min(c.mva, c.current * voltages[c.bus]) for c in orders}
        trial = [
            _limited(c, complex(fed[id(c)].real, c.power.imag), ratings[id(c)]) for c in orders
        ]
        asked = dict(zip(fed, _solved(grid, trial)[0], strict=True))
        rated = [c for line in lines for c in _within_ratings(line, asked, ratings)]
        powers, solved = _solved(grid, rated)
        before = [*fed.values(), *ratings.values()]
        fed, voltages = dict(zip(fed, powers, strict=True)), solved or voltages
        after = [*powers, *(min(c.mva, c.current * voltages[c.bus]) for c in orders)]
        if np.allclose(before, after, rtol=0, atol=_SETTLED):
            break
    if not solved and any(c.v for c in orders):
        note("with no power flow, converters do not hold their voltage set-points")
    for converter, power in zip(orders, powers, strict=True):
        name = f"{converter.name} at bus {converter.bus}"
        case.add_load(converter.bus, -power / case.base_mva)
        note(
            "DC lines and FACTS devices have no dynamics: each converter is a part of its bus's "
            "load, and feeds its steady power",
            f"{name} ({power.real:z.1f} MW {power.imag:+z.1f} Mvar)",
        )
        if abs(power) > (1 - 1e-6) * ratings[id(converter)]:
            case.findings.assume("converters are held to their ratings", name)


def _regulated(case: CaseData, lines: list[list[Converter]]) -> list[list[Converter]]:
    """With a bus that each can hold, at the one set-point of all that hold it."""
    grid = case.grid()
    island = dict(zip(case.buses, islands(grid).tolist(), strict=True))
    setpoints = {g.regulated_bus or g.bus: g.v for g in grid.generators if g.v}

    def regulated(c: Converter) -> Converter:
        held = c.regulated_bus or c.bus
        if island.get(held) != island[c.bus] or case.buses[held].slack:
            held = c.bus
        new = replace(c, v=setpoints.setdefault(held, c.v or 1.0), regulated_bus=held)
        if (new.v, held) != (c.v, c.regulated_bus or c.bus):
            text = "converters that cannot hold the voltage in their record hold another"
            case.findings.change(text, f"{c.name} ({new.v:g} pu at bus {held})")
        return new

    return [[regulated(c) if c.v else c for c in line] for line in lines]


def _limited(converter: Converter, power: complex, mva: float) -> Converter:
    """Feeding this power, with reactive limits of at most `mva`."""
    low, high = np.clip(converter.limits, -mva, mva).tolist()
    return replace(converter, power=power, limits=(low, high))


def _within_ratings(
    line: Sequence[Converter], asked: dict[int, complex], ratings: dict[int, float]
) -> list[Converter]:
    """The line's order falls until each end has no more active power than its rating leaves it."""
    allowed = [_reduced(complex(c.power.real, asked[id(c)].imag), ratings[id(c)], c) for c in line]
    ends = [(c.active, abs(most.real)) for c, most in zip(line, allowed, strict=True) if c.active]
    share = _largest(lambda share: all(abs(active(share)) <= most for active, most in ends))
    rated = []
    for c, most in zip(line, allowed, strict=True):
        p = c.active(share) if c.active else c.power.real
        q = c.power.imag if c.v else most.imag * (min(abs(p / most.real), 1) if most.real else 1)
        rated.append(_limited(c, complex(p, q), math.sqrt(max(ratings[id(c)] ** 2 - p**2, 0))))
    return rated


def _reduced(power: complex, mva: float, converter: Converter) -> complex:
    """Both parts fall by their weights. Once one is gone, the other falls alone."""
    p, q, weight = power.real, power.imag, converter.reactive_weight
    if abs(power) <= mva:
        return power
    rates = np.array([1 - weight, weight])

    def left(kept: float) -> complex:
        shares = np.maximum(1 - (1 - kept) * rates / rates.max(), 0)
        return complex(p * shares[0], q * shares[1])

    found = left(_largest(lambda kept: abs(left(kept)) <= mva))
    return found * min(1, mva / abs(found)) if found else found


def _largest(holds: Callable[[float], bool]) -> float:
    """The largest share from 0 to 1 for which this holds, by bisection."""
    low, high = float(holds(1.0)), 1.0
    while high - low > 1e-14:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _solved(grid: Grid, converters: Sequence[Converter]) -> tuple[list[complex], dict[int, float]]:
    """What each feeds in the power flow, and the buses' voltages if there is one.

    Generators stand in for those that hold a voltage.
    """
    base, powers = grid.base_mva, [c.power for c in converters]
    holding = {
        position: Generator(
            *(c.bus, "", 0.0, _DOMINANT, UNEQUIPPED),
            v=c.v,
            q_min=(c.limits[0] - c.power.imag) / base,
            q_max=(c.limits[1] - c.power.imag) / base,
            regulated_bus=c.regulated_bus,
            q_share=c.q_share,
        )
        for position, c in enumerate(converters)
        if c.v
    }
    loads = (*grid.loads, *(Load(c.bus, -c.power / base) for c in converters))
    whole = replace(grid, loads=loads, generators=(*grid.generators, *holding.values()))
    for trial in (whole, whole.without_reactive_limits()):
        with suppress(InputError):
            flow = solve_power_flow(trial)
            added = flow.generation.imag[len(grid.generators) :].tolist()
            for (position, g), q in zip(holding.items(), added, strict=True):
                powers[position] += 1j * min(max(q, g.q_min), g.q_max) * base
            return powers, dict(zip(grid.bus_positions, abs(flow.voltage).tolist(), strict=True))
    return powers, {}
