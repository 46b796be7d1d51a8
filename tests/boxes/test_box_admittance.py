"""A black box's admittance by injection, against steady sine waves and against a run."""

import numpy as np
import pytest
from inverters.test_weak_grids import on_a_weak_grid
from test_inverter_boxes import plant_of

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.results.slow import TO_SPACE_VECTOR


@pytest.fixture(scope="module")
def plant(build):
    return plant_of(dv.BlackBox(build(hl.example("inverter.c"), "-DPERIOD=5e-5"), kp_i=0.5))()


def test_the_admittance_is_that_of_two_sine_waves(plant):
    grid, time = on_a_weak_grid(plant, scr=5, mw=60), 1 + 5e-4 * np.arange(400)
    record, columns = {"bus_voltage": [3], "active_power": [3], "reactive_power": [3]}, []
    for hertz in (35, 85):
        study = hl.Scenario(grid, [hl.CurrentInjection(3, 1e-3, hertz)], 1.2)
        run = hl.simulate(study, "taylor", time, record).squeeze()
        v = run.bus_voltage.values @ TO_SPACE_VECTOR * np.exp(-120j * np.pi * time)
        v *= abs(v.mean()) / v.mean()
        i = -np.conj((run.active_power + 1j * run.reactive_power).values / v)
        columns.append(np.array([v.real, v.imag, i.real, i.imag]) @ np.exp(-50j * np.pi * time))
    voltage, current = np.vsplit(np.transpose(columns), 2)
    found = hl.admittance(grid, 3, 25).squeeze()
    expected = current @ np.linalg.inv(voltage)
    assert abs(found.conductance + 1j * found.susceptance - expected).max() < 5e-3


@pytest.mark.parametrize(("scr", "stable"), [(5, True), (1.1, False)])
def test_the_nyquist_verdict_is_that_of_a_run(plant, scr, stable):
    grid = on_a_weak_grid(plant, scr=scr, mw=95)
    study = hl.Scenario(grid, [hl.SetpointStep(1, "v_ref", 1e-4, 0.01)], 1)
    power = hl.simulate(study, "taylor", record={"active_power": [3]}).active_power.values
    assert hl.nyquist(grid, 3).stable == stable == (np.ptp(power[-200:]) < 1e-4)
