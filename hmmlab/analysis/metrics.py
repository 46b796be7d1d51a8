"""The answers of one study: `metrics` for the grid, and `ride_through` for its plants."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hmmlab import checks
from hmmlab.devices import Inverter
from hmmlab.errors import InputError, SimulationError
from hmmlab.grid.events import TIME_DECIMALS, Event
from hmmlab.grid.relays.relay import Relay
from hmmlab.results.dataset import described
from hmmlab.results.metrics import DIVERGED, METRIC_SAMPLE, METRIC_SIGNALS, answer_table, measure
from hmmlab.results.ride_through import FIGURES, Envelope, connection_points, judged
from hmmlab.results.selection import VARIABLES, Selection, sample_times, selected
from hmmlab.results.slow import SlowSignals, switchings
from hmmlab.results.stacked import case_of
from hmmlab.simulation.event_table import events_of
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.serialization import study_of
from hmmlab.simulation.simulate import simulate

# Peaks come in the ringing after a switching, so there the samples are denser.
# In seconds: how far apart, and for how long. A breaker's last pole takes up to a cycle to open.
_PEAK_SAMPLES = ((1e-5, 0.002), (5e-5, 0.025))

_SETTINGS: dict[str, dict[str, float]] = {
    "rocof_window": {"above": 0},
    "recovered": {"above": 0, "at_most": 1},
}


def checked_settings(settings: Mapping[str, Any]) -> dict[str, float]:
    """The arguments of `measure` that a user may set."""
    bounds = {
        name: _SETTINGS[checks.choice("metrics setting", name, _SETTINGS)] for name in settings
    }
    return {name: checks.number(name, value, **bounds[name]) for name, value in settings.items()}


def metrics(run: xr.Dataset | Scenario, **options: Any) -> xr.Dataset:
    """Whether a study or its result is stable, with its nadir, dip, damping and more.

    `options` are `rocof_window` (0.5 s) and `recovered` (0.9 of a bus's starting voltage), and for
    a study also those of `simulate`. The answers do not depend on what a result recorded: if it
    lacks a signal or a sample, its study is run again with the same method.
    """
    settings = {name: value for name, value in options.items() if name in _SETTINGS}
    options = {name: value for name, value in options.items() if name not in _SETTINGS}
    if isinstance(run, Scenario):
        answers = answers_of(run, options, checked_settings(settings))
    elif isinstance(run, xr.Dataset):
        result = case_of(run)
        answers = answers_of(study_of(result), {}, checked_settings(settings | options), result)
    else:
        raise InputError(f"metrics takes a result or a Scenario, not {run!r}")
    return answer_table([answers]).isel(case=0)


def answers_of(
    study: Scenario,
    options: Mapping[str, Any],
    settings: Mapping[str, float],
    result: xr.Dataset | None = None,
) -> dict[str, Any]:
    """From the study's `result` if that has the signals, and otherwise from a run."""
    try:
        signals = _signals(study, METRIC_SIGNALS, options, result)
    except SimulationError:
        return DIVERGED
    return measure(signals, study.grid, _events(study, signals), **settings)


def ride_through(
    run: xr.Dataset | Scenario,
    plants: Any = None,
    bus: int | None = None,
    envelope: Envelope | None = None,
    **options: Any,
) -> xr.Dataset:
    """Whether inverter plants ride through a study, a result or each case of a sweep, by `plant`.

    `verdict` is "pass", "fail", "outside envelope", "undecided", "tripped" or "diverged", and
    `reason` explains it. `plants` are generators, by default all inverters. The voltage is that at
    `bus`, by default the far side of a plant's transformers. As for `metrics`, a result that lacks
    a signal is run again, and `options` are those of `simulate`, for a study.
    """
    if not isinstance(envelope := envelope or Envelope(), Envelope):
        raise InputError(f"envelope must be an hl.Envelope, not {envelope!r}")
    if not isinstance(run, Scenario | xr.Dataset):
        raise InputError(f"ride_through takes a result, a sweep or a Scenario, not {run!r}")
    if isinstance(run, xr.Dataset) and options:
        raise InputError(f"a result keeps its own options, so {next(iter(options))} cannot be set")
    if isinstance(run, Scenario) or "case" not in run.dims:
        rows = _plant_rows(run, plants, bus, envelope, options)
        return _by_plant(rows, list(rows))
    cases = [
        _plant_rows(case, plants, bus, envelope, {}) if case.provenance.values.item() else {}
        for case in (run.isel(case=position) for position in range(run.sizes["case"]))
    ]
    labels = list(dict.fromkeys(label for rows in cases for label in rows))
    table = xr.concat([_by_plant(rows, labels) for rows in cases], "case")
    return table.assign_coords({n: c for n, c in run.coords.items() if c.dims == ("case",)})


def _by_plant(rows: Mapping[str, Mapping[str, Any]], labels: list[str]) -> xr.Dataset:
    table = answer_table([rows.get(label, {}) for label in labels], FIGURES, "plant")
    return table.assign_coords(plant=described("plant", np.array(labels, str), "1", "plant"))


def _plant_rows(
    run: xr.Dataset | Scenario, plants: Any, bus: Any, envelope: Envelope, options: dict[str, Any]
) -> dict[str, Mapping[str, Any]]:
    if isinstance(run, Scenario):
        study, stored = run, None
    else:
        study = study_of(stored := case_of(run))
    grid = study.grid
    inverters = {g.label: g for g in grid.generators if isinstance(g.source, Inverter)}
    labels = selected({"active_power": list(inverters) if plants is None else plants}, grid)
    for label in sorted(set(labels["active_power"]) - inverters.keys()):
        raise InputError(f"ride_through is for inverters, and generator {label} is none")
    if not (chosen := [inverters[label] for label in labels["active_power"]]):
        return {}
    points = connection_points(grid)
    if bus is not None:
        points = dict.fromkeys(points, grid.buses[grid.bus_index(bus)].number)
    buses = [number for plant in chosen for number in (plant.bus, points[plant.bus])]
    record = labels | {"bus_voltage": buses, "generator_current": labels["active_power"]}
    try:
        result = _signals(study, record, options, stored)
    except SimulationError as error:
        return {plant.label: {"verdict": "diverged", "reason": str(error)} for plant in chosen}
    signals = SlowSignals(result, grid, _events(study, result))
    return {plant.label: judged(signals, plant, points[plant.bus], envelope) for plant in chosen}


def _signals(
    study: Scenario, record: Any, options: Mapping[str, Any], result: xr.Dataset | None = None
) -> xr.Dataset:
    """What `record` names, at the times that the answers need: from `result`, or else a run."""
    for name in options.keys() & {"sample", "record"}:
        raise InputError(f"{name} cannot be set here: the answers choose their own signals")
    needed = selected(record, study.grid)
    if result is None:
        result = simulate(study, sample=metric_times(study), record=record, **options)
    # Only a finished run tells when its relays operated.
    times = metric_times(study, _events(study, result))
    complete = np.isin(times, result.get("time", ())).all() and all(
        name in result and np.isin(labels, result[VARIABLES[name].dimension]).all()
        for name, labels in needed.items()
    )
    if complete and result.sizes.get("phase") == 3:
        return part_of(result, needed, times)
    method, own = result.attrs["method"], json.loads(result.attrs["options"])
    return simulate(study, method, times, record, options.get("progress"), **own)


def _events(study: Scenario, result: xr.Dataset) -> Sequence[Event]:
    return events_of(result) if "relay_time" in result else study.events


def metric_channels(study: Scenario) -> tuple[Selection, np.ndarray]:
    """The signals and times from which the answers come."""
    return selected(METRIC_SIGNALS, study.grid), metric_times(study)


def metric_times(study: Scenario, events: Sequence[Event] | None = None) -> np.ndarray:
    """Every millisecond, and densely after each switching."""
    events = [e for e in study.events if not isinstance(e, Relay)] if events is None else events
    starts = switchings(events, study.duration)
    if not any(event.at == 0 for event in events):
        starts = starts[1:]
    counts = ((step, np.arange(round(span / step))) for step, span in _PEAK_SAMPLES)
    after = (step * np.add.outer(np.ceil(starts / step), count) for step, count in counts)
    dense = np.round(np.hstack([*after]), TIME_DECIMALS)
    return np.union1d(sample_times(METRIC_SAMPLE, study.duration), dense[dense < study.duration])


def part_of(result: xr.Dataset, selection: Selection, times: np.ndarray) -> xr.Dataset:
    """What the run would have given with this smaller `record` and `sample`."""
    part = result.drop_vars(VARIABLES.keys() - selection.keys(), errors="ignore")
    used = {dim for variable in part.data_vars.values() for dim in variable.dims}
    part = part.drop_dims(set(part.dims) - used)
    wanted = {VARIABLES[name].dimension: own for name, own in selection.items() if name != "states"}
    wanted["time"] = times[np.isin(times, part["time"])]
    # Picking all would copy it all.
    return part.sel({d: own for d, own in wanted.items() if not np.array_equal(own, part[d])})
