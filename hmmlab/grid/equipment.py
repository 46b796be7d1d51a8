"""The equipment of a grid. Electrical values are in pu of the grid's MVA base."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hmmlab.devices import Component, Exciter, Governor, Model, Source, Stabilizer
from hmmlab.grid.uniform_line import uniform_line

# Where two models have the same set-point, a step goes to the later one.
ROLES = (
    *("source", "exciter", "governor", "stabilizer"),
    *("drivetrain", "aerodynamics", "pitch", "torque", "electrical", "plant", "shaft"),
)
# pu. A tie's current is its voltage drop over this, and rounding leaves ten digits of that.
LEAST_IMPEDANCE = 1e-6
LARGEST_RATIO = 10.0  # pu; a larger one is in other units
LINE_Z0_Z1 = 3.0  # typical of an overhead line


@dataclass(frozen=True)
class Bus:
    """A bus. `voltage` and `angle` (degrees) are the stored ones: the power flow starts there."""

    number: int
    kv: float = 0.0  # 0 where the base voltage is not known
    name: str = ""
    voltage: float = 1.0
    angle: float = 0.0
    slack: bool = False
    shunt: complex = 0j  # admittance; a capacitor's imaginary part is positive
    star: bool = False  # the inner point of a three-winding transformer


@dataclass(frozen=True)
class Load:
    """What is consumed at voltage V: power + current |V| + admittance |V|², each as P + jQ."""

    bus: int
    power: complex = 0j
    current: complex = 0j
    admittance: complex = 0j

    def demand(self, voltage: float) -> complex:
        return self.power + (self.current + self.admittance * voltage) * voltage


@dataclass(frozen=True)
class Branch:
    """A line or transformer: an ideal ratio tap∠shift : 1 on the from side, then r + jx.

    Half of `b` and that end's shunt sit directly at each bus. The to side lags by `shift`.
    """

    from_bus: int
    to_bus: int
    circuit: str
    r: float
    x: float
    b: float = 0.0
    tap: float = 1.0
    shift: float = 0.0  # degrees
    from_shunt: complex = 0j
    to_shunt: complex = 0j
    transformer: bool = False
    z0_z1: float = 1.0  # zero- over positive-sequence series impedance
    from_winding: str = "grounded-wye"  # or "wye", "delta"
    to_winding: str = "grounded-wye"
    # The vector group's clock number, if it is known. `shift` already holds its angle. Between two
    # grounded wyes, 2, 6 and 10 reverse the zero sequence.
    clock: int | None = None
    # A third, delta winding whose terminals are open: the from side's leg of the star (the to
    # side's is the rest of r + jx), and the delta's own leg. Both are referred as r + jx is.
    from_leg: complex = 0j
    delta_leg: complex | None = None
    open_bus: int | None = None  # of a third winding that is out of service, for the name
    distributed: bool = False  # whether a line is to carry travelling waves
    z0: complex | None = None  # a line's own zero-sequence r + jx, which overrides `z0_z1`
    b0: float | None = None  # and its zero-sequence charging, where that is not `b`
    core: Model | None = None  # a transformer's, midway in r + jx and in pu of the grid's base

    @property
    def label(self) -> str:
        return f"{self.from_bus}-{self.to_bus}:{self.circuit}"

    @property
    def ratio(self) -> complex:
        return cmath.rect(self.tap, math.radians(self.shift))

    @property
    def is_tie(self) -> bool:
        """Whether its buses are as good as one: PSS/E's zero-impedance line, or a shorter one."""
        return not self.transformer and abs(complex(self.r, self.x)) <= (1e-5 if self.r else 1e-4)

    @property
    def impedances(self) -> tuple[complex, complex]:
        """In series: of the positive and of the zero sequence."""
        z = complex(self.r, self.x)
        return z, z * self.z0_z1 if self.z0 is None else self.z0

    @property
    def chargings(self) -> tuple[float, float]:
        """The total susceptance: of the positive and of the zero sequence."""
        return self.b, self.b if self.b0 is None else self.b0

    @property
    def uniform_lines(self) -> list[tuple[complex, complex]]:
        """z and y of the uniform line that has its pi, in each sequence. Empty if there is none."""
        pis = () if self.transformer else zip(self.impedances, self.chargings, strict=True)
        found = [line for z, b in pis if (line := uniform_line(z, 1j * b))]
        return found if len(found) == 2 and self.ratio == 1 else []

    @property
    def has_waves(self) -> bool:
        """Whether it is simulated as a distributed line."""
        return self.distributed and bool(self.uniform_lines)

    @property
    def core_admittance(self) -> complex:
        """Of the unsaturated core, for the mean of the voltages at both ends of r + jx."""
        magnetizing = self.core.values["magnetizing"] if self.core else 0.0
        return magnetizing / (1j + magnetizing * complex(self.r, self.x) / 4)

    def currents(self, at_from: complex, at_to: complex) -> tuple[complex, complex]:
        """The phasors of the currents into its two ends, at these voltages."""
        series = (at_from / self.ratio - at_to) / complex(self.r, self.x)
        core = self.core_admittance * (at_from / self.ratio + at_to) / 4
        return (
            (series + core) / self.ratio.conjugate() + (self.from_shunt + 0.5j * self.b) * at_from,
            (self.to_shunt + 0.5j * self.b) * at_to - series + core,
        )


@dataclass(frozen=True)
class Generator:
    """A machine with its controllers, or an inverter. Its models work in pu of `mva`."""

    bus: int
    id: str
    p: float
    mva: float
    source: Source
    exciter: Exciter | None = None
    governor: Governor | None = None
    stabilizer: Stabilizer | None = None
    v: float | None = 1.0  # voltage set-point; None for a fixed output of `q`
    q: float = 0.0
    q_min: float = -math.inf
    q_max: float = math.inf
    regulated_bus: int | None = None  # None for its own
    q_share: float = 1.0  # weight among the plants that regulate one bus
    x0: float | None = None  # zero-sequence reactance to ground, in pu of `mva`; None for no path
    # The controls of an inverter plant, and the parts of a wind turbine.
    electrical: Model | None = None
    plant: Model | None = None
    drivetrain: Model | None = None
    aerodynamics: Model | None = None
    pitch: Model | None = None
    torque: Model | None = None
    shaft: Model | None = None  # a machine's masses and springs

    @property
    def label(self) -> str:
        return f"{self.bus}:{self.id}"

    @property
    def inertia(self) -> float:
        """The inertia constant in seconds; a shaft replaces the machine's."""
        return float(sum(self.shaft.values["h"])) if self.shaft else self.source.inertia

    @property
    def models(self) -> dict[str, Model]:
        return {role: model for role in ROLES if (model := getattr(self, role)) is not None}

    def with_models(self, models: Mapping[str, Any]) -> Generator:
        """This generator with other models, or None, in the given roles."""
        return replace(self, **models)


@dataclass(frozen=True)
class Attachment:
    """A device that is no generator, at one bus or between two. Its model works in pu of `mva`."""

    buses: tuple[int, ...]
    id: str
    model: Component
    mva: float
    mw: float = 0.0  # drawn in the power flow, unless the model decides that
    mvar: float = 0.0

    @property
    def models(self) -> dict[str, Model]:
        return {"source": self.model}

    @property
    def label(self) -> str:
        return f"{'-'.join(map(str, self.buses))}:{self.id}"
