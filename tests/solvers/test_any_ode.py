import numpy as np
import pytest

import hmmlab as hl


def dissipative(t, x):
    """x[1] follows x[0] within 1e-5, so that x[0] = exp(-t)."""
    return [-x[1], (x[0] - x[1]) / 1e-5]


def van_der_pol(t, x, epsilon=1e-3):
    return [x[1] / epsilon, -x[0] / epsilon + (1 - x[0] ** 2) * x[1]]


def limit_cycle_amplitude(t, start=0.5):
    return 2 / np.sqrt(1 + (4 / start**2 - 1) * np.exp(-t))


AMPLITUDE = {"Q": lambda t, x: np.hypot(*x), "R": lambda t, u: [u[0], 0]}


@pytest.mark.parametrize("force", ["K'*u", "K*f"])
def test_a_stiff_decay_follows_its_slow_manifold(force):
    run = hl.solve_hmm(dissipative, [1, 1], 1, window=4e-4, period=0.02, slow=[0], force=force)
    assert abs(run.macro_state[:, 0] - np.exp(-run.time)).max() < 1e-3
    assert run.time[-1] == pytest.approx(1)
    assert run.evaluations < 1 / 1e-5 / 2  # fewer than Euler's method needs to stay stable


@pytest.mark.parametrize("force", ["K'*u", "K*f"])
def test_an_oscillation_with_a_smaller_macro_state(force):
    run = hl.solve_hmm(van_der_pol, [0.5, 0], 3, window=0.04, period=0.2, force=force, **AMPLITUDE)
    assert (run.sizes["micro"], run.sizes["macro"]) == (2, 1)
    assert abs(run.macro_state[:, 0] - limit_cycle_amplitude(run.time)).max() < 0.03


def test_both_forces_agree_in_a_rotating_frame():
    def turned(angle, x):
        return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) @ x

    frame = {"Q": lambda t, x: turned(t / 1e-3, x), "R": lambda t, u: turned(-t / 1e-3, u)}
    for force in ("K'*u", "K*f"):
        run = hl.solve_hmm(van_der_pol, [0.5, 0], 0.04, window=0.04, force=force, **frame)
        size = limit_cycle_amplitude(0.02)
        assert run.force[0].values == pytest.approx([size / 2 * (1 - size**2 / 4), 0], abs=1e-3)


@pytest.mark.parametrize(("slow", "order"), [([], 1), ([0], 2)])
def test_euler_is_of_first_order_and_heun_of_second(slow, order):
    def error(period):
        run = hl.solve_hmm(lambda t, x: -x, 1, 1, window=1e-6, period=period, slow=slow)
        return abs(run.macro_state[-1, 0] - np.exp(-1))

    assert np.log2(error(0.05) / error(0.025)) == pytest.approx(order, abs=0.05)


def test_variable_steps_settle_where_the_estimate_meets_tol():
    run = hl.solve_hmm(lambda t, x: 1e-3 - x, 1e6, 2, window=1e-3, tol=0.02)
    steps = run.macro_step.values
    assert steps[:3] == pytest.approx(1e-3 * 1.05 ** np.arange(3))
    assert steps[-3] == pytest.approx(0.02 / 1.02, rel=2e-3)


def test_a_run_may_end_inside_a_window():
    run = hl.solve_hmm(lambda t, x: 2, 0, 0.55, window=0.1, period=0.25)
    assert (np.diff(run.time) > 0).all()
    assert run.resolved[-1]
    assert [run.time[-1], run.micro_state[-1, 0]] == pytest.approx([0.55, 1.1])


def test_divergence_is_raised_with_the_run_so_far():
    with pytest.raises(hl.SimulationError, match=r"x\[0\]") as raised:
        hl.solve_hmm(lambda t, x: -100 * x, 1, 10, window=1e-3, period=0.1)
    assert 0 < raised.value.result.time[-1] <= raised.value.time < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 0.05}, "longer than the window"),
        ({"period": 0.2, "tol": 0.01}, "not both"),
        ({"window": float("nan")}, "window"),
        ({"force": "K"}, "unknown force"),
        ({"slow": [2]}, "slow"),
        ({"Q": AMPLITUDE["Q"]}, "both Q and R"),
        ({"Q": AMPLITUDE["Q"], "R": lambda t, u: [0, 0]}, r"Q\(R\(u\)\) = u"),
        ({"f": lambda t, x: [0]}, "2 entries"),
        ({"x0": [1j, 0]}, "real numbers"),
        ({"kernel": lambda s: -1.0}, "positive integral"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(hl.InputError, match=message):
        hl.solve_hmm(**{"f": van_der_pol, "x0": [1, 0], "duration": 1, "window": 0.1, **options})


@pytest.mark.parametrize(
    ("leap", "slow", "grows"), [(1.3, [], False), (1.4, [], True), (1.4, [0], False)]
)
def test_an_averaged_lag_grows_once_the_leap_passes_a_limit(leap, slow, grows):
    run = hl.solve_hmm(lambda t, x: -x / 0.35, [1], 100, window=1, period=1 + leap, slow=slow)
    at_window_ends = abs(run.macro_state.sel(time=run.window_end)).values.ravel()
    assert (at_window_ends[-1] > at_window_ends[0]) == grows
