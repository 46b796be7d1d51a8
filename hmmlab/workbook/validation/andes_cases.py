"""The comparison with ANDES, a phasor simulator, on the cases in its own package."""

from __future__ import annotations

import logging
import warnings
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from hmmlab.errors import InputError, SubstitutionWarning
from hmmlab.grid.equipment import Branch
from hmmlab.grid.events import BranchTrip, GeneratorTrip
from hmmlab.grid.islands import islands
from hmmlab.grid.powerflow.solution import branch_powers, solve_power_flow
from hmmlab.readers.load import load
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.simulate import simulate
from hmmlab.workbook.validation.tables import Rows

# The files, and ANDES's step in seconds. Its trapezoidal rule slows a swing, most of all npcc's
# at 4 Hz, so the steps are shorter than its default.
CASES = {
    "kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr", 1 / 60),
    "ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr", 1 / 60),
    "npcc": ("npcc/npcc.raw", "npcc/npcc_full.dyr", 1 / 240),
    "wecc": ("wecc/wecc.raw", "wecc/wecc_full.dyr", 1 / 60),
}
HEADINGS = ("case", "what trips", "swing (pu)", "error (% of the swing)")
TOLERANCE = 0.15  # of the swing
_TRIP, _END = 1.0, 10.0  # s


def imported_andes() -> Any:
    try:
        return import_module("andes")
    except ImportError:
        raise InputError('this needs ANDES: pip install "hmmlab[andes]"') from None


def loaded_in_andes(raw: str, dyr: str) -> Any:
    """ANDES's system, to which models and events can still be added."""
    andes = imported_andes()
    logging.getLogger("andes").setLevel(logging.ERROR)
    return andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)


def run_in_andes(system: Any, end: float, step: float, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The times of the run, and their rows in `system.dae.ts`."""
    system.setup()
    system.PFlow.run()
    config = system.TDS.config
    config.tf, config.tstep, config.no_tqdm, config.criteria = end, step, 1, 0
    if not system.TDS.run():
        raise InputError(f"ANDES did not finish {name}")
    times, rows = np.unique(np.minimum(system.dae.ts.t, end), return_index=True)
    return times, rows


class Case:
    """ANDES solves its power flow without reactive limits, and takes IEEEG1's valve rates in pu of
    the system's base. With `aligned`, both programs are given the same system all the same.
    """

    def __init__(self, name: str, aligned: bool = True) -> None:
        self.andes = imported_andes()
        self.name, self.aligned, self.step = name, aligned, CASES[name][2]
        self.raw, self.dyr = map(self.andes.get_case, CASES[name][:2])
        with warnings.catch_warnings(action="ignore", category=SubstitutionWarning):
            self.grid = load(self.raw, dyr=self.dyr)
        if aligned:
            free = (replace(g, q_min=-np.inf, q_max=np.inf) for g in self.grid.generators)
            self.grid = replace(self.grid, generators=tuple(free))

    def trips(self) -> list[tuple[str, str]]:
        """The generator of median output, and the most loaded line that splits nothing off."""
        grid = self.grid
        generators = sorted((g for g in grid.generators if g.p > 0), key=lambda g: g.p)
        flows = abs(np.real(branch_powers(grid, solve_power_flow(grid))))[:, 0]
        lines = (grid.branches[position] for position in np.argsort(-flows, kind="stable"))
        line = next(b for b in lines if not b.transformer and self._has_a_way_round(b))
        return [("generator", generators[len(generators) // 2].label), ("line", line.label)]

    def _has_a_way_round(self, line: Branch) -> bool:
        rest = (branch for branch in self.grid.branches if branch is not line)
        return islands(self.grid, rest).max() == islands(self.grid).max()

    def compare(self, kind: str, label: str, method: str = "auto") -> tuple[float, float]:
        """ANDES's largest speed deviation, and our largest error as a share of it."""
        times, theirs = self.speeds_in_andes(kind, label)
        event = GeneratorTrip(label, _TRIP) if kind == "generator" else BranchTrip(label, _TRIP)
        study = Scenario(self.grid, [event], _END)
        ours = simulate(study, method, sample=times, record="speed", progress=False).speed
        table = np.column_stack(list(theirs.values()))
        swing = abs(table - 1).max()
        return swing, abs(ours.sel(machine=list(theirs)).to_numpy() - table).max() / swing

    def speeds_in_andes(self, kind: str, label: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The times, and the speed of each machine that stays."""
        system = loaded_in_andes(self.raw, self.dyr)
        system.Toggle.u.v = [0] * system.Toggle.n  # the events that its files bring along
        if self.aligned:
            steam = system.IEEEG1
            ratings = np.array([system.SynGen.get("Sn", machine) for machine in steam.syn.v])
            for rate in (steam.UO, steam.UC):
                rate.v = list(rate.v * ratings / self.grid.base_mva)
        machines = {
            f"{bus}:{system.StaticGen.get('subidx', gen):g}": (model, position)
            for model in system.SynGen.models.values()
            for position, (bus, gen) in enumerate(zip(model.bus.v, model.gen.v, strict=True))
        }
        if kind == "generator":
            model, position = machines.pop(label)
            system.add("Toggle", model="SynGen", dev=model.idx.v[position], t=_TRIP)
        else:
            system.add("Toggle", model="Line", dev=self._line(system.Line, label), t=_TRIP)
        times, rows = run_in_andes(system, _END, self.step, f"{self.name} without {kind} {label}")
        states = system.dae.ts.x[rows]
        return times, {name: states[:, m.omega.a[i]] for name, (m, i) in machines.items()}

    def _line(self, lines: Any, label: str) -> Any:
        """ANDES keeps no circuit IDs, so parallel lines go by their reactance."""
        ours = self.grid.branches[self.grid.branch_index(label)]
        rows = zip(lines.x.v, lines.bus1.v, lines.bus2.v, lines.idx.v, strict=True)
        parallel = [row for row in rows if set(row[1:3]) == {ours.from_bus, ours.to_bus}]
        return min(parallel, key=lambda row: abs(row[0] - ours.x))[3]


def rows(names: list[str], method: str, aligned: bool) -> Rows:
    for case in (Case(name, aligned) for name in names if name in CASES):
        for kind, label in case.trips():
            swing, share = case.compare(kind, label, method)
            cells = [case.name, f"{kind} {label}", f"{swing:.2g}", f"{100 * share:.1f}"]
            yield cells, share <= TOLERANCE
