"""Fits stored snapshots to today's states.

Further events add elements to a circuit. Format 1 also had other device states, and another
circuit for an imported grid: docs/simulate.md says what is carried over.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hmmlab.circuit.components.faults import resistor_names
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.switching import combined
from hmmlab.circuit.system import SEQUENCES, System
from hmmlab.errors import InputError
from hmmlab.grid.events import Fault, LineFault
from hmmlab.results.storage import FORMAT_VERSION
from hmmlab.solvers.base import Solver

# A state that format 1 lacked, and the one that it follows.
_FOLLOWED = {"vt_squared": "v_squared"}
_JUST = 1e-12  # s; a snapshot is from before any switching at its time


def with_all_poles(system: System, opened: Mapping[str, float]) -> dict[str, float]:
    """In format 1 a branch had one pole in each phase. Those at its ends open with it."""
    found = dict(opened)
    for label, time in opened.items():
        name, _, phase = label.rpartition("/")
        ends = (p for p in system.topology(time, found).waiting if p.startswith(f"{name} at "))
        found |= {pole: time for pole in ends if pole.endswith(phase)}
    return found


def fitted_snapshots(
    system: System,
    names: Sequence[str],
    stored: Mapping[float, np.ndarray],
    opened: Mapping[str, float],
    version: int = FORMAT_VERSION,
) -> dict[float, np.ndarray]:
    column, format_1 = {name: position for position, name in enumerate(names)}, version == 1
    if version < 3:
        stored = _with_shared_resistors(system, column, stored)
    of_devices, indices = system.state_names[: len(system.device_states)], system.state_indices
    for name in of_devices:
        device, _, key = name.rpartition("/")
        if name not in column and (followed := f"{device}/{_FOLLOWED.get(key)}") in column:
            column[name] = column[followed]
    _require_same_models(system, set(column), set(of_devices), format_1)
    sources = np.array([column.get(name, -1) for name in system.state_names])
    if (sources >= 0).all() and not format_1:
        return {time: states[sources] for time, states in stored.items()}

    known, rest = sources >= 0, system.initial_state()
    lacking = ~known[len(of_devices) :: 3]
    origins = {at: origin for at, origin in system.circuit.origins.items() if lacking[at]}
    lacking[list(origins)], rest[system.elements] = False, 0
    vectors = {time: rest.copy() for time in stored}
    for time, vector in vectors.items():
        vector[indices[known]] = stored[time][sources[known]]
        for element, origin in origins.items():
            vector[system.elements[element]] = combined(
                origin, partial(_element, column, stored[time])
            )
    if format_1 and system.network.parasitics.inverse_bandwidth:
        _move_to_todays_circuit(system, vectors, lacking, opened)
    return {time: vector[indices] for time, vector in vectors.items()}


def _with_shared_resistors(
    system: System, column: Mapping[str, int], stored: Mapping[float, np.ndarray]
) -> dict[float, np.ndarray]:
    """Until format 3 each fault had a resistor of its own. That of one which is off has zeros."""
    faults = system.schedule.of(Fault) | system.schedule.of(LineFault)
    found = {time: states.copy() for time, states in stored.items()}
    for label, name in resistor_names(faults, system.grid.frequency).items():
        for part in SEQUENCES if name != f"fault {label}" else ():
            own, shared = (column.get(f"{n} resistor/{part}") for n in (f"fault {label}", name))
            for states in found.values() if own and shared else ():
                states[shared] += states[own]
    return found


def _element(column: Mapping[str, int], states: np.ndarray, name: str) -> np.ndarray:
    return states[[column[f"{name}/{part}"] for part in SEQUENCES]]


def _require_same_models(
    system: System, stored: set[str], needed: set[str], format_1: bool
) -> None:
    """The library's own models may have gained states; those start from their steady values."""
    generators = {g.label: g for g in system.grid.generators}
    of_generators = {name for name in stored | needed if name.rpartition("/")[0] in generators}
    for name in sorted(of_generators & (stored ^ needed)):
        label, _, key = name.rpartition("/")
        model = generators[label].models.get(key.rpartition(".")[0] or "source")
        if (
            model is None
            or model.qualified_name().startswith("user.")
            or not (format_1 or name in needed)
        ):
            raise InputError(f"the state {name} is not in both the result and its study's models")


def _move_to_todays_circuit(
    system: System,
    vectors: Mapping[float, np.ndarray],
    lacking: np.ndarray,
    opened: Mapping[str, float],
) -> None:
    """Scale each element as its steady value has changed, and let the `lacking` ones be steady."""
    width, (alpha, beta, _) = system.layout.width, system.elements.T
    then = vectors[0.0][alpha] + 1j * vectors[0.0][beta] if 0.0 in vectors else system.phasors
    alike = abs(system.phasors - then) < abs(then) / 2
    factors = np.where(alike, system.phasors, 1) / np.where(alike, then, 1)
    turn, unknown = _quarter_turn(system.elements, width), system.elements[lacking, :2].ravel()
    for time, vector in vectors.items():
        scaled = factors * (vector[alpha] + 1j * vector[beta])
        vector[alpha], vector[beta] = scaled.real, scaled.imag
        interval = SwitchingInterval(system, system.topology(time - _JUST, opened), Solver.fastest)
        steady = (interval.matrix - system.omega0 * interval.mass @ turn).tocsr()
        vector[unknown] -= splu(steady[unknown][:, unknown].tocsc()).solve(
            (steady @ vector)[unknown]
        )


def _quarter_turn(elements: np.ndarray, width: int) -> sparse.csr_array:
    """Multiplies each element's α + jβ by j, and all else in the state vector by 0."""
    places = elements[:, :2].ravel(), elements[:, 1::-1].ravel()
    return sparse.csr_array((np.tile([-1.0, 1.0], len(elements)), places), (width, width))
