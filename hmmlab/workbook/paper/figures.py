"""The figures of the reports on the paper's cases."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np

from hmmlab.grid.cases import paper_cases
from hmmlab.plots import charts, style, traces
from hmmlab.plots.charts import draw as draw
from hmmlab.plots.charts import side_by_side as side_by_side
from hmmlab.simulation.scenario import scenario
from hmmlab.workbook.paper import measures, plan, printed
from hmmlab.workbook.paper.measured import Measured
from hmmlab.workbook.paper.plan import Run
from hmmlab.workbook.paper.tables import COLUMNS
from hmmlab.workbook.paper.verdicts import Diverged, NoFigure
from hmmlab.workbook.timing import Spread

_PERIOD, _TIME = "macro-period H / window η", COLUMNS["time"][0]
_CLOSE_UP = 0.8e-3, 2.8e-3  # s after a pole opens

# For each label, its colour and its points: a description, and a function that gives x and y.
Series = Mapping[str, tuple[str, Iterable[tuple[Any, Callable[[], tuple[Any, Any]]]]]]


def _chart(
    series: Series, title: str, xlabel: str, ylabel: str, more: Any = (), **options: Any
) -> Any:
    """A point's key is its x, or else its run. Points over named ticks are not joined."""
    layers, diverged, joined = [], [], "xticks" not in options
    for label, (color, points) in series.items():
        found, failed = [], []
        for key, point in points:
            try:
                found.append((*point(), str(key)))
            except NoFigure as reason:
                failed += [key] * (isinstance(reason, Diverged) and not isinstance(key, Run))
        diverged.append((color, failed))
        if found:
            x, y = ([float(point[axis]) for point in found] for axis in (0, 1))
            layers += [charts.curve(x, y, label, color)] * joined
            layers.append(charts.points(x, y, label, color, [point[2] for point in found]))
            bars = [(a.low, float(b), a.high, float(b)) for a, b, _ in found if type(a) is Spread]
            bars += [(float(a), b.low, float(a), b.high) for a, b, _ in found if type(b) is Spread]
            layers += [charts.error_bars(bars, color)] if bars else []
    return charts.chart([*layers, *more], title, xlabel, ylabel, diverged, **options)


def _over(runs: Mapping[Any, Any], figure: Callable[[Any], Any]) -> list[Any]:
    return [(x, partial(lambda x: (x, figure(runs[x])), x)) for x in sorted(runs)]


def work_precision(
    measured: Measured, case: str, error: str = "voltage_error", runs: Iterable[Run] = ()
) -> hv.Overlay:
    """Error against time, with a line for each method among `runs`; by default all planned ones."""

    def point(run: Run) -> tuple[Spread, float]:
        return measured.seconds(case, run), measured.score(case, run, error)

    series: dict[str, Any] = {}
    for run in sorted(runs or plan.work_precision(case), key=lambda run: (run.method, run.value)):
        label, end = style.method_label(run.method), measured.stretch(case, run)
        if not end or error == "voltage_error":  # a stretch holds the ringing, but no swing
            label += f", first {end:g} s only" if end else ""
            points = series.setdefault(label, (style.method_color(label), []))[1]
            points.append((run, partial(point, run)))
    title = f"Error against time: {case} on {paper_cases()[case]['grid']}"
    return _chart(series, title, _TIME, COLUMNS[error][0], logx=True, logy=True, height=420)


def over_h(
    measured: Measured,
    figure: Callable[[str, Run], Any],
    title: str,
    y_label: str,
    theory: tuple[str, Callable[[np.ndarray], np.ndarray]] | None = None,
    log_y: bool = False,
    runs: Mapping[float, Run] | None = None,
) -> hv.Overlay:
    """`figure(case, run)` on S1 to S3 for `runs` by H/η, and `theory` as a function of H/η."""
    series = {
        case: (style.series_color(i), _over(runs or plan.period_sweep(case), partial(figure, case)))
        for i, case in enumerate(measured.among(printed.TWO_AREA_CASES))
    }
    x = np.linspace(1, max(runs or [4]), 200)
    more = [charts.curve(x, theory[1](x), theory[0], style.INK, dashed=True)] if theory else []
    return _chart(series, title, _PERIOD, y_label, more=more, logy=log_y)


def two_area(measured: Measured) -> dict[str, hv.Overlay]:
    """The sweeps of H on S1 to S3, with Theorem 1 drawn over them."""
    chart, step = partial(over_h, measured), printed.FIGURES["table_1"]["step"]

    def rate(case: str, run: Run) -> float:
        return measured.score(case, run, "micro_steps") / measured.attribute(case, "duration")

    gain, complexity = ("H/η", np.asarray), ("η/(Hh)", lambda ratio: 1 / (ratio * step))
    error, over_rk4 = partial(measured.score, name="integral_error"), plan.BASELINE
    return {
        "time": chart(measured.seconds, "Execution time", _TIME),
        "speedup": chart(partial(measured.speedup, over=over_rk4), "Speedup over RK4", "speedup"),
        "error": chart(error, "Integral error", "integral error (pu)", log_y=True),
        "complexity": chart(rate, "Complexity", "micro-steps per second (1/s)", complexity),
        "gain": chart(measured.time_gain, "Gain of averaging: CPU time", "ratio", gain),
        "work": chart(measured.step_gain, "Gain of averaging: steps", "ratio", gain),
    }


def _colors(names: Iterable[str]) -> dict[str, str]:
    """The two forms of hmm have their own colours, and its other variants those of a series."""
    return {
        name: style.method_color(name) if name.startswith("hmm (") else style.series_color(index)
        for index, name in enumerate(names)
    }


def limit_in_h(
    measured: Measured, case: str, sweeps: Mapping[str, Mapping[float, Run]] | None = None
) -> hv.Overlay:
    """The voltage error of named sweeps of H/η; by default in each frame and with each split."""
    sweeps = sweeps or plan.swept_choices(case, "full")
    error, colors = partial(measured.score, case, name="voltage_error"), _colors(sweeps)
    series = {name: (colors[name], _over(runs, error)) for name, runs in sweeps.items()}
    title = f"The limit in H on {case}"
    return _chart(series, title, _PERIOD, COLUMNS["voltage_error"][0], logy=True)


def _by_case(cases: list[str], figures: Mapping[str, Any], title: str, ylabel: str) -> hv.Overlay:
    places = dict(enumerate(cases))
    series = {k: (style.method_color(k), _over(places, figure)) for k, figure in figures.items()}
    axis = {"xticks": [*places.items()] or None, "xlim": (-0.5, len(cases) - 0.5)}
    return _chart(series, title, "case", ylabel, **axis)


def reference_times(measured: Measured) -> hv.Overlay:
    times = {"rk4": partial(measured.seconds, run=plan.BASELINE)}
    return _by_case(measured.among(printed.TWO_AREA_CASES), times, "RK4 at 10 µs", _TIME)


def factors(measured: Measured) -> hv.Overlay:
    def speedup(label: str, case: str) -> Spread:
        return measured.speedup(case, *plan.factors(case)[label])

    speedups = {label: partial(speedup, label) for label in plan.factors("S1")}
    cases = measured.among(paper_cases())
    return _by_case(cases, speedups, "Where the speedup comes from", "speedup")


def by_tolerance(measured: Measured, case: str, runs: Iterable[Run] = ()) -> hv.Layout:
    """The macro-step and the error over time of `runs`; by default at the paper's tolerances."""
    named = {run.setting: run for run in runs or [*plan.table_2(case).values(), plan.hmm(case)]}
    colors, figures = _colors(named), []
    for name, draw_one, title, axis in (
        ("macro_step", traces.trace, "macro-step", {"ylim": (0, None), "padding": (0, 0.05)}),
        ("state_error", traces.peaks, "error", {"logy": True}),
    ):
        signals = measured.traces(case, named, name)
        layers = [draw_one(signal, label, colors[label]) for label, signal in signals.items()]  # type: ignore[operator]
        title = f"{case}, {style.MODIFIED}: {title}"
        figures.append(style.framed(layers, title=title, height=380, **axis))
    return style.panels(figures)


def growth(measured: Measured, case: str, *names: str, runs: Mapping[str, Run] = {}) -> hv.Overlay:
    """The error over time of those of `runs` that are named; by default of `plan.variants`."""
    runs = runs or plan.variants(case)
    chosen, colors = {name: runs[name] for name in map(style.method_label, names)}, _colors(runs)
    # Release 6682312 stored the error of the states only.
    found = (measured.traces(case, chosen, name) for name in ("voltage_gap", "state_error"))
    errors = next(filter(None, found), {})
    layers = [traces.peaks(error, name, colors[name]) for name, error in errors.items()]
    return style.framed(layers, title=f"{case}: the error over time", logy=True, height=340)


def fault_voltage(measured: Measured, case: str, runs: Mapping[str, Run]) -> hv.Layout:
    """The faulted bus's voltage once its pole has opened: the benchmark, then each run close up."""
    if not measured.among([case]):
        return style.panels([style.framed([], title=case)])
    signals = measured.traces(case, {"": measured.benchmark(case), **runs}, "fault_voltage")
    ended = measures.end_of(scenario(case).events[0])
    benchmark = signals.pop("").sel(time=slice(ended, ended + measures.RINGING))
    opened = float(benchmark.time[np.argmax(np.abs(benchmark.values) > 1e-6)])
    view = opened + _CLOSE_UP[0], opened + _CLOSE_UP[1]
    under = partial(traces.trace, benchmark, "benchmark", style.method_color("benchmark"))
    whole = [under(), traces.shading(np.array([view]), style.INK)]
    panels = [style.framed(whole, title="After the fault; the close-ups are shaded")]
    for label, signal in signals.items():
        layers = [
            under(view, line_width=4),
            traces.trace(signal, label, style.method_color(label), view),
        ]
        panels.append(style.framed(layers, title=label, xticks=4))
    return style.panels(panels)
