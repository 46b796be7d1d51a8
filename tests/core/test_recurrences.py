"""The derived recurrences, events and Jacobian, against closed forms."""

import numpy as np
import pytest

import hmmlab as hl
from hmmlab.circuit import groups
from hmmlab.circuit.compiled import field
from hmmlab.circuit.frames import frames_of
from hmmlab.circuit.initial import initial_interval
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.system import System
from hmmlab.compile.kernels import assembly, widths
from hmmlab.compile.pointwise import KEEP
from hmmlab.devices import (
    Parameter,
    Setpoint,
    Stabilizer,
    State,
    clip,
    cos,
    exp,
    integrate,
    log,
    sin,
    sqrt,
)
from hmmlab.solvers import taylor
from hmmlab.solvers.auto.linear import Linearised
from hmmlab.solvers.hmm import solver as hmm

SPEED = 100.0
# Each state's start, its rate by x, and its solution, with s = SPEED × time.
PROBLEMS = {
    "product": (1.0, lambda x: -x * x, lambda s: 1 / (1 + s)),
    "quotient": (1.0, lambda x: 1 / x, lambda s: np.sqrt(1 + 2 * s)),
    "root": (1.0, sqrt, lambda s: (1 + s / 2) ** 2),
    "sine": (1.0, sin, lambda s: 2 * np.arctan(np.tan(0.5) * np.exp(s))),
    "cosine": (0.0, cos, lambda s: np.arcsin(np.tanh(s))),
    "exponential": (0.0, lambda x: exp(-x), np.log1p),
    "logarithm": (2.0, lambda x: -x * log(x), lambda s: 2 ** np.exp(-s)),
    "power": (1.0, lambda x: x**0.3, lambda s: (1 + 0.7 * s) ** (1 / 0.7)),
    "clipped": (
        1.0,
        lambda x: clip(x, 0, 2),
        lambda s: np.where(s < np.log(2), np.exp(s), 2 + 2 * (s - np.log(2))),
    ),
}


def start(self, unit):
    self.q_ref = self.limited = 0.0
    for name, (value, _, _) in PROBLEMS.items():
        setattr(self, name, value)


def equations(self, unit):
    for name, (_, rate, _) in PROBLEMS.items():
        state = getattr(self, name)
        state.rate = self.q_ref * rate(state)
    integrate(self.limited, self.q_ref * cos(SPEED * unit.time), (-2.0, self.top))
    return 0.0


# At rest until its set-point is stepped; its output is 0, so the grid never feels it.
ClosedForms = type(
    "ClosedForms",
    (Stabilizer,),
    {name: State("", name) for name in (*PROBLEMS, "limited")}
    | {
        "q_ref": Setpoint("", ""),
        "top": Parameter(0.5, "", ""),
        "start": start,
        "equations": equations,
    },
)


def solved(method="taylor", **options):
    grid = hl.load("kundur").with_device(1, ClosedForms())
    study = hl.Scenario(grid, [hl.SetpointStep(1, "q_ref", SPEED, at=0.0)], 0.04)
    states = hl.simulate(study, method, sample=3e-4, record="states", **options).states
    return (
        SPEED * states.time.values,
        lambda name: states.sel(state=f"1:1/stabilizer.{name}").values,
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_operation_follows_its_closed_form(name):
    s, state = solved(defect=1e-7)
    assert state(name) == pytest.approx(PROBLEMS[name][2](s), abs=1e-11)


def test_a_non_windup_limit_holds_and_lets_go_when_the_push_turns():
    s, state = solved(defect=1e-7)
    expected = np.where(s < np.pi / 2, np.minimum(np.sin(s), 0.5), np.sin(s) - 0.5)
    assert state("limited") == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("order", [3, 4, 6])
def test_taylor_converges_at_its_order(order):
    study = hl.Scenario(hl.load("kundur_ibr"), [hl.LoadOutage(7, 0.0)], 2e-3)
    exact = hl.simulate(study, "taylor", defect=1e-9).bus_voltage
    steps = np.array([2.0, 1.0]) * (4e-6 if order > 4 else 1e-6)
    runs = [hl.simulate(study, "taylor", order=order, step=step).bus_voltage for step in steps]
    coarse, fine = (float(abs(run - exact).max()) for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("options", [{"order": 8}, {"order": 60}, {"defect_states": "network"}])
def test_other_settings_give_the_same_answer(options):
    study = hl.Scenario(hl.load("kundur_ibr"), [hl.Fault(8, 0.01, 0.03)], 0.1)
    exact = hl.simulate(study, "taylor", defect=1e-7).bus_voltage
    assert abs(hl.simulate(study, "taylor", **options).bus_voltage - exact).max() < 1e-4


@pytest.mark.parametrize("event", [hl.Fault(7, 0.01, 0.08), hl.GeneratorTrip(4, 0.01)])
def test_the_tails_that_products_leave_out_are_negligible(event, monkeypatch):
    study = hl.Scenario(hl.load("kundur_ibr"), [event], 1.0)
    exact = hl.simulate(study, "taylor", defect=1e-8).bus_voltage
    pruned = hl.simulate(study, "taylor").bus_voltage
    monkeypatch.setattr(taylor, "_FIXED_DEFECT", 1e-2)
    fixed = hl.simulate(study, "taylor", step=1e-4).bus_voltage
    assert abs(pruned - exact).max() < 3e-5
    whole = hl.simulate(study, "taylor", step=1e-4, defect=1e-30).bus_voltage
    assert 0 < abs(fixed - whole).max() < 1e-5


def test_no_high_order_has_its_steps_shortened_by_what_products_leave_out():
    study = hl.Scenario(hl.load("kundur_ibr"), [hl.Fault(7, 0.1, 0.08)], 4.0)
    steps = [hl.simulate(study, "taylor", 1.0, order=order).micro_steps for order in (40, 50, 60)]
    assert steps[0] > 1.05 * steps[1] > 1.05 * steps[2]


def test_in_the_windows_of_hmm_they_are_far_below_its_own_error(monkeypatch):
    study = hl.scenario("S1")
    pruned, exact = (hl.simulate(study, method).bus_voltage for method in ("hmm", "taylor"))
    monkeypatch.setattr(hmm, "_TAIL_ALLOWANCE", 1e-9)
    whole = hl.simulate(study, "hmm").bus_voltage
    assert 0 < abs(pruned - whole).max() < abs(whole - exact).max() / 20


@pytest.mark.skipif(len(widths()) < 2, reason="this processor has blocks of one width only")
def test_wide_and_narrow_blocks_of_devices_give_the_same_run(monkeypatch):
    study = hl.Scenario(hl.load("ieee39_ibr"), [hl.Fault(16, 0.01, 0.05)], 0.2)
    found = []
    for width in widths():
        monkeypatch.setattr(groups, "widths", lambda width=width: (width,))
        assert {group.lanes for group in System(study.grid).groups} == {width}
        found.append(hl.simulate(study, "taylor", defect=1e-6).bus_voltage)
    assert abs(found[0] - found[1]).max() < 1e-7


@pytest.mark.parametrize("phases", ["a", "bc", "abc"])
def test_the_packed_circuit_gives_the_rates_of_its_matrices(phases):
    grid = hl.load(hl.example("valley.raw"), dyr=hl.example("valley.dyr"))
    system = System(grid, [hl.Fault(6, 0.1, 0.1, phases=phases)])
    interval = SwitchingInterval(system, system.topology(0.15), 5e-7)
    state, rates, own = system.initial_state(), system.initial_state(), system.elements.ravel()
    state[own] += np.random.default_rng(0).standard_normal(len(own))
    field(interval.compiled, state, rates, 0.0, KEEP)
    right = (interval.matrix @ state)[own]
    assert (interval.mass @ rates)[own] == pytest.approx(right, abs=1e-9 * abs(right).max())


def test_the_jacobian_is_the_derivative_of_the_vector_field():
    grid = hl.load("kundur_ibr").with_inverter(3, "forming").with_device(2, ClosedForms())
    system = System(grid)
    stage, row = initial_interval(system, 1e-6)
    linearised = Linearised(stage, frames_of(stage))
    states, random = linearised.states, np.random.default_rng(0)
    row[states] += 0.02 * random.standard_normal(len(states))
    linearised.move_to(row, 0.0)

    def rates(point):
        out = np.zeros_like(point)
        field(stage.compiled, point, out, 0.0, KEEP)
        alpha, beta = system.elements[:, 0], system.elements[:, 1]
        out[alpha] += system.omega0 * point[beta]
        out[beta] -= system.omega0 * point[alpha]
        return out[states]

    for _ in range(5):
        nudge = np.zeros_like(row)
        nudge[states] = 1e-6 * random.standard_normal(len(states))
        difference = (rates(row + nudge) - rates(row - nudge)) / 2
        assert linearised.matrix() @ nudge[states] == pytest.approx(difference, rel=1e-5, abs=1e-10)


def test_the_series_products_are_vector_instructions():
    text = assembly(System(hl.load("kundur")).groups[0].program)
    words = text[text.index("next_order") : text.index("jacobian")].split()
    products = [word for word in words if word.lstrip("v").startswith(("mul", "fmadd"))]
    if not any(word.endswith("pd") for word in words):
        pytest.skip("this check reads x86 instructions")
    assert sum(word.endswith("pd") for word in products) > 10 * sum(
        word.endswith("sd") for word in products
    )
