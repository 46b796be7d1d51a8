"""The words and the tables of a case's page."""

from __future__ import annotations

from IPython.display import Markdown

from hmmlab.devices import Machine
from hmmlab.grid.events import CurrentInjection, GeneratorTrip, LoadOutage
from hmmlab.paper import printed
from hmmlab.paper.table import Cell, Remarked, Table
from hmmlab.plots.diagram import describe
from hmmlab.plots.style import method_label
from hmmlab.studies.scenario import Scenario
from hmmlab.workbook.case import DRAWN, Case

_TIME, _ERROR, _FACTOR = "{:.3g}", "{:.1e}", "{:.1f}×"
_WIDTHS = (25, 15, 15, 15, 15, 15)
_INJECTIONS = {
    False: "The injection is the paper's text taken literally: 1 Hz in the phases. That is 59 Hz "
    "in the rotating frame, which no macro-step can follow, so `hmm` errs and `auto` stays in full "
    "EMT. S6-modulated has the forced power oscillation that the paper describes.",
    True: "The injection is a 60 Hz current modulated at 1 Hz: the forced power oscillation that "
    "the paper describes. S6 takes its formula literally instead.",
}


def synopsis(study: Scenario) -> str:
    """A study in one line."""
    events = ", ".join(describe(event) for event in study.events)
    return f"{len(study.grid.buses)} buses, {study.duration:g} s: {events}."


def introduction(case: Case) -> Markdown:
    grid = case.study.grid
    machines = sum(isinstance(generator.source, Machine) for generator in grid.generators)
    inverters = len(grid.generators) - machines
    parts = [
        f"**{case.name}** runs on `{grid.name}`, with {machines} machines and {inverters} "
        f"inverter{'s' * (inverters != 1)}. {synopsis(case.study)}"
    ]
    parts += [
        _INJECTIONS[e.modulated] for e in case.study.events if isinstance(e, CurrentInjection)
    ]
    if not case.as_in_paper:
        parts.append("**These settings are not the paper's**, so its figures are left out.")
    return Markdown("\n\n".join(parts))


def references(case: Case) -> Markdown:
    tight = f"a **tight Taylor** run ({case.references['tight'].setting})"
    if "benchmark" in case.references:
        return Markdown(
            f"The **benchmark** is the paper's: {case.references['benchmark']}. It is not exact "
            f"while the network rings, so errors are also taken against {tight}."
        )
    return Markdown(
        f"**This page does not use the paper's benchmark**, the nodal method at "
        f"{printed.benchmark(case.name)['step'] * 1e6:g} µs, which is slow on this grid. Its "
        f"benchmark is {tight}. `hmmlab reproduce {case.name} --full` runs the paper's."
    )


def summary(case: Case) -> Markdown:
    """The result in a sentence for each method."""
    scores, lines = case.scores, []
    for name in DRAWN:
        own = scores.loc[name]
        factors = [
            f"{scores.wall_time['taylor'] / own.wall_time:.1f}× as fast as full EMT by Taylor"
        ]
        if "baseline" in scores.index:
            factors.append(f"{scores.wall_time['baseline'] / own.wall_time:.1f}× as fast as RK4")
        lines.append(
            f"- **{method_label(name)}** takes {own.wall_time:.3g} s: {' and '.join(factors)}. "
            f"Largest voltage error: {own.voltage_error:.1e} pu."
        )
    if case.doubt:
        lines.append(f"\n`hmm` warns of its own result: *{case.doubt}*")
    return Markdown("\n".join(lines))


def cost_table(case: Case) -> Table:
    scores, rows = case.scores, []
    for name in case.runs:
        own = scores.loc[name]
        speedups = scores.wall_time / own.wall_time
        rows.append(
            [
                _method(case, name),
                _beside(case, name, "time", own.wall_time, _TIME),
                _beside(case, name, "speedup", speedups.get("baseline"), _FACTOR),
                _FACTOR.format(speedups["taylor"]),
                f"{own.micro_time / case.study.duration:.0%}",
                _beside(case, name, "mean_macro_step", own.mean_macro_step or None, _TIME),
            ]
        )
    columns = "Method", "Time (s)", "Speedup over RK4", "Speedup over Taylor"
    return Table((*columns, "Run resolved in full EMT", "Mean macro-step (s)"), rows, _WIDTHS)


def error_table(case: Case) -> Table:
    rows = []
    for name in [name for name in case.scores.index if name != "tight"]:
        own = case.scores.loc[name]
        in_papers_terms = [
            _beside(case, name, measure, None if name == "benchmark" else own[measure], _ERROR)
            for measure in ("integral_error", "max_error")
        ]
        against_tight = own.voltage_error, own.current_error, own.speed_error
        rows.append([_method(case, name), *in_papers_terms, *map(_ERROR.format, against_tight)])
    columns = "Method", "Integral error (pu)", "Largest normalised error"
    return Table((*columns, "Voltage (pu)", "Current (of its peak)", "Speed (pu)"), rows, _WIDTHS)


def machine_note(case: Case) -> Markdown:
    return Markdown(
        f"Our times: one thread of {case.hardware}, without compilation. "
        f"The paper's: {printed.FIGURES['platform']}. Compare ratios, not seconds."
    )


def chopping_note(case: Case) -> Markdown | None:
    if not any(isinstance(event, GeneratorTrip | LoadOutage) for event in case.study.events):
        return None
    return Markdown(
        "A generator trip or a load outage acts at once here. Its chopped current rings in that "
        "bus's capacitance for some milliseconds; a real breaker would wait for a current zero."
    )


def _method(case: Case, name: str) -> Cell:
    run = (case.runs | case.references)[name]
    role = f", the paper's {name}" if name in ("baseline", "benchmark") else ""
    return Remarked(method_label(run.method), run.setting + role)


def _beside(case: Case, name: str, figure: str, ours: float | None, form: str) -> Cell:
    """Our figure, over the paper's where it prints one."""
    theirs = printed.case_figures(case.name) if name == "hmm" and case.as_in_paper else {}
    bound = "over " if figure == "speedup" and case.name in printed.TWO_AREA_CASES else ""
    remark = f"paper: {bound}{form.format(theirs[figure])}" if figure in theirs else ""
    return Remarked("–" if ours is None else form.format(ours), remark)
