"""From the picked signals of some runs, to what a chart shows of them in one span of time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hmmlab.plots import style
from hmmlab.plots.explorer.resample import Shapes, magnitude, slow_shapes, wave_shapes, within
from hmmlab.plots.explorer.runs import Run
from hmmlab.plots.explorer.samples import Samples, coordinates, dimension_of
from hmmlab.plots.traces import BINS, Array, Span, micro_windows
from hmmlab.results.channels import PHASES
from hmmlab.results.derived import DERIVED, WAVES
from hmmlab.results.selection import VARIABLES
from hmmlab.results.signals import Signal

MAGNITUDE = "magnitude"
MOST_TRACES = 60  # in one chart
_BINS_A_CHART = 12_000  # shared among its traces
_DASHES = ("solid", "dashed", "dotted", "dashdot")
_NO_WAVES = {*DERIVED, *VARIABLES} - {*WAVES}  # though some have phases
_MOST_WINDOWS = 120  # more would be a moiré


class Trace(NamedTuple):
    name: str
    color: str
    dash: str  # tells the runs apart, and lets one be seen through another
    shapes: Shapes


@dataclass
class Drawing:
    traces: list[Trace] = field(default_factory=list)
    windows: Array = field(default_factory=lambda: np.empty((0, 2)))  # of the micro-solver
    notes: list[str] = field(default_factory=list)
    units: str = ""


class _Signal(NamedTuple):
    run: Run
    label: Any
    phase: str  # "" for a variable without phases


def drawing(
    name: str,
    labels: Sequence[Any],
    phases: Sequence[str],
    details: dict[Run, Samples | None],
    span: Span,
    physical: bool = False,
) -> Drawing:
    """A trace for each run, label and phase. Where there is detail, the stored samples are dots."""
    drawn = Drawing()
    signals = [
        _Signal(run, label, phase)
        for label in labels
        for run, detail in details.items()
        for phase in _phases(name, phases, run, detail)
    ]
    if len(signals) > MOST_TRACES:
        drawn.notes.append(f"Only the first {MOST_TRACES} of {len(signals)} traces are drawn.")
        del signals[MOST_TRACES:]
    labels = list(dict.fromkeys(signal.label for signal in signals))
    columns = {
        samples: samples.columns(name, labels)
        for run, detail in details.items()
        for samples in filter(None, (run.stored, detail))
    }
    bins = min(BINS, _BINS_A_CHART // max(len(signals), 1))
    recordable, missing = {run: set(run.recordable(name)) for run in details}, []
    factors = _in_one_unit(name, signals, drawn, physical)
    for signal, color, factor in zip(signals, _colors(signals), factors, strict=True):
        if not factor:
            continue
        stored, detail = (
            _shapes(name, signal, samples, columns[samples][signal.label], factor, span, bins)
            if samples and signal.label in columns[samples]
            else None
            for samples in (signal.run.stored, details[signal.run])
        )
        title = _title(name, signal, len(details) > 1)
        if shapes := detail._replace(dots=stored and stored.dots) if detail else stored:
            dash = _DASHES[list(details).index(signal.run) % len(_DASHES)]
            drawn.traces.append(Trace(title, color, dash, shapes))
        elif signal.label in recordable[signal.run]:
            missing.append(_title(name, signal._replace(phase=""), len(details) > 1))
    drawn.notes += _notes(drawn.traces, list(dict.fromkeys(missing)))
    return drawn


def _in_one_unit(
    name: str, signals: Sequence[_Signal], drawn: Drawing, physical: bool
) -> list[float]:
    """The factor of each signal to the chart's one unit, or 0 if it must be left out."""
    factors, bases = [], set()
    for run, label, _ in signals:
        own = run.stored.units(name)
        factors.append({own: 1.0})
        if base := run.stored.bases.base(Signal(name, coordinates(name, label))):
            bases.add(base.units)
            if base.factor and own in ("pu", base.units):
                factors[-1] |= {base.units: base.factor} if own == "pu" else {"pu": 1 / base.factor}
    stored = [next(iter(own)) for own in factors]
    wanted = [*bases] if physical else ["pu"] * ("pu" in stored)
    shared = [unit for unit in (*wanted, *stored) if all(unit in own for own in factors)]
    drawn.units = unit = next(iter([*shared, *stored]), "")
    if lost := {s.run.name for s, own in zip(signals, factors, strict=True) if unit not in own}:
        drawn.notes.append(f"Left out, as it cannot be given in {unit}: {', '.join(sorted(lost))}.")
    elif physical and bases and unit not in bases:
        drawn.notes.append("This chart is not converted: a base voltage is not known.")
    return [own.get(unit, 0.0) for own in factors]


def _phases(name: str, wanted: Sequence[str], run: Run, detail: Samples | None) -> list[str]:
    for samples in filter(None, (detail, run.stored)):
        if samples.has(name):
            has = samples.phases(name)
            offered = [*has, MAGNITUDE] if len(has) == 3 and name not in _NO_WAVES else has
            return [phase for phase in wanted if phase in offered] or has[:1] or [""]
    return [""]


def _shapes(
    name: str,
    signal: _Signal,
    samples: Samples,
    values: Array,
    factor: float,
    span: Span,
    bins: int,
) -> Shapes:
    rows = within(samples.time, span)
    time, values, phases = samples.time[rows], factor * values[rows], samples.phases(name)
    if name in _NO_WAVES and signal.phase in phases:
        return slow_shapes(time, values[:, phases.index(signal.phase)], bins)
    amplitude = magnitude(values) if len(phases) == 3 else None
    if signal.phase in phases:
        values = values[:, phases.index(signal.phase)]
    elif amplitude is not None:
        return slow_shapes(time, amplitude, bins)
    elif phases:  # the detail has a phase that was cut from the result
        return Shapes()
    elif name != "states" or signal.label.rpartition("/")[2] not in PHASES:
        return slow_shapes(time, values, bins)
    return wave_shapes(time, values, bins, signal.run.frequency, amplitude)


def describe(name: str, label: Any) -> str:
    """Such as "bus 7" for a label of `bus_voltage`."""
    kind = dimension_of(name) if name != "states" else ""
    return f"{kind} {label}".strip() or name.replace("_", " ")


def _title(name: str, signal: _Signal, with_run: bool) -> str:
    what = f"{describe(name, signal.label)} {signal.phase}".strip()
    return f"{signal.run.name}: {what}" if with_run else what


def _colors(signals: Sequence[_Signal]) -> list[str]:
    """A colour for each label and phase; or for each run, if they all show the same one."""
    kinds = list(dict.fromkeys(signal[1:] for signal in signals))
    if len(kinds) > 1:
        return [style.series_color(kinds.index(signal[1:])) for signal in signals]
    methods = [signal.run.stored.result.attrs.get("method") for signal in signals]
    if len(signals) > 1 and len(set(methods) & set(style.METHOD_COLORS)) == len(signals):
        return [style.method_color(str(method)) for method in methods]
    return [style.series_color(index) for index in range(len(signals))]


def _notes(traces: Sequence[Trace], missing: Sequence[str]) -> Iterator[str]:
    sparse = any(trace.shapes.sparse for trace in traces)
    if missing:
        more = f" and {len(missing) - 4} more" if len(missing) > 4 else ""
        yield f"Not recorded: {', '.join(missing[:4])}{more}."
    if sparse:
        yield "Too few samples for the wave: a band there is ± the three-phase magnitude."
    elif any(trace.shapes.band for trace in traces):
        yield "A band runs from trough to crest."
    if missing or sparse:
        yield "Zoom in and use EMT detail."


def shading(runs: Sequence[Run], span: Span) -> tuple[Array, str]:
    """Where the first multiscale run used its micro-solver, and a remark that says so."""
    for run in runs:
        resolved = run.stored.result.get("resolved")
        if resolved is None or resolved.dims != ("time",) or resolved.all():
            continue
        windows = micro_windows(resolved[within(run.stored.time, span)])
        if not len(windows):
            return windows, f"“{run.name}” took macro-steps throughout this span."
        if len(windows) <= _MOST_WINDOWS:
            return windows, f"Grey: the micro-solver of “{run.name}”. White: its macro-steps."
        break
    return np.empty((0, 2)), ""
