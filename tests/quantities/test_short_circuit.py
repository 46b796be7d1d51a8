"""Fault currents, against symmetrical components by hand and against a run."""

import numpy as np
import pytest
from pytest import approx

import hmmlab as hl
from hmmlab import devices as dv

SOURCE, LINE, STEP_UP = 0.005 + 0.05j, 0.02 + 0.2j, 0.004 + 0.08j


def radial(group="YNd1"):
    """A source, two lines to bus 2, and a plant of 50 MVA behind a transformer."""
    grid = hl.Grid.empty().with_bus(1, kv=230).with_bus(2, kv=230).with_bus(3, kv=34.5)
    grid = grid.with_generator(1, dv.InfiniteBus(ra=0.005, x=0.05), slack=True)
    for _ in range(2):
        grid = grid.with_line(1, 2, r=0.02, x=0.2, z0_z1=3)
    grid = grid.with_transformer(2, 3, r=0.004, x=0.08, group=group)
    return grid.with_generator(3, dv.GridFollowing(), mva=50, mvar=0).with_grounding(1, 0.06)


def impedances(found):
    return (found.resistance + 1j * found.reactance).values


@pytest.mark.parametrize(("without", "lines"), [((), 2), (["2-1:2", 3], 1)])
def test_a_radial_grid_has_its_closed_form(without, lines):
    found = hl.short_circuit(radial(), [2, 3], without)
    z1, z0 = SOURCE + LINE / lines, 1 / (1 / (0.002 + 0.06j + 3 * LINE / lines) + 1 / STEP_UP)
    assert impedances(found)[0] == approx([z1, z1, z0], rel=1e-4)
    assert found.three_phase.values == approx(1 / abs(z1 + np.array([0, STEP_UP])), rel=1e-6)
    assert found.phase_to_ground.values == approx([3 / abs(2 * z1 + z0), 0], abs=1e-3)
    assert found.x_over_r[0] == approx(10)
    assert found.scr.values == approx(2 * found.three_phase.values)


def test_a_machine_stands_behind_its_two_axes_and_leaves_with_its_grounding():
    machine = dv.RoundRotor(xd2=0.2, xq2=0.24, ra=0.01)
    grid = radial().with_generator(3, machine, mva=200, mvar=0).with_grounding("3:2", 0.1)
    rest = SOURCE + LINE / 2 + STEP_UP
    expected = [1 / (1 / rest + 2 / complex(0.01, x)) for x in (0.2, 0.22)]
    assert impedances(hl.short_circuit(grid, 3))[0] == approx(
        [*expected, 0.05 / 30 + 0.05j], rel=1e-4
    )
    assert hl.short_circuit(grid, 3, "3:2").phase_to_ground < 1e-3


@pytest.mark.parametrize(("phases", "name"), [("abc", "three_phase"), ("a", "phase_to_ground")])
def test_a_loaded_grid_agrees_with_a_run(phases, name):
    grid = radial().without_generator(3).with_load(2, mw=150, mvar=40)
    study = hl.Scenario(grid, [hl.Fault(2, 0, 1, phases=phases)], 0.4)
    current = hl.simulate(study, "taylor", 5e-4, ["fault_current"]).fault_current
    assert hl.short_circuit(grid, 2)[name] == approx(hl.rms(current)[-1, 0, 0].item(), rel=1e-3)
    assert hl.short_circuit(grid, 2, flat=True).three_phase == approx(1 / abs(SOURCE + LINE / 2))


def test_an_outage_that_leaves_no_power_flow_says_so_and_feeds_no_current():
    with pytest.warns(hl.AccuracyWarning, match="intact grid's"):
        found = hl.short_circuit(radial(), None, ["1-2:1", "1-2:2"])
    assert found.three_phase.values == approx([1 / abs(SOURCE), 0, 0])
    assert found.scr.sel(bus=2) == 0
    with pytest.raises(hl.InputError, match="unknown branch"):
        hl.short_circuit(radial(), 2, ["1-7"])
