"""What to tell a user whose run reaches an impossible voltage or speed."""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.system import System
from hmmlab.devices import Inverter
from hmmlab.grid.events import CurrentInjection, SourceChange
from hmmlab.simulation.checkpoints import Checkpoints
from hmmlab.solvers.base import Solver
from hmmlab.solvers.overvoltage import TOO_HIGH

_RINGING = 0.03  # s within which a chopped current is the likely cause
_DIVERGING = 0.1  # s
_NAMED = 5


def overvoltage(solver: Solver, checkpoints: Checkpoints, finished: bool) -> str:
    """Empty if no bus did. That of a run's last moments before it diverges is only a symptom."""
    system, (starts, peaks) = solver.system, solver.recorder.watch.found.T
    latest = np.inf if finished else solver.recorder.time - _DIVERGING
    buses = [b for b in np.flatnonzero(starts < latest).tolist() if not system.grid.buses[b].star]
    if not buses:
        return ""
    first, *others = sorted(buses, key=lambda bus: (round(starts[bus], 3), -peaks[bus]))
    listed = ", ".join(str(system.grid.buses[bus].number) for bus in others[:_NAMED])
    more = f" and {len(others) - _NAMED} more" if len(others) > _NAMED else ""
    return (
        f"bus {system.grid.buses[first].number} stays above {TOO_HIGH:g} pu for more than a cycle "
        f"from {starts[first]:.4g} s on, and reaches {peaks[first]:.3g} pu"
        f"{f' (other buses that do: {listed}{more})' if others else ''}. "
        f"The likely cause is {_cause(system, checkpoints, first, float(starts[first]))}. In a "
        "real grid, arresters, saturation or a flashover would act first. A study has no "
        "flashover, and only the arresters and cores that you give it."
    )


def impossible_states(solver: Solver) -> str:
    """Empty if every state kept within its physical range."""
    system, watch = solver.system, solver.recorder.watch
    times, extremes = watch.beyond.T
    order = np.argsort(times)[: np.isfinite(times).sum()]
    if not len(order):
        return ""
    names = dict(zip(system.state_indices.tolist(), system.state_names, strict=True))
    first, *others = (names[index] for index in watch.ranged[order].tolist())
    field = system.device_states[system.state_names.index(first)].field
    (low, high), more = watch.ranges[order[0]], " and more" * (len(others) > _NAMED)
    also = f" (so do {', '.join(others[:_NAMED])}{more})" if others else ""
    return (
        f"{first}, its {field.meaning}, leaves the physical range of {low:g} to {high:g} "
        f"{field.units} at {times[order[0]]:.4g} s and reaches {extremes[order[0]]:.3g}{also}. "
        "Real equipment would have tripped or failed long before, so the run means nothing from "
        "then on. Add a governor, a relay or a trip, or end the study sooner."
    )


def _cause(system: System, checkpoints: Checkpoints, bus: int, t: float) -> str:
    grid, topology = system.grid, system.topology(t, checkpoints.opened)
    done = [(a, entry.event) for a, entry in reversed(system.schedule.actions) if 0 <= a.time <= t]
    for action, event in done:
        if action.chops and t - action.time < _RINGING:
            return f"the current that {event} chops, which breaker=True would avoid"
        if isinstance(event, CurrentInjection):
            return f"{event}, which is too large or meets a resonance"
        if isinstance(event, SourceChange) and (event.voltage or 0) > 0.8 * TOO_HIGH:
            return str(event)
    island = system.network.islands(frozenset(topology.parted))
    beside = [
        generator
        for position, generator in enumerate(grid.generators)
        if topology.in_service[position]
        and island[grid.bus_positions[generator.bus]] == island[bus]
    ]
    here = [g for g in beside if isinstance(g.source, Inverter) and g.bus == grid.buses[bus].number]
    if here:
        return f"the control of inverter {here[0].label}, on a grid that is too weak for it"
    if topology.faulted:
        return "the fault, in a part of the grid that is weakly grounded or near a resonance"
    after = f" after {done[0][1]}" if done else ""
    if len(beside) < len(grid.generators):
        return (
            f"more capacitance than the generators that are left can hold{after} (self-excitation)"
        )
    return f"a resonance or a growing oscillation{after}; hl.impedance and hl.modes show those"
