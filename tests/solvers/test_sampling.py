import copy

import numpy as np
import pytest

import hmmlab as hl
from hmmlab.circuit.system import System
from hmmlab.compile.jit import compiled
from hmmlab.compile.structs import Struct
from hmmlab.results.channels import Channels
from hmmlab.simulation.checkpoints import Checkpoints
from hmmlab.simulation.driver import Driver
from hmmlab.simulation.run import solver_class
from hmmlab.solvers.recorder import new_sampler


@pytest.mark.parametrize("method", ["auto", "hmm", "taylor", "rk4", "rk45", "nodal"])
def test_a_measurement_reads_what_the_output_does_and_changes_no_step(method):
    system = System(hl.load("kundur"), [hl.Fault(7, at=0.02, duration=0.03)])
    end = 1.5 if method in ("auto", "hmm") else 0.1
    times, kind, steps = np.arange(0.001, end, 1 / 480), solver_class(method), []
    for measured in (times[:0], times):
        triples = system.elements[[system.grid.bus_positions[9]]]
        measurement = new_sampler(system.layout, measured, triples)
        measurement.connect(system.layout, measurement.meters)
        recorder = Channels(system, {"bus_voltage": [9]}).recorder(times, measurement)
        Driver(kind(system, recorder, kind.checked({})), Checkpoints()).run(end, lambda time: None)
        steps.append(recorder.variables())
    assert steps[0] == steps[1]
    assert not measurement.whole
    assert measurement.cursor == len(times)
    np.testing.assert_allclose(measurement.values, recorder.output.values, atol=1e-12)


class Tank(Struct):
    flows: np.ndarray
    gain: float
    level: float = 0.0
    full: bool = False


@compiled
def fill(tank):
    for i in range(len(tank.flows)):
        tank.level += tank.gain * tank.flows[i, 1]
    tank.full = tank.level > 10


def test_python_and_compiled_code_share_a_struct():
    tank = Tank(np.array([[0.0, 1.0], [0.0, 2.0]]), 2)
    fill(tank)
    assert (tank.level, tank.full) == (6, False)
    other = copy.deepcopy(tank)
    other.flows, other.level = np.ones((3, 4))[:, ::2], 5
    fill(other)
    assert (other.level, other.full, tank.level) == (11, True, 6)
    with pytest.raises(TypeError, match="cannot change its type"):
        tank.flows = np.ones(3)
