"""Where a solver leaves its samples, its time and its count of work."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hmmlab.circuit.compiled import CompiledSystem, circuit_rates, run_devices
from hmmlab.circuit.layout import CHUNK, Layout, aligned
from hmmlab.circuit.packing import NO_ENTRIES, Entries, add_entries
from hmmlab.compile.jit import compiled, inlined, internal
from hmmlab.compile.lanes import OBSERVE
from hmmlab.compile.pointwise import KEEP
from hmmlab.compile.structs import Struct
from hmmlab.solvers.clocks import Clocks, no_clocks
from hmmlab.solvers.overvoltage import Watch, watch_buses
from hmmlab.solvers.polynomial import Polynomial, state_at


class Sampler(Struct):
    """Columns taken at given times: triples of phases, single entries, magnitudes of α β pairs.

    They index the state vector, which the meters' readings follow, each an α, a β and a zero.
    """

    times: np.ndarray  # with infinity after the last
    values: np.ndarray  # (sample, column)
    steps: np.ndarray  # (2, sample): the micro- and the macro-step in force
    triples: np.ndarray  # (triple, 2): where α and the zero sequence lie
    singles: np.ndarray
    magnitudes: np.ndarray
    state: np.ndarray  # room for the state at a sample, and the readings
    rates: np.ndarray
    meters: tuple[Entries, Entries]  # their weights on the state vector and on its rates
    spans: np.ndarray  # (span, 2): the parts of the state vector that a sample needs
    whole: bool = True  # it needs all of it, and the devices' currents and reports
    cursor: int = 0  # the next sample

    def schedule(self, times: np.ndarray) -> None:
        """Start again, at these times."""
        self.times, self.cursor = np.append(times, np.inf), 0
        if len(times) > len(self.values):
            self.values = np.empty((len(times), self.values.shape[1]))
            self.steps = np.empty((2, len(times)))

    def connect(self, layout: Layout, meters: tuple[Entries, Entries], whole: bool = False) -> None:
        """Take the meters of a new switching interval.

        Samples are cheap if the columns and meters read only states: no rate, port or report.
        """
        self.meters, self.spans, self.whole = meters, np.array([[0, layout.guards]]), True
        if whole or len(meters[1].places):
            return
        parts = self.triples.ravel(), self.singles, self.magnitudes, meters[0].places >> 32
        read = np.concatenate(parts)
        read = read[read < layout.width]
        if ((read >= layout.states) & (read < layout.guards)).all():
            chunks = np.bincount(read // CHUNK) > 0
            edges = np.flatnonzero(np.diff(chunks, prepend=False, append=False))
            self.spans, self.whole = CHUNK * edges.reshape(-1, 2), False


def new_sampler(
    layout: Layout,
    times: np.ndarray,
    triples: ArrayLike = (),
    singles: ArrayLike = (),
    magnitudes: ArrayLike = (),
    meters: int = 0,
) -> Sampler:
    """Each of `triples` gives where α, β and zero lie. With meters, it must be connected."""
    three, one, sizes = (np.array(part, np.int64) for part in (triples, singles, magnitudes))
    return Sampler(
        times=np.append(times, np.inf),
        values=np.empty((len(times), three.size + len(one) + len(sizes))),
        steps=np.empty((2, len(times))),
        triples=three.reshape(-1, 3)[:, ::2],
        singles=one,
        magnitudes=sizes,
        state=aligned(layout.width + 3 * meters),
        rates=aligned(layout.width),
        meters=(NO_ENTRIES, NO_ENTRIES),
        spans=np.array([[0, layout.guards]]),
    )


class Recorder(Struct):
    output: Sampler  # for the result
    measurement: Sampler  # for what acts on the run
    watch: Watch
    clocks: Clocks  # of the run's sampled controllers
    time: float = 0.0
    crossed: int = 0  # the linear signal at whose zero the solver last stopped
    micro_steps: int = 0
    macro_steps: int = 0
    micro_time: float = 0.0
    macro_time: float = 0.0

    def __init__(self, *values: Any, **named: Any) -> None:
        super().__init__(*values, clocks=no_clocks(), **named)

    def rewind(self, variables: dict[str, Any]) -> None:
        """Go back to when `variables()` gave these, and drop the samples from then on."""
        self.restore(variables)
        for sampler in (self.output, self.measurement):
            sampler.cursor = min(sampler.cursor, int(sampler.times.searchsorted(self.time)))


@inlined
def _next_time(sampler: Sampler) -> float:
    return sampler.times[sampler.cursor]


@inlined
def due_sampler(recorder: Recorder) -> Sampler:
    output, measurement = recorder.output, recorder.measurement
    return output if _next_time(output) <= _next_time(measurement) else measurement


@inlined
def next_sample(recorder: Recorder) -> float:
    """A step from t to t + h owes the samples before t + h."""
    return _next_time(due_sampler(recorder))


@internal
def interpolate(step: Polynomial, sampler: Sampler) -> None:
    """Fill what the next sample needs of `sampler.state`."""
    for i in range(len(sampler.spans)):
        state_at(step, _next_time(sampler), sampler.spans[i, 0], sampler.spans[i, 1], sampler.state)


@internal
def _read_meters(system: CompiledSystem, sampler: Sampler) -> None:
    state, (on_state, on_rates) = sampler.state, sampler.meters
    readings = state[system.layout.width :]
    for i in range(len(readings)):
        readings[i] = 0.0
    add_entries(on_state, state, state, 1.0)
    if len(on_rates.places):
        circuit_rates(system, state, sampler.rates, 1.0, system.layout.guards)
        add_entries(on_rates, sampler.rates, state, 1.0)


@internal
def record(
    system: CompiledSystem,
    recorder: Recorder,
    sampler: Sampler,
    micro_step: float,
    macro_step: float,
) -> None:
    """Take the sampler's next sample from its `state`. A step that is not in force is NaN."""
    sample, state, t = sampler.cursor, sampler.state, _next_time(sampler)
    if sampler.whole:
        run_devices(system, OBSERVE, state, state, t, KEEP)
        watch_buses(system.layout, recorder.watch, state, t)
    if len(state) > system.layout.width:
        _read_meters(system, sampler)
    values, triples, pairs = sampler.values[sample], sampler.triples, sampler.magnitudes
    for i in range(len(triples)):
        alpha, beta, zero = state[triples[i, 0]], state[triples[i, 0] + 1], state[triples[i, 1]]
        values[3 * i] = zero + alpha
        values[3 * i + 1] = zero - 0.5 * alpha + math.sqrt(0.75) * beta
        values[3 * i + 2] = zero - 0.5 * alpha - math.sqrt(0.75) * beta
    values = values[3 * len(triples) :]
    for i in range(len(sampler.singles)):
        values[i] = state[sampler.singles[i]]
    values = values[len(sampler.singles) :]
    for i in range(len(pairs)):
        alpha, beta = state[pairs[i]], state[pairs[i] + 1]
        values[i] = math.sqrt(alpha * alpha + beta * beta)
    sampler.steps[0, sample], sampler.steps[1, sample] = micro_step, macro_step
    sampler.cursor += 1


@compiled
def record_now(
    system: CompiledSystem,
    recorder: Recorder,
    sampler: Sampler,
    micro_step: float,
    macro_step: float,
) -> None:
    """`record`, for Python."""
    record(system, recorder, sampler, micro_step, macro_step)


@inlined
def count_micro_step(recorder: Recorder, reached: float) -> None:
    recorder.micro_steps += 1
    recorder.micro_time += reached - recorder.time
    recorder.time = reached


@inlined
def count_macro_step(recorder: Recorder, reached: float) -> None:
    recorder.macro_steps += 1
    recorder.macro_time += reached - recorder.time
    recorder.time = reached
