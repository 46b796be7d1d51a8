"""`hold`, `delay` and clocks in a user's model, against closed forms."""

import numpy as np
import pytest

import hmmlab as hl
from hmmlab import devices as dv

METHODS = ["auto", "taylor", "hmm", "rk4", "rk45", "nodal"]
TURN = 2 * np.pi


class Signals(dv.Stabilizer):
    """It samples and delays a sine, and acts on nothing."""

    period = dv.Parameter(0.02, "s", "sample period")
    clock = dv.State("s", "time")
    sampled, previous = dv.State("", "the sine, held"), dv.State("", "its sample before")
    count, area = dv.State("", "samples above 0.5"), dv.State("s", "integral of the held sine")
    late = dv.State("", "the sine, 0.1 s later")

    def start(self, unit):
        self.clock = self.sampled = self.previous = self.count = self.area = self.late = 0.0

    def equations(self, unit):
        self.clock.rate = 1.0
        sine = dv.sin(TURN * self.clock)
        self.area.rate = dv.hold(self.sampled, sine, self.period)
        dv.hold(self.previous, self.sampled, self.period)
        dv.hold(self.count, self.count + dv.where(sine > 0.5, 1, 0), self.period)
        dv.delay(self.late, sine, 0.1)
        return 0.0


def states(result, generator, role="stabilizer"):
    prefix = f"{generator}/{role}."
    own = (name for name in result.state.values if name.startswith(prefix))
    return {name.removeprefix(prefix): result.states.sel(state=name).values for name in own}


FEW = "kundur", {"1:1": 0.02, "2:1": 1 / 30, "3:1": 0.25}
MANY = "ieee39", {f"{bus}:1": 0.005 * (bus - 28) for bus in range(30, 40)}  # over eight lanes


@pytest.mark.parametrize(
    ("method", "name", "periods"), [*((method, *FEW) for method in METHODS), ("auto", *MANY)]
)
def test_each_device_samples_at_its_own_period(method, name, periods):
    grid = hl.load(name)
    for generator, period in periods.items():
        grid = grid.with_device(generator, Signals(period=period))
    study = hl.Scenario(grid, [hl.Fault(8, at=0.0213, duration=0.05)], 1.4)
    result = hl.simulate(study, method, record={"states": list(periods)}, sample=0.005)
    t = result.time.values
    for generator, period in periods.items():
        ours, last = states(result, generator), np.floor(t / period + 1e-9).astype(int)
        values = np.sin(TURN * period * np.arange(last[-1] + 1))
        area = period * (np.cumsum(values) - values)[last] + (t - last * period) * values[last]
        assert ours["sampled"] == pytest.approx(values[last], abs=1e-6)
        assert ours["previous"] == pytest.approx(np.append(0, values)[last], abs=1e-6)
        assert ours["count"] == pytest.approx(np.cumsum(values > 0.5)[last], abs=1e-6)
        assert ours["area"] == pytest.approx(area, abs=1e-6)
        # Linear between samples 10 ms apart: off by (2π × 0.01)² / 8 at most.
        assert ours["late"] == pytest.approx(np.sin(TURN * np.maximum(t - 0.1, 0)), abs=5e-4)


class Digital(dv.Exciter):
    """A PI regulator, sampled, whose output arrives after a delay."""

    period = dv.Parameter(0.01, "s", "sample period")
    dead_time = dv.Parameter(0.04, "s", "delay")
    v_ref = dv.Setpoint("pu", "voltage reference")
    integral, output, efd = (dv.State("pu", name) for name in ("integral", "output", "delayed"))

    def start(self, unit):
        self.v_ref, self.integral, self.output, self.efd = unit.v, unit.efd, unit.efd, unit.efd

    def equations(self, unit):
        error = self.v_ref - unit.v
        dv.hold(self.integral, self.integral + self.period * 20 * error, self.period)
        output = dv.hold(self.output, self.integral + 300 * error, self.period)
        return dv.delay(self.efd, output, self.dead_time, samples=4)


def test_modes_takes_the_continuous_equivalent_and_the_run_confirms_it():
    grid = hl.Grid.empty().with_bus(1, 20, shunt_mw=5, shunt_mvar=5)
    grid = grid.with_generator(1, dv.InfiniteBus(x=0.8, ra=0.05), slack=True)
    grid = grid.with_generator(1, dv.RoundRotor(d=20), Digital(dead_time=0.06), mw=0, mvar=0)
    modes = hl.modes(grid)
    slow = modes.where((modes.frequency > 1) & (modes.frequency < 5), drop=True)
    mode = slow.isel(mode=slow.growth_rate.argmax("mode"))
    study = hl.Scenario(grid, [hl.SetpointStep("1:2", "v_ref", 1e-6, at=0)], 2.5)
    result = hl.simulate(study, "taylor", record=["voltage_magnitude"], sample=0.01)
    # A growing or decaying sine obeys x[k+1] = a x[k] + b x[k-1].
    x = np.diff(result.voltage_magnitude.values[100::3, 0])
    a, b = np.linalg.lstsq(np.c_[x[1:-1], x[:-2]], x[2:])[0]
    found = np.log(np.roots([1, -a, -b])[0]) / 0.03
    assert abs(found.imag) / TURN == pytest.approx(mode.frequency.item(), rel=0.01)
    assert found.real == pytest.approx(mode.growth_rate.item(), abs=0.15)  # 0.8 % in damping


def test_a_held_state_is_in_the_snapshots():
    grid = hl.load("kundur").with_device("1:1", Digital())
    study = hl.Scenario(grid, [hl.SetpointStep("1:1", "v_ref", 0.01, at=0.005)], 0.6)
    full = hl.simulate(study, "taylor", record=["field_voltage"])
    first = hl.simulate(hl.Scenario(grid, study.events, 0.3), record=["field_voltage"])
    assert abs(hl.resume(first, [], 0.6).field_voltage - full.field_voltage).max() < 1e-3
    assert abs(hl.zoom(full, 0.45, 0.5, 1e-3).field_voltage - full.field_voltage).max() < 1e-6


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (lambda m, u: dv.hold(m.sampled, 0, 0), "period of .*sampled must be at least"),
        (lambda m, u: dv.hold(m.sampled, 0, u.v), "may depend on parameters only"),
        (lambda m, u: dv.hold(m.period, 0, 1), "must be a State"),
        (lambda m, u: dv.hold(m.count, 0, 1) + dv.hold(m.count, 0, 2), "sampled twice"),
        (lambda m, u: dv.lag(dv.hold(m.count, 0, 1), 0, 1), "cannot have a rate"),
        (lambda m, u: dv.hold(m.count, m.area, 1), "never sets self.area.rate"),
        (lambda m, u: dv.delay(m.late, 0, -1), "delay of .*late must be at least"),
    ],
)
def test_a_mistake_is_named(equations, message):
    wrong = type("Wrong", (Signals,), {"equations": equations})
    with pytest.raises(hl.InputError, match=message):
        hl.simulate(hl.Scenario(hl.load("kundur").with_device("1:1", wrong()), [], 0.1))
