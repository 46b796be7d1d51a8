"""A power-flow case as a reader collects it, with the checks that every format needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from hmmlab.devices import RoundRotor
from hmmlab.grid.equipment import LEAST_IMPEDANCE, Branch, Bus, Generator, Load
from hmmlab.grid.model import Grid
from hmmlab.readers.findings import Findings
from hmmlab.readers.records import Place, Record

BUS_TYPES = LOAD_BUS, GENERATOR_BUS, SLACK_BUS, ISOLATED_BUS = 1, 2, 3, 4
_STATUS_FIELDS = "STAT", "STATUS", "GEN_STATUS", "BR_STATUS"
_BUS_FIELDS = "I", "J", "K", "GEN_BUS", "F_BUS", "T_BUS"
_USUAL_FREQUENCY = 60.0  # Hz
UNEQUIPPED = RoundRotor()  # a generator's source until its dynamic data are read


@dataclass(frozen=True)
class GeneratorEntry:
    """A generator with what its models need of the case, in pu of its own rating."""

    generator: Generator
    place: Place
    source_impedance: complex = 0.25j
    step_up: complex = 0j
    stated_impedance: bool = False


@dataclass(frozen=True)
class Converter:
    """An end of a DC line, or a FACTS device. It feeds `power` (MVA), or holds `v` from there."""

    name: str
    bus: int
    power: complex
    v: float | None = None
    limits: tuple[float, float] = (0.0, 0.0)  # Mvar, while it holds a voltage
    regulated_bus: int = 0
    q_share: float = 1.0  # weight among all that regulate that bus
    mva: float = math.inf
    current: float = math.inf  # the rated one, as MVA at 1 pu
    reactive_weight: float = 1.0  # in a reduction to these ratings; the rest is the active power's
    active: Callable[[float], float] | None = None  # MW fed at a share of its line's order


@dataclass
class BranchEntry:
    """A branch with what is settled only once the whole network is known."""

    branch: Branch
    stated_windings: bool = False  # whether it has a vector group
    lacking_hours: int = 0  # of its clock number, which its shift does not hold
    closed: bool = True


class CaseData:
    """Equipment in service and open branches, in pu of `base_mva`. Buses must be added first."""

    def __init__(self, file: str, base_mva: float, findings: Findings) -> None:
        self.file, self.base_mva, self.findings = file, base_mva, findings
        self.frequency: float | None = None
        self.buses: dict[int, Bus] = {}  # isolated ones too
        self.bus_types: dict[int, int] = {}
        self.bus_places: dict[int, Place] = {}
        self.branches: list[BranchEntry] = []
        self.loads: dict[int, Load] = {}
        self.generators: list[GeneratorEntry] = []
        self.generator_places: dict[str, Place] = {}  # by label; those out of service too
        self.generators_left_out = 0
        self.converters: list[tuple[Converter, ...]] = []  # those of each line or device
        self.highest_bus = 0

    def grid(self) -> Grid:
        return Grid(
            Path(self.file).stem,
            self.base_mva,
            self.frequency or _USUAL_FREQUENCY,
            tuple(self.buses.values()),
            tuple(entry.branch for entry in self.branches if entry.closed),
            tuple(self.loads.values()),
            tuple(entry.generator for entry in self.generators),
            imported=True,
            open_branches=tuple(entry.branch for entry in self.branches if not entry.closed),
        )

    def add_bus(self, record: Record, bus: Bus, bus_type: int) -> None:
        if bus.number < 1:
            raise record.error(f"a bus number must be positive, not {bus.number}")
        if bus.number in self.buses:
            first = self.bus_places[bus.number].line
            raise record.error(f"duplicate bus {bus.number}, first defined on line {first}")
        if bus.kv < 0:
            raise record.error(f"the base voltage must not be negative, as {bus.kv:g} kV is")
        if not 0.1 < bus.voltage < 10:  # as on a dead bus, and no use as a start
            bus = replace(bus, voltage=1.0)
        self.buses[bus.number] = replace(bus, slack=True) if bus_type == SLACK_BUS else bus
        self.bus_types[bus.number] = bus_type
        self.highest_bus = max(self.highest_bus, bus.number)
        self.bus_places[bus.number] = record.place
        if not bus.kv and not bus.star and bus_type != ISOLATED_BUS:
            self.findings.assume("buses without a base voltage have results in pu only", bus.number)

    def bus(self, record: Record, name: str) -> int:
        """The bus that a field names. A minus sign only marks the metered end."""
        number = abs(record.integer(name))
        if number not in self.buses:
            raise record.error(f"{name} names bus {number}, which is missing from the bus data")
        return number

    def is_leftover(self, record: Record) -> bool:
        """Whether a record is out of service and names a deleted bus. It is noted if so."""
        if all(record.number(name, 1) > 0 for name in _STATUS_FIELDS if name in record.columns):
            return False
        named = {abs(record.integer(name, 0)) for name in _BUS_FIELDS} - {0}
        if missing := sorted(named - self.buses.keys()):
            text = "records out of service that name a missing bus are left out"
            self.findings.change(text, f"bus {missing[0]} on line {record.place.line}")
        return bool(missing)

    def in_service(self, kind: str, label: object, status: bool, *buses: int) -> bool:
        """Whether equipment is switched on, and none of `buses` is isolated. It is noted if not."""
        live = status and all(self.bus_types[bus] != ISOLATED_BUS for bus in buses)
        if not live:
            self.findings.assume(f"{kind} out of service or at isolated buses play no part", label)
        return live

    def add_shunt(self, bus: int, admittance: complex) -> None:
        self.buses[bus] = replace(self.buses[bus], shunt=self.buses[bus].shunt + admittance)

    def add_load(
        self, bus: int, power: complex, current: complex = 0j, admittance: complex = 0j
    ) -> None:
        """Add to the bus's one load."""
        if power or current or admittance:
            old = self.loads.get(bus, Load(bus))
            parts = old.power + power, old.current + current, old.admittance + admittance
            self.loads[bus] = Load(bus, *parts)

    def add_branch(self, record: Record, entry: BranchEntry, closed: bool) -> None:
        branch, entry.closed = entry.branch, closed
        ends = branch.from_bus, branch.to_bus
        # Isolated buses keep the branches among them, and the open ones that could energise them.
        isolating = closed and [self.bus_types[end] for end in ends].count(ISOLATED_BUS) == 1
        looped = ends[0] == ends[1] and (not closed or self.bus_types[ends[0]] == ISOLATED_BUS)
        if not self.in_service("branches", branch.label, not (isolating or looped)):
            return
        if branch.from_bus == branch.to_bus:
            raise record.error(f"both ends are at bus {branch.from_bus}")
        if abs(complex(branch.r, branch.x)) < LEAST_IMPEDANCE:
            entry.branch = replace(branch, x=LEAST_IMPEDANCE)
            text = (
                f"branches of no impedance have X = {LEAST_IMPEDANCE:g} pu, to define their current"
            )
            self.findings.assume(text, branch.label)
        self.branches.append(entry)

    def add_generator(self, record: Record, entry: GeneratorEntry, status: bool) -> None:
        generator = entry.generator
        if generator.label in self.generator_places:
            first = self.generator_places[generator.label].line
            raise record.error(f"duplicate generator {generator.label}, first on line {first}")
        self.generator_places[generator.label] = record.place
        if not self.in_service("generators", generator.label, status, generator.bus):
            return
        low, high = generator.q_min * self.base_mva, generator.q_max * self.base_mva
        _check_regulation(record, generator.v, low, high)
        if not record.number("MBASE", 0.0):
            text = f"generators without MBASE are rated at the base, {self.base_mva:g} MVA"
            self.findings.assume(text, generator.label)
        self.generators.append(entry)

    def add_converters(self, record: Record, *converters: Converter) -> None:
        for converter in converters:
            _check_regulation(record, converter.v, *converter.limits)
        self.converters.append(converters)


def _check_regulation(record: Record, voltage: float | None, low: float, high: float) -> None:
    if not high - low >= 0:  # which two infinite limits of one sign fail as well
        raise record.error(f"the reactive limits, {low:g} to {high:g} Mvar, leave no range")
    if voltage is not None and not 0.1 < voltage < 10:
        raise record.error(f"the voltage set-point must be near 1 pu, not {voltage:g}")
