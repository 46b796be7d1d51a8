"""Whether an inverter plant rides through a run. docs/connection.md gives the rules."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from hmmlab import checks
from hmmlab.errors import InputError
from hmmlab.grid.equipment import Generator
from hmmlab.grid.events import GeneratorTrip, SetpointStep
from hmmlab.grid.model import Grid
from hmmlab.results.slow import TO_SPACE_VECTOR, SlowSignals, interpolated

Levels = Sequence[tuple[float, float]]

VERDICTS = ("fail", "outside envelope", "undecided", "tripped", "pass")  # the worst first
# Name: the value where there is none, units, long name.
FIGURES: dict[str, tuple[Any, str, str]] = {
    "verdict": ("", "1", "ride-through verdict"),
    "reason": ("", "1", "why it did not pass"),
    "bus": (0, "1", "connection point"),
    "lowest_voltage": (math.nan, "pu", "lowest RMS voltage at the connection point"),
    "highest_voltage": (math.nan, "pu", "highest RMS voltage at the connection point"),
    "peak_voltage": (math.nan, "pu", "largest instantaneous voltage there or at the terminals"),
    "peak_current": (math.nan, "pu", "largest current, on the plant's rating"),
    "recovery_time": (math.nan, "s", "longest time until the active power is back"),
    "blocked_at": (math.nan, "s", "time at which it blocked"),
}

_VOLTAGE_MEMORY, _FREQUENCY_MEMORY = 10.0, 600.0  # s, over which the times in a band add up
_FREQUENCY_WINDOW = 0.1  # s
_DROOP = 0.05  # a shortfall that this droop explains is no failure to recover


@dataclass(frozen=True)
class Envelope:
    """What a plant must ride through, and how soon its output must be back.

    Each pair is a level, and the seconds allowed between it and the next. Voltages are in pu, and
    frequencies in Hz for a grid of 60 Hz, which are scaled for another. The defaults are those of
    NERC PRC-029-2, Tables 2 and 3 and R2.5. `peak_voltage` and `band` are this project's.
    """

    undervoltage: Levels = ((0.9, 6.0), (0.7, 3.0), (0.5, 1.2), (0.25, 0.32))
    overvoltage: Levels = ((1.1, 1.0), (1.2, 0.0))
    underfrequency: Levels = ((58.8, 299.0), (57.0, 0.0))
    overfrequency: Levels = ((61.2, 299.0), (61.8, 0.0))
    peak_voltage: float = 1.8  # instantaneous
    recovery: float = 1.0  # s
    band: float = 0.05  # pu of the plant's rating, within which the output is back

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not name.startswith(("under", "over")):
                object.__setattr__(self, name, checks.number(name, value, above=0))
                continue
            if not np.iterable(value) or np.shape(np.array(value, object))[1:] != (2,):
                raise InputError(f"{name} must be pairs of a level and seconds, not {value!r}")
            pairs = (tuple(checks.number(name, x, at_least=0) for x in pair) for pair in value)
            object.__setattr__(self, name, tuple(sorted(pairs, reverse=name.startswith("under"))))


def connection_points(grid: Grid) -> dict[int, int]:
    """For each generator's bus, the far side of the transformers that are its only way out."""
    neighbours: dict[int, dict[int, bool]] = {bus.number: {} for bus in grid.buses}
    for branch in grid.branches:
        neighbours[branch.from_bus][branch.to_bus] = branch.transformer
        neighbours[branch.to_bus][branch.from_bus] = branch.transformer
    points = {}
    for generator in grid.generators:
        path = [generator.bus]
        while True:
            onward = {bus: wound for bus, wound in neighbours[path[-1]].items() if bus not in path}
            here = grid.buses[grid.bus_positions[path[-1]]]
            if here.star and onward:  # of three windings, the high side
                path.append(max(onward, key=lambda bus: grid.buses[grid.bus_positions[bus]].kv))
            elif list(onward.values()) == [True]:
                path += onward
            else:
                break
        points[generator.bus] = path[-1]
    return points


def judged(
    signals: SlowSignals, plant: Generator, bus: int, envelope: Envelope
) -> Mapping[str, Any]:
    """The `FIGURES` of one plant, whose connection point is `bus`."""
    time, grid = signals.time, signals.grid
    phases = signals.of("bus_voltage", bus)
    turn = np.exp(-2j * np.pi * grid.frequency * time)[:, None]
    phasors = 2 * signals.cycle_mean(phases * turn)
    rms = abs(np.hstack([phasors, (phasors - np.roll(phasors, 1, axis=1)) / math.sqrt(3)]))
    lowest, highest = rms.min(axis=1), rms.max(axis=1)
    normal = (lowest >= envelope.undervoltage[0][0]) & (highest <= envelope.overvoltage[0][0])
    hertz = 60 * _frequency(signals, phasors @ TO_SPACE_VECTOR, normal)
    peaks = abs(np.hstack([phases, signals.of("bus_voltage", plant.bus)])).max(axis=1)

    exits = [
        *_exits(time, lowest, envelope.undervoltage, -1, "voltage", 1.0),
        *_exits(time, highest, envelope.overvoltage, 1, "voltage", 1.0),
        *_exits(time, hertz, envelope.underfrequency, -1, "frequency", grid.frequency / 60),
        *_exits(time, hertz, envelope.overfrequency, 1, "frequency", grid.frequency / 60),
    ]
    if peaks.max() > envelope.peak_voltage:
        first = time[np.argmax(peaks > envelope.peak_voltage)]
        exits.append((first, f"its voltage peaked at {peaks.max():.2f} pu, from {first:.3f} s"))
    left, why_left = min(exits, default=(math.inf, ""))

    own = [e for e in signals.events if getattr(e, "generator", None) == plant.label]
    tripped = min((e.at for e in own if isinstance(e, GeneratorTrip)), default=math.inf)
    blocks = [block for block in signals.blocked if block.inverter == plant.label]
    blocked = blocks[0].at if blocks else math.inf
    known = np.isfinite(hertz)
    deviation = np.interp(time, np.r_[0, time[known]], np.r_[0, abs(hertz[known] / 60 - 1)])
    shortfall = _shortfall(signals, plant, own) - deviation / _DROOP
    slowest, overdue, back = _recovery(signals, normal, shortfall > envelope.band, envelope)
    failed, why_failed = min(
        (blocked, f"it blocked at {blocked:.3f} s: {blocks[0].reason if blocks else ''}"),
        (overdue, f"its output was not back within {envelope.recovery:g} s, at {overdue:.3f} s"),
    )
    if tripped <= min(failed, left, time[-1]):
        verdict, reason = "tripped", f"its breaker was opened at {tripped:.3f} s"
    elif failed == blocked < left and _cut_off(signals, plant, blocked):
        verdict, reason = "tripped", f"it was cut off from the grid, and blocked at {blocked:.3f} s"
    elif left <= min(failed, time[-1]):
        verdict = "outside envelope"
        reason = why_left + (f"; {why_failed}" if failed < tripped else "")
    elif failed < math.inf:
        verdict, reason = "fail", why_failed
    elif not back:
        verdict, reason = "undecided", "the run ends before its voltage and output are back"
    else:
        verdict, reason = "pass", ""
    return {
        "verdict": verdict,
        "reason": reason,
        "bus": bus,
        "lowest_voltage": lowest.min(),
        "highest_voltage": highest.max(),
        "peak_voltage": peaks.max(),
        "peak_current": signals.of("generator_current", plant.label).max(),
        "recovery_time": slowest if back else math.inf,
        "blocked_at": blocked if blocks else math.nan,
    }


def _cut_off(signals: SlowSignals, plant: Generator, at: float) -> bool:
    """Whether branches have parted it, at that time, from every source that forms a grid."""
    forming = [g.label for g in signals.grid.generators if g.source.island_delay == math.inf]
    stretches = signals.islands.stretches([plant.label, *forming])
    *_, island = (own for rows, own in stretches if signals.time[rows.start] <= at)
    return bool(island[0] not in island[1:])


def _frequency(signals: SlowSignals, phasor: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """In pu. NaN near a switching or an abnormal voltage, either of which moves the angle."""
    time, cycle = signals.time, 1 / signals.grid.frequency
    angle = np.unwrap(np.angle(phasor))[:, None]
    turned = (angle - interpolated(time, angle, time - _FREQUENCY_WINDOW))[:, 0]
    upsets = np.union1d(time[~normal], signals.switchings)
    since = time - upsets[np.searchsorted(upsets, time + cycle, "right") - 1]
    known = (since > _FREQUENCY_WINDOW + 2 * cycle) & (time < time[-1] - cycle)
    return np.where(known, 1 + turned * cycle / (2 * np.pi * _FREQUENCY_WINDOW), np.nan)


def _exits(
    time: np.ndarray, values: np.ndarray, levels: Levels, side: int, name: str, scale: float
) -> list[tuple[float, str]]:
    """When and how the time allowed in each band runs out."""
    memory, unit = (_VOLTAGE_MEMORY, "pu") if name == "voltage" else (_FREQUENCY_MEMORY, "Hz")
    found = []
    for (level, allowed), (further, _) in pairwise([*levels, (side * math.inf, 0.0)]):
        inside = (side * values > side * level) & (side * values <= side * further)
        if inside.any():
            spent = np.cumsum(np.diff(time, prepend=time[0]) * inside)
            for at in time[spent - np.interp(time - memory, time, spent) > allowed][:1]:
                where = f"{'above' if side > 0 else 'below'} {level * scale:g} {unit}"
                span = f" for over {allowed:g} s" if allowed else ""
                found.append((at, f"its {name} was {where}{span}, at {at:.3f} s"))
    return found


def _shortfall(signals: SlowSignals, plant: Generator, own_events: Sequence[Any]) -> np.ndarray:
    """How far the active power is from its start, towards zero, in pu of the plant's rating."""
    power = signals.of("active_power", plant.label) * signals.grid.base_mva / plant.mva
    wanted = np.full(len(power), signals.starting_power(plant))
    for event in own_events:
        if isinstance(event, SetpointStep) and event.name == "p_ref":
            wanted[signals.time >= event.at] += event.change
    return np.sign(wanted) * (wanted - signals.cycle_mean(power[:, None])[:, 0])


def _recovery(
    signals: SlowSignals, normal: np.ndarray, short: np.ndarray, envelope: Envelope
) -> tuple[float, float, bool]:
    """The slowest recovery, the time at which one was overdue, and whether it ends recovered.

    After each switching, the time counts from when the voltage is back to normal.
    """
    time, cycle = signals.time, 1 / signals.grid.frequency
    slowest, overdue, returned = 0.0, math.inf, False
    for start, stop in pairwise([*signals.switchings, math.inf]):
        within = (time >= start + cycle / 2) & (time < stop - cycle / 2)
        if returned := bool((within & normal).any()):
            since = time[np.argmax(within & normal)]
            taken = time[within & short].max(initial=since) - since
            slowest = max(slowest, taken)
            if taken > envelope.recovery:
                overdue = min(overdue, since + envelope.recovery)
    return slowest, overdue, returned and bool(normal[-1] and not short[-1])
