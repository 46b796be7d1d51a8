"""A generator's admittance from runs in time, for models that have no equations to linearise."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from hmmlab.devices import InfiniteBus
from hmmlab.devices.black_box.field import BlackBox
from hmmlab.errors import AccuracyWarning, InputError, SimulationError
from hmmlab.grid.equipment import Generator
from hmmlab.grid.events import SetpointStep, SourceChange
from hmmlab.grid.model import Grid
from hmmlab.grid.powerflow.solution import solve_power_flow
from hmmlab.results.slow import TO_SPACE_VECTOR
from hmmlab.simulation.scenario import Scenario
from hmmlab.simulation.simulate import simulate

HIGHEST = 2000.0  # Hz in the dq frame, that the samples resolve
_STEP = 1e-3  # pu and radians
# The test source, in pu of the rating. Slow voltage loops settle sooner on the first, and a plant
# that is unstable there gets the second.
_SOURCES = (0.06 + 0.2j, 0.01 + 0.02j)
_DURATIONS = (1.5, 5.0, 15.0, 45.0)  # s, tried until the response has settled
_MOST_SAMPLES = 2e6  # of a box in one run
_SAMPLES = ((0.02, 1e-5), (0.2, 5e-5), (np.inf, 2.5e-4))  # until when, and how far apart, in s
_TOLERANCE = 0.01
_UNSTABLE = 10.0  # a voltage that moves this many times as far as the source's


def box_periods(generator: Generator) -> list[float]:
    fields = (field for model in generator.models.values() for field in model.states.values())
    return [field.period for field in fields if isinstance(field, BlackBox)]


@dataclass(frozen=True)
class StepResponses:
    """Of the terminal voltage and the current into a generator, by (time, 2 + 2 axes, step)."""

    time: np.ndarray
    values: np.ndarray

    def at(self, s: np.ndarray, share: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Their transfer functions, by (s, axis, step), from this share of the time."""
        widths = np.diff(self.time)
        middles = self.time[:-1] + widths / 2
        # The second half fades out, so that what has not quite settled does not leak.
        fade = np.sin(np.pi * np.clip(middles / (share * self.time[-1]), 0.5, 1)) ** 2
        changes = np.diff(self.values, axis=0).reshape(-1, 8) * fade[:, None]
        found = np.empty((len(s), 4, 2), dtype=complex)
        for row, value in zip(found, s, strict=True):
            # A difference of samples has averaged the slope over its width, which this undoes.
            spread = np.sinc(np.minimum(value.imag * widths / (2 * np.pi), 0.25))
            row[:] = ((np.exp(-value * middles) / spread) @ changes).reshape(4, 2)
        return found[:, :2], found[:, 2:]

    def admittance(self, s: np.ndarray, share: float = 1.0) -> np.ndarray:
        voltage, current = self.at(s, share)
        return current @ np.linalg.inv(voltage)

    def errors(self, s: np.ndarray) -> np.ndarray:
        """By how much a shorter run would differ, over the admittance's largest entry."""
        whole, part = self.admittance(s), self.admittance(s, 0.6)
        return abs(whole - part).max(axis=(1, 2)) / abs(whole).max(axis=(1, 2))


def step_responses(grid: Grid, position: int, s: np.ndarray) -> StepResponses:
    """Run the generator alone at its operating point, until its admittance at `s` has settled."""
    generator = _measuring_at_its_terminals(grid.generators[position])
    periods, trouble = box_periods(generator) or [1e-3], ""
    durations = [d for d in _DURATIONS if d <= max(_MOST_SAMPLES * min(periods), _DURATIONS[0])]
    for source in _SOURCES:
        bench = _on_a_test_source(grid, generator, source)
        try:
            for duration in durations:
                # Midway between two samples, a step meets a hold's mean delay.
                found = _stepped(bench, 1.5 * max(periods), duration)
                if (errors := found.errors(s)).max() <= _TOLERANCE:
                    return found
        except SimulationError as error:
            trouble = str(error)
            continue
        hertz = s[errors.argmax()].imag / (2 * np.pi)
        warnings.warn(
            f"generator {generator.label} had not settled {duration:g} s after a step, so its "
            f"admittance may be {errors.max():.0%} off at {hertz:.3g} Hz",
            AccuracyWarning,
            stacklevel=4,
        )
        return found
    raise InputError(
        f"generator {generator.label} is not stable on a stiff source, so its admittance cannot be "
        f"measured: {trouble}"
    )


def _measuring_at_its_terminals(generator: Generator) -> Generator:
    local = {
        role: model.replace(**dict.fromkeys(model.remotes, ""))
        for role, model in generator.models.items()
        if any(getattr(model, name) for name in model.remotes)
    }
    if local:
        warnings.warn(
            f"generator {generator.label} is measured alone, so its controls that measure "
            "elsewhere in the grid measure at its terminals",
            AccuracyWarning,
            stacklevel=5,
        )
    return generator.with_models(local)


def _on_a_test_source(grid: Grid, generator: Generator, impedance: complex) -> Grid:
    flow, bus = solve_power_flow(grid), grid.bus_index(generator.bus)
    output = complex(flow.generation[grid.generator_index(generator.label)])
    own = replace(
        generator,
        p=output.real,
        q=output.imag,
        v=None,
        regulated_bus=None,
        q_min=-np.inf,
        q_max=np.inf,
    )
    bench = Grid.empty(f"the test of {own.label}", grid.base_mva, grid.frequency)
    bench = bench.with_bus(own.bus, kv=grid.buses[bus].kv or 1.0).with_generator(
        own.bus,
        InfiniteBus(ra=impedance.real, x=impedance.imag),
        mva=own.mva,
        mw=-own.p * grid.base_mva,
        v=abs(flow.voltage[bus]),
        slack=True,
        id="S1" if own.id.upper() != "S1" else "S2",
    )
    return replace(bench, generators=(*bench.generators, own))


def _stepped(bench: Grid, at: float, duration: float) -> StepResponses:
    """Each step goes both ways. Their difference is free of any drift, and of even powers."""
    source, plant = (generator.label for generator in bench.generators)
    time = np.zeros(1)
    for until, interval in _SAMPLES:
        count = round((min(until, duration) - time[-1]) / interval)
        time = np.r_[time, time[-1] + interval * np.arange(1, count + 1)]
    record = {"bus_voltage": None, "active_power": [plant], "reactive_power": [plant]}

    def run(event: SetpointStep | SourceChange) -> np.ndarray:
        study = Scenario(bench, [event], at + duration + 1e-6)
        result = simulate(study, "taylor", at + time, record, progress=False, defect=1e-6)
        turn = np.exp(-2j * np.pi * bench.frequency * result.time.values)
        v = result.bus_voltage.values[:, 0] @ TO_SPACE_VECTOR * turn
        i = -np.conj((result.active_power.values + 1j * result.reactive_power.values)[:, 0] / v)
        return np.column_stack([v.real, v.imag, i.real, i.imag])

    along = [run(SetpointStep(source, "v_ref", step, at)) for step in (_STEP, -_STEP)]
    across = [run(SourceChange(source, at, angle=np.degrees(step))) for step in (_STEP, -_STEP)]
    values = np.dstack([(up - down) / (2 * _STEP) for up, down in (along, across)])
    earlier, later = (
        np.ptp(values[(time > start * duration) & (time < (start + 0.25) * duration)], axis=0).max()
        for start in (0.5, 0.75)
    )
    if not abs(values[:, :2]).max() < _UNSTABLE or later > max(1.2 * earlier, _TOLERANCE):
        raise SimulationError("its response to a small step grows")
    return StepResponses(time, values)
