"""Steady unbalanced faults against symmetrical components."""

import numpy as np
import pytest

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.grid.equipment import Branch, Bus, Generator
from hmmlab.grid.model import Grid

SOURCE, TRANSFORMER, LINE, GROUNDING = 0.005 + 0.05j, 0.004 + 0.08j, 0.02 + 0.12j, 0.06j + 0.002
POSITIVE = SOURCE + TRANSFORMER + LINE
A = np.exp(2j * np.pi / 3)
RADIAL = Grid(
    "radial",
    100.0,
    60.0,
    (Bus(1, slack=True), Bus(2), Bus(3)),
    (
        Branch(1, 2, "1", TRANSFORMER.real, TRANSFORMER.imag, transformer=True),
        Branch(2, 3, "1", LINE.real, LINE.imag),
    ),
    (),
    (Generator(1, "1", 0.0, 100.0, dv.InfiniteBus(x=SOURCE.imag, ra=SOURCE.real)),),
    imported=True,
)


def steady_phasors(windings, **fault):
    """The line's currents and the faulted bus's voltages, by phase."""
    grid = RADIAL.with_zero_sequence("1-2", windings=windings).with_zero_sequence("2-3", z0_z1=3)
    study = hl.Scenario(grid.with_grounding(1, GROUNDING.imag), [hl.Fault(3, 0, 1, **fault)], 0.8)
    times = 0.75 + np.arange(60) / 1200
    result = hl.simulate(study, "taylor", sample=times)
    turn = np.exp(-2j * np.pi * 60 * times) * 2 / len(times)
    waves = result.branch_current.sel(branch="2-3:1"), result.bus_voltage.sel(bus=3)
    return [turn @ wave.to_numpy() for wave in waves]


@pytest.mark.parametrize("resistance", [0.0, 0.05])
@pytest.mark.parametrize(
    ("windings", "behind_line"),
    [
        (("delta", "grounded-wye"), TRANSFORMER),
        (("grounded-wye", "grounded-wye"), TRANSFORMER + GROUNDING),
    ],
)
def test_one_phase_to_ground(windings, behind_line, resistance):
    currents, voltages = steady_phasors(windings, phases="a", resistance=resistance)
    zero = behind_line + 3 * LINE
    each = 1 / (2 * POSITIVE + zero + 3 * resistance)
    assert currents[0] == pytest.approx(3 * each, rel=5e-4)
    assert voltages[1] == pytest.approx(A**2 - each * (zero - POSITIVE), rel=5e-4)


@pytest.mark.parametrize("winding", ["delta", "wye"])
def test_an_ungrounded_side_shifts_its_neutral_and_draws_little_current(winding):
    currents, voltages = steady_phasors(("grounded-wye", winding), phases="a")
    assert abs(currents).max() < 0.1
    assert abs(voltages[1:]) == pytest.approx([3**0.5] * 2, rel=0.02)


@pytest.mark.parametrize("at", [0.02, 0.024])
def test_a_fault_on_an_ungrounded_side_clears_at_once(at):
    grid = RADIAL.with_zero_sequence("1-2", windings=("grounded-wye", "delta"))
    result = hl.simulate(hl.Scenario(grid, [hl.Fault(3, at, 0.05, phases="a")], 0.2), "taylor")
    assert result.pole_time.item() < at + 0.05 + 1 / 120
    assert abs(result.bus_voltage[-10:].sum("phase")).max() < 0.01


def test_two_phases_to_ground():
    currents, _ = steady_phasors(("delta", "grounded-wye"), phases="bc")
    zero = TRANSFORMER + 3 * LINE
    assert currents.sum() == pytest.approx(-3 / (POSITIVE + 2 * zero), rel=5e-4)


def test_bad_zero_sequence_data_are_refused():
    with pytest.raises(hl.InputError, match="Did you mean delta"):
        RADIAL.with_zero_sequence("1-2", windings=("dleta", "wye"))
    with pytest.raises(hl.InputError, match="x0 must be above 0"):
        RADIAL.with_grounding(1, 0)
