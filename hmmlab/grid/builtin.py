"""The built-in grids."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

from hmmlab import checks
from hmmlab.devices import GridFollowing, RoundRotor, Sexs, Tgov1
from hmmlab.files import bundled
from hmmlab.grid.equipment import Branch, Bus, Generator, Load
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow.solution import solve_power_flow

_ROW = 5  # copies in one row of a synthetic grid
_TIE_R, _TIE_X = 0.0035, 0.0411


def _from_data(file: str, *, inverters: bool) -> Grid:
    data = json.loads((bundled("data") / "grids" / f"{file}.json").read_text(encoding="utf-8"))
    base = float(data["base_mva"])
    ratings = data["inverter_mva_at_bus"] if inverters else {}

    def generator(row: dict[str, Any]) -> Generator:
        unit = partial(Generator, row["bus"], "1", row["mw"] / base, v=row["v"])
        if str(row["bus"]) in ratings:
            return unit(ratings[str(row["bus"])], GridFollowing(**data["inverter"]))
        machine = RoundRotor(**data["machine"], h=row["h"])
        return unit(row["mva"], machine, Sexs(**data["sexs"]), Tgov1(**data["tgov1"]))

    def bus(row: dict[str, Any]) -> Bus:
        slack = row["bus"] == data["slack_bus"]
        return Bus(row["bus"], row["kv"], slack=slack, shunt=1j * row["shunt_mvar"] / base)

    def branch(row: dict[str, Any]) -> Branch:
        ends = row["from"], row["to"], str(row["circuit"])
        return Branch(*ends, row["r"], row["x"], row["b"], row["tap"], transformer=not row["b"])

    demands = {row["bus"]: complex(row["load_mw"], row["load_mvar"]) for row in data["buses"]}
    return Grid(
        name=f"{file}_ibr" if inverters else file,
        base_mva=base,
        frequency=float(data["frequency_hz"]),
        buses=tuple(map(bus, data["buses"])),
        branches=tuple(map(branch, data["branches"])),
        loads=tuple(Load(number, demand / base) for number, demand in demands.items() if demand),
        generators=tuple(map(generator, data["generators"])),
    )


def synthetic(copies: int) -> Grid:
    """Copies of `ieee39_ibr` at its operating point, in rows of five.

    Ties join neighbours in a row at bus 2, and neighbouring rows at bus 16.
    """
    copies = checks.integer("copies", copies, at_least=1)
    one = builtin("ieee39_ibr")
    flow = solve_power_flow(one)
    size = len(one.buses)
    solved = [
        replace(bus, voltage=abs(voltage), angle=angle)
        for bus, voltage, angle in zip(
            one.buses, flow.voltage.tolist(), flow.angle.tolist(), strict=True
        )
    ]
    outputs = list(zip(one.generators, flow.generation.real.tolist(), strict=True))
    shifts = range(0, copies * size, size)
    branches = [
        replace(branch, from_bus=branch.from_bus + shift, to_bus=branch.to_bus + shift)
        for shift in shifts
        for branch in one.branches
    ]
    ties = [(2, i, i + 1) for i in range(copies - 1) if (i + 1) % _ROW]
    ties += [(16, i, i + _ROW) for i in range(copies - _ROW)]
    branches += [Branch(bus + i * size, bus + j * size, "1", _TIE_R, _TIE_X) for bus, i, j in ties]
    return replace(
        one,
        name=f"synthetic{copies * size}",
        buses=tuple(
            replace(bus, number=bus.number + shift, slack=bus.slack and not shift)
            for shift in shifts
            for bus in solved
        ),
        branches=tuple(branches),
        loads=tuple(replace(load, bus=load.bus + shift) for shift in shifts for load in one.loads),
        generators=tuple(
            replace(g, bus=g.bus + shift, p=p) for shift in shifts for g, p in outputs
        ),
    )


BUILTIN: dict[str, Callable[[], Grid]] = {
    "kundur": partial(_from_data, "kundur", inverters=False),
    "kundur_ibr": partial(_from_data, "kundur", inverters=True),
    "ieee39": partial(_from_data, "ieee39", inverters=False),
    "ieee39_ibr": partial(_from_data, "ieee39", inverters=True),
    "synthetic390": partial(synthetic, 10),
    "synthetic3900": partial(synthetic, 100),
}


@cache
def builtin(name: str) -> Grid:
    return BUILTIN[checks.choice("built-in grid", name, BUILTIN)]()
