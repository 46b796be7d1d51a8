"""Grids that are built and changed in code, against closed forms and against files."""

import math
import pickle

import numpy as np
import pytest
from raw_text import VALLEY, load, off_stored, phasors, raw

import hmmlab as hl
from hmmlab.devices import Genrou, GridFollowing, InfiniteBus, Sexs
from hmmlab.grid.powerflow.solution import solve_power_flow


@pytest.fixture
def small():
    return (
        hl.Grid.empty("small")
        .with_bus(1, kv=230)
        .with_bus(2, kv=230, name="POI")
        .with_bus(3, kv=20)
        .with_generator(1, InfiniteBus(), slack=True)
        .with_line(1, 2, r=0.01, x=0.1, b=0.05)
        .with_transformer(2, 3, x=0.12, mva=200, group="YNd1")
        .with_load(2, mw=50, mvar=10)
        .with_generator(3, Genrou(), Sexs(), mva=200, mw=150, v=1.02)
    )


@pytest.fixture
def valley(tmp_path):
    return load(tmp_path, VALLEY["raw"], VALLEY["dyr"])


def test_flows_and_losses_of_one_line():
    grid = hl.Grid.empty(base_mva=50).with_bus(1, kv=66).with_bus(2, kv=66)
    grid = grid.with_generator(1, InfiniteBus(), slack=True).with_line(1, 2, r=0.03, x=0.2)
    grid = grid.with_load(2, mw=40, mvar=15)
    half = 0.5 - (0.03 * 0.8 + 0.2 * 0.3)
    square = half + math.sqrt(half**2 - (0.03**2 + 0.2**2) * (0.8**2 + 0.3**2))
    loss = complex(0.03, 0.2) * (0.8**2 + 0.3**2) / square
    flow = hl.power_flow(grid).sel(branch="1-2:1")
    assert flow.voltage.sel(bus=2) == pytest.approx(math.sqrt(square))
    assert flow.branch_active_power.values == pytest.approx([0.8 + loss.real, -0.8])
    assert flow.branch_reactive_power.sel(end="to") == pytest.approx(-0.3)
    assert complex(flow.active_loss, flow.reactive_loss) == pytest.approx(loss)
    row = grid.branch_table(flow=True).loc["1-2:1"]
    assert (row.to_mw, row.loss_mvar) == pytest.approx((-40, 50 * loss.imag))


def test_the_tables_balance(valley):
    buses, branches = valley.bus_table(flow=True), valley.branch_table(flow=True)
    fed, drawn = valley.generator_table(flow=True), valley.load_table(flow=True)
    assert len(buses) == 9 and drawn.mw.sum() == pytest.approx(590, abs=1)
    assert fed.output_mw.sum() - drawn.drawn_mw.sum() == pytest.approx(branches.loss_mw.sum())
    supply = fed.output_mvar.sum() + (buses.shunt_mvar * buses.voltage**2).sum()
    assert supply - drawn.drawn_mvar.sum() == pytest.approx(branches.loss_mvar.sum())


def test_a_built_grid_is_the_one_in_a_file(small, tmp_path):
    text = raw(
        bus="1,'',230,3\n2,'POI',230,1\n3,'',20,2",
        load="2,'1',1,,,50,10",
        generator="1\n3,'1',150,0,999,-999,1.02,0,200",
        branch="1,2,'1',0.01,0.1,0.05",
        transformer="2,3,0,'1',1,2,1,0,0,2,'',1,,,,,,,,,'YNd1'\n0,0.12,200\n1\n1",
    )
    read = load(tmp_path, text)
    assert small.branches == read.branches
    assert phasors(small) == pytest.approx(phasors(read))


def test_a_built_grid_rests_and_is_stored(small):
    result = hl.simulate(hl.Scenario(small, [], 0.1), progress=False)
    assert float(abs(result.speed - 1).max()) < 1e-7
    assert hl.zoom(result, 0.01, 0.02).sizes["bus"] == 3
    assert pickle.loads(pickle.dumps(small)) == small


def test_what_is_added_can_be_removed(valley):
    more = valley.with_bus(20, kv=230).with_line(6, 20, x=0.05).with_load(20, mw=30)
    more = more.with_generator(20, GridFollowing(), mw=10, mvar=5).with_line(6, 7, x=0.1, circuit=9)
    assert more.generator_table(flow=True).output_mvar["20:1"] == 5
    assert more.without_bus(20).without_branch("7-6:9").branch_table().equals(valley.branch_table())
    back = more.without_generator(20).without_load(20).without_branch("6-7:9")
    assert phasors(back)[20] == pytest.approx(phasors(valley)[6])


def test_changes(small):
    grid = small.with_branch_changed("2-1", x=0.2).with_load_changed(2, mvar=-5)
    grid = grid.with_bus_changed(2, shunt_mvar=20).with_parameters(3, mvar_max=1)
    assert grid.branch_table().x.tolist() == [0.2, 0.06]
    assert grid.load_table().loc[2].tolist() == [50, -5]
    assert grid.bus_table().loc[2, ["name", "shunt_mvar"]].tolist() == ["POI", 20]
    assert grid.generator_table(flow=True).output_mvar["3:1"] == pytest.approx(1)
    assert small.branch_table().x["1-2:1"] == 0.1


def test_a_branch_out_of_service_carries_nothing(small):
    spare = small.with_line(2, 1, x=0.1, in_service=False)
    assert phasors(spare) == phasors(small)
    assert spare.branch_table(flow=True).loc["2-1:2", ["in_service", "from_mw"]].tolist() == [0, 0]
    closed = spare.with_branch_changed("1-2", in_service=True)
    assert phasors(closed) == phasors(small.with_line(2, 1, x=0.1))


def test_the_slack_moves(small):
    grid = small.with_slack(3).without_generator(1)
    assert grid.generator_table(flow=True).output_mw["3:1"] == pytest.approx(50, abs=0.01)


def test_a_three_winding_transformer_goes_whole(valley):
    [star] = [bus.number for bus in valley.buses if bus.star]
    leg = next(b for b in valley.branches if b.to_bus == star)
    for grid in (valley.without_branch(leg.label), valley.without_bus(leg.from_bus)):
        assert star not in {b.number for b in grid.buses} | {b.to_bus for b in grid.branches}


def test_a_built_in_grid_keeps_its_circuit_until_its_network_changes():
    grid = hl.load("kundur")
    assert grid.with_load_changed(7, mw=900).bandwidth is None
    assert grid.with_line(7, 8, x=0.11).bandwidth == 5000


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda g: g.with_bus(2, kv=20), "bus 2 already"),
        (lambda g: g.with_bus(0, kv=20), "at least 1"),
        (lambda g: g.with_bus(4, kv=-20), "kv must be above 0"),
        (lambda g: g.with_line(2, 1, x=0.1, circuit="1"), "branch 1-2:1 already"),
        (lambda g: g.with_line(1, 2, x=0.1, circuit="a:b"), "circuit must be"),
        (lambda g: g.with_line(1, 9, x=0.1), "unknown bus 9"),
        (lambda g: g.with_line(1, 1, x=0.1), "both ends"),
        (lambda g: g.with_line(1, 2, x=0), "needs an impedance"),
        (lambda g: g.with_line(1, 2, x=math.nan), "x must be a finite"),
        (lambda g: g.with_line(1, 2, x=0.1, r=-1), "r must be at least 0"),
        (lambda g: g.with_line(1, 3, x=0.1), "20 kV to 230 kV"),
        (lambda g: g.with_transformer(1, 3, x=0.1), "lag bus 1 by 30°, and it makes 0°"),
        (lambda g: g.with_transformer(1, 3, x=0.1, group="star"), "vector group"),
        (lambda g: g.with_transformer(1, 2, x=0.1, tap=230), "tap must be at most"),
        (lambda g: g.with_branch_changed("1-2", tap=1.1), "is a line"),
        (lambda g: g.with_load(2, mw=1), "has a load already"),
        (lambda g: g.with_load(1, mw="1"), "mw must be a number"),
        (lambda g: g.without_load(1), "has no load"),
        (lambda g: g.with_generator(3, Genrou(), id=1), "generator 3:1 already"),
        (lambda g: g.with_generator(2, Sexs()), "needs a machine or an inverter"),
        (lambda g: g.with_generator(2, Genrou), "models with their values"),
        (lambda g: g.with_generator(2, GridFollowing(), Sexs()), "takes no exciter"),
        (lambda g: g.with_generator(2, Genrou(), v=1, mvar=0), "give one"),
        (lambda g: g.with_generator(2, Genrou(), mvar_min=5, mvar_max=1), "must not exceed"),
        (lambda g: g.without_generator(1), "slack"),
        (lambda g: g.with_parameters(1, mvar=0), "slack"),
        (lambda g: g.with_slack(2), "no generator"),
        (lambda g: hl.power_flow(g.without_branch("1-2")), "bus 2 has no slack"),
        (lambda g: hl.power_flow(hl.Grid.empty()), "no buses"),
    ],
)
def test_impossible_changes(small, change, cause):
    with pytest.raises(hl.InputError, match=cause):
        change(small)


def test_the_summary_keeps_a_name_as_text_and_shows_a_grid_without_a_solution(small):
    assert "load 50.0 MW" in small._repr_html_()
    page = hl.Grid.empty("<script>").with_bus(1, kv=1)._repr_html_()
    assert "<script>" not in page and "has no slack bus" in page
    assert hl.Grid.empty().branch_table().empty and hl.Grid.empty().load_table().empty


def test_the_power_flow_is_solved_once_for_grids_that_differ_in_their_models(valley):
    flow = solve_power_flow(valley)
    assert solve_power_flow(valley.with_bandwidth(1000).with_inverter("2:1")) is flow
    other = solve_power_flow(valley.with_parameters("2:1", mw=1))
    assert not np.allclose(other.angle, flow.angle)
    hl.power_flow(valley).angle[:] = 0
    assert off_stored(valley)[1] < 0.01


@pytest.mark.parametrize("prepare", [lambda g: g, lambda g: g.with_bandwidth(2000)])
def test_an_edited_built_in_grid_tells_its_two_sets_of_zero_sequence_values(prepare):
    grid = prepare(hl.load("kundur")).with_line(7, 8, x=0.1).with_line(8, 9, x=0.1)
    assert set(grid.branch_table().z0_z1) == {1, 3}
    assert sum("Z0 = Z1" in note and "Z0/Z1 = 3" in note for note in grid.notes) == 1
