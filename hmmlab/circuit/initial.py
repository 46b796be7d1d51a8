"""The check that every device starts in the steady state."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import field
from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.system import DeviceState, System
from hmmlab.compile.pointwise import DECIDE
from hmmlab.errors import InputError

_LARGEST_RATE = 1e-4  # per second
_LARGEST_OFFSET = 1e-6
_STEADY_OUTPUTS = {"exciter": "unit.efd", "governor": "unit.pm", "stabilizer": "0"}


def initial_interval(
    system: System, fastest: float, step: float = 0.0
) -> tuple[SwitchingInterval, np.ndarray]:
    """The equations and the state before any event. An error names an equation that moves."""
    interval, vector = (
        SwitchingInterval(system, system.topology(), fastest, step),
        system.initial_state(),
    )
    _require_steady(interval, vector)
    return interval, vector


def _require_steady(interval: SwitchingInterval, vector: np.ndarray) -> None:
    system, states = interval.system, interval.system.device_states
    limited, rates = vector.copy(), np.zeros_like(vector)
    field(interval.compiled, limited, rates, 0.0, DECIDE)
    indices = system.state_indices[: len(states)]
    for position in np.flatnonzero(abs(limited - vector)[indices] > _LARGEST_OFFSET)[:1]:
        state = states[position]
        raise _unsteady(
            system,
            state,
            f"needs {vector[state.index]:.4g}, beyond its limit of {limited[state.index]:.4g}",
        )
    moving = [states[i] for i in np.flatnonzero(~(abs(rates[indices]) <= _LARGEST_RATE))]
    moving = [s for s in moving if not (s.field.moves or system.devices[s.device].opaque)]
    if moving:
        first, *others = (state for state in moving if state.device == moving[0].device)
        more = "".join(f"; that of {state.key} is {rates[state.index]:.3g}" for state in others)
        raise _unsteady(
            system, first, f"has the rate {rates[first.index]:.3g} per second, not 0{more}"
        )
    currents = (limited[system.ports] + 1j * limited[system.ports + 1]).tolist()
    for position in np.flatnonzero(interval.topology.in_service).tolist():
        device = system.devices[position]
        current, steady = currents[position], device.current / device.rating
        if not (abs(current - steady) <= _LARGEST_OFFSET or device.opaque):
            raise InputError(
                f"{device.name} does not start at rest: its equations feed the current "
                f"{current:.4g} pu where the power flow has {steady:.4g}"
            )
        for tap, started in device.phase_states():
            rate = complex(*rates[system.elements[device.element(tap), :2]])
            right = 1j * system.omega0 * started if np.ndim(started) == 0 else 0j
            if not abs(rate - right) <= _LARGEST_RATE * system.omega0:
                raise InputError(
                    f"{device.name} does not start at rest: the phasor of the rate of {tap.name} "
                    f"is {rate:.4g} per second, not {right:.4g}"
                )


def _unsteady(system: System, state: DeviceState, problem: str) -> InputError:
    device = system.devices[state.device]
    role, _, name = state.key.rpartition(".")
    kind = type(device.models[role or "source"]).__name__
    hints = "".join(
        f". Check that {type(model).__name__}.equations returns {_STEADY_OUTPUTS[other]} at rest"
        for other, model in device.models.items()
        if other not in ("source", role) and model.qualified_name().startswith("user.")
    )
    return InputError(
        f"{device.name} does not start at rest: the equation of {kind}.{name} "
        f"({state.field.meaning}) {problem}{hints}"
    )
