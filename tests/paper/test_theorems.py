import numpy as np
import pytest
import xarray as xr

from hmmlab.workbook.paper import theorem1
from hmmlab.workbook.paper.theorems import defect_ratios, measure_theorems, theorem_claims
from hmmlab.workbook.paper.verdicts import BORNE_OUT


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    path = tmp_path_factory.mktemp("theorems") / "theorems.nc"
    measure_theorems(full=False).to_netcdf(path)
    return xr.load_dataset(path)


def borne_out(results):
    return [finding.verdict in BORNE_OUT for finding in theorem_claims(results)]


def test_the_explicit_defect_is_the_networks_own(results):
    assert defect_ratios(results, "network") == pytest.approx((1, 1), abs=1e-5)


def test_over_all_states_it_is_the_leading_term(results):
    least, largest = defect_ratios(results, "all states")
    assert 0.1 < least <= largest < 2


def test_the_force_error_of_a_polynomial_kernel_has_its_closed_form():
    # The transform of (1 − s²)², at half the window's length in radians.
    ratios = np.array([20.0, 33.0, 47.0])
    k = ratios / 2
    transform = 15 * ((3 - k**2) * np.sin(k) - 3 * k * np.cos(k)) / k**5
    measured = theorem1.force_errors(ratios).force_error.sel(kernel="C¹", against="centre")
    assert measured.values == pytest.approx(abs(transform) / theorem1.EPSILON, rel=0.03)


def test_the_stated_powers_are_the_papers():
    stated = theorem1.predicted_exponents().sel(kernel="C²")  # k = 2, r = 10, S = 1
    assert stated.sel(quantity="speedup").values == pytest.approx([1 / 2 + 1, 1 / 2 - 1])
    assert stated.sel(quantity="complexity").values == pytest.approx([-13 / 20 - 1, -13 / 20])


SPOILED = {
    0: lambda r: {"defect": r.defect.where(r.found == "explicit", 1.02 * r.defect)},
    1: lambda r: {"mean_step": r.mean_step / r.order},
    2: lambda r: {"force_error": r.force_error * r.ratio**2.5},
    3: lambda r: {"force_error": r.force_error / r.ratio**0.2},
}


@pytest.mark.parametrize("claim", SPOILED)
def test_a_wrong_result_flips_its_verdict_alone(results, claim):
    before, after = borne_out(results), borne_out(results.assign(SPOILED[claim](results)))
    assert before[claim]
    assert np.flatnonzero(np.not_equal(before, after)).tolist() == [claim]


def test_theorem_1_holds_only_with_the_powers_that_it_states(results):
    stated = theorem1.predicted_exponents()
    ideal = results.period ** stated.sel(power_of="H", drop=True)
    ideal = (ideal * results.epsilon ** stated.sel(power_of="ε", drop=True)).to_dataset("quantity")
    assert borne_out(results)[4:6] == [False, False]
    assert borne_out(results.assign(ideal))[4:6] == [True, True]
    off = results.assign(ideal).assign(complexity=ideal.complexity * results.epsilon**0.06)
    assert borne_out(off)[4:6] == [True, False]


def test_a_speedup_of_h_over_epsilon_would_bear_out_the_smooth_limit(results):
    ideal = xr.ones_like(results.speedup) * results.period / results.epsilon
    assert not borne_out(results)[-1]
    assert borne_out(results.assign(speedup=ideal))[-1]
