"""heyoka is an independent integrator, so these check `taylor` as well as the translation."""

import pytest

import hmmlab as hl
from hmmlab.results.compare import Errors, errors

heyoka = pytest.importorskip("heyoka")

from hmmlab.workbook.benchmark import heyoka_ratios  # noqa: E402
from hmmlab.workbook.benchmark.heyoka_run import HeyokaRun, Setting  # noqa: E402


@pytest.fixture(autouse=True)
def no_files_left():
    before = heyoka.llvm_state.get_diskcache_enabled()
    heyoka.llvm_state.set_diskcache_enabled(False)
    yield
    heyoka.llvm_state.set_diskcache_enabled(before)


@pytest.fixture(scope="module")
def trip():
    """The limits are drawn in, so that an exciter and the inverter both reach theirs."""
    grid = hl.load("kundur_ibr").with_parameters(3, emax=2.1).with_parameters(1, ir_max=0.25)
    return hl.Scenario(grid, [hl.GeneratorTrip(4, 0.0105)], 0.3, "trip")


@pytest.mark.parametrize(
    ("options", "bound"), [({"located": True}, 2e-6), ({"three_phase": True}, 2e-4)]
)
def test_heyoka_solves_the_same_equations_through_limits(trip, options, bound):
    record = ["bus_voltage", "branch_current", "speed", "field_voltage", "states"]
    reference = hl.simulate(trip, "taylor", record=record, defect=1e-7)
    assert reference.field_voltage.sel(machine="3:1").max() == pytest.approx(2.1)
    assert reference.states.sel(state="1:1/i_q")[-1] == pytest.approx(-0.25, abs=5e-3)
    run = HeyokaRun(trip, Setting(1e-9, compact_mode=True, **options))
    for _ in range(2):  # a second run must start afresh
        assert errors(run.result(1e-3), reference).within(bound, bound, bound / 100)


def test_the_rival_is_the_fastest_that_is_accurate_enough():
    bounds = Errors(1e-3, 1e-3, 1e-5)
    rivals = {
        "loose": (1.0, Errors(1e-5, 1e-5, 9e-6)),
        "tight": (3.0, Errors(1e-5, 1e-5, 1e-9)),
        "tighter and quicker": (2.0, Errors(1e-6, 1e-6, 1e-9)),
        "tightest": (4.0, Errors(1e-8, 1e-8, 1e-11)),
    }
    chosen = [heyoka_ratios.fastest_within(rivals, bounds, share) for share in (1, 0.1, 1e-9)]
    assert chosen == ["loose", "tighter and quicker", "tightest"]


def test_a_fault_is_refused():
    with pytest.raises(hl.InputError, match="generator trips only"):
        HeyokaRun(hl.scenario("S1"), Setting(1e-5))
