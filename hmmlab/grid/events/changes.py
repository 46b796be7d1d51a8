"""Events that change a load, a source or a reference."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

from hmmlab import checks
from hmmlab.devices import InfiniteBus
from hmmlab.errors import InputError
from hmmlab.grid.actions import Action, Add
from hmmlab.grid.data import GridData
from hmmlab.grid.events.base import Event, bus_number

SETPOINTS = ("v_ref", "p_ref", "q_ref")


@dataclass(frozen=True)
class LoadStep(Event):
    """Adds to a bus's load what draws `mw` and `mvar` at the bus's power-flow voltage."""

    bus: int
    at: float
    mw: float
    mvar: float = 0.0

    def __post_init__(self) -> None:
        self._times()
        self._number("mw")
        self._number("mvar")

    def on(self, grid: GridData) -> Self:
        return replace(self, bus=bus_number(grid, self.bus))

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        yield Add(self.start, ("demand", self.place), complex(self.mw, self.mvar) / grid.base_mva)

    @property
    def equipment(self) -> Hashable:
        return self  # the order of the steps decides which admittances the load has


@dataclass(frozen=True)
class SourceChange(Event):
    """An infinite bus moves over `ramp` seconds: to `voltage` (pu), by `angle` (degrees), or to
    `frequency` (Hz). The voltage is the one behind its reactance.
    """

    generator: str | int
    at: float
    voltage: float | None = None
    angle: float | None = None
    frequency: float | None = None
    ramp: float = 0.0

    def __post_init__(self) -> None:
        self._times()
        self._number("ramp", at_least=0)
        bounds: dict[str, Any] = {"voltage": {"at_least": 0}, "frequency": {"above": 0}}
        given = [n for n in ("voltage", "angle", "frequency") if getattr(self, n) is not None]
        if not given:
            raise InputError("SourceChange: give a voltage, an angle or a frequency")
        for name in given:
            self._number(name, **bounds.get(name, {}))

    def on(self, grid: GridData) -> Self:
        generator = grid.generators[grid.generator_index(self.generator)]
        if not isinstance(generator.source, InfiniteBus):
            raise InputError(
                f"SourceChange: generator {generator.label} is a "
                f"{type(generator.source).__name__}, not an infinite bus. Use a SetpointStep."
            )
        return replace(self, generator=generator.label)

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        source = "source", str(self.generator)
        yield Add(self.start, source, (self,))
        if self.ramp:
            yield Add(self.stop, source, ())

    equipment = None


@dataclass(frozen=True)
class CurrentInjection(Event):
    """Injects amplitude · sin(2πf(t − at) − 2πp/3) in phase p.

    If `modulated`, it is amplitude · sin(2πf(t − at)) · cos(ω0 t − 2πp/3): a power oscillation.
    """

    bus: int
    amplitude: float
    frequency: float
    at: float = 0.0
    modulated: bool = False

    def __post_init__(self) -> None:
        self._times()
        self._number("amplitude")
        self._number("frequency", at_least=0)
        self._flag("modulated")

    def on(self, grid: GridData) -> Self:
        return replace(self, bus=bus_number(grid, self.bus))

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        return self._connection(("injection", label))

    @property
    def equipment(self) -> Hashable:
        return self  # its time is a parameter of its source


@dataclass(frozen=True)
class SetpointStep(Event):
    """Adds `change`, in pu of the device's base, to "v_ref", "p_ref" or "q_ref"."""

    generator: str | int
    name: str
    change: float
    at: float

    def __post_init__(self) -> None:
        self._times()
        self._number("change")
        checks.choice("set-point", self.name, SETPOINTS)

    def on(self, grid: GridData) -> Self:
        generator = grid.generators[grid.generator_index(self.generator)]
        offered = {name for model in generator.models.values() for name in model.setpoints}
        if self.name not in offered:
            known = ", ".join(name for name in SETPOINTS if name in offered) or "none"
            raise InputError(f"generator {generator.label} has no {self.name}. It has: {known}.")
        return replace(self, generator=generator.label)

    def actions(self, label: str, grid: GridData) -> Iterator[Action]:
        yield Add(self.start, (self.name, str(self.generator)), self.change)

    equipment = None
