"""DC lines and shunt FACTS devices, as the steady power that they feed into their buses."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import compress

from hmmlab.errors import InputError
from hmmlab.grid.equipment import Generator
from hmmlab.grid.islands import islands, live_buses
from hmmlab.grid.powerflow.solution import solve_power_flow
from hmmlab.readers.case import UNEQUIPPED, Case, Converter

_DOMINANT = 1e9  # MVA: generators at the same bus then keep their stored reactive power


def add_converters(case: Case) -> None:
    """Make each a part of its bus's load, with the reactive power that the power flow asks."""
    energised = set(compress(case.buses, live_buses(case.grid())))
    live = [converter for converter in case.converters if converter.bus in energised]
    for converter in live:
        case.add_load(converter.bus, -converter.power / case.base_mva)
    more = _to_hold_voltages(case, [converter for converter in live if converter.v])
    for converter in live:
        power = converter.power
        if converter.v:
            power += 1j * more[0] * case.base_mva
            case.add_load(converter.bus, -1j * more.pop(0))
        case.findings.change(
            "DC lines and FACTS devices have no dynamics: each converter is a part of its bus's "
            "load, and feeds its steady power",
            f"{converter.name} at bus {converter.bus} "
            f"({power.real:z.1f} MW {power.imag:+z.1f} Mvar)",
        )


def _to_hold_voltages(case: Case, converters: list[Converter]) -> list[float]:
    """The reactive power in pu that each must add. Generators stand in for them to find it."""
    if not converters:
        return []
    grid, base = case.grid(), case.base_mva
    island = dict(zip(case.buses, islands(grid).tolist(), strict=True))
    setpoints = {g.regulated_bus or g.bus: g.v for g in grid.generators if g.v}
    stand_ins = []
    for converter in converters:
        held = converter.regulated_bus
        if island.get(held) != island[converter.bus] or case.buses[held].slack:
            held = converter.bus
        low, high = ((limit - converter.power.imag) / base for limit in converter.limits)
        stand_in = Generator(converter.bus, "", 0.0, _DOMINANT, UNEQUIPPED, q_min=low, q_max=high)
        voltage = setpoints.setdefault(held, converter.v or 1.0)
        stand_ins.append(replace(stand_in, v=voltage, regulated_bus=held))
    grid = replace(grid, generators=(*grid.generators, *stand_ins))
    for trial in (grid, grid.without_reactive_limits()):
        with suppress(InputError):
            found = solve_power_flow(trial).generation.imag[-len(stand_ins) :].tolist()
            return [min(max(q, g.q_min), g.q_max) for q, g in zip(found, stand_ins, strict=True)]
    case.findings.change("with no power flow, converters do not hold their voltage set-points")
    return [0.0] * len(converters)
