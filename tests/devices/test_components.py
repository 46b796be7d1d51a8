"""Devices that are no generators, against separate solutions of the same circuits."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import hmmlab as hl
from hmmlab import devices as dv

W = 2 * np.pi * 60
X, R = 0.1, 0.1 / 30
# Its zero sequence is like the positive one, so each phase is a circuit of its own.
SOURCE = (
    hl.Grid.empty("source")
    .with_bus(1, 230)
    .with_generator(1, dv.InfiniteBus(x=X, ra=R), slack=True)
    .with_grounding(1, X)
)
METHODS = {"auto": {}, "hmm": {}, "rk45": {}, "rk4": {"step": 5e-6}, "nodal": {"step": 5e-6}}


def surge(arrester):
    """A bank is switched in at the crest of phase a."""
    grid = SOURCE.with_bus_changed(1, shunt_mvar=2).with_bandwidth(2e4)
    grid = grid.with_component(1, arrester) if arrester else grid
    return hl.Scenario(grid, [hl.ShuntSwitch(1, 1 / 60, 30)], 0.04)


@pytest.mark.parametrize("exponent", [12, 50])
def test_an_arresters_crest_current_and_energy_are_those_of_its_curve(exponent):
    times, record = np.linspace(1 / 60, 0.04, 4000), ["bus_voltage", "component_current"]
    arrester = dv.Arrester(1.6, 1.0, exponent) if exponent > 20 else dv.Arrester(1.9, 1.0, exponent)
    result = hl.simulate(surge(arrester), "taylor", times, [*record, "arrester_energy"])
    emf = 1 + complex(R, X) * 0.02j

    def current(v):
        return np.sign(v) * abs(v / arrester.v_ref) ** exponent

    def rates(t, y):
        driving = (emf * np.exp(1j * W * t)).real - R * y[0] - y[1]
        return W * driving / X, W * (y[0] - current(y[1])) / 0.32, 200 / 3 * y[1] * current(y[1])

    first = 0.0, 0.02 / 0.32, 0.0
    _, v, energy = solve_ivp(rates, times[[0, -1]], first, "Radau", times, rtol=1e-8, atol=1e-10).y
    a = result.sel(phase="a").squeeze()
    assert abs(a.bus_voltage).max() == pytest.approx(abs(v).max(), rel=0.005)
    assert abs(a.component_current).max() == pytest.approx(abs(current(v)).max(), rel=0.02)
    assert a.arrester_energy[-1] == pytest.approx(energy[-1], rel=0.02)
    assert result.micro_steps < 4 * hl.simulate(surge(None), "taylor").micro_steps


@pytest.mark.parametrize("method", METHODS)
def test_an_arrester_works_under_every_method(method):
    study, record = surge(dv.Arrester(1.6, 1.0, 30)), ["bus_voltage", "arrester_energy"]
    result = hl.simulate(study, method, 1e-4, record, **METHODS[method])
    full = hl.simulate(study, "taylor", 1e-4, record)
    assert abs(result.bus_voltage - full.bus_voltage).max() < 5e-3
    assert result.arrester_energy[-1].values == pytest.approx(
        full.arrester_energy[-1].values, rel=0.02
    )


def test_an_arrester_across_a_series_capacitor_takes_the_faults_current():
    grid = SOURCE.with_bus(2, 230).with_line(1, 2, x=-0.04, z0_z1=1).with_load(2, 100)
    grid = grid.with_component((1, 2), dv.Arrester(0.15, 10.0, 40))
    times = np.linspace(0.02, 0.06, 2000)
    study = hl.Scenario(grid, [hl.Fault(2, 0.02, 1.0)], 0.06)
    result = hl.simulate(study, "taylor", times, ["bus_voltage", "component_current"])
    flow = 1 / (1 / 1 * abs(hl.power_flow(grid).voltage.sel(bus=2).item()) ** 2 - 0.04j)
    emf, turn = 1 + complex(R, X) * flow, np.exp(1j * W * 0.02)

    def current(v):
        return 10 * np.sign(v) * abs(v / 0.15) ** 40

    def rates(t, y):
        driving = (emf * np.exp(1j * W * t)).real - R * y[0] - y[1]
        return W * driving / X, W * 0.04 * (y[0] - current(y[1]))

    first = (flow * turn).real, (-0.04j * flow * turn).real
    _, v = solve_ivp(rates, times[[0, -1]], first, "Radau", times, rtol=1e-8, atol=1e-10).y
    a = result.sel(phase="a", time=slice(0.022, None))
    assert abs(a.bus_voltage.sel(bus=1)).max() == pytest.approx(abs(v).max(), rel=0.01)
    assert a.component_current.max() == pytest.approx(current(v).max(), rel=0.03)
    assert a.component_current.min() == pytest.approx(current(v).min(), rel=0.03)


def test_an_idle_arrester_changes_nothing_and_allows_macro_steps():
    grid, events = hl.load("kundur"), [hl.LoadStep(7, 0.1, 20)]
    guarded = grid.with_component(8, dv.Arrester(1.8, 1.0, 25))
    plain, result = (hl.simulate(hl.Scenario(g, events, 3.0)) for g in (grid, guarded))
    assert abs(result.bus_voltage - plain.bus_voltage).max() < 3e-4
    assert result.macro_steps < 1.5 * plain.macro_steps
    assert result.micro_steps < 1.5 * plain.micro_steps


MOTOR = {"rs": 0.02, "xs": 0.09, "xm": 3.0, "rr": 0.03, "xr": 0.09, "h": 0.15, "torque": 0.3}
DEAD = SOURCE.with_bus(2, 230).with_line(1, 2, r=0.005, x=0.05, in_service=False)


@pytest.mark.parametrize("exponent", [0, 1.5])
def test_a_motor_starts_as_the_equations_in_fixed_axes_say(exponent):
    grid = DEAD.with_component(2, dv.InductionMotor(**MOTOR, exponent=exponent), mva=20)
    study = hl.Scenario(grid, [hl.BranchClose("1-2", 0.05)], 0.6)
    result = hl.simulate(study, record=["motor_speed", "component_current"]).squeeze()
    rs, xs = 0.02 + 0.2 * (R + 0.005), 0.09 + 0.2 * (X + 0.05)
    inverse = np.linalg.inv([[xs + 3, 3], [3, 3.09]])

    def rates(t, y):
        (i_s, i_r), speed = inverse @ y[:2], max(y[2].real, 0)
        surplus = (y[0].conjugate() * i_s).imag - 0.3 * speed**exponent
        stator, rotor = np.exp(1j * W * t) - rs * i_s, 1j * speed * y[1] - 0.03 * i_r
        return W * stator, W * rotor, surplus / 0.3 if speed or surplus > 0 else 0

    after = result.sel(time=slice(0.05, None))
    times = after.time.values
    right = solve_ivp(rates, (0.05, 0.6), [0j] * 3, t_eval=times, rtol=1e-7, atol=1e-9).y
    current = 0.2 * (inverse @ right[:2])[0].real
    assert not result.motor_speed.sel(time=slice(0, 0.05)).any()
    assert right[2, -1].real > 0.95
    assert abs(after.motor_speed - right[2].real).max() < 2e-3
    assert abs(after.component_current.sel(phase="a") - current).max() < 0.01 * current.max()


@pytest.mark.parametrize("mw", [0, 8, 25, -10])
def test_a_live_motor_starts_on_its_equivalent_circuit(mw):
    grid = SOURCE.with_component(1, dv.InductionMotor(**MOTOR), mva=20, mw=mw)
    result = hl.simulate(hl.Scenario(grid, [], 0.2), record=["motor_speed", "motor_torque"])
    slip = 1 - result.motor_speed[0].item()
    rotor = slip / (0.03 + 0.09j * slip)
    current = 1 / (0.02 + 0.09j + 1 / (rotor + 1 / 3j))
    gap = 1 - (0.02 + 0.09j) * current
    flow = hl.power_flow(grid)
    assert 20 * current.real == pytest.approx(mw, abs=0.05)
    assert flow.component_reactive_power.item() == pytest.approx(-0.2 * current.imag)
    assert result.motor_torque.values == pytest.approx(abs(gap) ** 2 * rotor.real, abs=1e-7)
    assert np.ptp(result.motor_speed.values) < 1e-9


def test_a_motor_stalls_in_a_long_dip_and_not_in_a_short_one():
    motor = dv.InductionMotor(h=0.3, exponent=0)
    grid = SOURCE.with_component(1, motor, mva=100, mw=70)
    speeds = [
        hl.simulate(hl.Scenario(grid, [hl.Fault(1, 0.1, d, 0.03)], 3.0), record="motor_speed")
        for d in (0.02, 0.3)
    ]
    assert speeds[0].motor_speed[-1] == pytest.approx(speeds[0].motor_speed[0], abs=1e-3)
    assert speeds[1].motor_speed[-1] < 0.01


def test_motors_leave_the_power_flow_and_go_with_their_loads(tmp_path):
    grid = hl.load(hl.example("valley.raw"), dyr=hl.example("valley.dyr"))
    motors = grid.with_motors(0.4)
    before, after = hl.power_flow(grid), hl.power_flow(motors)
    assert abs(after.voltage - before.voltage).max() < 1e-9
    assert abs(after.angle - before.angle).max() < 1e-7
    first = motors.components[0]
    study = hl.Scenario(motors, [hl.LoadOutage(first.buses[0], 0.1, 0.2, breaker=True)], 0.2)
    hl.simulate(study, record=["component_current"]).to_netcdf(tmp_path / "motors.nc")
    result = hl.resume(xr.load_dataset(tmp_path / "motors.nc"), [], 2.5)
    drawn = hl.rms(result.component_current).sel(component=first.label, phase="a")
    assert drawn.sel(time=0.25) < 1e-3 * drawn.sel(time=0.05)
    assert drawn[-1] == pytest.approx(drawn.sel(time=0.05).item(), rel=0.02)
    zoomed = hl.zoom(result, 0.28, 0.35, 1e-3).component_current
    assert abs(zoomed - result.component_current).max() < 1e-3


class Reactor(dv.Component):
    """R and L in each phase."""

    r = dv.Parameter(0.3, "pu", "resistance")
    x = dv.Parameter(0.8, "pu", "reactance")
    current = dv.PhaseState("pu", "current")

    def demand(self, voltage, scheduled):
        return abs(voltage) ** 2 / complex(self.r, -self.x)

    def start(self, unit):
        self.current = -unit.i_phasor

    def equations(self, unit):
        both = zip(unit.phase_voltages, self.current, strict=True)
        self.current.rate = [unit.omega0 * (v - self.r * i) / self.x for v, i in both]
        unit.draw_phases(*self.current)


class Fixed(Reactor):
    """The same, by the circuit alone."""

    current, demand = None, dv.Component.demand

    @property
    def impedance(self):
        return complex(self.r, self.x)

    def start(self, unit):
        pass

    def equations(self, unit):
        unit.draw(0.0, 0.0, 0.0)


LOADED = SOURCE.with_bus(2, 230, shunt_mvar=20).with_load(2, 40).with_bandwidth(2e4)
PARALLEL = LOADED.with_bus_changed(1, shunt_mvar=10).with_line(1, 2, r=0.02, x=0.3)
AS_LINE = PARALLEL.with_line(1, 2, r=0.3, x=0.8, z0_z1=1, circuit=2)
GROUND_FAULT = [hl.Fault(2, 0.02, 0.04, 0.2, "a")]


@pytest.mark.parametrize("method", ["taylor", *METHODS])
def test_a_users_series_device_is_the_line_that_it_describes(method):
    record, right = ["bus_voltage", "component_current"], hl.Scenario(AS_LINE, GROUND_FAULT, 0.3)
    right = hl.simulate(right, "taylor", record={"bus_voltage": None, "branch_current": "1-2:2"})
    for model in (Reactor(), Fixed())[: 2 if method == "taylor" else 1]:
        study = hl.Scenario(PARALLEL.with_component((1, 2), model), GROUND_FAULT, 0.3)
        result = hl.simulate(study, method, record=record, **METHODS.get(method, {}))
        assert abs(result.bus_voltage - right.bus_voltage).max() < 3e-3
        assert abs(result.component_current.values - right.branch_current.values).max() < 3e-3


def test_a_users_device_is_in_the_impedance_and_the_modes():
    grid, hertz = PARALLEL.with_component("1-2", Reactor()), [20, 150, 400]
    ours, right = (hl.impedance(one, 2, hertz) for one in (grid, AS_LINE))
    for part in ("resistance", "reactance"):
        assert ours[part].values == pytest.approx(right[part].values, rel=2e-3)
    ours, right = (hl.modes(one) for one in (grid, AS_LINE))
    found = ours.growth_rate.values + 2j * np.pi * ours.frequency.values
    for mode in right.growth_rate.values + 2j * np.pi * right.frequency.values:
        assert abs(mode) > 3e3 or abs(found - mode).min() < 2e-3 * abs(mode)


class Unsteady(Reactor):
    def start(self, unit):
        self.current = -2 * unit.i_phasor


class Drifting(Reactor):
    def demand(self, voltage, scheduled):
        return scheduled


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda g: g.with_component(1, dv.Sexs()), "must be a Component"),
        (lambda g: g.with_component(9, dv.Arrester()), "unknown bus 9"),
        (lambda g: g.with_component((1, 1), dv.Arrester()), "pair of different buses"),
        (
            lambda g: g.with_component(1, dv.Arrester(), id="A").with_component(
                1, dv.Arrester(), id="a"
            ),
            "1:A already",
        ),
        (lambda g: g.with_component(1, dv.Arrester(v_ref=1.05)), "v_ref = 1.05 it conducts"),
        (lambda g: g.with_component(1, dv.Arrester(exponent=0.5)), "exponent must be"),
        (
            lambda g: g.with_component(1, dv.InductionMotor(), mva=10, mw=40),
            "mw is 4 times.*pull-out",
        ),
        (lambda g: g.with_component(1, Unsteady()), "component 1:1 does not start"),
        (lambda g: g.with_component(1, Drifting(), mw=10), "component 1:1 does not start"),
        (lambda g: g.with_device(1, dv.Arrester()), "takes no component"),
        (lambda g: g.with_motors(1.5), "share must be"),
    ],
)
def test_what_cannot_be_is_named(change, message):
    with pytest.raises(hl.InputError, match=message):
        hl.simulate(hl.Scenario(change(SOURCE), [], 0.01))
