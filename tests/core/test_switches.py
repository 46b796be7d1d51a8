"""`auto` must find every switching of a device, and keep its gear across a cheap stop."""

import numpy as np
import pytest

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.simulation import verification

START, WIDTH, HEIGHT = 1.234, 2e-3, 5.0
# Each is HEIGHT for WIDTH seconds from START, or has that area.
PULSES = {
    "two comparisons": lambda t: HEIGHT * (t > START) * (t < START + WIDTH),
    "a magnitude": lambda t: dv.where(abs(t - START - WIDTH / 2) < WIDTH / 2, HEIGHT, 0.0),
    "a parabola": lambda t: dv.where((t - START) * (START + WIDTH - t) > 0, HEIGHT, 0.0),
    "a triangle": lambda t: HEIGHT * dv.maximum(1 - abs(t - START) / WIDTH, 0.0),
    "one within another": lambda t: dv.where(
        dv.where(t > START, t, 9.0) < START + WIDTH, HEIGHT, 0.0
    ),
}


def counted(pulse, duration):
    """The integral of a pulse that acts on nothing, so that no other error shows it."""

    class Counter(dv.Governor):
        p_ref = dv.Setpoint("pu", "power")
        clock = dv.State("s", "time")
        area = dv.State("pu s", "integral")

        def start(self, unit):
            self.p_ref, self.clock, self.area = unit.pm, 0.0, 0.0

        def equations(self, unit):
            self.clock.rate, self.area.rate = 1.0, pulse(self.clock)
            return self.p_ref

    study = hl.Scenario(hl.load("kundur").with_device("2:1", Counter()), [], duration)
    result = hl.simulate(study, record={"states": ["2:1/governor.area"]})
    assert result.micro_time < 0.1 * duration
    return result.states[-1].item()


@pytest.mark.parametrize("name", PULSES)
def test_a_long_step_does_not_pass_over_a_short_pulse(name):
    assert counted(PULSES[name], 2.0) == pytest.approx(HEIGHT * WIDTH, rel=0.01)


def test_it_finds_each_crest_of_a_fast_clock():
    found = counted(lambda t: dv.where(dv.sin(2 * np.pi * t / 0.1) > 0.995, 1.0, 0.0), 3.0)
    assert found == pytest.approx(3 * np.arccos(0.995) / np.pi, rel=0.005)


def test_no_sample_is_past_a_limit_that_many_devices_reach():
    grid = hl.load("synthetic390")
    machines = [g.label for g in grid.generators if "exciter" in g.models][:12]
    events = [hl.SetpointStep(label, "v_ref", 0.3, 0.05) for label in machines]
    record = {"bus_voltage": None, "states": [f"{machines[0]}/exciter.efd"]}
    result, full = (
        hl.simulate(hl.Scenario(grid, events, 0.8), method, 7e-3, record)
        for method in ("auto", "taylor")
    )
    assert result.states.max() == pytest.approx(full.states.max().item(), abs=1e-12)
    assert abs(result.bus_voltage - full.bus_voltage).max() < 3e-4


def test_a_step_of_a_set_point_keeps_the_implicit_gears():
    events = [hl.SetpointStep(1 + k % 4, "v_ref", 0.01 * (-1) ** k, 0.2 * k) for k in range(1, 10)]
    study = hl.Scenario(hl.load("kundur"), events, 2.5)
    result, full = hl.simulate(study), hl.simulate(study, "taylor")
    assert result.micro_steps == 0
    assert abs(result.bus_voltage - full.bus_voltage).max() < 1e-4


class SeriesReactor(dv.Component):
    current = dv.PhaseState("pu", "current")

    def demand(self, voltage, scheduled):
        return abs(voltage) ** 2 / (0.3 - 0.8j)

    def start(self, unit):
        self.current = -unit.i_phasor

    def equations(self, unit):
        both = zip(unit.phase_voltages, self.current, strict=True)
        self.current.rate = [unit.omega0 * (v - 0.3 * i) / 0.8 for v, i in both]
        unit.draw_phases(*self.current)


def test_the_middle_gear_follows_a_device_in_the_phases_through_an_unbalance():
    grid = hl.load("kundur").with_component((7, 8), SeriesReactor())
    study = hl.Scenario(grid, [hl.Fault(8, 0.1, 3.0, 0.5, "a")], 1.0)
    result, full = hl.simulate(study), hl.simulate(study, "taylor")
    assert result.micro_time < 0.4
    assert abs(result.bus_voltage - full.bus_voltage).max() < 3e-4


def test_a_plant_that_cycles_through_its_dip_is_exact_or_warned_of(recwarn):
    grid = hl.Grid.empty("weak").with_bus(1, kv=230).with_bus(2, kv=230).with_bus(3, kv=34.5)
    grid = (
        grid.with_generator(1, dv.InfiniteBus(x=0.02), slack=True)
        .with_line(1, 2, r=0.59 / 15, x=0.59, b=0.05)
        .with_line(1, 2, r=1 / 15, x=1.0, b=0.05, circuit="2")
        .with_transformer(2, 3, x=0.1, r=0.002, mva=100, group="YNd1")
        .with_generator(3, dv.Regca1(), dv.Reeca1(vdip=0.9, vup=1.1, kqv=3), mva=100, mw=90, v=1.0)
    )
    study = hl.Scenario(grid, [hl.BranchTrip("1-2:2", at=0.1)], 8)
    result = hl.simulate(study, record="bus_voltage")
    tight = hl.simulate(study, "taylor", record="bus_voltage", defect=1e-7)
    assert "doubt" in result.attrs  # it was verified
    assert result.doubt or abs(result.bus_voltage - tight.bus_voltage).max() < 1e-3


def test_the_verification_run_is_bounded_shown_and_says_where_it_stopped(monkeypatch, capsys):
    monkeypatch.setattr(verification, "_FREE_WORK", 0)
    study = hl.Scenario(hl.load("ieee39"), [hl.BranchTrip("2-30", 0.1)], 2.0)
    with pytest.warns(hl.AccuracyWarning, match=r"verified up to 0\.\d+ s only"):
        hl.simulate(study, progress=True)
    assert "verifying" in capsys.readouterr().err
