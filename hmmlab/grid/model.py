"""A grid: its equipment in service, its labels, and ways to derive a changed one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

from hmmlab import checks
from hmmlab.devices import INVERTER_CONTROLS, Machine, Model, Source
from hmmlab.errors import InputError
from hmmlab.grid import summary, tables
from hmmlab.grid.editing import branches as branch_edits
from hmmlab.grid.editing import buses as bus_edits
from hmmlab.grid.editing import plants
from hmmlab.grid.editing.common import swapped
from hmmlab.grid.equipment import ROLES, Branch, Bus, Generator, Load
from hmmlab.grid.labels import fitting_branches, named_branches, only
from hmmlab.grid.parameters import changed_models
from hmmlab.grid.stand_in import ready_for

WINDINGS = ("grounded-wye", "wye", "delta")
DEFAULT_BANDWIDTH = 5000.0  # Hz
_LEAST_HARMONIC, HIGHEST_BANDWIDTH = 10, 1e7


@dataclass(frozen=True, repr=False)
class Grid:
    """An immutable grid. The `with_…` methods return a new one."""

    name: str
    base_mva: float
    frequency: float
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    loads: tuple[Load, ...]
    generators: tuple[Generator, ...]
    imported: bool = False  # False only for a built-in grid with its own network
    notes: tuple[str, ...] = ()  # what an import replaced, assumed or left out
    open_branches: tuple[Branch, ...] = ()  # out of service, until a `BranchClose`
    chosen_bandwidth: float | None = None  # Hz
    load_model: tuple[float, float] = (0.0, 0.0)  # the shares of constant current and power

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
    without_branch = branch_edits.without_branch
    with_generator = plants.with_generator
    without_generator = plants.without_generator

    bus_table = tables.bus_table
    branch_table = tables.branch_table
    generator_table = tables.generator_table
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

    @property
    def bandwidth(self) -> float | None:
        """In Hz. None for a built-in grid as docs/paper.md defines it."""
        default = max(DEFAULT_BANDWIDTH, _LEAST_HARMONIC * self.frequency)
        return self.chosen_bandwidth or (default if self.imported else None)

    @cached_property
    def bus_positions(self) -> dict[int, int]:
        """Bus number to position in `buses`."""
        return {bus.number: position for position, bus in enumerate(self.buses)}

    @cached_property
    def _generator_positions(self) -> dict[str, int]:
        return {g.label.upper(): position for position, g in enumerate(self.generators)}

    @cached_property
    def _branch_positions(self) -> dict[str, int]:
        return {b.label.upper(): position for position, b in enumerate(self.branches)}

    def bus_index(self, label: Any) -> int:
        """The position in `buses` of a bus number."""
        number = int(label) if isinstance(label, str) and label.strip().isdecimal() else label
        whole = isinstance(number, Integral) and not isinstance(number, bool)
        if whole and number in self.bus_positions:
            return self.bus_positions[int(number)]
        known = list(self.bus_positions)
        if not whole:
            raise checks.unknown("bus", label, known)
        nearest = sorted(sorted(known, key=lambda other: abs(other - int(number)))[:5])
        raise InputError(f"unknown bus {number}. The nearest are {', '.join(map(str, nearest))}.")

    def generator_index(self, label: Any) -> int:
        """The position in `generators` of "bus:id", or of a bus with one generator."""
        text = str(label).strip().upper()
        if text in self._generator_positions:
            return self._generator_positions[text]
        fits = [i for i, generator in enumerate(self.generators) if str(generator.bus) == text]
        return only("generator", label, fits, [g.label for g in self.generators])

    def branch_index(self, label: Any) -> int:
        """The position in `branches` of "from-to:circuit", in either direction, or less of it."""
        text = str(label).strip().upper()
        if text in self._branch_positions:
            return self._branch_positions[text]
        fits = fitting_branches(label, self.branches)
        if not fits and fitting_branches(label, self.open_branches):
            raise InputError(f"branch {label} is out of service")
        return only("branch", label, fits, [b.label for b in self.branches])

    def branches_named(self, label: Any, prefer_open: bool = False) -> tuple[Branch, ...]:
        """One branch, or the legs of the three-winding transformer "first-second-third:circuit".

        Where a short label fits a branch in service and an open one, `prefer_open` decides.
        """
        return named_branches(self, label, prefer_open)[1]

    def branch_name(self, label: Any, prefer_open: bool = False) -> str:
        """The full spelling of what `branches_named` finds."""
        return named_branches(self, label, prefer_open)[0]

    def with_parameters(self, generator: str | int, **changes: Any) -> Grid:
        """Change a generator's values, as `with_generator` names them, or its models' parameters.

        Where two of its models share a name, say which: `**{"governor.t1": 0.3}`.
        """
        position = self.generator_index(generator)
        own = {name: changes.pop(name) for name in plants.DISPATCH if name in changes}
        grid = ready_for(self, position, changes)
        grid = grid._with_generator(position, **changed_models(grid.generators[position], changes))
        return plants.dispatched(grid, position, own)

    def with_inverter(
        self, generator: str | int, control: str = "following", **parameters: float
    ) -> Grid:
        """Replace a generator by a grid-"following" or grid-"forming" inverter of its rating."""
        kind = INVERTER_CONTROLS[checks.choice("inverter control", control, INVERTER_CONTROLS)]
        return self.with_device(generator, kind(**parameters))

    def with_device(self, generator: str | int, device: Model) -> Grid:
        """Give a generator this machine, inverter, exciter, governor or stabilizer."""
        position = self.generator_index(generator)
        if not isinstance(device, Model):
            raise InputError(
                f"device must be a model with its values, such as Sexs(k=50): {device!r}"
            )
        source = device if isinstance(device, Source) else self.generators[position].source
        taken = ("source", *source.controllers)
        if device.role not in taken:
            kind = type(source).__name__
            raise InputError(f"generator {generator} ({kind}) takes no {device.role}")
        dropped = {role: None for role in ROLES if role not in taken}
        return self._with_generator(position, **dropped, **{device.role: device})

    def with_zero_sequence(
        self,
        branch: str,
        *,
        z0_z1: float | None = None,
        windings: tuple[str, str] | None = None,
    ) -> Grid:
        """Set a branch's Z0/Z1, or its windings in the order in which `branch` names the buses.

        A winding is "grounded-wye", "wye" or "delta".
        """
        position = self.branch_index(branch)
        new = self.branches[position]
        if z0_z1 is not None:
            new = replace(new, z0_z1=checks.number("z0_z1", z0_z1, above=0))
        if windings is not None:
            if not isinstance(windings, tuple | list) or len(windings) != 2:
                raise InputError(f"windings must be a pair, not {windings!r}")
            ends = [checks.choice("winding", winding, WINDINGS) for winding in windings]
            if int(str(branch).split("-")[0]) != new.from_bus:
                ends.reverse()
            new = replace(new, from_winding=ends[0], to_winding=ends[1])
        return replace(self, branches=swapped(self.branches, position, new))

    def with_frequency(self, frequency: float) -> Grid:
        """Set the nominal frequency in Hz, for a file that gives none. Values in pu stay."""
        grid = replace(self, frequency=checks.number("frequency", frequency, above=0))
        return grid.with_bandwidth(self.chosen_bandwidth) if self.chosen_bandwidth else grid

    def with_bandwidth(self, hertz: float) -> Grid:
        """Simulate the grid's circuit up to this frequency. A higher one is closer, and slower."""
        hertz, least = checks.number("bandwidth", hertz), _LEAST_HARMONIC * self.frequency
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

    def without_reactive_limits(self) -> Grid:
        """Let every plant hold its voltage in the power flow, whatever that takes."""
        unlimited = (replace(g, q_min=-math.inf, q_max=math.inf) for g in self.generators)
        return replace(self, generators=tuple(unlimited))

    def with_grounding(self, generator: str | int, x0: float | None) -> Grid:
        """Ground a generator's bus through the zero-sequence reactance `x0`, in pu of its rating.

        With None it has no path to ground. The path stays when the generator trips.
        """
        x0 = None if x0 is None else checks.number("x0", x0, above=0)
        return self._with_generator(self.generator_index(generator), x0=x0)

    def _with_generator(self, position: int, **fields: Any) -> Grid:
        new = replace(self.generators[position], **fields)
        return replace(self, generators=swapped(self.generators, position, new))
