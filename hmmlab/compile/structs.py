"""Records with named fields, which compiled code takes by reference.

numba copies every field of a named tuple into every call, which makes compiling slow. Its own
`structref` needs compiled constructors and reference counts; a `Struct` needs neither.
"""

from __future__ import annotations

import array
import ctypes
import hashlib
import inspect
import struct
from typing import Any, ClassVar, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import imputils
from numba.core.typing.templates import AttributeTemplate

from hmmlab.compile.intrinsics import make_array

_WORD = ir.IntType(64)
_SCALARS = {"float": types.float64, "int": types.int64, "bool": types.boolean}


@dataclass_transform(eq_default=False)
class Struct:
    """Declare and build one like a dataclass, of scalars, arrays, structs and tuples of structs.

    Python may assign any field. Compiled code may assign the scalars that have a default.
    """

    _fields: ClassVar[dict[str, str]]
    _variables: ClassVar[dict[str, Any]]
    _types: ClassVar[dict[tuple[Any, ...], _StructType]]  # by the kinds of the other fields
    _address: ClassVar[int]
    _numba_type_: ClassVar[_StructType]

    def __init_subclass__(cls) -> None:
        annotations = inspect.get_annotations(cls).items()
        cls._fields = {name: str(getattr(kind, "__name__", kind)) for name, kind in annotations}
        cls._variables = {name: vars(cls)[name] for name in cls._fields if name in vars(cls)}
        cls._types = {}
        for word, name in enumerate(cls._variables):
            setattr(cls, name, _variable(word, cls._fields[name]))

    def __init__(self, *values: Any, **named: Any) -> None:
        own = vars(self)
        own.update(self._variables)
        own.update(zip(self._fields, values, strict=False), **named)
        if len(values) > len(self._fields) or own.keys() != self._fields.keys():
            raise TypeError(f"{type(self).__name__} takes {', '.join(self._fields)}")
        variables = {name: own.pop(name) for name in self._variables}
        self._pack()
        self.restore(variables)

    def variables(self) -> dict[str, Any]:
        """The fields that compiled code may assign, as `restore` takes them."""
        return {name: getattr(self, name) for name in self._variables}

    def restore(self, variables: dict[str, Any]) -> None:
        for name, value in variables.items():
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)
        if name not in self._variables:
            self._pack()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, name) for name in self._fields)

    def _pack(self) -> None:
        """Lay the fields out in 64-bit words: the variables first, then the rest in order."""
        own, count = vars(self), len(self._variables)
        kinds: list[Any] = []
        words = array.array("q")
        for name, kind in self._fields.items():
            if name in self._variables:
                continue
            if isinstance(value := own[name], np.ndarray):
                value = own[name] = np.ascontiguousarray(value)
                kinds.append((value.dtype, value.ndim))
                words.extend((data_address(value), *value.shape))
            elif isinstance(value, Struct):
                kinds.append(value._numba_type_.name)
                words.append(value._address)
            elif isinstance(value, tuple):
                kinds.append(tuple(part._numba_type_.name for part in value))
                words.extend(part._address for part in value)
            elif kind == "float":
                words.frombytes(struct.pack("d", value))
            else:
                words.append(int(value))
        if (numba_type := self._types.get(key := tuple(kinds))) is None:
            numba_type = self._types[key] = self._new_type()
        if own.setdefault("_numba_type_", numba_type) is not numba_type:
            raise TypeError(f"a field of {type(self).__name__} cannot change its type")
        if "_int" not in own:
            memory = array.array("q", bytes(8 * (count + len(words))))
            own["_address"], own["_int"] = memory.buffer_info()[0], memoryview(memory)
            own["_float"], own["_bool"] = own["_int"].cast("B").cast("d"), own["_int"]
        own["_int"][count:] = words

    def _new_type(self) -> _StructType:
        fields: dict[str, Any] = {name: _SCALARS[self._fields[name]] for name in self._variables}
        for name, kind in self._fields.items():
            if isinstance(value := vars(self).get(name), np.ndarray):
                fields[name] = types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
            else:
                fields[name] = _SCALARS[kind] if kind in _SCALARS else numba.typeof(value)
        return _StructType(type(self).__name__, fields, len(self._variables))


def data_address(values: np.ndarray) -> int:
    """As `values.ctypes.data`, in a tenth of the time: it is the first member of numpy's object."""
    return ctypes.c_size_t.from_address(id(values) + object.__basicsize__).value


def _variable(word: int, annotation: str) -> property:
    view, convert = f"_{annotation}", {"float": float, "int": int, "bool": bool}[annotation]

    def write(owner: Struct, value: Any) -> None:
        vars(owner)[view][word] = convert(value)

    return property(lambda owner: convert(vars(owner)[view][word]), write)


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any], variables: int) -> None:
        self.fields, self.variables, self.words, word = fields, variables, {}, 0
        for field, kind in fields.items():
            self.words[field] = word
            word += len(kind) if isinstance(kind, types.BaseTuple) else 1 + getattr(kind, "ndim", 0)
        # The cache tells types apart by their names.
        digest = hashlib.sha256(repr((fields, variables)).encode()).hexdigest()
        super().__init__(f"{name}_{digest[:12]}")


@extending.register_model(_StructType)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(_StructType)
def _unbox(kind: _StructType, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return extending.NativeValue(pointer)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, field: str) -> Any:  # type: ignore[override]
        return kind.fields.get(field)


def _place(builder: Any, record: Any, word: int, stored: Any) -> Any:
    return builder.bitcast(builder.gep(record, [_WORD(word)], inbounds=True), stored.as_pointer())


@imputils.lower_getattr_generic(_StructType)
def _read(context: Any, builder: Any, kind: _StructType, record: Any, field: str) -> Any:
    first, found = kind.words[field], kind.fields[field]

    def load(word: int, stored: Any = _WORD) -> Any:
        value = builder.load(_place(builder, record, first + word, stored))
        if first >= kind.variables:  # or each store to an array would have LLVM read it again
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(found, types.Array):
        data = load(0, context.get_data_type(found.dtype).as_pointer())
        return make_array(context, builder, found, data, [load(1 + i) for i in range(found.ndim)])
    if isinstance(found, types.BaseTuple):
        parts = [load(word, _WORD.as_pointer()) for word in range(len(found))]
        return context.make_tuple(builder, found, parts)
    if found == types.boolean:
        return builder.trunc(load(0), ir.IntType(1))
    return load(0, context.get_value_type(found))


@imputils.lower_setattr_generic(_StructType)
def _write(context: Any, builder: Any, signature: Any, values: Any, field: str) -> None:
    kind, given = signature.args
    if kind.words[field] >= kind.variables:
        raise TypeError(f"compiled code cannot assign {field}, which has no default")
    value = context.cast(builder, values[1], given, kind.fields[field])
    if kind.fields[field] == types.boolean:
        value = builder.zext(value, _WORD)
    builder.store(value, _place(builder, values[0], kind.words[field], value.type))
