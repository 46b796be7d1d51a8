"""What leaves with a branch, what it keeps, and what is left when a source has gone."""

from dataclasses import replace

import numpy as np
import pytest
from file_circuit import FileCircuit, phasors_of, random_grid, settled
from scipy.linalg import expm

import hmmlab as hl
from hmmlab.analysis.fidelity import good_to
from hmmlab.devices import GridFollowing, InfiniteBus
from hmmlab.grid.equipment import Branch, Bus, Load

FEEDER = (
    hl.Grid.empty("feeder")
    .with_bus(1, 230)
    .with_bus(2, 230)
    .with_generator(1, InfiniteBus(x=0.05, ra=0.05 / 30), slack=True)
)
# Its zero sequence is like the positive one, so each phase is a circuit of its own.
CABLE = FEEDER.with_line(1, 2, r=0.003, x=0.04, b=1.0, z0_z1=1).with_grounding(1, 0.05)


@pytest.mark.parametrize("name", ["kundur", "ieee39"])
def test_a_later_trip_of_any_branch_leaves_a_built_in_grid_at_rest(name):
    grid = hl.load(name)
    trips = [hl.BranchTrip(branch.label, 0.02) for branch in grid.branches]
    times, record = np.arange(20) / 1000, ["bus_voltage", "branch_current"]
    tripped, still = (
        hl.simulate(hl.Scenario(grid, e, 0.02), "taylor", times, record, defect=1e-7)
        for e in (trips, [])
    )
    for variable in record:
        assert abs(tripped[variable] - still[variable]).max() < 1e-8


def test_a_reclosed_cable_brings_its_trapped_charge_back():
    events = [hl.BranchTrip("1-2", 0.02, 0.3)]
    times = 0.32 + np.arange(1, 200) * 1e-4
    study = hl.Scenario(CABLE.with_bandwidth(1e5), events, 0.34)
    result = hl.simulate(study, sample=times, record=["bus_voltage"])
    source = FileCircuit(CABLE).sources["1:1"][2]
    # Source current, near voltage, cable current, far voltage, and the source's cosine and sine.
    rates = np.array(
        [
            [-1 / 30, -20, 0, 0, 20, 0],
            [2, 0, -2, 0, 0, 0],
            [0, 25, -0.075, -25, 0, 0],
            [0, 0, 2, 0, 0, 0],
            [0, 0, 0, 0, 0, -1],
            [0, 0, 0, 0, 1, 0],
        ]
    )
    for phase in range(3):
        emf = source * np.exp(2j * np.pi * (60 * 0.32 - phase / 3))
        steps = [expm(rates * 120 * np.pi * (t - 0.32))[3] for t in times]
        unit, forced = (
            np.dot(steps, [0, 1, 0, 1, 0, 0]),
            np.dot(steps, [0, 0, 0, 0, emf.real, emf.imag]),
        )
        waves = result.bus_voltage.values[:, 1, phase]
        trapped = np.dot(waves - forced, unit) / np.dot(unit, unit)
        assert 0.9 < abs(trapped) < 1.1  # its current's zero is at its voltage's peak
        assert abs(waves - forced - trapped * unit).max() < 5e-3


@pytest.mark.parametrize("load", [0j, 0.5 + 0j, 0.3j, -0.3j, -0.4 + 0.1j, -0.01 - 0.1j])
@pytest.mark.parametrize("group", [None, "YNd1", "Dyn11"])
@pytest.mark.parametrize("model", [{}, {"power": 1.0}])
def test_a_bus_with_no_source_goes_dead(load, group, model):
    grid = (
        FEEDER.with_transformer(1, 2, x=0.1, r=0.002, mva=100, group=group)
        if group
        else FEEDER.with_line(1, 2, r=0.01, x=0.1, b=0.02)
    )
    grid = replace(grid, loads=(Load(2, load),)).with_load_model(**model)
    result = hl.simulate(hl.Scenario(grid, [hl.BranchTrip("1-2", 0.02)], 0.5))
    assert abs(result.bus_voltage.sel(bus=2, time=slice(0.45, 1))).max() < 1e-4
    assert abs(result.bus_voltage.sel(bus=1, time=slice(0.45, 1))).max() > 0.9
    assert not result.overvoltage


def test_an_inverter_that_is_cut_off_blocks_and_says_so_through_a_zoom():
    grid = FEEDER.with_line(1, 2, r=0.01, x=0.1).with_load(2, 50, 0)
    grid = grid.with_generator(2, GridFollowing(), mva=100, mw=50, mvar=0)
    result = hl.simulate(hl.Scenario(grid, [hl.BranchTrip("1-2", 0.1)], 1.5))
    opened, delay = float(result.pole_time.max()), grid.generators[1].source.island_delay
    assert result.blocked_at.item() == pytest.approx(opened + delay)
    assert result.blocked_reason.item() == "it has no grid left to follow"
    assert abs(result.bus_voltage.sel(bus=2)[-1]).max() < 1e-4
    zoomed = hl.zoom(result, opened + 0.9 * delay, opened + 1.1 * delay)
    assert zoomed.blocked_at.item() == result.blocked_at.item()


def test_a_bus_that_stays_too_high_is_named_with_the_time_and_the_cause():
    grid, injection = (
        FEEDER.with_line(1, 2, r=0.003, x=0.04, b=0.4),
        hl.CurrentInjection(2, 1, 400, 0.05),
    )
    with pytest.warns(
        hl.OvervoltageWarning, match=r"bus 2 .* from 0\.0[56]\d* s .*CurrentInjection"
    ):
        hl.simulate(hl.Scenario(grid, [injection], 0.2), sample=0.1)


@pytest.mark.parametrize("hertz", [17, 60, 190])
def test_negative_star_legs_and_series_capacitors_are_those_of_the_file(hertz):
    legs = [
        Branch(bus, 50, "1", 0.001, x, transformer=True)
        for bus, x in ((2, 0.1), (9, -0.01), (3, 0.2))
    ]
    others = (
        Branch(4, 51, "1", -0.001, 0.1),
        Branch(51, 8, "1", 0.0, -0.03),
        Branch(4, 8, "x", 0.02, 0.0),
    )
    grid = random_grid(1)
    grid = replace(
        grid,
        buses=(*grid.buses, Bus(51), Bus(50, star=True)),
        branches=(*grid.branches, *legs, *others),
    )
    for bus in (9, 51):
        scan = hl.impedance(grid, bus, hertz)
        found = complex(scan.resistance.item(), scan.reactance.item())
        circuit = FileCircuit(grid, floor=0.01 * (hertz > 60))  # none beside a series capacitor
        assert found == pytest.approx(circuit.impedances([bus], hertz)[0], rel=0.01)
    modes = hl.modes(grid)
    assert modes.growth_rate.max() < -0.1
    assert np.hypot(modes.growth_rate / (2 * np.pi), modes.frequency).max() < 1.3 * 5000


@pytest.mark.parametrize(
    ("group", "turn"), [("YNyn0", 0), ("YNyn6", 6), ("YNyn4", 4), ("YNyn10", 10)]
)
def test_a_ground_fault_passes_a_wye_wye_transformer_to_one_phase(group, turn):
    grid = FEEDER.with_grounding(1, 0.05).with_transformer(
        1, 2, x=0.1, r=0.005, mva=100, group=group
    )
    result = settled(grid, [hl.Fault(2, 0.01, 9, phases="a")], 1.0, ["terminal_current"])
    before, behind = phasors_of(result.terminal_current)[0]
    expected = np.zeros(3, complex)
    expected[{0: 0, 6: 0, 4: 1, 10: 1}[turn]] = behind[0] * (1 if turn in (6, 10) else -1)
    assert abs(behind[0]) > 6
    assert before == pytest.approx(expected, abs=1e-3)


def test_the_stated_frequency_is_where_the_error_passes_five_per_cent():
    grid = random_grid(2).with_bandwidth(1000)
    stated, buses = good_to(grid), [bus.number for bus in grid.buses]
    for hertz, within in ((0.9 * stated, True), (1.25 * stated, False)):
        scans = [hl.impedance(grid, bus, hertz) for bus in buses]
        ours = [complex(scan.resistance.item(), scan.reactance.item()) for scan in scans]
        assert (
            np.quantile(abs(ours / FileCircuit(grid).impedances(buses, hertz) - 1), 0.9) < 0.05
        ) == within


@pytest.mark.parametrize("event", [hl.BranchTrip("3-4", 0.02), hl.Fault(3, 0.02, 0.03, phases="a")])
def test_no_direct_voltage_stays_behind_a_series_capacitor(event):
    grid = (
        FEEDER.with_bus(3, 230).with_bus(4, 230).with_line(1, 4, r=0.02, x=0.2).with_load(4, 50, 10)
    )
    grid = (
        grid.with_line(1, 2, x=-0.02).with_line(2, 3, r=0.01, x=0.1, b=0.3).with_line(3, 4, x=-0.02)
    )
    grid = grid.with_grounding(1, 0.05)
    circuit, waves = FileCircuit(grid), settled(grid, [event]).bus_voltage
    circuit.branches.pop(f"{getattr(event, 'branch', '')}:1", None)
    assert abs(waves.mean("time")).max() < 1e-5
    scan, right = hl.impedance(grid, 2, 5), FileCircuit(grid).impedances([2], 5)[0]
    assert complex(scan.resistance.item(), scan.reactance.item()) == pytest.approx(right, rel=0.01)
    assert phasors_of(waves)[:, 0] == pytest.approx(circuit.voltages(), abs=1e-5)


@pytest.mark.parametrize(("line", "at"), [("28-29", 0.1044), ("7-8", 0.2486)])
def test_a_pole_opens_at_a_zero_that_the_ringing_only_just_reaches(line, at):
    study = hl.Scenario(hl.load("ieee39"), [hl.BranchTrip(line, at)], at + 0.02)
    fine = hl.simulate(study, "rk4", step=1e-6).pole_time.values
    for method in ("auto", "taylor"):
        assert abs(hl.simulate(study, method).pole_time.values - fine).max() < 1e-6
