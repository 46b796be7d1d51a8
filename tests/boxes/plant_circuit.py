"""A plant on one bus beside an infinite bus, and a separate solution of that circuit.

The solution is in the three phases. It steps from sample to sample by a matrix exponential, which
is exact while the bridge's voltage is held.
"""

from contextlib import closing
from functools import cache

import numpy as np
from scipy.linalg import expm

import hmmlab as hl
from hmmlab import devices as dv

OMEGA = 120 * np.pi
SOURCE, SHUNT, POWER = 0.02 + 0.2j, 0.3 + 0.1j, 0.8 + 0.1j  # pu
FAULT = hl.Fault(1, at=0.02, duration=0.05, resistance=0.15)
_PARTS = 20  # of a sample, while poles wait
PHASES = np.exp(-2j * np.pi / 3 * np.arange(3))


def study(plant, duration=0.14):
    grid = hl.Grid.empty("plant").with_bus(1, 20, shunt_mw=30, shunt_mvar=10)
    source = dv.InfiniteBus(ra=SOURCE.real, x=SOURCE.imag)
    grid = grid.with_generator(1, source, mw=-50, slack=True).with_grounding("1:1", None)
    return hl.Scenario(grid.with_generator(1, plant, mw=80, mvar=10), [FAULT], duration)


def solution(plant, inputs, outputs, run_in=0.0, duration=0.14):
    """The bus voltages and the size of the plant's current, each millisecond.

    `inputs(v, i, v_filter, i_bridge)` gives the box's inputs from pu, `outputs(e)` its first ones.
    """
    box, lcl = plant.box, plant.bc > 0
    i = POWER.conjugate()
    emf, middle = 1 + SOURCE * (SHUNT - i), 1 + complex(plant.rg, plant.xg) * i
    admittance = complex(plant.gc, plant.bc)
    capacitor = middle / (1 + plant.rc * admittance)
    bridge = i + admittance * capacitor
    e = middle + complex(plant.rf, plant.xf) * bridge
    # Rows: source current, bus voltage, plant current, capacitor, bridge current, the held voltage,
    # and the source's voltage with its quadrature.
    x = (np.array([SHUNT - i, 1, i, capacitor, bridge, e, emf, 1j * emf])[:, None] * PHASES).real

    def measured(x):
        if not lcl:
            return x[1], x[2], x[1], x[2]
        return x[1], x[2], x[3] + plant.rc * (x[4] - x[2]), x[4]

    def rates(x, closed):
        rate, (v, i, middle, bridge) = np.zeros((8, 3)), measured(x)
        rate[0] = (x[6] - v - SOURCE.real * x[0]) / SOURCE.imag
        rate[1] = (x[0] + i - (SHUNT.real + np.array(closed) / FAULT.resistance) * v) / SHUNT.imag
        rate[2] = (x[5] - v - (plant.rf + plant.rg) * i) / (plant.xf + plant.xg)
        if lcl:
            rate[2] = (middle - v - plant.rg * i) / plant.xg
            rate[3] = (bridge - i - plant.gc * x[3]) / plant.bc
            rate[4] = (x[5] - middle - plant.rf * bridge) / plant.xf
        rate[[0, 2, 4]] -= rate[[0, 2, 4]].mean(axis=1, keepdims=True)  # three wires
        rate[6], rate[7] = x[7], -x[6]
        return OMEGA * rate.ravel()

    @cache
    def step(closed, parts):
        columns = [rates(unit.reshape(8, 3), closed) for unit in np.eye(24)]
        return expm(box.period / parts * np.array(columns).T)

    first, scale = outputs(x[5])
    closed, kept, each = (False,) * 3, [], round(1e-3 / box.period)
    start, end = (round(t / box.period) for t in (FAULT.at, FAULT.at + FAULT.duration))
    with closing(box.instance()) as control:
        control.inputs.write(inputs(*measured(x)))
        control.outputs.write(first)
        control.initialize(box.parameters, 0.0)
        for sample in range(-round(run_in / box.period), round(duration / box.period) + 1):
            if sample >= 0 and sample % each == 0:
                kept.append([*x[1], np.sqrt(2 / 3 * x[2] @ x[2])])
            control.inputs.write(inputs(*measured(x)))
            assert control.step(control.record) == 0
            x[5] = np.array(control.outputs.read()[:3]) / scale
            closed = (True,) * 3 if sample == start else closed
            parts = _PARTS if sample >= end and any(closed) else 1
            for _ in range(parts):
                before, x = x[1], (step(closed, parts) @ x.ravel()).reshape(8, 3)
                if parts > 1:  # each pole opens at its current's zero
                    closed = tuple(np.array(closed) & (before * x[1] > 0))
    return np.array(kept)[:, :3], np.array(kept)[:, 3]


def errors(result, solved):
    """Of the voltage in pu, and of the plant's current as a share of its peak."""
    voltage, current = solved
    ours = result.generator_current.sel(generator="1:2").values
    return abs(result.bus_voltage[:, 0] - voltage).max().item(), max(abs(ours - current)) / max(
        current
    )
