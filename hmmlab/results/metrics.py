"""The answers that an engineer wants of a run. docs/sweeps.md defines each."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hmmlab.devices import Inverter
from hmmlab.grid.events import CurrentInjection, Event, Fault, LineFault, SourceChange
from hmmlab.grid.model import Grid
from hmmlab.results.damping import oscillation_after
from hmmlab.results.ride_through import VERDICTS, Envelope, connection_points, judged
from hmmlab.results.slow import SlowSignals, interpolated

METRIC_SIGNALS = ("bus_voltage", "rotor_angle", "frequency", "generator_current", "active_power")
METRIC_SAMPLE = 1e-3  # s
DIVERGED = {"stable": False, "verdict": "diverged"}

# Name: the value where there is no answer, units, long name.
ANSWERS: dict[str, tuple[Any, str, str]] = {
    "stable": (False, "1", "whether the grid is stable"),
    "verdict": ("", "1", "stable, or why it is not"),
    "ride_through": ("", "1", "the worst ride-through verdict of any inverter"),
    "ride_through_reason": ("", "1", "which inverters did not pass, and why"),
    "peak_voltage": (math.nan, "pu", "largest instantaneous voltage of a phase to ground"),
    "overvoltage": ("", "1", "the buses with an overvoltage, and their peaks"),
    "angle_swing": (math.nan, "degrees", "largest change of the angle between two joined rotors"),
    "frequency_nadir": (math.nan, "Hz", "lowest frequency of an island's centre of inertia"),
    "frequency_peak": (math.nan, "Hz", "highest frequency of an island's centre of inertia"),
    "rocof": (math.nan, "Hz/s", "largest rate of change of frequency, either way"),
    "voltage_dip": (math.nan, "pu", "largest fall of a bus voltage"),
    "dipped_share": (math.nan, "1", "share of the buses whose voltage dipped"),
    "recovery_time": (math.nan, "s", "time until every voltage has recovered"),
    "peak_inverter_current": (math.nan, "pu", "largest inverter current, on its own rating"),
    "oscillation_frequency": (math.nan, "Hz", "frequency of the dominant oscillation"),
    "oscillation_damping": (math.nan, "1", "damping ratio of the dominant oscillation"),
    "inverters_blocked": (math.nan, "1", "number of inverters that blocked"),
    "first_block": (math.nan, "s", "time at which the first inverter blocked"),
    "blocking": ("", "1", "which inverters blocked, when and why"),
}

ROCOF_WINDOW = 0.5  # s
RECOVERED = 0.9  # of a bus's starting voltage
_COLLAPSED = 0.7  # likewise
_FREQUENCY_BAND = 0.05  # of the nominal frequency
_NAMED = 5  # buses or plants in one answer
_SETTLING = 0.2  # s after the last switching, before the grid's state is judged


def measure(
    result: xr.Dataset,
    grid: Grid,
    events: Sequence[Event],
    *,
    rocof_window: float = ROCOF_WINDOW,
    recovered: float = RECOVERED,
) -> dict[str, Any]:
    """The answers of a whole run that recorded METRIC_SIGNALS."""
    signals = SlowSignals(result, grid, events)
    switchings = signals.switchings
    settled = switchings[-1] + _SETTLING
    oscillation, undamped = oscillation_after(settled, signals)
    spread = _spread(signals)
    answers = {
        "angle_swing": _largest(spread),
        **_frequency(signals, rocof_window),
        **_voltage(signals, switchings, recovered),
        "peak_inverter_current": _peak_inverter_current(signals),
        "oscillation_frequency": oscillation.frequency,
        "oscillation_damping": oscillation.damping,
        "inverters_blocked": len(signals.blocked),
        "first_block": min((block.at for block in signals.blocked), default=math.nan),
    }
    ends_settled = signals.time[-1] >= settled and not any(
        isinstance(event, Fault | LineFault | SourceChange)
        and signals.time[-1] <= event.stop < math.inf
        for event in events
    )
    forced = any(isinstance(event, CurrentInjection) for event in events)
    troubles = {
        # Rotors far apart in a large grid can pass 180° and still come back.
        "loss of synchronism": answers["angle_swing"] > 360 or spread[-1] > 180,
        "voltage collapse": ends_settled and _voltage_collapsed(signals),
        "frequency collapse": ends_settled and _frequency_collapsed(signals),
        "undamped oscillation": ends_settled and undamped and not forced,
    }
    verdict = next((trouble for trouble, found in troubles.items() if found), "stable")
    numbers = {name: float(value) for name, value in answers.items()}
    blocking = "; ".join(f"{who} at {at:.4f} s: {why}" for at, who, why in signals.blocked)
    texts = {"verdict": verdict, "blocking": blocking, **_ride_through(signals)}
    return {"stable": verdict == "stable", **texts, **numbers, **_overvoltage(signals)}


def answer_table(
    rows: Sequence[Mapping[str, Any]],
    columns: Mapping[str, tuple[Any, str, str]] = ANSWERS,
    dim: str = "case",
) -> xr.Dataset:
    """The answers of several runs, or other rows of figures, along `dim`."""
    return xr.Dataset(
        {
            name: (dim, [row.get(name, blank) for row in rows], {"units": u, "long_name": long})
            for name, (blank, u, long) in columns.items()
        }
    )


def _ride_through(signals: SlowSignals) -> dict[str, str]:
    plants = [g for g in signals.grid.generators if isinstance(g.source, Inverter)]
    if not plants:
        return {}
    points, envelope = connection_points(signals.grid), Envelope()
    found = [(judged(signals, plant, points[plant.bus], envelope), plant.label) for plant in plants]
    found.sort(key=lambda pair: VERDICTS.index(pair[0]["verdict"]))
    reasons = [f"{label}: {own['reason']}" for own, label in found if own["reason"]]
    return {"ride_through": found[0][0]["verdict"], "ride_through_reason": _listed(reasons)}


def _overvoltage(signals: SlowSignals) -> dict[str, Any]:
    """A peak or a positive sequence beyond what any plant must ride through."""
    (buses, phases), envelope = signals.recorded("bus_voltage"), Envelope()
    peaks = np.maximum(phases.max(axis=0), -phases.min(axis=0)).max(axis=1)
    lasting = signals.voltage.max(axis=0)
    high = (peaks > envelope.peak_voltage) | (lasting > envelope.overvoltage[-1][0])
    named = [
        f"bus {buses[b]}: {peaks[b]:.2f} pu peak, {lasting[b]:.2f} pu over a cycle"
        for b in np.argsort(-peaks)
        if high[b]
    ]
    return {"peak_voltage": float(peaks.max()), "overvoltage": _listed(named)}


def _listed(items: Sequence[str]) -> str:
    more = [f"and {len(items) - _NAMED} more"] * (len(items) > _NAMED)
    return "; ".join([*items[:_NAMED], *more])


def _largest(values: np.ndarray) -> float:
    """The maximum, leaving out NaN; NaN if nothing is left."""
    return np.fmax.reduce(values, axis=None, initial=math.nan)


def _spread(signals: SlowSignals) -> np.ndarray:
    """At each time, the largest change of the angle between two joined rotors, in degrees."""
    spread = np.full(len(signals.time), math.nan)
    for rows, joined in signals.islands.groups(signals.recorded("rotor_angle")[0]):
        swing = signals.swing[rows, joined]
        ahead, behind = (np.fmax.reduce(s, axis=1) for s in (swing, -swing))
        spread[rows] = np.fmax(spread[rows], ahead + behind)
    return np.degrees(spread)


def _frequency(signals: SlowSignals, window: float) -> dict[str, float]:
    time, frequency = signals.time, signals.frequency
    window = min(window, time[-1] - time[0])
    early = np.minimum(time, time[-1] - window)
    change = interpolated(time, frequency, early + window) - interpolated(time, frequency, early)
    return {
        "frequency_nadir": -_largest(-frequency),
        "frequency_peak": _largest(frequency),
        "rocof": _largest(np.abs(change)) / window,
    }


def _voltage(signals: SlowSignals, switchings: np.ndarray, recovered: float) -> dict[str, float]:
    time, voltage = signals.time, signals.voltage
    margin = voltage - recovered * signals.starting_voltage
    worst = margin.min(axis=1)
    low = np.flatnonzero((worst[:-1] < 0) & (worst[1:] >= 0))
    crossings = time[low] + np.diff(time)[low] * worst[low] / (worst[low] - worst[low + 1])
    delays = crossings - switchings[np.searchsorted(switchings, crossings) - 1]
    return {
        "voltage_dip": max(0.0, (signals.starting_voltage - voltage).max()),
        "dipped_share": (margin < 0).any(axis=0).mean(),
        "recovery_time": math.inf if worst[-1] < 0 else delays.max(initial=0.0),
    }


def _peak_inverter_current(signals: SlowSignals) -> float:
    labels, current = signals.recorded("generator_current")
    inverters = {g.label for g in signals.grid.generators if isinstance(g.source, Inverter)}
    return _largest(current[:, [label in inverters for label in labels]])


def _voltage_collapsed(signals: SlowSignals) -> bool:
    """Whether the voltage at a load stays low to the end."""
    loaded = np.isin(signals.result.bus, [load.bus for load in signals.grid.loads])
    last = signals.voltage[signals.time >= signals.time[-1] - _SETTLING].max(axis=0)
    return bool((loaded & (last < _COLLAPSED * signals.starting_voltage)).any())


def _frequency_collapsed(signals: SlowSignals) -> bool:
    """Whether a generator's rotor or PLL ends far from the nominal frequency."""
    last = signals.time >= signals.time[-1] - _SETTLING
    speeds = signals.generator_frequency[1] / signals.grid.frequency
    return _largest(np.abs(speeds[last].mean(axis=0) - 1)) > _FREQUENCY_BAND
