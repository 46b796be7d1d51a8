"""Each controller's traced equations against the transfer function of its block diagram."""

import numpy as np
import pytest

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.tracing.graph import Graph, evaluate

S = 1j * np.array([0.05, 0.7, 6.0, 40.0])
REST = {"v": 1.0, "vd": 0.6, "vq": 0.8, "speed": 0.0, "pe": 0.7, "pm": 0.7, "efd": 2.0, "ifd": 2.0}


class Bench:
    """A controller on its own, started at `REST`, with the machine's signals as inputs."""

    def __init__(self, model):
        unit, started = dv.Unit({}, 377.0), model.working_copy()
        vars(unit).update(REST)
        started.start(unit)
        constants = {name: getattr(started, name) for name in (*model.parameters, *model.setpoints)}
        graph = Graph(constants)
        states = {name: graph.leaf("state", name) for name in model.states}
        parameters = {name: graph.leaf("parameter", name) for name in constants}
        vars(unit).update({name: graph.leaf("input", f"unit.{name}") for name in (*REST, "vs")})
        output = graph.lift(model.working_copy(**states, **parameters).equations(unit))
        self.states = [name for name, state in states.items() if state.index in graph.rates]
        self.signals = [*(states[name].rate for name in self.states), output]
        self.rest = constants | {name: getattr(started, name) for name in self.states}
        self.rest |= {f"unit.{name}": value for name, value in (REST | {"vs": 0.0}).items()}

    def at(self, **changes):
        """The rates, and last the output."""
        return np.array(evaluate(self.signals, self.rest | changes), dtype=float)

    def response(self, signal):
        names = [*self.states, f"unit.{signal}"]
        moved = [[self.at(**{n: self.rest[n] + d}) for n in names] for d in (1e-7, -1e-7)]
        matrix = np.subtract(*moved).T / 2e-7
        a, b, c, d = matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, :-1], matrix[-1, -1]
        return np.array([c @ np.linalg.solve(s * np.eye(len(a)) - a, b) + d for s in S])


def lag(t):
    return 1 / (1 + S * t)


def lead_lag(lead, t):
    return (1 + S * lead) * lag(t) if t else 1.0


def sexs(m):
    return m.k * lead_lag(m.ta_tb * m.tb, m.tb) * lag(m.te)


def exst1(m):
    forward = m.ka * lead_lag(m.tc, m.tb) * lag(m.ta)
    return forward / (1 + forward * (m.kf * S * lag(m.tf) if m.tf else 0))


def esac1a(m):
    regulator, field = m.ka * lead_lag(m.tc, m.tb) * lag(m.ta), m.ke
    feedback = m.kf * S * lag(m.tf) if m.tf else 0
    return regulator / (m.te * S + field + regulator * feedback * field)


def tgov1(m):
    return -lag(m.t1) * lead_lag(m.t2, m.t3) / m.r - m.dt


def gast(m):
    return -lag(m.t1) * lag(m.t2) / m.r - m.dt


def hygov(m):
    governor = lag(m.tf) * (1 + m.tr * S) / (m.r_temporary * m.tr * S)
    gate, opening = -governor / (1 + m.r * governor) * lag(m.tg), REST["pm"] / m.at + m.qnl
    turbine = m.at * (1 - (opening - m.qnl) * m.tw * S) * lag(opening * m.tw / 2)
    return gate * turbine - m.dt * opening


def ieeest(m):
    poles = (1 + m.a1 * S + m.a2 * S**2) * (1 + m.a3 * S + m.a4 * S**2)
    washout = (m.t5 * S if m.t5 * m.t6 else 1) * lag(m.t6)
    leads = lead_lag(m.t1, m.t2) * lead_lag(m.t3, m.t4)
    return m.ks * (1 + m.a5 * S + m.a6 * S**2) / poles * leads * washout


FILTER = {"a1": 0.1, "a2": 0.002, "a3": 0.05, "a4": 0.001, "a5": 0.03, "a6": 0.0015}
DIAGRAMS = [
    (dv.Sexs(), "vs", sexs, ["tb", "te", "tb te"]),
    (dv.Exst1(kf=0.03), "vs", exst1, ["tb", "ta", "tf", "ta tb"]),
    (dv.Esac1a(tb=2, tc=0.5, kc=0, se1=0), "vs", esac1a, ["tb", "ta", "tf"]),
    (dv.Tgov1(dt=0.3), "speed", tgov1, ["t1", "t2", "t3", "t1 t3"]),
    (dv.Gast(dt=0.3), "speed", gast, ["t1", "t2", "t3", "t1 t2 t3"]),
    (dv.Hygov(dt=0.3), "speed", hygov, ["tg", "tw"]),
    (dv.Ieeest(**FILTER), "speed", ieeest, ["a1 a2", "a2 a4", "a3 a4", "t2 t4", "t5", "t6"]),
    (dv.Ieeest(mode=2), "speed", ieeest, []),
    (dv.Ieeest(mode=2), "vq", lambda m: ieeest(m) * 0.6 * S * lag(0.04) / 377, []),
    (dv.Ieeest(mode=3), "pe", ieeest, []),
    (dv.Ieeest(mode=4), "pe", lambda m: -ieeest(m), []),
    (dv.Ieeest(mode=5), "v", ieeest, []),
    (dv.Ieeest(mode=6), "v", lambda m: ieeest(m) * S * lag(0.005), []),
]


@pytest.mark.parametrize(("model", "signal", "diagram", "zeros"), DIAGRAMS)
def test_rests_and_follows_its_diagram_also_with_zero_time_constants(model, signal, diagram, zeros):
    for names in ["", *zeros]:
        variant = model.replace(**dict.fromkeys(names.split(), 0.0))
        bench = Bench(variant)
        *rates, output = bench.at()
        assert np.allclose(rates, 0, atol=1e-9), names
        assert output == pytest.approx({"exciter": 2, "governor": 0.7}.get(model.role, 0), abs=1e-9)
        # HYGOV's leak past a shut gate moves its water time by 0.15 %.
        tolerance = 3e-3 if isinstance(model, dv.Hygov) else 2e-4
        assert np.allclose(bench.response(signal), diagram(variant), tolerance, 0), names


@pytest.mark.parametrize("kc", [0.2, 1.0, 3.0])
def test_the_rectifier_has_the_standards_three_modes(kc):
    bench = Bench(dv.Esac1a(kc=kc, se1=0, vrmax=20))
    assert bench.at()[-1] == pytest.approx(REST["efd"])
    for loading, share in [(0.3, 1 - 0.577 * 0.3), (0.6, 0.39**0.5), (0.9, 0.1732), (1.2, 0)]:
        ve = kc * REST["ifd"] / loading
        assert bench.at(ve=ve)[-1] == pytest.approx(share * ve, rel=1e-3)


def test_the_alternator_saturates_through_both_points():
    model = dv.Esac1a(kd=0, kc=0)
    bench = Bench(model)
    for voltage, share in model.curve:
        rate = bench.at(ve=voltage, va=0.0)[bench.states.index("ve")]
        assert -rate * model.te == pytest.approx(voltage * (model.ke + share))


def test_a_static_exciters_ceiling_falls_with_voltage_and_load():
    ceiling = Bench(dv.Exst1(kc=0.1)).at(vr=50.0, **{"unit.v": 0.5})[-1]
    assert ceiling == pytest.approx(0.5 * 6 - 0.1 * 2)


def test_a_hot_gas_turbine_closes_its_valve():
    rate = Bench(dv.Gast()).at(exhaust=1.25, **{"unit.speed": -0.05})[0]
    assert rate == pytest.approx((1 + 2 * (1 - 1.25) - 0.7) / 0.4)


def test_a_hydro_gate_keeps_to_its_velocity_and_its_stop():
    bench = Bench(dv.Hygov())
    order = bench.states.index("order")
    assert bench.at(**{"unit.speed": -0.1})[order] == pytest.approx(0.2)
    assert bench.at(order=1.0, **{"unit.speed": -0.1})[order] == 0


def test_a_stabilizer_is_limited_and_cut_out():
    bench = Bench(dv.Ieeest(vcl=0.8, vcu=1.2))
    outputs = [bench.at(**{"unit.speed": 0.1, "unit.v": v})[-1] for v in (0.7, 1.0, 1.3)]
    assert outputs == [0, 0.1, 0]


def test_a_start_beyond_a_limit_names_it():
    with pytest.raises(hl.InputError, match=r"field voltage would be 2 pu, beyond emax = 1\.5"):
        Bench(dv.Sexs(emax=1.5))
