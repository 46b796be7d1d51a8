"""What a result holds: the meaning of `sample` and `record`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import psutil

from hmmlab import checks
from hmmlab.devices import Machine
from hmmlab.errors import InputError
from hmmlab.grid.events import TIME_DECIMALS, Event, Fault, LineFault, instant
from hmmlab.grid.model import Grid
from hmmlab.grid.schedule import Schedule


class Variable(NamedTuple):
    dimension: str
    units: str
    long_name: str
    phases: bool = False
    ends: bool = False

    @property
    def inner(self) -> tuple[str, ...]:
        """Its dimensions after the time and the label."""
        return ("end",) * self.ends + ("phase",) * self.phases


VARIABLES = {
    "bus_voltage": Variable("bus", "pu", "bus voltage", phases=True),
    "branch_current": Variable("branch", "pu", "branch current", phases=True),
    "terminal_current": Variable("branch", "pu", "current into the branch", phases=True, ends=True),
    "core_flux": Variable("branch", "pu", "flux in the core", phases=True),
    "fault_current": Variable("fault", "pu", "current into the fault", phases=True),
    "component_current": Variable("component", "pu", "current from its first bus", phases=True),
    "arrester_energy": Variable("component", "MJ", "energy absorbed", phases=True),
    "motor_speed": Variable("component", "pu", "motor speed"),
    "motor_torque": Variable("component", "pu", "electrical torque on the motor's own base"),
    "speed": Variable("machine", "pu", "rotor speed"),
    "rotor_angle": Variable("machine", "degrees", "rotor angle"),
    "voltage_magnitude": Variable("bus", "pu", "voltage magnitude"),
    "bus_frequency": Variable("bus", "Hz", "frequency of the bus voltage"),
    "active_power": Variable("generator", "pu", "active power"),
    "reactive_power": Variable("generator", "pu", "reactive power"),
    "generator_current": Variable("generator", "pu", "current on the generator's own base"),
    "frequency": Variable("generator", "Hz", "rotor or PLL frequency"),
    "field_voltage": Variable("machine", "pu", "field voltage"),
    "mechanical_power": Variable("machine", "pu", "mechanical power on the machine's own base"),
    "shaft_torque": Variable("spring", "pu", "torque in the spring, on the machine's own base"),
    "states": Variable("state", "pu, or rad for an angle", "state"),
}
DEFAULT_VARIABLES = ("bus_voltage", "branch_current", "speed", "rotor_angle")

_MEMORY_SHARE = 0.6  # of what is available; using a result takes copies of parts of it
_COLUMNS_ALWAYS = 5  # the time twice, both steps, and `resolved`

# Variable to labels. Those of "states" are as given, or None for all: only a run knows them.
Selection = dict[str, Any]


def sample_times(sample: Any, duration: float, start: float = 0.0, columns: int = 0) -> np.ndarray:
    """From an interval or an array of times. Refuses more than fit in memory with `columns`."""
    if not np.iterable(sample) or isinstance(sample, str):
        interval = checks.number("sample", sample, at_least=10.0 ** (3 - TIME_DECIMALS))
        interval = min(interval, 2 * duration)
        count = math.ceil((duration - start) / interval - 1e-6) + 1
        require_room(count, columns)
        times = np.round(start + interval * np.arange(max(count, 2)), TIME_DECIMALS)
        times[-1] = instant(duration)
        return times
    try:
        times = np.round(np.asarray(sample, dtype=float), TIME_DECIMALS)
    except (TypeError, ValueError):
        raise InputError(f"sample must be an interval or an array of times: {sample!r}") from None
    if times.ndim != 1 or not len(times):
        raise InputError("sample must be an interval, or a flat array of at least one time")
    outside = times[~((times >= instant(start)) & (times <= instant(duration)))]
    if len(outside):
        raise InputError(
            f"sample holds {outside[0]:g}, not a time from {start:g} to {duration:g} s"
        )
    if (np.diff(times) <= 0).any():
        raise InputError("the times in sample must rise")
    require_room(len(times), columns)
    return times


def require_room(samples: int, columns: int) -> None:
    needed = 8 * samples * (columns + _COLUMNS_ALWAYS)
    if needed > 2**26 and needed > (room := _MEMORY_SHARE * _available_memory()):
        raise InputError(
            f"{samples:,} samples of {max(columns, 1):,} signals need {needed / 1e9:,.1f} GB, and "
            f"there is room for {room / 1e9:.1f} GB. Use a longer `sample` interval, or `record` "
            'less, such as record={"bus_voltage": [1, 2], "speed": None}.'
        )


def _available_memory() -> int:
    available = int(psutil.virtual_memory().available)
    # A container's limit is not in the machine's figure.
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            with open(f"/sys/fs/cgroup/{name}") as limit:
                available = min(available, int(limit.read()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return available


def selected(record: Any, grid: Grid, events: Sequence[Event] | Schedule = ()) -> Selection:
    """Variables that share a dimension get the union of their labels, in the order given."""
    if record is None:
        record = DEFAULT_VARIABLES
    if not isinstance(record, Mapping):
        names = as_list(record)
        record = dict.fromkeys(checks.choice("variable in record", n, VARIABLES) for n in names)
    by_dimension: dict[str, Any] = {}
    schedule = events if isinstance(events, Schedule) else Schedule(grid, events)
    for name, given in record.items():
        dimension = VARIABLES[checks.choice("variable in record", name, VARIABLES)].dimension
        if dimension == "state":
            by_dimension[dimension] = None if given is None else list(map(str, as_list(given)))
        else:
            labels = [*by_dimension.get(dimension, ()), *_labels(schedule, dimension, given)]
            by_dimension[dimension] = list(dict.fromkeys(labels))
    return {name: by_dimension[VARIABLES[name].dimension] for name in VARIABLES if name in record}


def as_list(given: Any) -> list[Any]:
    """Of an argument that is one label or several."""
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def with_parts(kind: str, wanted: Iterable[Any], labels: Sequence[str]) -> list[str]:
    """Those `labels` that are wanted. One without its last part stands for all that it has."""
    known = defaultdict(list, {label: [label] for label in labels})
    for label in labels:
        known[label.rpartition("/")[0]].append(label)
    chosen = (known[checks.choice(kind, str(name), known)] for name in wanted)
    return list(dict.fromkeys(label for found in chosen for label in found))


def _labels(schedule: Schedule, dimension: str, given: Any) -> list[Any]:
    grid = schedule.grid
    if dimension == "fault":
        faults = [e.label for e in schedule.entries if isinstance(e.event, Fault | LineFault)]
        wanted_faults = faults if given is None else as_list(given)
        return [checks.choice("fault in record", str(label), faults) for label in wanted_faults]
    if dimension == "component":
        positions = (
            range(len(grid.components))
            if given is None
            else map(grid.component_index, as_list(given))
        )
        return [grid.components[position].label for position in positions]
    if dimension == "spring":
        shafts = ((g.label, g.shaft.values["k"]) for g in grid.generators if g.shaft)
        springs = [f"{label}/{spring}" for label, own in shafts for spring in range(len(own))]
        return springs if given is None else with_parts("spring", as_list(given), springs)
    if dimension == "bus":
        if given is None:
            return [bus.number for bus in grid.buses if not bus.star]
        return [grid.buses[grid.bus_index(label)].number for label in as_list(given)]
    if dimension == "branch":
        if given is None:
            return schedule.branch_labels
        named = [branch for label in as_list(given) for branch in grid.branches_named(label)]
        for spare in set(named) & set(grid.open_branches) - set(schedule.branches):
            raise InputError(f"record: branch {spare.label} is out of service")
        return [branch.label for branch in named]
    wanted = Machine if dimension == "machine" else object
    if given is None:
        return [g.label for g in grid.generators if isinstance(g.source, wanted)]
    generators = [grid.generators[grid.generator_index(label)] for label in as_list(given)]
    for generator in generators:
        if not isinstance(generator.source, wanted):
            raise InputError(
                f"record: generator {generator.label} is an inverter and has no rotor. "
                'Record its "frequency" instead.'
            )
    return [generator.label for generator in generators]
