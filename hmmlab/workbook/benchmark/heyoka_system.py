"""A grid's equations as heyoka's expressions, from the traced devices and the circuit's matrix."""

from __future__ import annotations

import operator
from collections.abc import Collection
from typing import Any

import heyoka
import numpy as np
from scipy import sparse

from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.layout import FROM_PHASES, TO_PHASES
from hmmlab.compile.program import Program
from hmmlab.tracing.graph import SWITCHES, Signal, evaluate, needed

Expression = Any

_ROUNDING = 1e-12
_OPERATIONS: dict[str, Any] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": lambda a, b: a**2 if a is b else a * b,  # a square's recurrence takes half the work
    "div": operator.truediv,
    **{name: getattr(heyoka, name) for name in ("sqrt", "sin", "cos", "exp", "log")},
}


class Equations:
    """Every parameter is a number, so that heyoka can fold it in.

    Only the limiters' flags, and whether each device of `tripping` is in service, are left as its
    run-time parameters. With `located`, a flag is to be toggled where its guard falls through
    zero; otherwise heyoka decides it at the start of each step.
    """

    def __init__(
        self,
        interval: SwitchingInterval,
        tripping: Collection[int],
        *,
        located: bool,
        three_phase: bool,
    ) -> None:
        self.system = system = interval.system
        self._located, self._rest = located, system.initial_state()
        self.rates: list[tuple[Expression, Expression]] = []
        self.parameters: list[float] = []
        self.guards: dict[int, Expression] = {}  # by the parameter that is its flag
        self.service = {device: self._parameter(1.0) for device in tripping}

        # The row is `to_row` @ variables. A balanced run needs no zero sequence.
        states = system.state_indices[: len(system.device_states)]
        blocks = (FROM_PHASES, TO_PHASES) if three_phase else (np.eye(3, 2), np.eye(2, 3))
        placed = sparse.eye_array(system.layout.width, format="csr")[system.state_indices]
        into, out_of = (
            sparse.block_diag([sparse.eye_array(len(states)), *[block] * len(system.elements)])
            for block in blocks
        )
        self.to_row, from_row = (placed.T @ into).tocsr(), (out_of @ placed).tocsr()
        self.start = from_row @ self._rest
        self._variables = [heyoka.expression(f"x{i}") for i in range(len(self.start))]

        device_rates: dict[int, Expression] = {}
        currents: dict[int, Expression] = {}  # by where each lies in the row
        for group in system.groups:
            for lane, device in enumerate(group.members.tolist()):
                values = {name: float(column[lane]) for name, column in group.parameters.items()}
                own_rates, current = self._device(device, group.program, values)
                device_rates |= own_rates
                currents |= dict(enumerate(current, start=int(system.ports[device])))
        ports = list(currents)
        matrix = sparse.hstack([interval.matrix @ self.to_row, interval.matrix[:, ports]])
        matrix, terms = (from_row @ matrix).tocsr(), [*self._variables, *currents.values()]
        for i, variable in enumerate(self._variables):
            rate = device_rates[i] if i < len(states) else _product(matrix, i, terms)
            self.rates.append((variable, rate))

    def _parameter(self, value: float) -> int:
        self.parameters.append(value)
        return len(self.parameters) - 1

    def _device(
        self, device: int, program: Program, values: dict[str, float]
    ) -> tuple[dict[int, Expression], list[Expression]]:
        """The rates of its states, by their position, and its current."""
        states = self.system.device_states
        own = {state.key: i for i, state in enumerate(states) if state.device == device}
        alpha = self.system.elements[self.system.device_buses[device], 0]
        leaves = {key: self._variables[i] for key, i in own.items()} | {"@time": heyoka.time}
        initial = values | {key: self.start[i] for key, i in own.items()}
        initial |= {"@time": 0.0, "@frame": 0.0, "@in_service": 1.0}
        for offset, name in enumerate(("@alpha", "@beta")):
            leaves[name] = _product(self.to_row, alpha + offset, self._variables)
            initial[name] = self._rest[alpha + offset]

        nodes = needed([*program.rates, *program.current, *program.guards], into_constants=False)
        built: dict[int, Expression] = {}
        flags: dict[int, int] = {}
        for node, steady in zip(nodes, evaluate(nodes, initial), strict=True):
            if node.constant:
                built[node.index] = heyoka.expression(float(steady))
            elif not node.args:
                built[node.index] = leaves[node.key]
            elif node.op in SWITCHES and self._located:
                flags[node.index] = self._parameter(float(steady))
                built[node.index] = heyoka.par[flags[node.index]]
            else:
                built[node.index] = _applied(node, [built[arg.index] for arg in node.args])
        for switch, guard in zip(program.switches, program.guards, strict=True):
            if switch.index in flags:
                self.guards[flags[switch.index]] = built[guard.index]

        live = heyoka.par[self.service[device]] if device in self.service else 1.0
        rates = {own[state.key]: live * built[state.rate.index] for state in program.states}
        return rates, [live * built[part.index] for part in program.current]


def _applied(node: Signal, args: list[Expression]) -> Expression:
    match node.op:
        case "select":
            return heyoka.select(*args)
        case "positive":
            return heyoka.gt(args[0], 0.0)
        case "held":
            return heyoka.logical_and([heyoka.lte(args[0], 0.0), heyoka.gt(args[1], 0.0)])
        case _:
            return _OPERATIONS[node.op](*args)


def _product(matrix: sparse.csr_array, row: int, terms: list[Expression]) -> Expression:
    part = slice(matrix.indptr[row], matrix.indptr[row + 1])
    weights, columns = matrix.data[part], matrix.indices[part]
    kept = abs(weights) > _ROUNDING * abs(weights).max(initial=0)
    pairs = zip(weights[kept].tolist(), columns[kept].tolist(), strict=True)
    return heyoka.sum([weight * terms[column] for weight, column in pairs])
