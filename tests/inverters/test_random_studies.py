"""Seeded studies of up to three events, on grids with both kinds of inverter.

HMMLAB_INVERTER_STUDIES=300 runs more of them, and on public grids too.
"""

import os
from functools import cache

import numpy as np
import pytest
from importing.raw_text import load_quietly

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.workbook.benchmark.random_studies import _KINDS

COUNT = int(os.environ.get("HMMLAB_INVERTER_STUDIES", 3))
OWN = ("kundur", "valley", "ieee39")
PUBLIC = ("kundur-wind", "hawaii40", "fourbus-multigen", "ieee14-psid", "activsg200", "wecc240")
NAMES = (*OWN, *PUBLIC, "kundur_ibr", "ieee39_ibr", "valley")


@cache
def grid_named(name, shared):
    if name in PUBLIC:
        files = {path.suffix.lower(): path for path in (shared / "cases" / name).iterdir()}
        return load_quietly(files[".raw"], dyr=files[".dyr"])
    if name == "valley":
        return hl.load(hl.example("valley.raw"), dyr=hl.example("valley.dyr"))
    return hl.load(name)


def with_inverters(grid, random):
    """Up to half of the machines are replaced, in turn by forming and following inverters."""
    flow = hl.power_flow(grid)
    machines = [unit for unit in grid.generators if isinstance(unit.source, dv.Machine)]
    count = random.integers(2, max(2, len(machines) // 2) + 1)
    for turn, position in enumerate(random.permutation(len(machines))[:count]):
        label = machines[position].label
        p, q = (
            float(flow[name].sel(generator=label)) for name in ("active_power", "reactive_power")
        )
        mva = max(machines[position].mva, grid.base_mva * max(1.15 * abs(p + 1j * q), 1.5 * abs(q)))
        inverter = dv.GridFollowing(id_min=-1.1 * (p < 0)) if turn % 2 else dv.GridForming()
        grid = grid.with_device(label, inverter).with_parameters(label, mva=mva)
    return grid


def study(number, shared):
    random = np.random.default_rng([9, number])
    grid = with_inverters(grid_named(NAMES[number % len(NAMES)], shared), random)
    count = random.integers(1, 4)
    kinds = [draw for kind, draw in _KINDS.items() if kind != "source change"]  # no infinite bus
    while True:
        times = np.sort(random.uniform(0.05, 1.2, count)).round(4).tolist()
        events = [e for at in times for e in kinds[random.integers(len(kinds))](random, grid, at)]
        try:
            return hl.Scenario(grid, events[:3], 3.0)
        except hl.InputError:  # such as one generator tripped twice
            continue


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("number", range(COUNT))
def test_no_study_diverges_or_leaves_an_inverter_at_an_impossible_voltage(number, request):
    public = NAMES[number % len(NAMES)] in PUBLIC
    case = study(number, request.getfixturevalue("shared") if public else None)
    buses = {unit.bus for unit in case.grid.generators if isinstance(unit.source, dv.Inverter)}
    last_cycles = np.linspace(case.duration - 0.04, case.duration, 200)
    result = hl.simulate(case, sample=last_cycles, record=["bus_voltage"], progress=False)
    assert abs(result.bus_voltage.sel(bus=sorted(buses)).values).max() < 2.5
