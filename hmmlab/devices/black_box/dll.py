"""A shared library in the IEEE/Cigre DLL interface (API version 2)."""

from __future__ import annotations

import _ctypes
import ctypes
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from hmmlab.devices.black_box.instance import (
    C_TYPES,
    MESSAGE,
    OK,
    TEXT,
    BoxError,
    Buffer,
    Description,
    Instance,
    Record,
    Step,
    Variable,
    text,
)

_SYSTEMS = {b"\x7fE": "Linux", b"MZ": "Windows", b"\xcf\xfa": "macOS", b"\xca\xfe": "macOS"}
_RMS_ONLY = 2


def _texts(*names: str) -> list[tuple[str, Any]]:
    return [(name, ctypes.c_char_p) for name in names]


class _Signal(ctypes.Structure):
    _fields_ = (
        *_texts("name", "meaning", "units"),
        ("code", ctypes.c_int),
        ("width", ctypes.c_int32),
    )


class _Value(ctypes.Union):
    _fields_ = tuple((f"as_{code}", kind) for code, kind in enumerate(C_TYPES, start=1))


class _Parameter(ctypes.Structure):
    _fields_ = (
        *_texts("name", "group", "meaning", "units"),
        ("code", ctypes.c_int),
        ("fixed", ctypes.c_int32),
        *((name, _Value) for name in ("default", "low", "high")),
    )


class _Info(ctypes.Structure):
    _fields_ = (
        ("interface_version", ctypes.c_uint8 * 4),
        *_texts("name", "version", "meaning", "general", "created", "creator"),
        *_texts("modified", "modifier", "comment", "history"),
        ("period", ctypes.c_double),
        ("mode", ctypes.c_uint8),
        ("input_count", ctypes.c_int32),
        ("inputs", ctypes.POINTER(_Signal)),
        ("output_count", ctypes.c_int32),
        ("outputs", ctypes.POINTER(_Signal)),
        ("parameter_count", ctypes.c_int32),
        ("parameters", ctypes.POINTER(_Parameter)),
        *((name, ctypes.c_int32) for name in ("integers", "floats", "doubles")),
    )


class Dll(Instance):
    """Each instance loads a copy of the library, so that no two share its global variables."""

    shows_memory = True

    def __init__(self, path: str, description: Description, real_states: np.ndarray) -> None:
        super().__init__(path, description, real_states)
        self._declared, self._started = description.parameters, False
        with ExitStack() as stack:
            self._library = _private_copy(path, stack)
            info = _info(self._library)
            self._cleanup = stack.pop_all()
        self.step = Step(("Model_Outputs", self._library))
        self._parameters = Buffer(description.parameters)
        kind = ctypes.c_double * info.doubles
        doubles = kind.from_buffer(real_states) if description.real_states else kind()
        states = (ctypes.c_int32 * info.integers)(), (ctypes.c_float * info.floats)(), doubles
        self.record.parameters = self._parameters.address
        self.record.integers, self.record.floats, self.record.doubles = map(
            ctypes.addressof, states
        )
        self._saved = (*states, self.outputs.memory)  # a box may read its last outputs

    @classmethod
    def describe(cls, path: str) -> Description:
        with ExitStack() as stack:
            info = _info(_private_copy(path, stack))
            if info.mode == _RMS_ONLY:
                raise BoxError("it declares itself a model for phasor (RMS) programs only")
            return Description(
                text(info.name),
                info.period,
                [_signal(info.inputs[i]) for i in range(info.input_count)],
                [_signal(info.outputs[i]) for i in range(info.output_count)],
                [_parameter(info.parameters[i]) for i in range(info.parameter_count)],
                0 if info.floats else info.doubles,
            )

    def initialize(self, parameters: Mapping[str, Any], time: float) -> None:
        self._parameters.write(parameters[variable.name] for variable in self._declared)
        self.record.time, given = time, self._parameters.read()
        self._call("Model_FirstCall")
        self._call("Model_CheckParameters")
        for variable, old, new in zip(self._declared, given, self._parameters.read(), strict=True):
            if new != old:
                self.messages.append(f"it changed its parameter {variable.name} to {new}")
        self._call("Model_Initialize")
        self._started = True

    def save(self) -> bytes:
        return b"".join(map(bytes, self._saved))

    def restore(self, state: bytes) -> None:
        if len(state) != sum(map(ctypes.sizeof, self._saved)):
            raise BoxError("the stored state has not the size of its own")
        for part in self._saved:
            ctypes.memmove(ctypes.addressof(part), state, ctypes.sizeof(part))
            state = state[ctypes.sizeof(part) :]

    def close(self) -> None:
        with self._cleanup:
            if self._started and hasattr(self._library, "Model_Terminate"):
                self._started = False
                Step(("Model_Terminate", self._library))(self.record)

    def _call(self, function: str) -> None:
        if not hasattr(self._library, function):
            return
        record: Record = self.record
        record.message = record.error = None
        if Step((function, self._library))(record) not in (OK, MESSAGE):
            raise BoxError(f"{function} failed: {text(record.error or record.message)}")
        if text(record.message):  # some return OK with a warning
            self.messages.append(text(record.message))


def _private_copy(path: str, stack: ExitStack) -> ctypes.CDLL:
    with open(path, "rb") as file:
        built_for = _SYSTEMS.get(file.read(2))
    here = {"win32": "Windows", "darwin": "macOS"}.get(sys.platform, "Linux")
    if built_for is None:
        raise BoxError("the file is neither a shared library nor an FMU")
    if built_for != here:
        raise BoxError(f"it is built for {built_for}: ask its maker for a build for {here}")
    folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    copy = shutil.copy(path, os.path.join(folder, os.path.basename(path)))
    try:
        return _loaded(copy, stack)
    except OSError:  # it may need libraries beside it, which the original brings along
        try:
            _loaded(path, stack)
            return _loaded(copy, stack)
        except OSError as error:
            bits = 8 * ctypes.sizeof(ctypes.c_void_p)
            raise BoxError(
                f"it cannot be loaded on this platform, {bits}-bit {here} on {platform.machine()}. "
                f"It is built for another processor, or needs a library that is missing ({error})"
            ) from None


def _loaded(path: str, stack: ExitStack) -> ctypes.CDLL:
    library = ctypes.CDLL(path)
    unload = getattr(_ctypes, "FreeLibrary" if sys.platform == "win32" else "dlclose")
    stack.callback(unload, library._handle)
    return library


def _info(library: ctypes.CDLL) -> _Info:
    for function in ("Model_GetInfo", "Model_Outputs"):
        if not hasattr(library, function):
            raise BoxError(f"it has no {function}, so it is not in the IEEE/Cigre DLL interface")
    info = ctypes.CFUNCTYPE(ctypes.POINTER(_Info))(("Model_GetInfo", library))()
    if not info:
        raise BoxError("its Model_GetInfo gives nothing")
    return info.contents  # type: ignore[no-any-return]


def _signal(signal: _Signal) -> Variable:
    name = text(signal.name)
    if not 1 <= signal.code < TEXT:
        raise BoxError(f"its signal {name} is not a number (data type {signal.code})")
    return Variable(name, text(signal.units), text(signal.meaning), signal.code, signal.width or 1)


def _parameter(parameter: _Parameter) -> Variable:
    name, code = text(parameter.name), parameter.code
    if not 1 <= code <= TEXT:
        raise BoxError(f"its parameter {name} has the unknown data type {code}")
    default = getattr(parameter.default, f"as_{code}")
    variable = Variable(name, text(parameter.units), text(parameter.meaning), code, 1, default)
    if code == TEXT:
        return variable._replace(default=(default or b"").decode(errors="replace"))
    low, high = (getattr(limit, f"as_{code}") for limit in (parameter.low, parameter.high))
    return variable._replace(low=low, high=high) if low < high else variable  # else it gives none
