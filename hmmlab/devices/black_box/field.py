"""`BlackBox`: a compiled controller as a field of a model."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hmmlab import checks
from hmmlab.devices.base import Model, Parameter, State, Value, element
from hmmlab.devices.black_box.dll import Dll
from hmmlab.devices.black_box.fmu import Fmu
from hmmlab.devices.black_box.instance import REAL32, TEXT, BoxError, Instance, Variable
from hmmlab.devices.sampled import Update
from hmmlab.errors import InputError


@dataclass(frozen=True)
class _BoxParameter(Parameter):
    """A box's parameter as one of its model, so that it can be changed, stored and swept."""

    box: Any = None
    key: str = ""

    def checked(self, name: str, value: Any) -> Any:
        return self.box.checked(self.key, value)


class BlackBox(State):
    """A controller in the IEEE/Cigre DLL interface (.so, .dll, .dylib), or a co-simulation .fmu.

    It is native code, which runs with your rights. Give its parameters by name, or in `parameters`.
    `period` is for an FMU that states none. With `run_in`, the box runs for that many seconds
    before time 0. `angles` are the positions of a DLL's double states that wrap at 2π.

    In `start`, set the field to the initial outputs by name. In `equations`, call it with all its
    inputs by name, which gives the outputs by name.
    """

    opaque = True

    def __init__(
        self,
        path: str | os.PathLike[str],
        /,
        parameters: Mapping[str, Any] | None = None,
        *,
        period: float | None = None,
        run_in: float = 0.0,
        angles: Iterable[int] = (),
        **values: Any,
    ) -> None:
        super().__init__("", "output of a black box", moves=True)
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a BlackBox needs the path of its file, not {path!r}")
        self.path, self.field = os.path.abspath(os.path.expanduser(path)), ""
        self._interface = Fmu if self.path.lower().endswith(".fmu") else Dll
        try:
            self.digest = self._digest()
            own = self._interface.describe(self.path)
        except BoxError as error:
            raise InputError(f"{self}: {error}") from None
        if period is None and not own.period:
            raise InputError(f"{self} states no sample period: give it one, as period=1e-3")
        if period is not None and self._interface is Dll and own.period not in (0, period):
            raise InputError(f"{self} is built for a period of {own.period:g} s, and no other")
        given = own.period if period is None else period
        self.period = checks.number(f"{self}: period", given, at_least=1e-9)
        self.run_in = checks.number(f"{self}: run_in", run_in, at_least=0)
        last = own.real_states - 1
        self.angles = [
            checks.integer(f"{self}: angles", i, at_least=0, at_most=last) for i in angles
        ]
        self.description = own._replace(period=self.period)
        self.inputs = [variable.name for variable in own.inputs]
        self.outputs = [variable.name for variable in own.outputs]
        self.parameters = {variable.name: variable.default for variable in own.parameters}
        for name, value in {**(parameters or {}), **values}.items():
            self.parameters[name] = self.checked(name, value)
        # A sweep reads these, as it does a partial's, to notice that its cases have changed.
        self.args, self.keywords = (self.digest, self.period, run_in, self.angles), self.parameters

    def __str__(self) -> str:
        return f"black box {os.path.basename(self.path)}"

    def __repr__(self) -> str:
        own = self.description
        lines = [f"{self} ({own.name}), sampled every {self.period:g} s"]
        for kind in ("inputs", "outputs", "parameters"):
            lines.append(f"{kind}:")
            for v in getattr(own, kind):
                value = f" = {self.parameters[v.name]!r}" if kind == "parameters" else ""
                lines.append(f"  {v.name}{value}{f' [{v.units}]' if v.units else ''}  {v.meaning}")
        return "\n".join(lines)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def __set_name__(self, owner: type[Model], field: str) -> None:
        """Where the model has a parameter's name already, the box's is "box_K"."""
        self.field = field
        for variable in self.description.parameters:
            name = variable.name.replace(".", "_")
            taken = getattr(owner, name, None)
            if hasattr(owner, name) and getattr(getattr(taken, "box", 0), "field", 0) != field:
                name = f"{field}_{name}"
            if variable.code != TEXT:
                described = self.parameters[variable.name], variable.units, variable.meaning
                setattr(owner, name, _BoxParameter(*described, box=self, key=variable.name))

    def checked(self, name: str, value: Any) -> Any:
        """A parameter's value, if it has the type and the range that the box declares."""
        declared = {variable.name: variable for variable in self.description.parameters}
        if name not in declared:
            raise InputError(f"{self}: {checks.unknown('parameter', name, declared)}")
        variable, label = declared[name], f"{self}: parameter {name}"
        if variable.code == TEXT:
            if not isinstance(value, str | os.PathLike):
                raise InputError(f"{label} must be a text, not {value!r}")
            return os.fspath(value)
        value = int(value) if isinstance(value, bool) else value
        if isinstance(value, int | float) and value == variable.default:
            return float(value)
        value = checks.number(label, value, at_least=variable.low, at_most=variable.high)
        if variable.code < REAL32 and value % 1:
            raise InputError(f"{label} must be a whole number, not {value:g}")
        return value

    def values(self, model: Model) -> dict[str, Any]:
        """Its parameters, as this model has them."""
        fields = model.parameters.items()
        own = {n: f for n, f in fields if isinstance(f, _BoxParameter) and f.box is self}
        return self.parameters | {field.key: getattr(model, name) for name, field in own.items()}

    def instance(self, real_states: np.ndarray | None = None) -> Instance:
        """A new one, which the caller closes. Raises `BoxError`."""
        if self._digest() != self.digest:
            raise BoxError("its file has changed: run the definition of its model again")
        if real_states is None:
            real_states = np.zeros(self.description.real_states)
        return self._interface(self.path, self.description, real_states)

    def traced(self, signal: Value) -> Value:
        return _Connection(self, signal)

    def initial(self, started: Value, index: str) -> Value:
        return self.initial_outputs(started)[index]

    def initial_outputs(self, started: Value) -> dict[str, Any]:
        """By label, from what `start` set the field to. One that is not given is 0."""
        given = {} if started is self else started
        if not isinstance(given, Mapping):
            raise InputError(f"{self}: start must set self.{self.field} to its outputs by name")
        zeros = {v.name: [0.0] * v.width if v.width > 1 else 0.0 for v in self.description.outputs}
        return self.flattened("output", self.description.outputs, zeros | dict(given))

    def flattened(
        self, kind: str, variables: list[Variable], given: Mapping[str, Any]
    ) -> dict[str, Any]:
        """A value for each label of `variables`, in their order."""
        names, flat = [variable.name for variable in variables], dict[str, Any]()
        for name in (name for name in given if name not in names):
            raise InputError(f"{self}: {checks.unknown(kind, name, names)}")
        if missing := [name for name in names if name not in given]:
            raise InputError(f"{self}: no signal is connected to its {kind} {', '.join(missing)}")
        for variable in variables:
            value = given[variable.name]
            values = list(value) if isinstance(value, Iterable) else [value]
            if len(values) != variable.width:
                raise InputError(
                    f"{self}: its {kind} {variable.name} takes {variable.width} values, "
                    f"not {len(values)}"
                )
            flat |= dict(zip(variable.labels, values, strict=True))
        return flat

    def _digest(self) -> str:
        try:
            return hashlib.sha256(Path(self.path).read_bytes()).hexdigest()
        except OSError as error:
            raise BoxError(f"cannot read {self.path}: {error.strerror}") from None


class _Connection(Mapping[str, Value]):
    """A box within `equations`. An output becomes a held state when it is first read."""

    def __init__(self, box: BlackBox, state: Value) -> None:
        self._box, self._state, self._held = box, state, dict[int, Value]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._box, name)

    def __call__(self, /, **inputs: Value) -> _Connection:
        box, graph = self._box, self._state.graph
        signals = box.flattened("input", box.description.inputs, inputs).values()
        lifted = [graph.lift(signal) for signal in signals]
        graph.add(Update(self._state.key, graph.lift(box.period), lifted, self._held, box))
        return self

    def __getitem__(self, name: str) -> Value:
        box = self._box
        if name not in box.outputs:
            raise InputError(f"{box}: {checks.unknown('output', name, box.outputs)}")
        labels = [label for variable in box.description.outputs for label in variable.labels]
        own = box.description.outputs[box.outputs.index(name)].labels
        held = [self._held.setdefault(labels.index(x), element(self._state, x)) for x in own]
        return held[0] if len(held) == 1 else tuple(held)

    def __contains__(self, name: object) -> bool:
        return name in self._box.outputs

    def __iter__(self) -> Iterator[str]:
        return iter(self._box.outputs)

    def __len__(self) -> int:
        return len(self._box.outputs)
