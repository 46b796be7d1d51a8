import numpy as np
import pytest

import hmmlab as hl
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.system import System
from hmmlab.solvers.hmm.park import compress, park_for, reconstruct

TIES = [hl.BranchTrip("7-8:1", at=0.1), hl.BranchTrip("7-8:2", at=0.1)]


def transformation(events=(), frame="coi", split="fast-inverter"):
    """The two-area grid after the events, with every pole open."""
    system = System(hl.load("kundur_ibr"), events)
    opened = {}
    while waiting := system.topology(1.0, opened).waiting:
        opened |= dict.fromkeys(waiting, 0.2)
    stage = SwitchingInterval(system, system.topology(1.0, opened), fastest=1e-6)
    return system, park_for(stage, frame, split)


def compressed(park, t, row):
    u = np.full(park.size, np.nan)
    compress(park, t, row, u)
    return u


def by_name(system, values):
    return dict(zip(system.state_names, values[system.state_indices], strict=True))


@pytest.mark.parametrize("frame", ["coi", "synchronous", "1:1", "3:1"])
@pytest.mark.parametrize("events", [[], TIES, [hl.GeneratorTrip("3:1", at=0.1)]])
def test_r_undoes_q(frame, events):
    system, park = transformation(events, frame)
    row = np.random.default_rng(1).normal(size=system.layout.width)
    u, rebuilt = compressed(park, 0.777, row), np.zeros_like(row)
    reconstruct(park, 0.777, u, rebuilt)
    states = system.state_indices
    assert abs(u[states] - row[states]).max() > 0.1
    assert rebuilt[states] == pytest.approx(row[states], abs=1e-14)


def test_q_is_the_papers_park_matrix():
    system, park = transformation(frame="2:1")
    row = np.random.default_rng(2).normal(size=system.layout.width)
    x, u = by_name(system, row), by_name(system, compressed(park, 0.3, row))
    lags = 2 * np.pi / 3 * np.arange(3)
    abc = x["bus 7/alpha"] * np.cos(lags) + x["bus 7/beta"] * np.sin(lags) + x["bus 7/zero"]
    theta = 2 * np.pi * 60 * 0.3 + x["2:1/delta"]
    matrix = 2 / 3 * np.array([[0.5] * 3, np.cos(theta - lags), -np.sin(theta - lags)])
    assert [u["bus 7/zero"], u["bus 7/alpha"], u["bus 7/beta"]] == pytest.approx(matrix @ abc)
    assert u["4:1/delta"] == pytest.approx(x["4:1/delta"] - x["2:1/delta"])


@pytest.mark.parametrize(
    ("events", "groups"),
    [([], ["234"]), (TIES, ["2", "34"]), ([hl.GeneratorTrip("3:1", at=0.1)], ["24"])],
)
def test_each_island_turns_with_the_inertia_in_service(events, groups):
    system, park = transformation(events)
    row = np.random.default_rng(3).normal(size=system.layout.width)
    u = by_name(system, compressed(park, 0.0, row))
    for group in groups:
        machines = [system.grid.generators[system.grid.generator_index(int(n))] for n in group]
        moment = sum(m.source.h * m.mva * u[f"{m.label}/delta"] for m in machines)
        assert moment == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(
    ("split", "inverter_is_slow"), [("fast-inverter", False), ("printed", True)]
)
def test_the_splits(split, inverter_is_slow):
    system, park = transformation(split=split)
    slow = by_name(system, np.isin(np.arange(system.layout.width), park.slow))
    assert slow["2:1/speed"] and slow["2:1/exciter.efd"]
    assert not (slow["2:1/i_d"] or slow["1:1/i_q"] or slow["bus 7/alpha"])
    assert slow["1:1/x_d"] == slow["1:1/delta"] == inverter_is_slow
