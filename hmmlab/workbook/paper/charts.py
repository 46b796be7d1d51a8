"""What the reports plot, as plain numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from hmmlab.grid.cases import paper_cases
from hmmlab.plots import style
from hmmlab.plots.charts import Bars, Chart, Line
from hmmlab.workbook.paper import plan, printed
from hmmlab.workbook.paper.measured import SCORES, Measured
from hmmlab.workbook.paper.plan import Run
from hmmlab.workbook.paper.two_area_claims import step_gain, time_gain
from hmmlab.workbook.paper.verdicts import Diverged, Figure, NoFigure
from hmmlab.workbook.timing import Spread

_PERIOD, _TIME = "macro-period H / η", "CPU time (s)"
_RATIOS = np.linspace(1, 4, 40)


def _label(score: str) -> str:
    units, name = SCORES[score]
    return name if units == "1" else f"{name} ({units})"


def _line(
    label: str, color: str, runs: Mapping[Any, Run], y: Callable[[Run], Figure], x: Any = None
) -> Line:
    """A point for each run that has a figure: at its key in `runs`, or else at `x(run)`."""
    xs, ys, settings, diverged = [], [], [], []
    for key, run in runs.items():
        try:
            point = key if x is None else x(run), y(run)
        except NoFigure as reason:
            diverged += [key] * (isinstance(reason, Diverged) and x is None)
        else:
            xs.append(point[0])
            ys.append(point[1])
            settings.append(str(run))
    y_range, x_range = ([(v.low, v.high) for v in of if isinstance(v, Spread)] for of in (ys, xs))
    arrays = (np.array([*map(float, values)]) for values in (xs, ys))
    return Line(label, color, next(arrays), next(arrays), settings, diverged, y_range, x_range)


def work_precision(measured: Measured, case: str, error: str = "voltage_error") -> Chart:
    """Error against time for every method. A run that diverged has no place on either axis."""
    runs, lines = plan.work_precision(case), []
    if error != "voltage_error":  # a stretch holds the ringing, but not the rotors' swings
        runs = [run for run in runs if not measured.stretch(case, run)]
    for method in dict.fromkeys(run.method for run in runs):
        own = {run.key: run for run in runs if run.method == method}
        figures = partial(measured.score, case, name=error), partial(measured.seconds, case)
        lines.append(_line(style.method_label(method), style.method_color(method), own, *figures))
    title = f"Error against time: {case} on {paper_cases()[case]['grid']}"
    lines = [line for line in lines if line.settings]
    return Chart(title, _TIME, _label(error), lines, log_x=True, log_y=True)


def over_h(
    measured: Measured,
    figure: Callable[[str, Run], Figure],
    title: str,
    y_label: str,
    theory: tuple[str, Callable[[np.ndarray], np.ndarray]] | None = None,
    log_y: bool = False,
) -> Chart:
    """`figure(case, run)` over the sweep of H on S1 to S3, and `theory` as a function of H/η."""
    lines = [
        _line(case, style.series_color(index), plan.period_sweep(case), partial(figure, case))
        for index, case in enumerate(measured.among(printed.TWO_AREA_CASES))
    ]
    if theory:
        lines.append(Line(theory[0], style.method_color("paper"), _RATIOS, theory[1](_RATIOS)))
    return Chart(title, _PERIOD, y_label, lines, log_y=log_y)


def two_area(measured: Measured) -> dict[str, Chart]:
    """The sweeps of H on S1 to S3, with Theorem 1 drawn over them."""
    chart, step = partial(over_h, measured), printed.FIGURES["table_1"]["step"]
    score, over_rk4 = measured.score, partial(measured.speedup, over=plan.BASELINE)

    def rate(case: str, run: Run) -> float:
        return score(case, run, "micro_steps") / measured.attribute(case, "duration")

    gain, complexity = ("H/η", np.asarray), ("η/(Hh)", lambda ratio: 1 / (ratio * step))
    error = partial(score, name="integral_error")
    return {
        "time": chart(measured.seconds, "Execution time", _TIME),
        "speedup": chart(over_rk4, "Speedup over RK4 at 10 µs", "speedup"),
        "error": chart(error, "Integral error", _label("integral_error"), log_y=True),
        "complexity": chart(rate, "Complexity", "micro-steps per second (1/s)", complexity),
        "gain": chart(partial(time_gain, measured), "Gain of averaging: CPU time", "ratio", gain),
        "work": chart(partial(step_gain, measured), "Gain of averaging: steps", "ratio", gain),
    }


def choice_colors(case: str) -> dict[str, str]:
    ours, *others = plan.choices(case)
    colors = {name: style.series_color(index) for index, name in enumerate(others)}
    return {ours: style.method_color("hmm"), **colors}


def limit_in_h(measured: Measured, case: str) -> Chart:
    """The voltage error over H, in each frame and with the printed split."""
    error, choices = partial(measured.score, case, name="voltage_error"), plan.choices(case)
    lines = [
        _line(name, choice_colors(case)[name], plan.period_sweep(case, **choices[name]), error)
        for name in plan.SWEPT_CHOICES
    ]
    return Chart(f"The limit in H on {case}", _PERIOD, _label("voltage_error"), lines, log_y=True)


def reference_times(measured: Measured) -> Bars:
    cases = measured.among(printed.TWO_AREA_CASES)
    times = {case: measured.seconds(case, plan.BASELINE).median for case in cases}
    return Bars("The reference: RK4 at 10 µs", _TIME, {"rk4": times})


def factors(measured: Measured) -> Bars:
    values: dict[str, dict[str, float]] = {}
    for case in measured.among(paper_cases()):
        for label, (run, over) in plan.factors(case).items():
            with suppress(NoFigure):
                values.setdefault(label, {})[case] = measured.speedup(case, run, over).median
    return Bars("Where the speedup comes from", "speedup", values)
