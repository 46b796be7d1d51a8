"""Each event against symmetrical components, phasors or a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from file_circuit import FileCircuit, phasors_of, random_grid, settled

import hmmlab as hl
from hmmlab.circuit.reuse import reusing, system_for
from hmmlab.devices import InfiniteBus
from hmmlab.grid.equipment import Branch, Bus
from hmmlab.grid.schedule import Schedule

A = np.exp(2j * np.pi / 3)
FROM_SEQUENCES = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])
KINDS = [("a", True), ("bc", True), ("abc", True), ("bc", False), ("ab", False), ("abc", False)]
GRID, LINE = random_grid(0), "2-7:5"


def fault_currents(circuit, bus, phases, ground, resistance):
    sequences = [circuit.impedances([bus], 60, sequence)[0] for sequence in range(3)]
    z = FROM_SEQUENCES @ np.diag(sequences) @ np.linalg.inv(FROM_SEQUENCES)
    own, before = ["abc".index(p) for p in phases], circuit.voltages()[circuit.at[bus]]
    neutral = 0.0 if ground else 1e7
    currents = np.zeros(3, complex)
    loop = z[np.ix_(own, own)] + resistance * np.eye(len(own)) + neutral
    currents[own] = np.linalg.solve(loop, before * FROM_SEQUENCES[own, 1])
    return currents


@pytest.mark.parametrize(("phases", "ground"), KINDS)
@pytest.mark.parametrize("resistance", [0.0, 0.03])
@pytest.mark.parametrize("position", [None, 0.3])
def test_a_fault_draws_the_current_of_symmetrical_components(phases, ground, resistance, position):
    kind = {"resistance": resistance, "phases": phases, "ground": ground}
    circuit, bus, fault = FileCircuit(GRID), 7, hl.Fault(7, 0.01, 9, **kind)
    if position:
        bus, fault = 99, hl.LineFault("7-2:5", 0.01, 9, 1 - position, **kind)
        line, circuit.at[bus] = circuit.branches.pop(LINE), len(circuit.at)
        for share, ends in ((position, {"to_bus": bus}), (1 - position, {"from_bus": bus})):
            sizes = {name: share * getattr(line, name) for name in "rxb"}
            circuit.branches[share] = replace(line, **ends, **sizes)
    result = settled(GRID, [fault], 1.0, ["fault_current"], method="taylor")
    expected = fault_currents(circuit, bus, **kind)
    assert abs(phasors_of(result.fault_current)[0] - expected).max() < 2e-3 * abs(expected).max()


def assert_settles(grid, events, circuit):
    result = settled(grid, events, 2.0, ["bus_voltage", "terminal_current"])
    voltages = circuit.voltages()
    assert abs(phasors_of(result.bus_voltage) - np.outer(voltages, [1, A * A, A])).max() < 1e-4
    currents = phasors_of(result.terminal_current)[:, :, 0]
    for label, found in zip(result.branch.values, currents, strict=True):
        if b := circuit.branches.get(label):
            ends = voltages[[circuit.at[b.from_bus], circuit.at[b.to_bus]]]
            assert found == pytest.approx(b.currents(*ends), abs=2e-4)
        else:
            assert not found.any()


@pytest.mark.parametrize(
    ("bus", "mw", "mvar"), [(2, 30, 10), (2, -4, -25), (3, 20, 5), (4, -60, 0)]
)
def test_a_load_step_settles(bus, mw, mvar):
    circuit = FileCircuit(GRID)
    step = complex(mw, -mvar) / 100 / abs(circuit.rest[bus]) ** 2
    circuit.loads[bus] = circuit.loads.get(bus, 0) + step
    assert_settles(GRID, [hl.LoadStep(bus, 0.02, mw, mvar)], circuit)


@pytest.mark.parametrize("mvar", [40, -40])
def test_a_switched_shunt_settles(mvar):
    circuit = FileCircuit(GRID)
    circuit.shunts.append((9, 0.01j * mvar))
    assert_settles(GRID, [hl.ShuntSwitch(9, 0.02, mvar)], circuit)


@pytest.mark.parametrize("transformer", [False, True])
def test_a_branch_that_is_open_in_the_file_closes(transformer):
    spare = Branch(3, 9, "9", 0.01, 0.06, 0.1 * (not transformer), transformer=transformer)
    spare = replace(spare, shift=3.0 * transformer)
    grid, circuit = replace(GRID, open_branches=(spare,)), FileCircuit(GRID)
    circuit.branches[spare.label] = spare
    assert_settles(grid, [hl.BranchClose("9-3:9", 0.02)], circuit)


@pytest.mark.parametrize("position", [0.0, 0.4, 1.0])
def test_a_line_fault_takes_its_line_out_until_that_is_closed(position):
    circuit, fault = FileCircuit(GRID), hl.LineFault(LINE, 0.02, 0.05, position, phases="a")
    assert_settles(GRID, [fault, hl.BranchClose(LINE, 0.4)], circuit)
    del circuit.branches[LINE]
    assert_settles(GRID, [fault], circuit)


@pytest.mark.parametrize("breaker", [False, True])
def test_a_generator_and_a_load_leave(breaker):
    circuit = FileCircuit(GRID)
    del circuit.sources["5:1"], circuit.loads[2]
    events = [hl.GeneratorTrip(5, 0.02, breaker), hl.LoadOutage(2, 0.03, breaker=breaker)]
    assert_settles(GRID, [*events, hl.LoadOutage(4, 0.05, 0.1, breaker)], circuit)


def test_an_infinite_bus_moves_to_its_voltage_and_by_its_angle():
    circuit = FileCircuit(GRID)
    bus, z, emf = circuit.sources["5:1"]
    circuit.sources["5:1"] = bus, z, 0.9 * emf / abs(emf) * np.exp(1j * np.radians(12))
    moves = hl.SourceChange(5, 0.02, 1.1, 20, ramp=0.2), hl.SourceChange(5, 0.1, 0.9, -8)
    assert_settles(GRID, moves, circuit)


SOURCE = (
    hl.Grid.empty("source", 100, 50)
    .with_bus(1, kv=110)
    .with_generator(1, InfiniteBus(x=0.1, ra=0.004), slack=True)
)


def test_a_frequency_ramp_turns_the_voltage_by_its_integral():
    moves = [
        hl.SourceChange(1, 0.1, frequency=49, ramp=0.4),
        hl.SourceChange(1, 0.7, frequency=50.5),
    ]
    result = hl.simulate(hl.Scenario(SOURCE, moves, 1.0), record=["bus_voltage", "frequency"])
    assert result.frequency.sel(time=[0.05, 0.3, 0.6, 0.9]).values.ravel() == pytest.approx(
        [50, 49.5, 49, 50.5]
    )
    turns = 50 - 0.2 - 0.2 + 0.15
    assert result.bus_voltage[-1, 0, 0] == pytest.approx(np.cos(2 * np.pi * turns), abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "nodal"])
def test_a_capacitors_inrush_is_that_of_its_series_circuit(method):
    options = {"step": 2e-6} if method == "nodal" else {}
    study = hl.Scenario(SOURCE.with_bandwidth(5e4), [hl.ShuntSwitch(1, 0.02, 30)], 0.06)
    result = hl.simulate(study, method, sample=np.linspace(0.0201, 0.06, 400), **options)
    angle = 100 * np.pi * (result.time.values - 0.02)
    steady, roots = 1 / (1 + 0.3j * (0.004 + 0.1j)), np.roots([0.03, 0.3 * 0.004, 1])
    free = np.linalg.solve([[1, 1], roots], [-steady.real, steady.imag])
    expected = (steady * np.exp(1j * angle) + np.exp(np.outer(angle, roots)) @ free).real
    assert abs(result.bus_voltage[:, 0, 0] - expected).max() < 2e-3


@pytest.mark.parametrize(("current", "power"), [(1, 0), (0, 1), (0.3, 0.5)])
def test_a_load_draws_by_its_model(current, power):
    grid = SOURCE.with_bus(2, 110).with_line(1, 2, r=0.01, x=0.05).with_load(2, 50, 20)
    events = [hl.LoadStep(2, 0.02, 10, 5), hl.SourceChange(1, 0.05, voltage=0.9)]
    result = settled(
        grid.with_load_model(current, power), events, 1.0, ["bus_voltage", "branch_current"]
    )
    voltage, drawn = (
        phasors_of(result.bus_voltage, 50)[1, 0],
        phasors_of(result.branch_current, 50)[0, 0],
    )
    share = abs(voltage) / float(hl.power_flow(grid).voltage[1])
    expected = (0.6 + 0.25j) * (power + current * share + (1 - power - current) * share**2)
    assert share < 0.9
    assert voltage * drawn.conjugate() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("generator", [1, 2, 3, 4])
@pytest.mark.parametrize("name", ["kundur", "kundur_ibr"])
def test_a_generators_breaker_leaves_no_overvoltage(name, generator):
    study = hl.Scenario(hl.load(name), [hl.GeneratorTrip(generator, 0.013, breaker=True)], 0.15)
    result = hl.simulate(study, sample=2e-5, record=["bus_voltage", "generator_current"])
    assert abs(result.bus_voltage).max() < 1.3
    assert len(result.pole) == 3
    assert not result.generator_current[-1, generator - 1]


def test_a_three_winding_transformer_trips_by_one_name():
    legs = [
        Branch(bus, 50, "1", 0.001, x, transformer=True, from_winding=winding)
        for bus, x, winding in (
            (2, 0.1, "grounded-wye"),
            (9, -0.01, "grounded-wye"),
            (49, 0.2, "delta"),
        )
    ]
    buses = (*GRID.buses, Bus(49), Bus(50, star=True))
    grid = replace(GRID, buses=buses, branches=(*GRID.branches, *legs))
    result = settled(
        grid, [hl.BranchTrip("9-49-2", 0.02)], record=["bus_voltage", "terminal_current"]
    )
    assert abs(result.terminal_current[:, -3:]).max() < 1e-6
    assert abs(result.bus_voltage.sel(bus=49)).max() < 1e-6
    one = settled(grid, [hl.BranchTrip("9-50", 0.02)], record=["terminal_current"])
    assert abs(one.terminal_current.sel(branch="9-50:1")).max() < 1e-5


EVERYTHING = [
    hl.Fault(7, 0.01, 0.03, 0.05, "bc", ground=False),
    hl.LineFault("8-9:1", 0.06, 0.04, 0.3, phases="a"),
    hl.LoadStep(9, 0.13, -100, 20),
    hl.ShuntSwitch(7, 0.16, 50),
    hl.BranchClose("8-9:1", 0.2),
    hl.LoadOutage(7, 0.24, 0.05, breaker=True),
    hl.BranchTrip("7-8:1", 0.3, 0.05),
    hl.GeneratorTrip(4, 0.4, breaker=True),
]
RECORD = ["bus_voltage", "branch_current", "terminal_current", "fault_current"]


@pytest.fixture(scope="module", params=[None, 3000])
def eventful(request):
    grid = hl.load("kundur_ibr")
    study = hl.Scenario(
        grid.with_bandwidth(request.param) if request.param else grid, EVERYTHING, 0.7
    )
    return study, hl.simulate(study, "taylor", record=RECORD, defect=1e-6)


def difference(one, other):
    return max(float(abs(one[name] - other[name]).max()) for name in RECORD)


@pytest.mark.parametrize(
    ("method", "options", "bound"),
    [
        ("auto", {}, 1e-3),
        ("hmm", {}, 1e-3),
        ("rk45", {"tol": 1e-8}, 1e-3),
        ("rk4", {"step": 2e-6}, 1e-3),
        ("nodal", {"step": 1e-6}, 3e-2),
    ],
)
def test_every_method_follows_every_event(eventful, method, options, bound):
    study, exact = eventful
    assert difference(hl.simulate(study, method, record=RECORD, **options), exact) < bound


@pytest.mark.parametrize("end", [0.03, 0.06, 0.105, 0.18, 0.245, 0.33, 0.403])
def test_a_run_resumed_with_the_later_events_is_the_unbroken_one(eventful, end):
    study, exact = eventful
    first = replace(study, events=[e for e in study.events if e.at <= end], duration=end)
    begun = hl.simulate(first, "taylor", record=RECORD, defect=1e-6)
    resumed = hl.resume(begun, study.events, study.duration)
    assert resumed.fault.values.tolist() == ["7", "8-9:1"]
    assert difference(resumed, exact) < 1e-5
    assert difference(hl.zoom(resumed, 0.19, 0.42, sample=1e-3), exact) < 1e-3


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (lambda: [hl.LineFault("7-8:1", 0.1, 0.1, 1.2)], "position must be at most 1"),
        (lambda: [hl.LineFault("1-5", 0.1, 0.1)], "is a transformer"),
        (lambda: [hl.LineFault("7-8:1", t, 0.1) for t in (0.1, 0.15)], "still has the fault"),
        (lambda: [hl.BranchClose("7-8:1", 0.1)], "already closed at 0.1 s"),
        (
            lambda: [hl.BranchTrip("7-8:1", 0.1, 0.1), hl.BranchClose("7-8:1", 0.3)],
            "already closed",
        ),
        (lambda: [hl.SourceChange(1, 0.1, voltage=1)], "not an infinite bus"),
        (lambda: [hl.SourceChange(1, 0.1)], "give a voltage"),
        (lambda: [hl.Fault(7, 0.1, 0.1, phases="a", ground=False)], "two or three"),
        (lambda: [hl.GeneratorTrip(1, 0.1, breaker="yes")], "breaker is True or False"),
        (lambda: [hl.LoadOutage(8, 0.1)], "has no load"),
    ],
)
def test_an_event_that_cannot_happen_is_refused_before_the_run(events, message):
    with pytest.raises(hl.InputError, match=message):
        hl.Scenario(hl.load("kundur"), events(), 1.0)


def test_the_cases_of_a_sweep_share_their_system_and_keep_their_own_faults():
    studies = [
        hl.Scenario(GRID, [hl.Fault(bus, at, 0.02)], 0.1) for bus, at in ((3, 0.01), (8, 0.03))
    ]
    with reusing():
        first, second = (
            system_for(study.grid, Schedule(study.grid, study.events)) for study in studies
        )
        shared = hl.simulate(studies[1])
    assert second.assembly is first.assembly
    assert shared.bus_voltage.equals(hl.simulate(studies[1]).bus_voltage)
    swept = hl.sweep(studies, record=["fault_current"], progress=False)
    assert (swept.status == "ok").all()
    assert abs(swept.fault_current.sel(fault="8")[1]).max() > 1
