"""One plant on a weak grid: the loops that a WECC plant is given, k2, and the power limit."""

from dataclasses import replace

import numpy as np
import pytest
from importing.raw_text import load_quietly
from pytest import approx

import hmmlab as hl
from hmmlab import devices as dv

SOFT = {"kp_i": 1, "t_ff": 0.002, "t_aw": 0.02, "t_lv": 0, "cancel_t_m": 0}


def on_a_weak_grid(*plant, scr, mw=90, retained=0.5):
    """A fault at bus 4 leaves `retained` at bus 2."""
    z = complex(1, 10) / np.hypot(1, 10) / scr
    reactor = z * retained / (1 - retained)
    grid = hl.Grid.empty().with_bus(1, kv=230).with_bus(2, kv=230).with_bus(3, kv=34.5)
    return (
        grid.with_bus(4, kv=230)
        .with_generator(1, dv.InfiniteBus(ra=0.02 * z.real, x=0.02 * z.imag), slack=True)
        .with_line(1, 2, r=0.98 * z.real, x=0.98 * z.imag)
        .with_line(2, 4, r=reactor.real, x=reactor.imag)
        .with_transformer(2, 3, r=0.002, x=0.08, group="YNd1")
        .with_generator(3, *plant, mw=mw, v=1.0)
    )


def fastest_growth(grid, **search):
    modes = hl.modes(grid, **search)
    return modes.growth_rate[modes.frequency > 3].values.max(initial=-np.inf)


@pytest.mark.parametrize(
    ("converter", "control", "scr", "mw"),
    [
        ({}, {}, 0.25, 15),  # many plants at low output in one region
        ({"lvpnt1": 1.05}, {}, 1.3, 70),  # on the slope of the low-voltage logic
        ({}, {"qflag": 1, "vflag": 0, "kvp": 18, "kvi": 5}, 1.5, 70),
    ],
)
def test_the_added_loops_make_no_mode_grow(converter, control, scr, mw):
    def growth(**loops):
        plant = dv.Regca1(**converter, **loops), dv.Reecb1(**control)
        return fastest_growth(on_a_weak_grid(*plant, scr=scr, mw=mw))

    assert growth() < 0 < growth(**SOFT)


@pytest.mark.parametrize("fault", [{}, {"phases": "bc", "ground": False}], ids=["abc", "bc"])
@pytest.mark.parametrize("retained", [0.05, 0.5])
def test_a_plant_recovers_from_a_fault_at_a_ratio_of_1_3(retained, fault):
    grid = on_a_weak_grid(dv.Regca1(), dv.Reecb1(), scr=1.3, retained=retained)
    study = hl.Scenario(grid, [hl.Fault(4, 0.02, 0.15, **fault)], 1.0)
    result = hl.simulate(study, record={"active_power": [3]})
    assert np.isnan(result.blocked_at).all()
    assert result.active_power.values[-200:] == approx(0.9, abs=0.03)


@pytest.mark.filterwarnings("ignore::hmmlab.OscillationWarning")
def test_no_fast_mode_grows_on_a_public_grid_with_98_plants(shared):
    files = {path.suffix: path for path in (shared / "cases" / "texas-wind").iterdir()}
    grid = load_quietly(files[".raw"], dyr=files[".dyr"])
    assert fastest_growth(grid, near=[14], count=2) < 0
    soft = (replace(g, source=g.source.replace(**SOFT)) if g.plant else g for g in grid.generators)
    assert fastest_growth(replace(grid, generators=tuple(soft)), near=[14], count=2) > 0


def test_a_stored_model_keeps_the_loops_that_it_ran_with():
    stored = dv.Regca1(**SOFT).values
    for name in ("t_lv", "cancel_t_m", "k2"):
        del stored[name]
    assert dv.Regca1.from_stored(stored) == dv.Regca1(**SOFT)
    assert dv.GridForming.from_stored({"e_max": 1.4}).t_lim == 0


def negative_sequence(plant, retained):
    """The current over the voltage at the terminals, and the largest current, late in a fault."""
    grid = on_a_weak_grid(*plant, scr=5, mw=80, retained=retained)
    record = {"bus_voltage": [3], "terminal_current": ["2-3"], "generator_current": [3]}
    study = hl.Scenario(grid, [hl.Fault(4, 0, 1, phases="bc", ground=False)], 0.2)
    result = hl.simulate(study, "taylor", record=record, sample=5e-4)
    v, i = (
        (last.magnitude * np.exp(1j * np.radians(last.angle))).item()
        for waves in (result.bus_voltage, result.terminal_current.sel(end="to"))
        for last in [hl.phasors(waves).sel(sequence="negative").isel(time=-1)]
    )
    step_up = complex(*plant[0].step_up)
    return i / (v + step_up * i), result.generator_current[-100:].max()


@pytest.mark.parametrize(
    ("plant", "limit"),
    [
        ([dv.GridFollowing(k2=2)], np.hypot(1.1, 0.8)),
        ([dv.Regca1(k2=2), dv.Reeca1(vdip=0.9, kqv=2, imax=1.1)], 1.1),
        ([dv.Regca1(k2=4, xt=0.06), dv.Reeca1(vdip=0.9, kqv=2, imax=1.1)], 1.1),
    ],
)
def test_k2_leads_the_voltage_and_keeps_the_current_limit(plant, limit):
    ratio, _ = negative_sequence(plant, retained=0.7)
    assert abs(ratio) == approx(plant[0].k2, rel=0.02)
    assert np.angle(ratio, deg=True) == approx(95, abs=2)
    ratio, largest = negative_sequence(plant, retained=0.02)
    assert 90 < np.angle(ratio, deg=True) < 100
    assert largest == approx(limit, rel=0.02)


@pytest.mark.parametrize(("scr", "mw", "hertz"), [(3, 80, 58.8), (1.5, 80, 57), (3, -80, 61.5)])
def test_a_forming_inverter_holds_its_current_where_the_droop_asks_for_more(scr, mw, hertz):
    ramp = hl.SourceChange(1, at=0, frequency=hertz, ramp=abs(hertz - 60) / 5)
    study = hl.Scenario(on_a_weak_grid(dv.GridForming(), scr=scr, mw=mw), [ramp], 2)
    result = hl.simulate(study, record={"active_power": [3], "generator_current": [3]})
    assert (result.active_power * np.sign(mw)).min() > 0.75
    assert result.generator_current[-1] == approx(0.95 * 1.2, abs=2e-3)


def test_p_max_holds_and_then_lets_go():
    events = [hl.SourceChange(1, at=at, frequency=f, ramp=0.2) for at, f in ((0, 59), (1, 59.85))]
    grid = on_a_weak_grid(dv.GridForming(p_max=0.9), scr=3, mw=80)
    result = hl.simulate(hl.Scenario(grid, events, 2), record={"active_power": [3]}, sample=1.0)
    assert result.active_power.values.ravel() == approx([0.8, 0.9, 0.85], abs=1e-3)
    with pytest.raises(hl.InputError, match=r"beyond p_max = 0\.7"):
        hl.modes(grid.with_parameters(3, p_max=0.7))
