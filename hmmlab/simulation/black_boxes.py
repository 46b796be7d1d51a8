"""Black boxes in a run: their start, their run-in, and their states in a result."""

from __future__ import annotations

import base64
import json
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from hmmlab.circuit.compiled import CompiledSystem, field
from hmmlab.circuit.system import System
from hmmlab.compile.pointwise import DECIDE
from hmmlab.devices import Angle, Current, Machine, Speed, Timer
from hmmlab.errors import InputError
from hmmlab.solvers.controllers import Controllers, Memory
from hmmlab.solvers.overvoltage import new_watch
from hmmlab.solvers.recorder import Recorder, new_sampler
from hmmlab.solvers.series import SERIES_DEFAULTS, new_series
from hmmlab.solvers.stepping import DIVERGED
from hmmlab.solvers.taylor import micro_steps

_LARGEST_RATE = 1e-3  # per second, in a steady state
_LARGEST_OFFSET = 0.02  # pu of a plant's rating, from the power flow after a run-in
_ATTRIBUTE = "black_box_states"


def start_controllers(
    controllers: Controllers,
    equations: CompiledSystem,
    state: np.ndarray,
    time: float,
    memory: Memory | None,
) -> list[str]:
    """From the steady `state`, bring them to a snapshot or to time 0. Returns what to warn of."""
    controllers.start(state)
    if time > 0 or not controllers.boxes or (memory and controllers.can_restore):
        controllers.restore(memory or {}, time)
        return []
    if not controllers.run_in:
        return list(_unsteady(controllers, equations, state))
    before = _powers(controllers, equations, state)
    _run_in(controllers, equations, state)
    return [
        f"after the run-in, the plant with {name} gives P + jQ = {power:.3f} pu of its rating, "
        f"where the power flow has {before[name]:.3f}. Lengthen run_in, or check its references."
        for name, power in _powers(controllers, equations, state).items()
        if abs(power - before[name]) > _LARGEST_OFFSET
    ]


def _unsteady(
    controllers: Controllers, equations: CompiledSystem, state: np.ndarray
) -> Iterator[str]:
    system, rates = controllers.system, np.zeros_like(state)
    field(equations, state.copy(), rates, 0.0, DECIDE)
    for clock, box in controllers.boxes:
        own = (s for s in system.device_states if s.device == clock.device and not s.field.moves)
        moving = (
            f"the rate of {s.key} is {rates[s.index]:.3g} per second"
            for s in own
            if not abs(rates[s.index]) <= _LARGEST_RATE
        )
        if problem := next(moving, "") or box.first_jump(clock.update.states):
            yield (
                f"{box.name} does not start in the steady state: {problem}. Check what `start` "
                "gives it, or give the BlackBox a run_in."
            )


def _run_in(controllers: Controllers, equations: CompiledSystem, state: np.ndarray) -> None:
    """The undisturbed grid up to time 0. After each cycle, `_pinned` states are set back."""
    system, steady = controllers.system, state.copy()
    layout, frequency, pinned = system.layout, system.grid.frequency, _pinned(controllers)
    nothing = new_sampler(layout, np.zeros(0))
    recorder = Recorder(nothing, nothing, new_watch(len(system.grid.buses), frequency))
    recorder.clocks, recorder.time = controllers.clocks, -controllers.run_in
    series = new_series(layout, SERIES_DEFAULTS["order"], SERIES_DEFAULTS["defect"])
    for cycle in range(1 - round(controllers.run_in * frequency), 1):
        end = cycle / frequency
        while recorder.time < end:
            if micro_steps(equations, series, recorder, state, end, np.inf, 0.0) == DIVERGED:
                _, reason = controllers.failure or (
                    0,
                    f"the grid diverges at {recorder.time:.4g} s",
                )
                raise InputError(f"in the run-in of {', '.join(controllers.opaque)}: {reason}")
        state[pinned] = steady[pinned]


def _pinned(controllers: Controllers) -> list[int]:
    """Rotors, timers and the controls of plants with no box, which the start must not disturb."""
    system, boxed = controllers.system, {clock.device for clock, _ in controllers.boxes}
    return [
        state.index
        for state in system.device_states
        if isinstance(state.field, Timer)
        or (isinstance(state.field, Angle | Speed) and _is_machine(system, state.device))
        or not (state.device in boxed or isinstance(state.field, Current))
    ]


def _is_machine(system: System, device: int) -> bool:
    return isinstance(system.devices[device].models["source"], Machine)


def _powers(
    controllers: Controllers, equations: CompiledSystem, state: np.ndarray
) -> dict[str, complex]:
    system, state, powers = controllers.system, state.copy(), {}
    field(equations, state, np.zeros_like(state), 0.0, DECIDE)
    for clock, box in controllers.boxes:
        bus, port = system.inputs[clock.group][clock.member, 0], system.ports[clock.device]
        powers[box.name] = complex(*state[bus : bus + 2]) * complex(state[port], -state[port + 1])
    return powers


def stored(memories: Mapping[float, Memory]) -> dict[str, str]:
    """The boxes' states at each snapshot, as a result's attribute. They are data, never code."""
    texts = [
        [time, {name: base64.b64encode(x).decode() for name, x in memory.items() if x is not None}]
        for time, memory in memories.items()
        if memory
    ]
    return {_ATTRIBUTE: json.dumps(texts)} if texts else {}


def memories_of(result: xr.Dataset) -> dict[float, Memory]:
    try:
        return {
            time: {name: base64.b64decode(text) for name, text in texts.items()}
            for time, texts in json.loads(result.attrs.get(_ATTRIBUTE, "[]"))
        }
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"the result's attribute `{_ATTRIBUTE}` is damaged") from None
