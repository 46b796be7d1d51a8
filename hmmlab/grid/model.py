"""A grid as users have it: its data, with the methods that derive a changed one."""

from __future__ import annotations

from dataclasses import dataclass, replace

from hmmlab import checks
from hmmlab.devices import Machine
from hmmlab.errors import InputError
from hmmlab.grid import parameters, summary, tables
from hmmlab.grid.data import LEAST_HARMONIC, GridData
from hmmlab.grid.editing import branches as branch_edits
from hmmlab.grid.editing import buses as bus_edits
from hmmlab.grid.editing import components as component_edits
from hmmlab.grid.editing import generators as generator_edits
from hmmlab.grid.editing import lines as line_edits
from hmmlab.grid.editing import saturation

HIGHEST_BANDWIDTH = 1e7  # Hz


@dataclass(frozen=True, repr=False)
class Grid(GridData):
    """An immutable grid. The `with_…` methods return a new one."""

    with_bus = bus_edits.with_bus
    with_bus_changed = bus_edits.with_bus_changed
    without_bus = bus_edits.without_bus
    with_slack = bus_edits.with_slack
    with_load = bus_edits.with_load
    with_load_changed = bus_edits.with_load_changed
    without_load = bus_edits.without_load
    with_line = branch_edits.with_line
    with_transformer = branch_edits.with_transformer
    with_branch_changed = branch_edits.with_branch_changed
    with_zero_sequence = branch_edits.with_zero_sequence
    with_distributed_lines = line_edits.with_distributed_lines
    with_saturation = saturation.with_saturation
    with_xr_floor = line_edits.with_xr_floor
    without_branch = branch_edits.without_branch
    with_generator = generator_edits.with_generator
    with_parameters = parameters.with_parameters
    with_inverter = generator_edits.with_inverter
    with_device = generator_edits.with_device
    with_grounding = generator_edits.with_grounding
    without_reactive_limits = generator_edits.without_reactive_limits
    with_component = component_edits.with_component
    with_motors = component_edits.with_motors
    without_component = component_edits.without_component
    without_generator = generator_edits.without_generator

    bus_table = tables.bus_table
    branch_table = tables.branch_table
    generator_table = tables.generator_table
    component_table = tables.component_table
    load_table = tables.load_table
    _repr_html_ = summary.as_html

    @classmethod
    def empty(cls, name: str = "grid", base_mva: float = 100.0, frequency: float = 60.0) -> Grid:
        """A grid with nothing in it, to build on with `with_bus`, `with_line` and the like."""
        if not isinstance(name, str):
            raise InputError(f"name must be text, not {name!r}")
        base_mva = checks.number("base_mva", base_mva, above=0)
        return cls(name, base_mva, 60.0, (), (), (), (), imported=True).with_frequency(frequency)

    def __repr__(self) -> str:
        machines = sum(isinstance(g.source, Machine) for g in self.generators)
        return (
            f"<Grid {self.name}: {len(self.buses)} buses, {len(self.branches)} branches, "
            f"{machines} machines, {len(self.generators) - machines} inverters>"
        )

    def with_frequency(self, frequency: float) -> Grid:
        """Set the nominal frequency in Hz, for a file that gives none. Values in pu stay."""
        grid = replace(self, frequency=checks.number("frequency", frequency, above=0))
        return grid.with_bandwidth(self.chosen_bandwidth) if self.chosen_bandwidth else grid

    def with_bandwidth(self, hertz: float) -> Grid:
        """Simulate the grid's circuit up to this frequency. A higher one is closer, and slower."""
        hertz, least = checks.number("bandwidth", hertz), LEAST_HARMONIC * self.frequency
        if not least <= hertz <= HIGHEST_BANDWIDTH:
            raise InputError(
                f"bandwidth is in Hz, and must be from ten times the fundamental ({least:g}) to "
                f"{HIGHEST_BANDWIDTH:g}, not {hertz:g}"
            )
        return replace(self, chosen_bandwidth=hertz)

    def with_load_model(self, current: float = 0.0, power: float = 0.0) -> Grid:
        """Give every load these shares of constant current and power; the rest is an impedance."""
        current = checks.number("current", current, at_least=0, at_most=1)
        power = checks.number("power", power, at_least=0, at_most=1)
        if current + power > 1 + 1e-12:
            raise InputError(
                f"current and power are shares of a load, and add up to {current + power:g}"
            )
        return replace(self, load_model=(current, power))
