"""Theorem 2's explicit defect against the true one, and what the order L buys."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.polynomial import polynomial

from hmmlab.circuit.compiled import field
from hmmlab.circuit.system import System
from hmmlab.compile.pointwise import KEEP
from hmmlab.results.channels import Channels
from hmmlab.results.compare import errors
from hmmlab.simulation.checkpoints import Checkpoints
from hmmlab.simulation.driver import Driver
from hmmlab.simulation.scenario import scenario
from hmmlab.simulation.simulate import simulate
from hmmlab.solvers.taylor import Taylor
from hmmlab.workbook.lockstep import Simulation
from hmmlab.workbook.paper.experiment import cut
from hmmlab.workbook.timing import in_lockstep

RINGING_AT = 0.195  # s into S1, just after its last pole has opened
_SCALE = 1e-5  # s, of the series; any length would do
_WHOLE = 1e-60  # a defect under which no part of a series product counts as negligible
_TIGHT = 1e-7  # the reference's defect


def defects(orders: Sequence[int], steps: np.ndarray) -> xr.Dataset:
    """‖x' − f(x)‖∞ at the end of one Taylor step: by the theorem's formula, and by evaluating f.

    For the network the injected currents are their own series, as in the theorem. For all states,
    f is the whole nonlinear model.
    """
    values = [_defects(order, steps) for order in orders]
    return xr.Dataset(
        {"defect": (("series_order", "step", "equations", "found"), values, {"units": "pu/s"})},
        {
            "series_order": list(orders),
            "step": ("step", steps, {"units": "s"}),
            "equations": ["network", "all states"],
            "found": ["explicit", "direct"],
        },
    )


def _defects(order: int, steps: np.ndarray) -> np.ndarray:
    solver = _one_step(order)
    interval, layout = solver.interval, solver.system.layout
    # Rows up to `order` are the series; the next is the right side's last coefficient.
    series, last = solver.series.step.table[: order + 1], solver.series.step.table[order + 1]
    network, everything = slice(layout.pairs, layout.guards), slice(layout.states, layout.guards)
    found = []
    for s in steps / _SCALE:
        x = polynomial.polyval(s, series)
        slope = polynomial.polyval(s, polynomial.polyder(series)) / _SCALE
        explicit = (order + 1) * last * s**order / _SCALE
        linear, whole = interval.matrix @ x, np.zeros_like(x)
        field(interval.compiled, x, whole, RINGING_AT + s * _SCALE, KEEP)
        found.append(
            [
                [abs(explicit[part]).max(), abs(slope - rate)[part].max()]
                for part, rate in ((network, linear), (everything, whole))
            ]
        )
    return np.array(found)


def _one_step(order: int) -> Taylor:
    """A solver that has just taken a step of this order from S1's state at `RINGING_AT`."""
    study = scenario("S1")
    system = System(study.grid, study.events)
    recorder = Channels(system, {}).recorder(np.empty(0))
    driver = Driver(Taylor(system, recorder, Taylor.checked({})), Checkpoints())
    driver.run(RINGING_AT, lambda time: None)
    solver = Taylor(
        system, recorder, Taylor.checked({"order": order, "step": _SCALE, "defect": _WHOLE})
    )
    solver.enter(driver.solver.interval, driver.state, RINGING_AT)
    solver.advance(driver.state, RINGING_AT + _SCALE, np.inf)
    return solver


def order_sweep(
    cases: Sequence[str], orders: Sequence[int], duration: float, repeats: int
) -> xr.Dataset:
    """Full EMT under defect control over each case's first seconds, timed `repeats` times."""
    rows = [_over_orders(case, orders, duration, repeats) for case in cases]
    step, cost, error = np.moveaxis(np.array(rows), -1, 0)
    dims = "case", "order"
    return xr.Dataset(
        {
            "mean_step": (dims, step, {"units": "s", "long_name": "mean micro-step"}),
            "cost": (dims, cost, {"units": "s/s", "long_name": "time per simulated second"}),
            "voltage_error": (dims, error, {"units": "pu", "long_name": "largest voltage error"}),
        },
        {"case": list(cases), "order": list(orders)},
        {"duration": duration},
    )


def _over_orders(case: str, orders: Sequence[int], duration: float, repeats: int) -> np.ndarray:
    run = partial(simulate, cut(scenario(case), duration), "taylor", progress=False)
    tight, results = run(defect=_TIGHT), [run(order=order) for order in orders]
    timed = {
        order: Simulation(partial(run, sample=[0.0], order=order), duration, duration)
        for order in orders
    }
    (seconds,) = in_lockstep(timed, least=repeats, most=repeats)
    return np.array(
        [
            [
                duration / own.micro_steps,
                seconds[order].median / duration,
                errors(own, tight).voltage,
            ]
            for order, own in zip(orders, results, strict=True)
        ]
    )
