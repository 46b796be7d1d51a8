"""Sampled control in a model's equations: a zero-order hold and a transport delay."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from hmmlab import checks
from hmmlab.devices.base import Value, element
from hmmlab.errors import InputError
from hmmlab.tracing.derivative import partials
from hmmlab.tracing.graph import Graph, Signal, evaluate


class Update(NamedTuple):
    """At each multiple of `period`, states take new values.

    Without a `box`, each state takes the input at its position. A box computes its outputs from
    the inputs, and `states` has those that the equations read, by the output's position.
    """

    key: str  # the name of the field, with its model's role
    period: Signal
    inputs: list[Signal]
    states: dict[int, Signal]
    box: Any = None


class SampledGraph(Graph):
    """A graph with the updates of its discrete states."""

    def __init__(self, example: Mapping[str, float]) -> None:
        super().__init__(example)
        self.updates: list[Update] = []

    @property
    def sampled(self) -> list[Signal]:
        """The inputs of all updates, in their order."""
        return [signal for update in self.updates for signal in update.inputs]

    @property
    def discrete(self) -> set[Signal]:
        return {state for update in self.updates for state in update.states.values()}

    def add(self, update: Update) -> None:
        if any(other.key == update.key for other in self.updates):
            raise InputError(f"{update.key} is sampled twice in one pass through the equations")
        self.updates.append(update)

    def finish(self) -> None:
        """Give the discrete states their rates: none in a run, and an equivalent in an analysis."""
        for state in self.discrete:
            if state.index in self.rates:
                raise InputError(f"{state.key} is held, so it cannot have a rate as well")
            state.rate = 0.0
        if self.updates and not self.leaf("parameter", "@sampled"):
            self._make_continuous()

    def _make_continuous(self) -> None:
        """Tustin's rule. With y ← f(y, u) held for T, (1 + ∂f/∂y) dy/dt = 2 (f − y) / T.

        One pass of Gauss-Seidel solves it, exactly where each state follows earlier ones alone.
        """
        updates, self.updates = self.updates, []
        for update in updates:
            if update.box:
                raise InputError(
                    f"{update.box} has no equations to linearise. Measure its plant by injection "
                    "with hl.admittance, or put a model with equations in its place"
                )
        states = [update.states[0] for update in updates]
        slopes: list[dict[int, Signal]] = [{} for _ in updates]
        for row, column, slope in partials([update.inputs[0] for update in updates], states):
            slopes[row][column] = slope
        for with_others in (False, True):
            for row, (update, state) in enumerate(zip(updates, states, strict=True)):
                change = 2 * (update.inputs[0] - state) / update.period
                for other, slope in slopes[row].items():
                    if with_others and other != row:
                        # It sees the other's value from before, where their samples coincide.
                        change -= slope * states[other].rate / self._cycle(update, updates[other])
                state.rate = change / (1 + slopes[row].get(row, 0.0))

    def _cycle(self, update: Update, other: Update) -> int:
        """One clock's period over the greatest common divisor of the two periods."""
        ratio = update.period / other.period
        value = float(evaluate([ratio], self.example)[0])
        self.decide(ratio == value)  # the graph serves this ratio alone
        return Fraction(value).limit_denominator(1000).numerator or 1


def hold(state: Value, value: Value, period: Value) -> Value:
    """Makes `state` take `value` at every multiple of `period` and keep it between. Returns it.

    All that is sampled at one instant sees the held states as they were before it.
    """
    graph = _graph_of(state, "hold")
    period = _seconds(graph, period, f"the period of {state.key}")
    graph.add(Update(state.key, period, [graph.lift(value)], {0: state}))
    return state


def delay(state: Value, signal: Value, seconds: Value, samples: int = 10) -> Value:
    """A transport delay: `state` is what `signal` was that many seconds ago. Returns it.

    The signal is sampled `samples` times within the delay, and is linear between samples. Before
    time 0 it is the value that `start` gave to the state. A delay of 0 is bypassed.
    """
    graph = _graph_of(state, "delay")
    if graph.lift(seconds).constant and graph.lift(seconds) == 0:
        return signal
    samples = checks.integer("samples", samples, at_least=1, at_most=200)
    period = _seconds(graph, seconds, f"the delay of {state.key}") / samples
    line = [signal]
    for position in range(samples):
        line.append(hold(element(state, position), line[-1], period))
    # The state's own sample equals the one that leaves the line, but lets no error add up.
    leaving = state if graph.leaf("parameter", "@sampled") else line[-1]
    state.rate = (line[-1] - hold(element(state, samples), leaving, period)) / period
    return state


def _graph_of(state: Value, block: str) -> SampledGraph:
    if not (isinstance(state, Signal) and state.op == "state"):
        raise InputError(f"the first argument of {block} must be a State, in a model's equations")
    assert isinstance(state.graph, SampledGraph)
    return state.graph


def _seconds(graph: Graph, value: Value, name: str) -> Signal:
    seconds = graph.lift(value)
    if not seconds.constant:
        raise InputError(f"{name} may depend on parameters only")
    if not seconds >= 1e-9:
        raise InputError(f"{name} must be at least a nanosecond")
    return seconds
