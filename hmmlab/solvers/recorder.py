"""Where a solver leaves its samples and its count of work."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, circuit_rates, run_devices
from hmmlab.circuit.packing import add_entries
from hmmlab.compile.jit import compiled, internal
from hmmlab.compile.lanes import OBSERVE
from hmmlab.compile.pointwise import KEEP
from hmmlab.solvers.overvoltage import Watch, watch_buses

# How `advance` ends: at `stop`; at a step's end past `pause`; at the current zero of tally[POLE];
# diverged; at a step's end where an inverter must block.
REACHED, PAUSED, AT_POLE, DIVERGED, BLOCKING = range(5)

# Entries of `Recorder.tally`.
TIME, POLE, MICRO_STEPS, MACRO_STEPS, MICRO_TIME, MACRO_TIME = range(6)
TALLY_SIZE = 6

SAME_INSTANT = 1e-13  # s


class Recorder(NamedTuple):
    """A sample's columns are: triples of phases, single entries of the row, sizes of pairs."""

    times: np.ndarray  # with infinity after the last
    values: np.ndarray  # (sample, column)
    steps: np.ndarray  # (2, sample): the micro- and the macro-step in force
    triples: np.ndarray  # (triple, 2): where α and the zero sequence lie in the row
    singles: np.ndarray
    sizes: np.ndarray
    cursor: np.ndarray  # the next sample
    tally: np.ndarray
    row: np.ndarray  # for the state at a sample; the meters' readings follow it
    rates: np.ndarray  # for the circuit's rates at a sample
    watch: Watch


@internal
def next_sample(recorder: Recorder) -> float:
    """A step from t to t + h owes the samples before t + h."""
    return recorder.times[recorder.cursor[0]]


@internal
def _read_meters(plant: CompiledSystem, row: np.ndarray, rates: np.ndarray) -> None:
    readings = row[plant.layout.width :]
    for i in range(len(readings)):
        readings[i] = 0.0
    add_entries(plant.meters[0], row, row, 1.0)
    if len(plant.meters[1].places):
        circuit_rates(plant, row, rates, 1.0, plant.layout.guards)
        add_entries(plant.meters[1], rates, row, 1.0)


@internal
def record(plant: CompiledSystem, recorder: Recorder, micro_step: float, macro_step: float) -> None:
    """Take the next sample from `recorder.row`. A step that is not in force is NaN."""
    sample, row = recorder.cursor[0], recorder.row
    run_devices(plant, OBSERVE, row, row, recorder.times[sample], KEEP)
    watch_buses(plant.layout, recorder.watch, row, recorder.times[sample])
    if len(row) > plant.layout.width:
        _read_meters(plant, row, recorder.rates)
    values, triples = recorder.values[sample], recorder.triples
    for i in range(len(triples)):
        alpha, beta, zero = row[triples[i, 0]], row[triples[i, 0] + 1], row[triples[i, 1]]
        values[3 * i] = zero + alpha
        values[3 * i + 1] = zero - 0.5 * alpha + math.sqrt(0.75) * beta
        values[3 * i + 2] = zero - 0.5 * alpha - math.sqrt(0.75) * beta
    values = values[3 * len(triples) :]
    for i in range(len(recorder.singles)):
        values[i] = row[recorder.singles[i]]
    values = values[len(recorder.singles) :]
    for i in range(len(recorder.sizes)):
        values[i] = math.sqrt(row[recorder.sizes[i]] ** 2 + row[recorder.sizes[i] + 1] ** 2)
    recorder.steps[0, sample], recorder.steps[1, sample] = micro_step, macro_step
    recorder.cursor[0] += 1


@compiled
def record_now(
    plant: CompiledSystem, recorder: Recorder, micro_step: float, macro_step: float
) -> None:
    """`record`, for Python."""
    record(plant, recorder, micro_step, macro_step)


@internal
def count_micro_step(tally: np.ndarray, reached: float) -> None:
    tally[MICRO_STEPS] += 1
    tally[MICRO_TIME] += reached - tally[TIME]
    tally[TIME] = reached


@internal
def count_macro_step(tally: np.ndarray, reached: float) -> None:
    tally[MACRO_STEPS] += 1
    tally[MACRO_TIME] += reached - tally[TIME]
    tally[TIME] = reached
