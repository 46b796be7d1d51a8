"""The circuit of an imported grid, as a linear system."""

from dataclasses import replace

import numpy as np
import pytest

from hmmlab import devices as dv
from hmmlab.grid.equipment import Branch, Bus, Generator, Load
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow import solve_power_flow
from hmmlab.system.network import build_circuit

SOURCE = dv.InfiniteBus(x=0.1, ra=0.001)


def grid_of(buses, branches, loads=()):
    source = Generator(1, "1", 0.0, 100.0, SOURCE, x0=0.1)
    return Grid("test", 100.0, 60.0, (Bus(1, slack=True), *buses), branches, loads, (source,), True)


def awkward(seed):
    """With all that a power-flow file may hold and a circuit cannot."""
    size = np.random.default_rng(seed).uniform
    branches = (
        Branch(1, 2, "1", 0.0, size(0.05, 0.2), z0_z1=3),
        Branch(1, 2, "2", -0.002, size(0.05, 0.2), b=-0.01),
        Branch(2, 3, "1", 0.0, 1e-5),
        Branch(3, 4, "1", 0.0, -size(0.005, 0.03)),
        Branch(4, 9, "1", 0.001, size(0.05, 0.1), tap=1.05, transformer=True),
        Branch(5, 9, "1", -0.0002, -size(0.001, 0.02), transformer=True),
        Branch(6, 9, "1", 0.002, size(0.1, 0.3), transformer=True, from_winding="delta"),
        Branch(5, 7, "1", 0.0, -0.01, transformer=True),
        Branch(7, 8, "1", 0.02, 1e-4),
        Branch(1, 8, "1", 0.0, 0.4, shift=size(-10, 10), transformer=True),
    )
    buses = (*map(Bus, range(2, 8)), Bus(8, shunt=-0.2j), Bus(9, star=True))
    loads = Load(3, size(0.1, 0.5)), Load(5, -size(0.1, 0.5) + 0.1j), Load(7, 0.2 - 0.1j)
    return grid_of(buses, branches, loads)


def matrices(grid, sequence, absent=()):
    """Mass (as reactance) and coupling, with the source's stator last; and the state at rest."""
    flow = solve_power_flow(grid)
    circuit, currents = build_circuit(grid, flow.voltage, flow.generation)
    mass = np.diag([*circuit.masses(absent)[sequence] * circuit.omega0, SOURCE.x])
    for shared, *common in circuit.mutuals:
        mass[np.ix_(shared, shared)] += common[sequence]
    rows, columns, *values = circuit.couplings(absent)
    coupling = np.zeros(mass.shape, complex)
    np.add.at(coupling, (rows, columns), values[sequence])
    coupling[-1, -1] = -SOURCE.ra
    if sequence == 0:
        coupling[0, -1], coupling[-1, 0] = 1, -1
    return mass, coupling, np.array([*circuit.phasors, *currents])


@pytest.mark.parametrize("seed", range(8))
def test_it_rests_at_the_power_flow_and_has_no_growing_or_stiff_mode(seed):
    mass, coupling, rest = matrices(awkward(seed), 0)
    assert abs((coupling - 1j * mass) @ rest)[:-1].max() < 1e-9
    for sequence in (0, 1):
        rates = 377 * np.linalg.eigvals(np.linalg.solve(*matrices(awkward(seed), sequence)[:2]))
        assert rates.real.max() < -0.5
        assert abs(rates).max() < 6e4


def test_a_negative_star_leg_keeps_its_sequence_impedances():
    legs = (
        Branch(1, 9, "1", 0.002, 0.1, transformer=True),
        Branch(2, 9, "1", 0.001, -0.02, transformer=True),
        Branch(3, 9, "1", 0.004, 0.2, transformer=True, from_winding="delta"),
    )
    grid = grid_of((Bus(2), Bus(3), Bus(9, star=True)), legs)
    high, low, tertiary = (complex(leg.r, leg.x) for leg in legs)
    zero = low + 1 / (1 / (high + 0.1j + 0.1 / 30) + 1 / tertiary)
    positive = low + high + complex(SOURCE.ra, SOURCE.x)
    for sequence, turn, expected in (
        (0, 1j, positive),
        (0, -1j, positive.conjugate()),
        (1, 1j, zero),
    ):
        mass, coupling, _ = matrices(grid, sequence)
        assert np.linalg.inv(turn * mass - coupling)[1, 1] == pytest.approx(expected, rel=1e-3)


def test_a_bus_whose_branches_have_left_goes_dead():
    grid = grid_of((Bus(2),), (Branch(1, 2, "1", 0.01, 0.1),))
    mass, coupling, _ = matrices(grid, 0, absent={0})
    coupling[2], coupling[:, 2], coupling[2, 2] = 0, 0, -1  # the branch's current
    assert np.linalg.eigvals(377 * np.linalg.solve(mass, coupling)).real.max() < -1


def test_the_circuit_does_not_depend_on_the_mva_base():
    grid = awkward(0)
    scaled = replace(
        grid,
        base_mva=1.0,
        buses=tuple(replace(bus, shunt=bus.shunt * 100) for bus in grid.buses),
        branches=tuple(replace(b, r=b.r / 100, x=b.x / 100, b=b.b * 100) for b in grid.branches),
        loads=tuple(replace(load, power=load.power * 100) for load in grid.loads),
    )
    ours, theirs = (matrices(one, 1)[0].diagonal()[:9] for one in (grid, scaled))
    assert np.allclose(theirs, 100 * ours, rtol=1e-3, atol=0)
