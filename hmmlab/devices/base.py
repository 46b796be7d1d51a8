"""What a device model is made of: parameters, set-points, states, a start and equations."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Self

from hmmlab import checks
from hmmlab.errors import InputError

if TYPE_CHECKING:
    from hmmlab.devices.dyr import Dyr, Reading

# A float in `start`, a traced signal in `equations`.
Value = Any

MODELS: dict[str, type[Model]] = {}


class _Field:
    if TYPE_CHECKING:

        def __get__(self, model: object, owner: type | None = None) -> Value: ...
        def __set__(self, model: object, value: Value) -> None: ...


@dataclass(frozen=True)
class Parameter(_Field):
    """A constant that the user can set. Time constants may not be negative."""

    default: Any
    units: str
    meaning: str
    above: float | None = None
    at_least: float | None = None

    @property
    def least(self) -> float:
        if self.at_least is not None:
            return self.at_least
        return 0.0 if self.units == "s" else -math.inf

    def checked(self, name: str, value: Any) -> float:
        return checks.number(name, value, above=self.above, at_least=self.least)


class Numbers(tuple[float, ...]):
    """The value of a `ListParameter`. A number's format applies to each of them."""

    def __format__(self, spec: str) -> str:
        return f"[{', '.join(format(number, spec) for number in self)}]"


class ListParameter(Parameter):
    """A list of constants, such as one for each mass. Its default is a `Numbers`."""

    def checked(self, name: str, value: Any) -> Any:
        if isinstance(value, str | dict) or not isinstance(value, Iterable):
            raise InputError(f"{name} must be a list of numbers, not {value!r}")
        return Numbers(Parameter.checked(self, f"{name}[{i}]", x) for i, x in enumerate(value))


@dataclass(frozen=True)
class Setpoint(_Field):
    """A constant that `start` chooses. `SetpointStep` moves v_ref, p_ref and q_ref."""

    units: str
    meaning: str


@dataclass(frozen=True)
class State(_Field):
    """A state: `start` gives its value and `equations` its `rate`. An unused one is left out.

    One that `moves`, such as a clock, need not start in the steady state.
    """

    units: str
    meaning: str
    moves: bool = False
    physical: ClassVar[tuple[float, float] | None] = None  # a run that leaves this range warns

    opaque: ClassVar[bool] = False  # its equations are not ours, so nothing tells if it is steady

    def traced(self, signal: Value) -> Value:
        """What the field is in `equations`."""
        return signal

    def initial(self, started: Value, index: str) -> Value:
        """The initial value of its `element` at `index`, from what `start` set the field to."""
        return started[int(index)] if isinstance(started, list | tuple) else started


class Discrete(State):
    """A state that changes only at its samples. A held state becomes one."""


def element(state: Value, index: int | str) -> Value:
    """One of any number of further states that a field brings, named as "torque[2]"."""
    return state.graph.leaf("state", f"{state.key}[{index}]")


class Angle(State):
    """The angle of the device's d axis against the synchronous frame, in radians."""


class Current(State):
    """A terminal current, which the paper counts among the fast states."""


class Speed(State):
    """A rotor's speed deviation, which is held to a finer accuracy than other states."""

    physical = -0.5, 0.5


@dataclass(frozen=True)
class Timer(State):
    """Runs from 0, as `time_while` drives it. A `Relay` can act on its reaching 1.

    If it `blocks` and belongs to an inverter, the inverter then blocks, and `meaning` says why.
    """

    blocks: bool = True


@dataclass(frozen=True)
class Remote(_Field):
    """The label of something elsewhere in the grid that a model measures; "" for none.

    In `equations`, `if self.name` tells whether there is one, and `Unit` gives its signals.
    """

    meaning: str

    def checked(self, name: str, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | Integral):
            raise InputError(f"{name} must be a label, not {value!r}")
        return str(value or "").strip()


class RemoteBus(Remote):
    """A bus number."""


class RemoteBranch(Remote):
    """A branch, measured at the bus that the label names first."""


class RemoteMachine(Remote):
    """A machine."""


class Model:
    """A set of parameter values with the equations they belong to. Treat it as immutable."""

    role: ClassVar[str]
    parameters: ClassVar[dict[str, Parameter]] = {}
    setpoints: ClassVar[dict[str, Setpoint]] = {}
    states: ClassVar[dict[str, State]] = {}
    remotes: ClassVar[dict[str, Remote]] = {}
    family: ClassVar[bool] = False  # a base that models share, and no model itself
    dyr: ClassVar[Dyr | None] = None  # its record in a DYR file; not inherited
    assumed_loops: ClassVar[dict[str, tuple[str, ...]]] = {}  # states of each that no data give
    acts_through: ClassVar[tuple[str, ...]] = ()  # the roles without which it does nothing

    def __init_subclass__(cls, family: bool = False) -> None:
        cls.family, cls.dyr = family, vars(cls).get("dyr")
        # By getattr, so that a subclass can drop an inherited field by setting it to None.
        names = {name: None for base in reversed(cls.__mro__) for name in vars(base)}
        fields = {name: getattr(cls, name, None) for name in names}
        cls.parameters = {n: f for n, f in fields.items() if isinstance(f, Parameter)}
        cls.setpoints = {n: f for n, f in fields.items() if isinstance(f, Setpoint)}
        cls.states = {n: f for n, f in fields.items() if isinstance(f, State)}
        cls.remotes = {n: f for n, f in fields.items() if isinstance(f, Remote)}
        MODELS[cls.qualified_name()] = cls

    def __init__(self, *in_order: Any, **values: Any) -> None:
        kind, first = type(self).__name__, dict(zip(self.parameters, in_order, strict=False))
        if len(first) < len(in_order) or first.keys() & values.keys():
            raise InputError(f"{kind} takes each of {', '.join(self.parameters)} at most once")
        values |= first
        for name in values.keys() - self.parameters.keys() - self.remotes.keys():
            raise checks.unknown(f"{kind} parameter", name, [*self.parameters, *self.remotes])
        for name, remote in self.remotes.items():
            setattr(self, name, remote.checked(f"{kind} parameter {name}", values.get(name, "")))
        for name, parameter in self.parameters.items():
            value = values.get(name, parameter.default)
            setattr(self, name, parameter.checked(f"{kind} parameter {name}", value))
        self.check()

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        """The model of a DYR record. Override it to adjust `record.values` first."""
        buses = {
            name: record.bus(value)
            for name, value in record.values.items()
            if isinstance(cls.remotes.get(name), RemoteBus) and not isinstance(value, str)
        }
        return cls(**record.values | buses)

    @classmethod
    def from_stored(cls, values: dict[str, Any]) -> Model:
        """The model of a stored result, which may be older than some parameters."""
        return cls(**values)

    @classmethod
    def qualified_name(cls) -> str:
        """The name in stored results. A user's model never shadows one of the library."""
        return cls.__name__ if cls.__module__.startswith("hmmlab.") else f"user.{cls.__name__}"

    @property
    def values(self) -> dict[str, Any]:
        """The parameters, and the remote labels that are set."""
        linked = (name for name in self.remotes if getattr(self, name))
        return {name: getattr(self, name) for name in (*self.parameters, *linked)}

    def replace(self, **changes: Any) -> Self:
        return type(self)(**{**self.values, **changes})

    def working_copy(self, **values: Value) -> Self:
        """A copy on which `start` or `equations` may run."""
        twin = object.__new__(type(self))
        twin.__dict__ = vars(self) | values
        return twin

    def check(self) -> None:
        """Raise `InputError` if the parameters do not fit together."""

    def require_ascending(self, *names: str, strictly: bool = False) -> None:
        for low, high in pairwise(names):
            a, b = getattr(self, low), getattr(self, high)
            if a > b or (strictly and a == b):
                relation = "be below" if strictly else "not exceed"
                raise InputError(
                    f"{type(self).__name__}: {self._described(low)} must {relation} "
                    f"{self._described(high)}"
                )

    def require_among(self, name: str, *choices: int) -> None:
        if (value := getattr(self, name)) not in choices:
            raise InputError(
                f"{type(self).__name__}: {name} must be one of {choices}, not {value:g}"
            )

    def _described(self, name: str) -> str:
        meaning = f" ({self.parameters[name].meaning})" if name in self.parameters else ""
        return f"{name} = {getattr(self, name):g}{meaning}"

    def start(self, unit: Any) -> None:
        """Set every state and set-point so that the device is in the steady state."""
        raise InputError(f"{type(self).__name__} needs a method start(self, unit)")

    def equations(self, unit: Any) -> Value:
        """Set every state's `rate`. A controller returns its output."""
        raise InputError(f"{type(self).__name__} needs a method equations(self, unit)")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), *self.values.values()))

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name}={value!r}" if name in self.remotes else f"{name}={value:g}"
            for name, value in self.values.items()
        )
        return f"{type(self).__name__}({values})"


class Source(Model):
    """A model that connects to a bus: it reads `unit.voltage` and calls `unit.inject`."""

    role = "source"
    controllers: ClassVar[tuple[str, ...]] = ()
    # The parameters that a resistance and a reactance in series with the terminals add to.
    series: ClassVar[tuple[str, tuple[str, ...]]] = ("rf", ("xf",))

    def behind(self, impedance: complex) -> Self:
        """This source with an impedance, such as a step-up transformer's, in series."""
        added = {self.series[0]: impedance.real} | dict.fromkeys(self.series[1], impedance.imag)
        changes = {n: getattr(self, n) + more for n, more in added.items() if n in self.parameters}
        if not changes:
            raise InputError(f"{type(self).__name__} names no impedance in `series`")
        return self.replace(**changes)

    @property
    def reactance(self) -> float:
        """The reactance that a fast transient sees, in pu of the device's base."""
        return 0.15

    @property
    def inertia(self) -> float:
        """The inertia constant in seconds, which weighs the centre of inertia."""
        return 0.0

    @property
    def island_delay(self) -> float:
        """Seconds for which it runs on with no grid to follow; infinite if it forms a grid."""
        return math.inf


class Machine(Source):
    """A synchronous machine. It reports `speed` and `rotor_angle`, and can take controllers."""

    controllers: ClassVar[tuple[str, ...]] = ("exciter", "governor", "stabilizer", "shaft")
    series = "ra", ("x", "xd", "xq", "xd1", "xq1", "xd2", "xq2", "xl")


class Inverter(Source):
    """An inverter with all its controls."""


class Component(Model):
    """A device that is no generator, at one bus or between two. It calls `unit.draw`.

    Between two buses, its voltage is the first one's less the second one's, and what it draws from
    the first goes into the second.
    """

    role = "component"

    def demand(self, voltage: complex, scheduled: complex) -> complex:
        """The power that its equations draw in the steady state, at a voltage of this magnitude.

        `scheduled` is the `mw` and `mvar` of `with_component`. All are in pu of its rating.
        """
        return scheduled

    @property
    def impedance(self) -> complex | None:
        """A fixed R-L or R-C branch in parallel with its equations, at the nominal frequency."""
        return None

    @property
    def reactance(self) -> float:
        """The reactance through which its `Current` states flow; 0 if it has none."""
        return 0.15 * any(isinstance(state, Current) for state in self.states.values())


class Exciter(Model):
    """Starts from `unit.efd` and returns the field voltage."""

    role = "exciter"

    @classmethod
    def from_dyr(cls, record: Reading) -> Model:
        """A value named `t_r` is the machine's, which filters the voltage for its exciter."""
        values = {name: value for name, value in record.values.items() if name != "t_r"}
        checks.number("TR", record.values.get("t_r", 0.0), at_least=0)
        return super().from_dyr(dataclasses.replace(record, values=values))


class Governor(Model):
    """Starts from `unit.pm` and returns the mechanical power."""

    role = "governor"


class PlantController(Model):
    """Of a WECC plant. It starts from `unit.p_ref` and `unit.q_ref`, and then sets them."""

    role = "plant"
    acts_through = ("electrical",)


class Stabilizer(Model):
    """Returns the signal that the exciter reads as `unit.vs`; zero in the steady state."""

    role = "stabilizer"
    acts_through = ("exciter",)
