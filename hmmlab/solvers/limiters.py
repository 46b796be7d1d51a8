"""Where the devices' limiters end a Taylor step.

A step holds each limiter on one side. On a large grid some limiter switches every few microseconds,
and most do next to nothing within one step. So a step goes on past a switch for as long as that
device's states stay within an allowance, which is generous only while switches keep coming.
"""

from __future__ import annotations

import numpy as np

from hmmlab.circuit.compiled import CompiledSystem, copy, group_end, run_devices
from hmmlab.circuit.layout import CHUNK, Layout, aligned
from hmmlab.compile.jit import inlined, internal
from hmmlab.compile.lanes import BLOCKS, FIELD, GUARDS, LANES, STATES
from hmmlab.compile.pointwise import DECIDE, KEEP
from hmmlab.compile.structs import Struct
from hmmlab.solvers.polynomial import Polynomial, state_at
from hmmlab.solvers.roots import first_below, first_switch, first_trigger_switch, may_switch

# Times the defect: how far an event function may pass zero, and the most that a late switch may
# cost a state. The defect itself could add up to that much in 10 ms.
_MARGIN, _MOST_ALLOWANCE = 1e-7, 1e-2
_USUAL_DEFECT = 1e-2
BUSY, _BUSIEST = 4, 16  # steps with a switch: from where the allowance grows, and where it ends
_LEAST_CUT, _MOST_CUT = 1e-6, 0.25  # of a step; a chattering limiter raises the one to the other


class Limiters(Struct):
    defect: float
    most_cut: float  # less at a smaller defect, so that a run converges
    held: np.ndarray  # (2, entry): the state at a step's end and its rates, on the old sides
    switched: np.ndarray  # the same on the sides that this state calls for
    sides: np.ndarray  # room for the system's constants, among which the sides are
    cuts: int = 0  # steps in a row that a switch has ended
    busy: int = 0  # rises with each step that holds a switch, and falls with any other
    found: bool = False  # whether the last step held one


def new_limiters(layout: Layout, defect: float) -> Limiters:
    held, switched = aligned(2, 2, layout.width)
    defect = min(defect, _USUAL_DEFECT)
    most_cut = _MOST_CUT * (defect / _USUAL_DEFECT) ** 0.25
    return Limiters(defect, most_cut, held, switched, np.zeros(layout.constants))


@internal
def _value(step: Polynomial, entry: int, s: float) -> float:
    value = 0.0
    for k in range(step.order, -1, -1):
        value = value * s + step.table[k, entry]
    return value


@internal
def _rate_change(system: CompiledSystem, limiters: Limiters, guard: int) -> float:
    """The most by which switching changes a rate of the device that has this event function."""
    groups, layout, at = system.groups, system.layout, 0
    while at + 1 < len(groups) and groups[at + 1, GUARDS] <= guard:
        at += 1
    blocks, lanes = groups[at, BLOCKS], groups[at, LANES]
    guards = (group_end(system, at, GUARDS, layout.reports) - groups[at, GUARDS]) // blocks
    states = (group_end(system, at, STATES, layout.pairs) - groups[at, STATES]) // blocks
    first = groups[at, STATES] + (guard - groups[at, GUARDS]) // guards * states
    held, switched, change = limiters.held, limiters.switched, 0.0
    for i in range(first + (guard - groups[at, GUARDS]) % lanes, first + states, lanes):
        if held[0, i] == switched[0, i]:  # or it is back at its limit, where it belongs
            change = max(change, abs(switched[1, i] - held[1, i]))
    return change


@internal
def _last_harmless(
    system: CompiledSystem, limiters: Limiters, step: Polynomial, span: float, first: float
) -> float:
    """How far the step may pass its switches, the first of which is at `first`; inf for `span`."""
    layout, held, switched = system.layout, limiters.held, limiters.switched
    t, margin = step.start + step.scale * span, _MARGIN * limiters.defect
    state_at(step, t, 0, -(-layout.pairs // CHUNK) * CHUNK, held[0])
    copy(held[0, : layout.pairs], switched[0])
    for terminal in system.terminals:
        for at in range(terminal, terminal + 2):
            held[0, at] = switched[0, at] = _value(step, at, span) if at < step.end else 0.0
    copy(system.constants, limiters.sides)
    run_devices(system, FIELD, held[0], held[1], t, KEEP)
    run_devices(system, FIELD, switched[0], switched[1], t, DECIDE)
    copy(limiters.sides, system.constants)
    for port in range(layout.states):
        if not abs(switched[0, port] - held[0, port]) <= margin:
            return first  # the circuit would answer a wrong current at once
    allowance = _MOST_ALLOWANCE * limiters.defect / (1 << _BUSIEST - min(limiters.busy, _BUSIEST))
    found = np.inf
    for guard in range(layout.guards, layout.reports):
        if may_switch(step, guard, margin):
            root = first_below(step, guard, span, margin)
            if root < min(span, found):
                # One that has switched back shows no change, so its effect is not known.
                lasts = _value(step, guard, span) < 0
                rate = _rate_change(system, limiters, guard) if lasts else np.inf
                # Past a limit, the rates part in proportion to time.
                late = np.sqrt(2 * allowance * (span - root) / (rate * step.scale))
                found = min(found, root + late if root + late < span else np.inf)
    return found


@internal
def first_cut(
    system: CompiledSystem, limiters: Limiters, step: Polynomial, span: float, whole: float
) -> float:
    """Where a switch ends the step before `span`; else inf. A whole step would span `whole`."""
    margin = _MARGIN * limiters.defect
    switch = first_switch(system, step, span, margin)
    limiters.found = switch < np.inf
    if not limiters.found:
        return switch
    cut = switch
    if limiters.busy >= BUSY:
        cut = _last_harmless(system, limiters, step, span, switch)
    cut = max(cut, whole * min(_LEAST_CUT * (1 << min(limiters.cuts, 30)), limiters.most_cut))
    if cut > switch:
        cut = min(cut, max(first_trigger_switch(system, step, span, margin), _LEAST_CUT * whole))
    return cut


@inlined
def note_step(limiters: Limiters, cut: bool) -> None:
    limiters.cuts = limiters.cuts + 1 if cut else 0
    limiters.busy = (
        min(limiters.busy + 1, _BUSIEST + BUSY) if limiters.found else max(limiters.busy - 1, 0)
    )
