"""Where each recorded signal lies: in the state vector, and among a sample's columns."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from itertools import compress
from typing import Any

import numpy as np

from hmmlab.circuit.circuit import FROM_SERIES, FROM_SHUNT, PORTS_OF_A_BRANCH
from hmmlab.circuit.components.attachments import port_of
from hmmlab.circuit.components.branches import phase_by_phase
from hmmlab.circuit.probes import Probes
from hmmlab.circuit.system import System
from hmmlab.circuit.topology import PHASES
from hmmlab.results.selection import VARIABLES, Selection, with_parts
from hmmlab.solvers.overvoltage import new_watch
from hmmlab.solvers.recorder import Recorder, Sampler, new_sampler

INNER = {"phase": PHASES, "end": ("from", "to")}
_FROM_PORTS = np.array([FROM_SERIES, FROM_SHUNT])  # each is followed by that of the other end
_DEVICE_PREFIXES = {"component": "component ", "branch": "core "}  # by a variable's dimension


class Channels:
    def __init__(self, system: System, selection: Selection) -> None:
        self.system, self.labels = system, dict(selection)
        self._triples = np.zeros((0, 3), int)  # α, β and zero of what is recorded in phases
        self._singles: list[int] = []
        self._sizes: list[int] = []
        self.columns: dict[str, np.ndarray] = {}
        self.unreported: dict[str, np.ndarray] = {}  # labels whose model has no such signal
        grid = system.grid
        buses = [grid.bus_positions[bus] for bus in selection.get("bus_voltage", ())]
        self.columns["bus_voltage"] = self._add_elements(buses)
        self.probes = probes = Probes(system)
        self._add_branches(selection)
        faults = map(probes.of_fault, selection.get("fault_current", ()))
        self.columns["fault_current"] = self._add_triples(*faults)
        devices = {device.label: position for position, device in enumerate(system.devices)}
        drawn = (
            probes.of_device(
                devices[f"component {x}"], port_of(system.network, grid.component_index(x))
            )
            for x in selection.get("component_current", ())
        )
        self.columns["component_current"] = self._add_triples(*drawn)
        if "states" in selection:
            self._add_states(selection["states"])
        for name in (name for name in selection if name not in self.columns):
            if VARIABLES[name].dimension != "bus":
                self._add_reports(name, devices)
        buses = [grid.bus_positions[bus] for bus in selection.get("voltage_magnitude", ())]
        self.columns["voltage_magnitude"] = self.width + np.arange(len(buses))
        self._sizes = system.elements[buses, 0].tolist()

    @property
    def width(self) -> int:
        return 3 * len(self._triples) + len(self._singles) + len(self._sizes)

    def _add_reports(self, name: str, devices: dict[str, int]) -> None:
        """A model reports a part of a label, such as a spring, or a phase as "name/part"."""
        variable, indices = VARIABLES[name], []
        reported = cache(lambda key: self.system.report_indices(key).tolist())
        for label in self.labels[name]:
            owner, slash, part = label.partition("/")
            device = devices.get(_DEVICE_PREFIXES.get(variable.dimension, "") + owner)
            keys = [f"{name}/{p}" for p in range(3)] if variable.phases else [name + slash + part]
            indices += [-1 if device is None else reported(key)[device] for key in keys]
        self.unreported[name] = np.less(indices[:: 3 if variable.phases else 1], 0)
        self.columns[name] = self._add_singles(np.maximum(indices, 0).tolist())

    def _add_branches(self, selection: Selection) -> None:
        """A line's current is that of its series path, and a transformer's that at its to-bus."""
        system, labels = self.system, selection.get("branch_current", ())
        known = {label: position for position, label in enumerate(system.schedule.branch_labels)}
        positions = [known[label] for label in labels]
        branches = [system.schedule.branches[position] for position in positions]
        plain = np.array([phase_by_phase(branch) for branch in branches], bool)
        at_to = (~plain | np.array([branch.transformer for branch in branches], bool))[:, None]
        factors = np.where(at_to, -1.0, np.outer([branch.tap for branch in branches], [1, 0]))
        ports = PORTS_OF_A_BRANCH * np.array(positions, int)[:, None] + _FROM_PORTS + at_to
        currents, probed = np.empty((len(labels), 3), int), np.ones(len(labels), bool)
        if not system.network.parasitics.inverse_bandwidth:
            own = [system.circuit.positions[f"branch {x}"] for x in compress(labels, plain)]
            currents[plain], probed = system.elements[own], ~plain
        currents[probed] = self.probes.of_ports(ports[probed], factors[probed])
        self.columns["branch_current"] = self._add_triples(currents)
        ends = [
            PORTS_OF_A_BRANCH * known[label] + end
            for wanted in selection.get("terminal_current", ())  # a label, or one end of it
            for label, end in ([(wanted, 0), (wanted, 1)] if isinstance(wanted, str) else [wanted])
        ]
        ports = np.array(ends, int)[:, None] + _FROM_PORTS
        self.columns["terminal_current"] = self._add_triples(self.probes.of_ports(ports))

    def _add_elements(self, elements: list[int]) -> np.ndarray:
        return self._add_triples(self.system.elements[elements])

    def _add_triples(self, *triples: np.ndarray) -> np.ndarray:
        first = self.width
        self._triples = np.concatenate([self._triples, *triples])
        return np.arange(first, self.width)

    def _add_singles(self, indices: list[int]) -> np.ndarray:
        columns = self.width + np.arange(len(indices))
        self._singles += indices
        return columns

    def _add_states(self, wanted: list[str] | None) -> None:
        """A label without its last part, such as "2:1" or "bus 7", stands for all that it has."""
        system = self.system
        of_devices = {
            name: state.index
            for name, state in zip(system.state_names, system.device_states, strict=False)
        }
        labels = [f"{name}/{phase}" for name in system.circuit.names for phase in PHASES]
        labels += of_devices
        labels = labels if wanted is None else with_parts("state", wanted, labels)
        names = list(dict.fromkeys(x.rpartition("/")[0] for x in labels if x not in of_devices))
        triples = self._add_elements([system.circuit.positions[name] for name in names])
        singles = [label for label in labels if label in of_devices]
        recorded = [f"{name}/{phase}" for name in names for phase in PHASES] + singles
        columns = [*triples, *self._add_singles([of_devices[label] for label in singles])]
        column_of = dict(zip(recorded, columns, strict=True))
        self.labels["states"] = labels
        self.columns["states"] = np.array([column_of[label] for label in labels], dtype=int)

    def columns_of(self, name: str, labels: Iterable[Any]) -> np.ndarray:
        """By (label, phase)."""
        own = self.columns[name].reshape(len(self.labels[name]), 3 if VARIABLES[name].phases else 1)
        return own[[self.labels[name].index(label) for label in labels]]

    def sampler(self, times: np.ndarray) -> Sampler:
        columns = self._triples, self._singles, self._sizes
        return new_sampler(self.system.layout, times, *columns, meters=self.probes.count)

    def recorder(self, times: np.ndarray, measurement: Sampler | None = None) -> Recorder:
        """With these channels as its output."""
        watch = new_watch(len(self.system.grid.buses), self.system.grid.frequency)
        unused = new_sampler(self.system.layout, times[:0])
        return Recorder(self.sampler(times), measurement or unused, watch)

    def values(self, name: str, samples: np.ndarray) -> np.ndarray:
        """A variable's values; where it can be, as a view, so that the output is held once."""
        columns: Any = self.columns[name]
        if len(columns) and (columns[1:] - columns[:-1] == 1).all():
            columns = slice(columns[0], columns[-1] + 1)
        values, count = samples[:, columns], len(self.labels[name])
        return values.reshape(
            len(samples), count, *(len(INNER[dim]) for dim in VARIABLES[name].inner)
        )
