"""Taylor steps among switches, against closed forms."""

import numpy as np
import pytest

import hmmlab as hl
from hmmlab import devices as dv


class Integrator(dv.Component):
    """x is the integral of gain × max(cos(ω t + phase) - level, 0)."""

    omega = dv.Parameter(2 * np.pi * 50, "rad/s", "of the wave")
    phase = dv.Parameter(0.0, "rad", "of the wave")
    level = dv.Parameter(0.0, "", "above which the wave counts")
    gain = dv.Parameter(1.0, "1/s", "of the integral")
    x = dv.State("", "the integral", moves=True)

    def demand(self, voltage, scheduled):
        return 0j

    def start(self, unit):
        self.x = 0.0

    def equations(self, unit):
        wave = dv.cos(self.omega * unit.time + self.phase)
        self.x.rate = self.gain * dv.maximum(wave - self.level, 0.0)
        unit.draw_phases(0.0, 0.0, 0.0)


def integrals(components, **options):
    """Over five periods."""
    grid = hl.load("kundur")
    for component in components:
        grid = grid.with_component(7, component)
    result = hl.simulate(hl.Scenario(grid, [], 0.1), "taylor", [0.1], ["states"], **options)
    own = [name for name in result.state.values if name.startswith("component")]
    return result.states.sel(state=own).values[0], result.attrs["micro_steps"]


def test_a_crowd_of_mild_limiters_cuts_few_steps():
    crowd = [Integrator(phase=phase) for phase in np.linspace(0, 6.2, 100)]
    found, steps = integrals(crowd)
    assert found == pytest.approx(0.1 / np.pi, abs=1e-3)
    assert steps < 1.3 * integrals([Integrator()])[1]  # it has 1,000 switches in 300 steps
    assert integrals(crowd, defect=1e-7)[0] == pytest.approx(0.1 / np.pi, abs=1e-7)


def test_a_crowd_of_strong_limiters_is_still_followed():
    found, _ = integrals([Integrator(phase=x, gain=1e3) for x in np.linspace(0, 6.2, 20)])
    assert found == pytest.approx(100 / np.pi, rel=1e-4)


def test_a_window_of_a_few_microseconds_is_not_stepped_over():
    half = 2 * np.pi * 50 * 2e-6
    area = 5 * 2 * (np.sin(half) - half * np.cos(half)) / (2 * np.pi * 50)
    found, _ = integrals([Integrator(phase=1.0, level=np.cos(half), gain=1 / area)])
    assert found == pytest.approx(1, rel=0.01)
