"""Full EMT by heyoka, a Taylor integrator that compiles each system of equations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import heyoka
import numpy as np
import xarray as xr

from hmmlab.circuit.interval import SwitchingInterval
from hmmlab.circuit.layout import TO_PHASES
from hmmlab.circuit.system import System
from hmmlab.devices import Speed
from hmmlab.errors import InputError
from hmmlab.grid.events import GeneratorTrip
from hmmlab.results.channels import PHASES
from hmmlab.results.selection import sample_times
from hmmlab.simulation.scenario import Scenario
from hmmlab.solvers.base import Solver
from hmmlab.workbook.benchmark.heyoka_system import Equations


@dataclass(frozen=True)
class Setting:
    tol: float
    located: bool = False  # limiters as events, or else decided once a step
    three_phase: bool = False
    compact_mode: bool = False
    fast_math: bool = True
    slp_vectorize: bool = False

    def __str__(self) -> str:
        words = [f"tol {self.tol:g}", "three-phase" if self.three_phase else "alpha-beta"]
        words.append("compact" if self.compact_mode else "unrolled")
        words += [flag for flag in ("fast_math", "slp_vectorize") if getattr(self, flag)]
        return ", ".join([*words, "limiters as events" if self.located else "limiters once a step"])


@dataclass(frozen=True)
class _Toggle:
    flag: int

    def __call__(self, integrator: Any, direction: int) -> bool:
        integrator.pars[self.flag] = 1 - integrator.pars[self.flag]
        return True


class HeyokaRun:
    """A study whose events are generator trips, compiled and ready to run again and again."""

    def __init__(self, study: Scenario, setting: Setting) -> None:
        trips = [event for event in study.events if isinstance(event, GeneratorTrip)]
        if len(trips) < len(study.events):
            raise InputError("the comparison with heyoka takes generator trips only")
        self.study, self.system = study, System(study.grid)
        self.trips = sorted((trip.at, study.grid.generator_index(trip.generator)) for trip in trips)
        interval = SwitchingInterval(self.system, self.system.topology(), Solver.fastest)
        self.equations = equations = Equations(
            interval,
            [device for _, device in self.trips],
            located=setting.located,
            three_phase=setting.three_phase,
        )
        falling = heyoka.event_direction.negative
        self.integrator = heyoka.taylor_adaptive(
            equations.rates,
            equations.start,
            pars=equations.parameters,
            t_events=[
                heyoka.t_event(guard, callback=_Toggle(flag), direction=falling)
                for flag, guard in equations.guards.items()
            ],
            tol=setting.tol,
            compact_mode=setting.compact_mode,
            fast_math=setting.fast_math,
            slp_vectorize=setting.slp_vectorize,
        )

    def states(self, times: np.ndarray) -> np.ndarray:
        """heyoka's own work: its variables at these times, from its dense output."""
        integrator, equations = self.integrator, self.equations
        integrator.time, integrator.state[:] = 0.0, equations.start
        integrator.pars[:] = equations.parameters
        if integrator.with_events:
            integrator.reset_cooldowns()
        pieces = []
        for stop, device in [*self.trips, (self.study.duration, None)]:
            wanted = times[(times >= integrator.time) & (times < stop)]
            grid = np.union1d(wanted, [integrator.time, stop])
            outcome, *_, states = integrator.propagate_grid(grid)
            if outcome != heyoka.taylor_outcome.time_limit:
                return np.full((len(times), integrator.dim), np.nan)
            pieces.append(states[np.isin(grid, wanted)])
            if device is not None:
                integrator.pars[equations.service[device]] = 0.0
        return np.vstack([*pieces, states[-1]])[: len(times)]

    def result(self, sample: float) -> xr.Dataset:
        """The variables that `results.compare.errors` reads."""
        system, grid = self.system, self.study.grid
        times = sample_times(sample, self.study.duration)
        rows = self.states(times) @ self.equations.to_row.T
        phases = rows[:, system.elements] @ TO_PHASES.T
        branches = [branch.label for branch in grid.branches]
        currents = [system.circuit.positions[f"branch {label}"] for label in branches]
        rotors = {s.device: s.index for s in system.device_states if isinstance(s.field, Speed)}
        speeds = 1 + rows[:, list(rotors.values())]
        for at, device in self.trips:
            speeds[np.ix_(times >= at, np.equal(list(rotors), device))] = np.nan
        return xr.Dataset(
            {
                "bus_voltage": (("time", "bus", "phase"), phases[:, : len(grid.buses)]),
                "branch_current": (("time", "branch", "phase"), phases[:, currents]),
                "speed": (("time", "machine"), speeds),
            },
            {
                "time": times,
                "bus": [bus.number for bus in grid.buses],
                "branch": branches,
                "machine": [system.devices[device].label for device in rotors],
                "phase": list(PHASES),
            },
        )
