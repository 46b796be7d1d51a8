"""The devices of a study, grouped by the program that they run."""

from __future__ import annotations

import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmlab.circuit.device import Device
from hmmlab.compile.kernels import widths
from hmmlab.compile.program import Program, parameter_values, qualified
from hmmlab.grid.events import SETPOINTS
from hmmlab.tracing.graph import Graph, compute, evaluate

# Loading a program's kernels extends its graph, which threads must not do at once.
tracing_lock = threading.RLock()


@dataclass
class Group:
    """Devices that share a program. Spare lanes repeat the first one, out of service."""

    program: Program
    members: np.ndarray  # positions among all devices
    parameters: dict[str, np.ndarray]  # by member
    hoisted: np.ndarray  # the program's constants but the first two, by (constant, member)

    @cached_property
    def lanes(self) -> int:
        return next((width for width in widths() if width >= len(self.members)), widths()[-1])

    @property
    def blocks(self) -> int:
        return -(-len(self.members) // self.lanes)

    def setpoint_key(self, device: Device, name: str) -> str:
        """Whose set-point it is: that of the outermost model whose equations use it."""
        models = reversed(list(device.models.items()))
        owned = [qualified(role, name) for role, m in models if name in m.setpoints] or [name]
        if name in SETPOINTS and self.program.used.isdisjoint(owned):
            text = f"the step of {name} does nothing: no control of {device.label} uses it"
            warnings.warn(text, stacklevel=1)
        return next((key for key in owned if key in self.program.used), owned[0])

    def in_lanes(self, values: np.ndarray) -> np.ndarray:
        """From (quantity, member) to the flat order block, quantity, lane."""
        padded = np.empty((len(values), self.blocks * self.lanes), values.dtype)
        padded[:, : len(self.members)], padded[:, len(self.members) :] = values, values[:, :1]
        return padded.reshape(len(values), self.blocks, self.lanes).transpose(1, 0, 2).ravel()

    def offsets(self, quantities: int) -> np.ndarray:
        """Where each (member, quantity) lies in that order."""
        block, lane = np.divmod(np.arange(len(self.members))[:, None], self.lanes)
        return (block * quantities + np.arange(quantities)) * self.lanes + lane

    def constants(self, changed: Mapping[str, np.ndarray]) -> np.ndarray:
        """What the kernels read, with room for the switches' flags."""
        constants, hoisted = self.program.constants, self.hoisted
        table = np.zeros((len(constants) + len(self.program.switches), len(self.members)))
        if changed:
            hoisted = np.array(evaluate(constants[2:], {**self.parameters, **changed}))
        table[2 : len(constants)] = hoisted
        return self.in_lanes(table)


class _Trace(NamedTuple):
    """A program, with where its signals lie in its kind's graph."""

    program: Program
    conditions: np.ndarray
    taken: np.ndarray  # whether each `if` was, as a column
    constants: np.ndarray


class _Kind:
    """The programs of one set of models. One graph has their expressions of parameters, once."""

    def __init__(self) -> None:
        self._graph, self._traces = Graph({}), list[_Trace]()

    def groups(
        self, devices: list[Device], positions: np.ndarray, names: Sequence[str], table: np.ndarray
    ) -> Iterator[Group]:
        """Of the devices at these positions, whose `table` is by (name, device)."""
        columns, count = dict(zip(names, table, strict=True)), len(positions)
        values, left = np.zeros((0, count)), np.ones(count, dtype=bool)
        fits: list[np.ndarray] = []  # by trace: the devices that take every `if` as it did
        while left.any():
            new = self._graph.nodes[len(values) :]
            values = np.concatenate([values, np.empty((len(new), count))]) if new else values
            compute(new, columns, values)
            fits += [
                ((values[trace.conditions] != 0) == trace.taken).all(axis=0)
                for trace in self._traces[len(fits) :]
            ]
            first = int(left.argmax())
            found = next((at for at, fitting in enumerate(fits) if fitting[first]), None)
            if found is None:
                example = dict(zip(names, table[:, first].tolist(), strict=True))
                self._add(Program(devices[positions[first]].models, example))
                continue
            trace, chosen = self._traces[found], np.flatnonzero(left & fits[found])
            hoisted = values[trace.constants[:, None], chosen]
            parameters = dict(zip(names, table[:, chosen], strict=True))
            yield Group(trace.program, positions[chosen], parameters, hoisted)
            left[chosen] = False

    def _add(self, program: Program) -> None:
        decisions = program.graph.decisions
        conditions, constants = (
            np.array(self._graph.copied(signals), int)
            for signals in ([condition for condition, _ in decisions], program.constants[2:])
        )
        taken = np.array([answer for _, answer in decisions], bool)[:, None]
        self._traces.append(_Trace(program, conditions, taken, constants))


# Only the library's models: a user's may read variables that change between runs.
_kinds: dict[tuple[object, ...], _Kind] = defaultdict(_Kind)


def grouped(
    devices: list[Device], omega0: float, base_mva: float, sampled: bool = False
) -> Iterator[Group]:
    """Unless `sampled`, a sampled control is replaced by its continuous equivalent."""
    by_kind: dict[tuple[tuple[type, ...], tuple[str, ...]], dict[int, list[float]]]
    by_kind = defaultdict(dict)
    common = {"@omega0": omega0, "@blocked": 0.0, "@sampled": float(sampled)}
    common |= {"@capacitance": 0.0, "@fastest_rate": 0.0}  # which each interval sets
    for position, one in enumerate(devices):
        values = parameter_values(one.models) | common
        values["@rating"], values["@mva"] = one.rating, one.rating * base_mva
        values["@series"] = len(one.nodes) - 1
        by_kind[tuple(map(type, one.models.values())), tuple(values)][position] = [*values.values()]
    for (models, names), rows in by_kind.items():
        ours = all(model.__module__.startswith("hmmlab.") for model in models)
        kind, table = _kinds[models, names] if ours else _Kind(), np.array([*rows.values()], float)
        yield from kind.groups(devices, np.array(list(rows)), names, table.T)
