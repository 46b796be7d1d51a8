"""The devices of a study, grouped by the program that they run."""

from __future__ import annotations

import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmlab.circuit.device import Device
from hmmlab.compile.lanes import LANES
from hmmlab.compile.program import Program, parameter_values, qualified
from hmmlab.grid.events import SETPOINTS
from hmmlab.tracing.graph import evaluate, needed

# Only the library's models: a user's may read variables that change between runs.
_traced: dict[tuple[object, ...], list[Program]] = defaultdict(list)
# Loading a program's kernels extends its graph, which threads must not do at once.
tracing_lock = threading.RLock()


@dataclass
class Group:
    """Devices that share a program. Spare lanes repeat the first one, out of service."""

    program: Program
    members: np.ndarray  # positions among all devices
    parameters: dict[str, np.ndarray]  # by member

    @property
    def blocks(self) -> int:
        return -(-len(self.members) // LANES)

    @cached_property
    def used(self) -> set[str]:
        program = self.program
        return {
            node.key for node in needed(program.rates + program.current + program.graph.sampled)
        }

    def setpoint_key(self, device: Device, name: str) -> str:
        """Whose set-point it is: that of the outermost model whose equations use it."""
        models = reversed(list(device.models.items()))
        owned = [qualified(role, name) for role, m in models if name in m.setpoints] or [name]
        if name in SETPOINTS and self.used.isdisjoint(owned):
            text = f"the step of {name} does nothing: no control of {device.label} uses it"
            warnings.warn(text, stacklevel=1)
        return next((key for key in owned if key in self.used), owned[0])

    def in_lanes(self, values: np.ndarray) -> np.ndarray:
        """From (quantity, member) to the flat order block, quantity, lane."""
        padded = np.repeat(values[:, :1], self.blocks * LANES, axis=1)
        padded[:, : len(self.members)] = values
        return padded.reshape(len(values), self.blocks, LANES).transpose(1, 0, 2).ravel()

    def offsets(self, quantities: int) -> np.ndarray:
        """Where each (member, quantity) lies in that order."""
        block, lane = np.divmod(np.arange(len(self.members))[:, None], LANES)
        return (block * quantities + np.arange(quantities)) * LANES + lane

    def constants(self, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        """What the kernels read, with room for the switches' flags."""
        program = self.program
        table = np.zeros((len(program.constants) + len(program.switches), len(self.members)))
        for slot, value in enumerate(evaluate(program.constants[2:], parameters), start=2):
            table[slot] = value
        return self.in_lanes(table)


def grouped(
    devices: list[Device], omega0: float, base_mva: float, sampled: bool = False
) -> Iterator[Group]:
    """Unless `sampled`, a sampled control is replaced by its continuous equivalent."""
    by_kind = defaultdict(list)
    common = {"@omega0": omega0, "@blocked": 0.0, "@sampled": float(sampled)}
    common |= {"@capacitance": 0.0, "@fastest_rate": 0.0}  # which each interval sets
    values = [
        parameter_values(one.models)
        | common
        | {"@rating": one.rating, "@mva": one.rating * base_mva, "@series": len(one.nodes) - 1}
        for one in devices
    ]
    for position, device in enumerate(devices):
        by_kind[tuple(map(type, device.models.values())), tuple(values[position])].append(position)
    for (kind, names), positions in by_kind.items():
        rows = [values[position] for position in positions]
        table = np.array([list(row.values()) for row in rows], dtype=float).T
        columns = dict(zip(rows[0], table, strict=True))
        ours = all(model.__module__.startswith("hmmlab.") for model in kind)
        programs = _traced[kind, names] if ours else []
        left = np.ones(len(positions), dtype=bool)
        fits = [(program, program.fits(columns, len(left))) for program in programs]
        while left.any():
            first = int(left.argmax())
            program, fitting = next((fit for fit in fits if fit[1][first]), (None, left))
            if program is None:
                program = Program(devices[positions[first]].models, rows[first])
                programs.append(program)
                fitting = program.fits(columns, len(left))
            chosen = left & fitting
            chosen_columns = dict(zip(columns, table[:, chosen], strict=True))
            yield Group(program, np.array(positions)[chosen], chosen_columns)
            left &= ~chosen
