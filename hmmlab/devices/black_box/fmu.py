"""A co-simulation FMU of FMI 2 or 3, through FMPy."""

from __future__ import annotations

import ctypes
import math
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, chdir, contextmanager, suppress
from importlib import import_module
from typing import Any

import numpy as np

from hmmlab.devices.black_box.instance import (
    ERROR,
    MESSAGE,
    OK,
    REAL64,
    TEXT,
    BoxError,
    Description,
    Instance,
    Step,
    Variable,
    text,
)

_REALS = ("Real", "Float32", "Float64")
_INTEGER = 6  # the code of a 32-bit one
_callbacks: list[Any] = []  # native code holds on to them
_loading = threading.Lock()  # FMPy changes the working directory meanwhile
_log = threading.local()  # FMPy's formatter for FMI 2 has one callback for all instances


@contextmanager
def _reported() -> Iterator[None]:
    """FMPy raises plain exceptions, and an FMU gives its reasons to the log."""
    _log.lines = []
    try:
        yield
    except Exception as error:
        raise BoxError(" ".join([*_log.lines[-3:], str(error)])) from None


def _logged(*arguments: Any) -> None:
    status, _, message = arguments[-3:]
    if status:
        vars(_log).setdefault("lines", []).append(text(message))


def _fmpy(part: str = "") -> Any:
    try:
        return import_module(f"fmpy{part}")
    except ImportError:
        raise BoxError("an FMU needs the package FMPy: pip install fmpy") from None


class Fmu(Instance):
    """A sample sets the inputs, steps the FMU by one period, and takes the outputs at once."""

    def __init__(self, path: str, description: Description, real_states: np.ndarray) -> None:
        super().__init__(path, description, real_states)
        self._description, self._started = description, False
        self.step = Step(self._step)
        with _reported(), _loading, ExitStack() as stack:
            model = _fmpy().read_model_description(path, validate=False)
            self._variables = {variable.name: variable for variable in model.modelVariables}
            self._version, interface = int(model.fmiVersion[0]), model.coSimulation
            self._saves = interface.canGetAndSetFMUstate and interface.canSerializeFMUstate
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            with chdir("."):  # a library that fails to load would leave us in its folder
                self._fmu = _instantiated(model, _fmpy().extract(path, folder), self._version)
            stack.callback(self._fmu.freeInstance)
            self._cleanup = stack.pop_all()

    @classmethod
    def describe(cls, path: str) -> Description:
        with _reported():
            fmpy = _fmpy()
            model = fmpy.read_model_description(path, validate=False)
            platforms = fmpy.supported_platforms(path)
        if model.fmiVersion[0] not in "23" or model.coSimulation is None:
            raise BoxError("it is no co-simulation FMU of FMI 2 or 3: export it as one")
        if fmpy.platform not in platforms:
            raise BoxError(
                f"it is built for {', '.join(platforms) or 'no platform'}: ask its maker for a "
                f"build for {fmpy.platform}"
            )
        step = model.coSimulation.fixedInternalStepSize
        step = step or getattr(model.defaultExperiment, "stepSize", None)
        usable = [v for v in model.modelVariables if v.type not in ("Binary", "Clock")]
        numeric = [v for v in usable if v.type != "String"]
        inputs, outputs = (
            [_variable(v)._replace(code=REAL64) for v in numeric if v.causality == causality]
            for causality in ("input", "output")
        )
        parameters = [_variable(v) for v in usable if v.causality == "parameter" and not v.shape]
        return Description(model.modelName, step and float(step), inputs, outputs, parameters)

    def initialize(self, parameters: Mapping[str, Any], time: float) -> None:
        fmu, description = self._fmu, self._description
        with _reported():
            for variable in description.parameters:
                if parameters[variable.name] != variable.default:
                    self._set(variable.name, [parameters[variable.name]])
            for name, values in _by_name(description.outputs, self.outputs.read()):
                # Only an output with a start value may be set, and zero stands for none given.
                if self._variables[name].initial in ("exact", "approx") and any(values):
                    self._set(name, values)
            if self._version == 2:
                fmu.setupExperiment(startTime=time)
                fmu.enterInitializationMode()
            else:
                fmu.enterInitializationMode(startTime=time)
            self._set_inputs()
            fmu.exitInitializationMode()
        self._started, self.messages = True, _log.lines

    def save(self) -> bytes | None:
        if not self._saves:
            return None
        with _reported():
            state = self._fmu.getFMUState()
            serialized: bytes = self._fmu.serializeFMUState(state)
            self._fmu.freeFMUState(state)
        return serialized

    def restore(self, state: bytes) -> None:
        with _reported():
            restored = self._fmu.deserializeFMUState(state)
            self._fmu.setFMUState(restored)
            self._fmu.freeFMUState(restored)

    def close(self) -> None:
        with self._cleanup, suppress(BoxError), _reported():
            if self._started:
                self._started = False
                self._fmu.terminate()

    def _step(self, _: Any) -> int:
        """Called from compiled code, through which no exception can pass."""
        try:
            with _reported():
                self._set_inputs()
                ended = self._fmu.doStep(self.record.time, self._description.period, False)
                if ended and ended[1]:
                    raise BoxError("it asks to end the simulation")
                self.outputs.write(x for v in self._description.outputs for x in self._get(v))
        except BaseException as error:
            self.record.error, self._started = str(error).encode(), False
            self.interrupted = isinstance(error, KeyboardInterrupt)
            return ERROR
        self.record.message = " ".join(_log.lines).encode()
        return MESSAGE if _log.lines else OK

    def _set_inputs(self) -> None:
        for name, values in _by_name(self._description.inputs, self.inputs.read()):
            self._set(name, values)

    def _set(self, name: str, values: Sequence[Any]) -> None:
        variable = self._variables[name]
        if variable.type not in (*_REALS, "String"):
            values = [round(value) for value in values]
        self._accessor("set", variable)([variable.valueReference], values)

    def _get(self, output: Variable) -> Any:
        variable = self._variables[output.name]
        count = [output.width] if self._version == 3 else []
        return self._accessor("get", variable)([variable.valueReference], *count)

    def _accessor(self, verb: str, variable: Any) -> Any:
        enumeration = "Integer" if self._version == 2 else "Int64"
        return getattr(self._fmu, verb + variable.type.replace("Enumeration", enumeration))


def _instantiated(model: Any, folder: str, version: int) -> Any:
    fmi = _fmpy(f".fmi{version}")
    identifier = model.coSimulation.modelIdentifier
    fmu = getattr(fmi, f"FMU{version}Slave")(
        guid=model.guid, unzipDirectory=folder, modelIdentifier=identifier, instanceName=identifier
    )
    if version == 3:
        fmu.instantiate(logMessage=_logged)
        return fmu
    if not _callbacks:
        callbacks = fmi.fmi2CallbackFunctions()
        logger = fmi.fmi2CallbackLoggerTYPE(_logged)
        callbacks.logger = logger
        callbacks.allocateMemory = fmi.fmi2CallbackAllocateMemoryTYPE(fmi.calloc)
        callbacks.freeMemory = fmi.fmi2CallbackFreeMemoryTYPE(fmi.free)
        with suppress(BoxError, OSError):  # without it, a message keeps its % signs
            _fmpy(".logging").addLoggerProxy(ctypes.byref(callbacks))
        _callbacks.extend([callbacks, logger])
    fmu.instantiate(callbacks=_callbacks[0])
    return fmu


def _by_name(variables: list[Variable], flat: list[float]) -> Iterator[tuple[str, list[float]]]:
    for variable in variables:
        yield variable.name, flat[: variable.width]
        flat = flat[variable.width :]


def _variable(variable: Any) -> Variable:
    def given(attribute: str) -> Any:
        own = getattr(variable, attribute)
        return getattr(variable.declaredType, attribute, None) if own is None else own

    width, start = math.prod(variable.shape or ()), variable.start
    code = REAL64 if variable.type in _REALS else TEXT if variable.type == "String" else _INTEGER
    if code != TEXT:
        first = str(start or 0).split()[0]
        start = float({"true": "1", "false": "0"}.get(first, first))
    low, high = (None if limit is None else float(limit) for limit in map(given, ("min", "max")))
    meaning = variable.description or ""
    return Variable(variable.name, given("unit") or "", meaning, code, width, start, low, high)
