"""What the two interfaces share: a box's description, and one running instance of it."""

from __future__ import annotations

import ctypes
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

OK, MESSAGE, ERROR = range(3)  # what a step returns
# The types of signals, in the order of the IEEE/Cigre interface's codes, which start at 1.
C_TYPES: tuple[Any, ...] = (
    *(ctypes.c_int8, ctypes.c_int8, ctypes.c_uint8, ctypes.c_int16, ctypes.c_uint16),
    *(ctypes.c_int32, ctypes.c_uint32, ctypes.c_float, ctypes.c_double, ctypes.c_char_p),
)
REAL32, REAL64, TEXT = 8, 9, 10


class BoxError(Exception):
    """What a box, or the loading of one, reports. Whoever catches it adds the box's name."""


class Variable(NamedTuple):
    """An input, an output or a parameter."""

    name: str
    units: str
    meaning: str
    code: int = REAL64
    width: int = 1
    default: Any = None
    low: float | None = None
    high: float | None = None

    @property
    def labels(self) -> list[str]:
        """The name, or one for each element of an array."""
        return [self.name] if self.width == 1 else [f"{self.name}:{i}" for i in range(self.width)]


class Description(NamedTuple):
    name: str
    period: float | None  # s
    inputs: list[Variable]
    outputs: list[Variable]
    parameters: list[Variable]
    real_states: int = 0  # how many it shows as doubles, if those are all its real states


class Record(ctypes.Structure):
    """The IEEE/Cigre interface's structure for one instance."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("inputs", "outputs", "parameters")),
        ("time", ctypes.c_double),
        ("mode", ctypes.c_uint8),
        *((name, ctypes.c_char_p) for name in ("error", "message")),
        *((name, ctypes.c_void_p) for name in ("integers", "floats", "doubles")),
    )


Step = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.POINTER(Record))


class Buffer:
    """A C structure of these variables with natural alignment, as a flat list of `cells`."""

    def __init__(self, variables: Iterable[Variable]) -> None:
        self.codes = [variable.code for variable in variables for _ in range(variable.width)]
        fields = [(f"_{i}", C_TYPES[code - 1]) for i, code in enumerate(self.codes)]
        kind = type("Structure", (ctypes.Structure,), {"_fields_": fields})
        self.memory = kind()
        self.address = ctypes.addressof(self.memory)
        self.offsets = [getattr(kind, name).offset for name, _ in fields]
        places = zip(fields, self.offsets, strict=True)
        self.cells = [own.from_buffer(self.memory, offset) for (_, own), offset in places]

    def read(self) -> list[Any]:
        return [cell.value for cell in self.cells]

    def write(self, values: Iterable[Any]) -> None:
        for cell, code, value in zip(self.cells, self.codes, values, strict=True):
            cell.value = (
                value.encode() if code == TEXT else value if code >= REAL32 else round(value)
            )


class Instance:
    """Compiled code fills `inputs` and `record.time`, calls `step(record)`, and reads `outputs`."""

    step: Any
    shows_memory = False  # its saved state is its memory as it stands
    interrupted = False  # Ctrl-C came during a step

    def __init__(self, path: str, description: Description, real_states: np.ndarray) -> None:
        """It keeps the real states of its description in that array."""
        self.inputs, self.outputs = Buffer(description.inputs), Buffer(description.outputs)
        self.record = Record(self.inputs.address, self.outputs.address, mode=1)  # 1 is EMT
        self.messages: list[str] = []  # from its start

    @classmethod
    def describe(cls, path: str) -> Description:
        raise NotImplementedError

    def initialize(self, parameters: Mapping[str, Any], time: float) -> None:
        """Start at `time`, from the `inputs` and `outputs` that have been written."""
        raise NotImplementedError

    def save(self) -> bytes | None:
        """Its state, or None if it cannot give it."""
        raise NotImplementedError

    def restore(self, state: bytes) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


def text(value: bytes | None) -> str:
    return " ".join((value or b"").decode(errors="replace").split())
