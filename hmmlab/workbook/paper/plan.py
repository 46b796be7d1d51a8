"""The runs that the reports need, case by case."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from hmmlab.grid.cases import paper_cases
from hmmlab.plots.style import AS_PRINTED, MODIFIED, method_label
from hmmlab.simulation.scenario import Scenario, scenario
from hmmlab.workbook.paper import printed

# A trial only shows that everything works: its cases are cut off at TRIAL_DURATION.
SIZES = ("trial", "short", "full")
TRIAL_DURATION = 1.5
AVERAGING_FROM = 1.25  # s: on S1 to S3, hmm's opening stretch of full EMT has ended by then
_CLASSICAL = ("rk4", "rk45", "nodal")
_TIMED_STRETCH, _TIMED_ON_390_BUSES, _SCORED_ON_390_BUSES = 1.0, 0.1, 0.4  # s
_FEWEST_TIMED_STEPS = 10_000

STABILITY_CASES = ("S1", "S5")
FRAMES = (MODIFIED, "G1's angle", "G2's angle", "synchronous frame")
PRECISION_CASES = ("S1", "S5", *printed.LARGE_CASES)

WINDOWS_PER_PERIOD = {
    "trial": (1.5, 2.625, 4),
    "short": (1.25, 1.75, 2.25, 2.625, 3, 3.5, 4),
    "full": (1.125, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 2.625, 2.75, 3, 3.25, 3.5, 3.75, 4),
}
# Each method's option for the work-precision plots, cheapest setting first.
_SETTINGS = {
    "auto": ("tol", (1e-2, 1e-3, 1e-4, 1e-5)),
    "taylor": ("defect", (1.0, 1e-2, 1e-4)),
    "rk4": ("step", (50e-6, 25e-6, 10e-6, 5e-6)),
    "rk45": ("tol", (1e-3, 1e-5, 1e-7)),
    "nodal": ("step", (100e-6, 50e-6, 25e-6, 10e-6, 5e-6)),
}


@dataclass(frozen=True)
class Run:
    """A method with its options. `key` names it in a stored dataset."""

    method: str
    options: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, method: str, **options: Any) -> Run:
        options.pop("check", None)  # it changes no result, and the study's settings hold it
        return cls(method, tuple(sorted(options.items())))

    @property
    def arguments(self) -> dict[str, Any]:
        return {"method": self.method, **dict(self.options)}

    @property
    def key(self) -> str:
        return " ".join([self.method, *(f"{name}={value}" for name, value in self.options)])

    @property
    def _setting(self) -> tuple[str, float]:
        """The option that trades time against error, and its value."""
        options = dict(self.options)
        names = (name for name in ("period", "step", "tol", "defect") if name in options)
        return next(((name, options[name]) for name in names), ("", 0.0))

    @property
    def value(self) -> float:
        return self._setting[1]

    @property
    def setting(self) -> str:
        name, value = self._setting
        words = {
            "period": f"H = {value / printed.WINDOW:g} η",
            "step": f"{value * 1e6:g} µs",
            "": "defaults",
        }
        return words.get(name, f"{'Tol' if self.method == 'hmm' else name} {value:g}")

    def call(self, case: str) -> str:
        """As one would type it."""
        usual = paper_cases()[case].get(self.method, {})
        given = [f"{k}={v!r}" for k, v in self.arguments.items() if usual.get(k) != v]
        return f"hl.simulate(hl.scenario({case!r}), {', '.join(given)})".replace("'", '"')

    def __str__(self) -> str:
        return f"{method_label(self.method)}, {self.setting}"


BASELINE = Run.of(**printed.baseline())
TAYLOR = Run.of("taylor", defect=printed.FIGURES["controller"]["defect"])
TIGHT = Run.of("taylor", defect=1e-7)
AUTO, RK45 = Run.of("auto", tol=1e-3), Run.of("rk45", tol=1e-3)
FIXED_STEP = Run.of("taylor", step=printed.FIGURES["table_1"]["step"])
MICRO_SOLVERS = {
    "defect over all states": TAYLOR,
    "defect over the network only": Run.of(**TAYLOR.arguments, defect_states="network"),
    "Table I's fixed step throughout": FIXED_STEP,
}


def hmm(case: str, as_printed: bool = False, **changes: Any) -> Run:
    """The paper's method on a case: modified, or `as_printed`."""
    settings = paper_cases()[case]["hmm"] | (printed_choices(case) if as_printed else {})
    return Run.of("hmm", **settings | changes)


def printed_choices(case: str) -> dict[str, Any]:
    """Where the paper's text differs from the defaults of `hmm`."""
    return {"split": "printed", "defect_states": "network", "frame": _generators(case)[0]}


@cache
def _generators(case: str) -> list[str]:
    return [generator.label for generator in scenario(case).grid.generators]


def choices(case: str) -> dict[str, dict[str, Any]]:
    """Options of `hmm` by name: none, then one printed choice at a time, then all of them."""
    first, second = _generators(case)[:2]
    return {
        MODIFIED: {},
        "printed split": {"split": "printed"},
        "G1's angle": {"frame": first},
        "G2's angle": {"frame": second},
        "synchronous frame": {"frame": "synchronous"},
        "network-only defect": {"defect_states": "network"},
        AS_PRINTED: printed_choices(case),
    }


def variants(case: str) -> dict[str, Run]:
    return {name: hmm(case, **options) for name, options in choices(case).items()}


def period_sweep(case: str, ratios: Any = "full", **changes: Any) -> dict[float, Run]:
    """`hmm` at fixed macro-periods, by H/η: at the `ratios` given, or at those of a size."""
    return {
        ratio: hmm(case, period=round(ratio * printed.WINDOW, 9), **changes)
        for ratio in (WINDOWS_PER_PERIOD[ratios] if isinstance(ratios, str) else ratios)
    }


def swept_choices(case: str, size: str) -> dict[str, dict[float, Run]]:
    """The sweeps that find the limit in H: in each frame, and with the printed split."""
    options = choices(case)
    return {name: period_sweep(case, size, **options[name]) for name in (*FRAMES, "printed split")}


def table_2(case: str, as_printed: bool = False) -> dict[printed.ToleranceRow, Run]:
    rows = (row for row in printed.TABLE_2 if row.case == case)
    return {row: hmm(case, as_printed, tol=row.tol) for row in rows}


def table_3(case: str) -> list[tuple[printed.MethodRow, Run]]:
    return [
        (row, hmm(case) if row.method == "hmm" else Run.of(row.method, **row.options))
        for row in printed.TABLE_3
    ]


def work_precision(case: str, size: str | None = None) -> list[Run]:
    """Every method over a range of settings: all that can be plotted, or what a `size` runs."""
    large = case in printed.LARGE_CASES
    if large and size in ("trial", "short"):  # Table III has a run of every other method
        return [Run.of("rk4", step=_SETTINGS["rk4"][1][0])]
    kept = {None: None, "trial": 2, "short": 4, "full": 3 if large else None}[size]
    runs = [
        Run.of(method, **{option: value})
        for method, (option, values) in _SETTINGS.items()
        for value in values[:kept]
    ]
    if case in printed.TWO_AREA_CASES:
        return [*runs, *period_sweep(case, size or "full").values()]
    return [*runs, *(hmm(case, tol=tol) for tol in (1e-1, 1e-2, 1e-3)[:kept])]


def benchmark(case: str, size: str) -> Run:
    """The paper's reference, unless it is too slow for a short run."""
    slow = case in printed.LARGE_CASES and size != "full"
    return TIGHT if slow else Run.of(**printed.benchmark(case))


def factors(case: str) -> dict[str, tuple[Run, Run]]:
    """Each link of the chain from RK4 to the multiscale methods."""
    return {
        "taylor over rk4": (TAYLOR, BASELINE),
        f"{MODIFIED} over taylor": (hmm(case), TAYLOR),
        "auto over taylor": (AUTO, TAYLOR),
    }


def ledger_runs(case: str, size: str) -> list[Run]:
    """What the paper's claims need of a case. Its page makes them, and times them together."""
    wanted = [benchmark(case, size), hmm(case), hmm(case, as_printed=True), TAYLOR, AUTO, BASELINE]
    if case in printed.TWO_AREA_CASES:
        wanted += period_sweep(case, size).values()
        wanted += [FIXED_STEP] if case in STABILITY_CASES else []
        wanted += period_sweep(case, size, as_printed=True).values() if size == "full" else []
    elif case in printed.LARGE_CASES:
        wanted += [run for _, run in table_3(case)] + work_precision(case, "short")
    else:
        wanted += [*table_2(case).values(), *table_2(case, as_printed=True).values()]
    return list(dict.fromkeys(wanted))


def runs(case: str, size: str) -> list[Run]:
    """All that the ledger and the reports need of a case, each run once."""
    wanted = ledger_runs(case, size)
    if case in STABILITY_CASES:
        wanted += [*variants(case).values(), *MICRO_SOLVERS.values()]
    if case == STABILITY_CASES[0]:
        wanted += [run for sweep in swept_choices(case, size).values() for run in sweep.values()]
    if case in PRECISION_CASES:
        wanted += work_precision(case, size)
    return list(dict.fromkeys(wanted))


def untimed(case: str, size: str) -> set[Run]:
    """The runs whose time no page shows."""
    _benchmark, *of_the_ledger = ledger_runs(case, size)
    timed = {*of_the_ledger, *(work_precision(case) if case in PRECISION_CASES else ())}
    if case in printed.LARGE_CASES and size != "full":
        timed.remove(hmm(case, as_printed=True))
    return set(runs(case, size)) - timed


def timed_stretch(study: Scenario, size: str, run: Run) -> Scenario:
    """A classical method's steps all cost the same, so a short run times only a stretch of them."""
    large = study.name in printed.LARGE_CASES
    if size == "full" or run.method not in _CLASSICAL or (run == BASELINE and not large):
        return study
    if run.method == "rk45":  # its step settles at the limit of stability only once stirred
        end = _SCORED_ON_390_BUSES if large else _TIMED_STRETCH
        events = [event for event in study.events if event.at < end]
    else:  # the few steps in which the network rings cost more, and would be scaled up too
        end = max(_TIMED_ON_390_BUSES, _FEWEST_TIMED_STEPS * run.value) if large else _TIMED_STRETCH
        events = [event for event in study.events if event.at == 0]
    return replace(study, events=events, duration=end) if end < study.duration else study


def scored_until(study: Scenario, size: str, run: Run) -> float:
    """On 390 buses a short run takes a classical method's errors around the fault only."""
    if size == "full" or run.method not in _CLASSICAL or study.name not in printed.LARGE_CASES:
        return study.duration
    return min(_SCORED_ON_390_BUSES, study.duration)
