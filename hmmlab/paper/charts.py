"""What the reports plot, as plain numbers: `figures` draws it live, and `pictures` as an image."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hmmlab.grid.cases import paper_cases
from hmmlab.paper import plan, printed
from hmmlab.paper.measured import SCORES, Measured
from hmmlab.paper.plan import Run
from hmmlab.paper.verdicts import NoFigure
from hmmlab.plots import style

_PERIOD = "macro-period H / η"
_THEORY = style.METHOD_COLORS["paper"]


@dataclass(frozen=True)
class Line:
    """Measured points, each with its setting; or, with no settings, a curve from theory."""

    label: str
    color: str
    x: np.ndarray
    y: np.ndarray
    settings: Sequence[str] = ()
    diverged: Sequence[float] = ()  # the x of runs that gave no y


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    lines: list[Line] = field(default_factory=list)
    log_x: bool = False
    log_y: bool = False

    def x_ticks(self) -> list[tuple[float, str]]:
        """1, 2 and 5 in each decade that a logarithmic x comes near. None on a linear one."""
        values = [x for line in self.lines for x in line.x]
        if not self.log_x or not values:
            return []
        ticks = (digit * 10.0**power for power in range(-4, 5) for digit in (1, 2, 5))
        return [(x, f"{x:g}") for x in ticks if min(values) / 1.2 <= x <= max(values) * 1.2]

    def layout(self) -> tuple[tuple[float, float], dict[str, float]]:
        """The range of y, and a height above all data for each line's marks of divergence."""
        values = np.concatenate([[], *(line.y for line in self.lines)])
        values = values[np.isfinite(values) & (values > 0)]
        values = values if values.size else np.array([1.0])
        low, high = (
            (np.log10(values.min()), np.log10(values.max())) if self.log_y else (0, values.max())
        )
        gap = 0.07 * ((high - low) or 1)
        marked = [line.label for line in self.lines if len(line.diverged)]
        heights = high + gap * np.arange(1, len(marked) + 2)
        bottom = 10 ** (low - gap) if self.log_y else 0
        *marks, top = 10**heights if self.log_y else heights
        return (bottom, top), dict(zip(marked, marks, strict=True))


@dataclass(frozen=True)
class Bars:
    """For each label of `values` (a method's name comes first in it), a bar for each case."""

    title: str
    y_label: str
    values: Mapping[str, Mapping[str, float]]

    @property
    def cases(self) -> list[str]:
        return list(dict.fromkeys(case for values in self.values.values() for case in values))

    @property
    def width(self) -> float:
        return 0.8 / len(self.values)

    def placed(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The left edges and heights of each label's bars, where case i is centred on i."""
        return {
            label: (
                np.array([self.cases.index(case) for case in values]) - 0.4 + index * self.width,
                np.array(list(values.values())),
            )
            for index, (label, values) in enumerate(self.values.items())
            if values
        }

    @staticmethod
    def text(height: float) -> str:
        return f"{height:.2g}" if height < 10 else f"{height:.0f}"


def _label(score: str) -> str:
    units, name = SCORES[score]
    return name if units == "1" else f"{name} ({units})"


def _line(label: str, color: str, scores: pd.DataFrame, x: pd.Series, y: pd.Series) -> Line:
    done = ~scores.diverged.to_numpy(bool)
    x, y = np.asarray(x, float), np.asarray(y, float)
    return Line(label, color, x[done], y[done], list(scores.setting[done]), list(x[~done]))


def work_precision(measured: Measured, case: str, error: str = "voltage_error") -> Chart:
    """Error against time for every method. A run that diverged has no place on either axis."""
    runs = plan.work_precision(case)
    lines = []
    for method in dict.fromkeys(run.method for run in runs):
        scores = measured.scores(case, {run.key: run for run in runs if run.method == method})
        scores = scores[~scores.diverged]
        if len(scores):
            label, color = style.method_label(method), style.method_color(method)
            lines.append(_line(label, color, scores, scores.wall_time, scores[error]))
    title = f"Error against time: {case} on {paper_cases()[case]['grid']}"
    return Chart(title, _label("wall_time"), _label(error), lines, log_x=True, log_y=True)


def two_area(measured: Measured) -> dict[str, Chart]:
    """The sweeps of H on S1-S3, with Theorem 1 drawn over them."""
    cases = measured.among(printed.TWO_AREA_CASES)
    sweeps = {c: measured.scores(c, plan.period_sweep(c)) for c in cases}

    def over_cases(values: Mapping[str, pd.Series]) -> list[Line]:
        return [
            _line(case, style.series_color(index), sweeps[case], sweeps[case].index, values[case])
            for index, case in enumerate(cases)
        ]

    def of(score: str) -> dict[str, pd.Series]:
        return {case: sweep[score] for case, sweep in sweeps.items()}

    def of_run(run: Run, score: str) -> dict[str, float]:
        return {case: measured.score(case, run, score) for case in cases}

    ratios = np.linspace(1, 4, 40)
    step = printed.FIGURES["table_1"]["step"]
    rk4, taylor = of_run(plan.BASELINE, "wall_time"), of_run(plan.TAYLOR, "wall_time")
    steps, seconds = of_run(plan.TAYLOR, "micro_steps"), of("wall_time")
    durations = {case: measured.attributes[case]["duration"] for case in cases}
    cost = np.mean([durations[c] * taylor[c] / steps[c] for c in cases] or np.nan)
    head_start = np.mean([rk4[c] / taylor[c] for c in cases] or np.nan)

    def chart(title: str, y: str, values: dict, theory: str, curve: np.ndarray) -> Chart:
        return Chart(title, _PERIOD, y, [*over_cases(values), Line(theory, _THEORY, ratios, curve)])

    complexity = 1 / (ratios * step)
    rates = {case: sweeps[case].micro_steps / durations[case] for case in cases}
    over_rk4 = {case: rk4[case] / seconds[case] for case in cases}
    over_taylor = {case: taylor[case] / seconds[case] for case in cases}
    errors = over_cases(of("integral_error"))
    return {
        "time": chart(
            "Execution time", "time (s)", seconds, "η/(Hh) × cost of a step", cost * complexity
        ),
        "speedup": chart(
            "Speedup over RK4 at 10 µs", "speedup", over_rk4, "H/η × Taylor's", head_start * ratios
        ),
        "error": Chart("Integral error", _PERIOD, _label("integral_error"), errors, log_y=True),
        "complexity": chart(
            "Complexity", "micro-steps per second (1/s)", rates, "η/(Hh)", complexity
        ),
        "gain": chart(
            "Averaging over Taylor, two-area grid", "speedup", over_taylor, "H/η", ratios
        ),
    }


def choice_colors(case: str) -> dict[str, str]:
    ours, *others = plan.choices(case)
    colors = {name: style.series_color(index) for index, name in enumerate(others)}
    return {ours: style.method_color("hmm"), **colors}


def limit_in_h(measured: Measured, case: str) -> Chart:
    """The voltage error over H, in each frame and with the printed split."""
    lines = []
    for label in plan.SWEPT_CHOICES:
        scores = measured.scores(case, plan.period_sweep(case, **plan.choices(case)[label]))
        color = choice_colors(case)[label]
        lines.append(_line(label, color, scores, scores.index, scores.voltage_error))
    return Chart(f"The limit in H on {case}", _PERIOD, _label("voltage_error"), lines, log_y=True)


def reference_times(measured: Measured) -> Bars:
    cases = measured.among(printed.TWO_AREA_CASES)
    times = {case: measured.score(case, plan.BASELINE, "wall_time") for case in cases}
    return Bars("The reference: RK4 at 10 µs", "time (s)", {"rk4": times})


def factors(measured: Measured) -> Bars:
    """Each link of the chain from RK4 to the multiscale methods."""
    values: dict[str, dict[str, float]] = {}
    for case in measured.among(paper_cases()):
        links = {
            "taylor over rk4 at 10 µs": (plan.TAYLOR, plan.BASELINE),
            "hmm (the paper's) over taylor": (plan.hmm(case), plan.TAYLOR),
            "auto (ours) over taylor": (plan.AUTO, plan.TAYLOR),
        }
        for label, (run, over) in links.items():
            try:
                values.setdefault(label, {})[case] = measured.speedup(case, run, over)
            except NoFigure:
                continue
    return Bars("Where the speedup comes from", "speedup", values)
