"""One kind of device, traced: its states, rates, switches and derivatives."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from hmmlab.devices import (
    Angle,
    Component,
    Current,
    Inverter,
    Model,
    PhaseState,
    State,
    Timer,
    Unit,
    power,
    where,
)
from hmmlab.devices.base import Discrete
from hmmlab.devices.sampled import SampledGraph
from hmmlab.devices.unit import TERMINALS, Tap
from hmmlab.errors import InputError
from hmmlab.tracing.derivative import partials
from hmmlab.tracing.graph import SWITCHES, Signal, needed

_BLOCKING = 1e-3  # s, in which a blocked converter's diodes bring its current down by 1/e


def qualified(role: str, name: str) -> str:
    """A controller's names carry its role: "exciter.efd"."""
    return name if role == "source" else f"{role}.{name}"


def parameter_values(models: Mapping[str, Model]) -> dict[str, float]:
    """Parameters and set-points of started models, by qualified name. A remote label is 1 or 0."""
    values: dict[str, float] = {}
    for role, model in models.items():
        for name, key in _keys(role, type(model)):  # type: ignore[arg-type]
            if isinstance(value := getattr(model, name), tuple):
                values |= {f"{key}[{i}]": number for i, number in enumerate(value)}
            else:
                values[key] = value
        for name in model.remotes:
            values[qualified(role, name)] = float(bool(getattr(model, name)))
    return values


@cache
def _keys(role: str, kind: type[Model]) -> list[tuple[str, str]]:
    return [(name, qualified(role, name)) for name in (*kind.parameters, *kind.setpoints)]


class Program:
    """The equations of a source with its controllers, for all parameters that `fit`."""

    def __init__(self, models: Mapping[str, Model], example: Mapping[str, float]) -> None:
        self.graph = graph = SampledGraph(example)
        declared: dict[Signal, tuple[Model, State]] = {}
        traced = {}
        for role, model in models.items():
            constants = (*model.parameters, *model.setpoints, *model.remotes)
            leaves = {name: self._constant(role, name, getattr(model, name)) for name in constants}
            for name, field in model.states.items():
                state = graph.leaf("state", qualified(role, name))
                leaves[name], declared[state] = field.traced(state), (model, field)
            traced[role] = model.working_copy(**leaves)
        unit = Unit(traced, graph.leaf("parameter", "@omega0"))
        self.voltage = [graph.leaf("input", "@alpha"), graph.leaf("input", "@beta")]
        # α and β of its own bus's voltage, and then of each tap.
        self.inputs, self.taps = list(self.voltage), list[Tap]()
        unit.read = self._read
        self.time = graph.leaf("input", "@time")
        # The first two constants, which the solvers write.
        self.in_service = graph.leaf("parameter", "@in_service")
        self.frame = graph.leaf("parameter", "@frame")
        for name in ("mva", "capacitance", "fastest_rate"):
            setattr(unit, name, graph.leaf("parameter", f"@{name}"))
        if isinstance(models["source"], Component) and graph.leaf("parameter", "@series"):
            unit.terminals = TERMINALS
        unit.connect(self.time, self.voltage[0], self.voltage[1], self.frame)
        for role, model in traced.items():
            for name in (n for n, field in model.states.items() if isinstance(field, PhaseState)):
                setattr(model, name, unit.phase_state(role, name))
        traced["source"].equations(unit)
        if unit.current is None:
            raise InputError(
                f"{type(models['source']).__name__} never calls unit.inject or unit.draw"
            )
        if "shaft" in traced:
            traced["shaft"].equations(unit)
        graph.finish()
        for node in [node for node in graph.nodes if node.op == "state" and "[" in node.key]:
            declared[node] = declared[graph.leaf("state", node.key.partition("[")[0])]

        # In pairs: α and β of its current, and then each of `feeds`.
        self.feeds = list(unit.outputs)
        pairs = unit.current, *unit.outputs.values()
        self.current = [graph.lift(part) for pair in pairs for part in pair]
        self.states = [state for state in declared if state.index in graph.rates]
        self.fields = [self._field(state, declared[state][1]) for state in self.states]
        self.rates = [state.rate for state in self.states]
        self.timers = [i for i, field in enumerate(self.fields) if isinstance(field, Timer)]
        if isinstance(models["source"], Inverter):
            self._allow_blocking()
        self.angle = next((i for i, f in enumerate(self.fields) if isinstance(f, Angle)), None)
        self.reports = {name: graph.lift(value) for name, value in self._reports(unit).items()}
        used = needed([*self.rates, *self.current, *self.reports.values()])
        for node in needed([*used, *graph.sampled]):
            if node.op == "state" and node.index not in graph.rates:
                name = node.key.rpartition(".")[2]
                kind = type(declared[node][0]).__name__
                raise InputError(f"{kind} uses the state {name} but never sets self.{name}.rate")
        self.switches = [node for node in used if node.op in SWITCHES and not node.constant]
        self.switches += [self.states[timer] > 1 for timer in self.timers]  # a step ends there
        self.guards = [self._guard(switch) for switch in self.switches]
        self.bounds = {
            state: graph.bounds[state.index] for state in self.states if state.index in graph.bounds
        }
        self.jacobian = partials([*self.rates, *self.current], [*self.states, *self.inputs])

    def _constant(self, role: str, name: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(self._constant(role, f"{name}[{i}]", x) for i, x in enumerate(value))
        return self.graph.leaf("parameter", qualified(role, name))

    def _field(self, state: Signal, declared: State) -> State:
        """A held state is discrete, and one whose rate is a constant is a clock."""
        if state in self.graph.discrete:
            return Discrete(declared.units, declared.meaning)
        clock = type(declared) is State and state.rate.constant
        return replace(declared, moves=True) if clock else declared

    def _read(self, tap: Tap) -> tuple[Signal, Signal]:
        alpha, beta = (self.graph.leaf("input", f"@{'/'.join(tap)}/{part}") for part in "αβ")
        if tap not in self.taps:
            self.taps.append(tap)
            self.inputs += [alpha, beta]
        rating = self.graph.leaf("parameter", "@rating") if tap.quantity == "current" else 1.0
        return alpha / rating, beta / rating

    def _allow_blocking(self) -> None:
        """A blocked inverter's controls stand still, and its current dies away."""
        blocked = self.graph.leaf("parameter", "@blocked")
        self.rates = [
            where(blocked, -state / _BLOCKING if isinstance(field, Current) else 0.0, rate)
            for state, field, rate in zip(self.states, self.fields, self.rates, strict=True)
        ]
        if not any(isinstance(field, Current) for field in self.fields):
            self.current = [where(blocked, 0.0, part) for part in self.current]

    def _reports(self, unit: Unit) -> dict[str, Any]:
        alpha, beta = self.current[:2]
        p, q = power(unit.v_alpha, unit.v_beta, alpha, beta)
        to_grid_base = self.graph.leaf("parameter", "@rating")
        slip = 0.0 if self.angle is None else self.rates[self.angle]
        return {
            "active_power": to_grid_base * p,
            "reactive_power": to_grid_base * q,
            "generator_current": (alpha * alpha + beta * beta) ** 0.5,
            "frequency": (unit.omega0 + slip) / (2 * np.pi),
            **unit.reports,
        }

    def _guard(self, switch: Signal) -> Signal:
        """A signal that stays positive for as long as the switch's flag is right."""
        if switch.op == "positive":
            return self.graph.apply("select", switch, switch.args[0], -switch.args[0])
        room, push = switch.args
        return self.graph.apply("select", switch, push, room)

    @cached_property
    def watching(self) -> list[int]:
        """The positions of the switches that move only timers, and so cannot chatter."""
        rates = (rate for i, rate in enumerate(self.rates) if i not in self.timers)
        acting = {node.index for node in needed([*rates, *self.current])}
        return [i for i, switch in enumerate(self.switches) if switch.index not in acting]

    @cached_property
    def used(self) -> set[str]:
        """The names of the leaves that its equations read."""
        return {node.key for node in needed(self.rates + self.current + self.graph.sampled)}

    @cached_property
    def nodes(self) -> list[Signal]:
        """All that the kernels compute or load."""
        limits = [limit for pair in self.bounds.values() for limit in pair]
        return needed([*self._outputs, *limits, *self.graph.sampled], into_constants=False)

    @cached_property
    def constants(self) -> list[Signal]:
        """Expressions of parameters only. They are computed once and handed to the kernels."""
        written = [self.in_service, self.frame]
        hoisted = (node for node in self.nodes if node.constant and node.op != "number")
        return list({node.index: node for node in (*written, *hoisted)}.values())

    @cached_property
    def digest(self) -> str:
        """Equal for programs that compile to the same code."""
        nodes = [(n.index, n.op, n.key, [a.index for a in n.args]) for n in self.nodes]
        bounds = [(s.index, low.index, high.index) for s, (low, high) in self.bounds.items()]
        roles = [node.index for node in (*self.states, *self._outputs, *self.graph.sampled)]
        return hashlib.sha256(repr((nodes, bounds, roles)).encode()).hexdigest()

    @property
    def _outputs(self) -> list[Signal]:
        slopes = [slope for _, _, slope in self.jacobian]
        return [*self.rates, *self.current, *self.guards, *self.reports.values(), *slopes]
