"""Which model a DYR record is, and what its fields are called."""

from __future__ import annotations

import math
from typing import Any

from hmmlab.devices import Model
from hmmlab.devices.base import MODELS
from hmmlab.errors import InputError
from hmmlab.readers.records import DyrRecord, as_number, shown

# Some files write 1e10 for no limit, or 1e-30 for zero.
_LARGEST, _SMALLEST = 1e31, 1e-12


def readable() -> dict[str, type[Model]]:
    """The models by their DYR name. A user's takes the place of the library's."""
    ours_first = sorted(MODELS.values(), key=lambda kind: kind.qualified_name().startswith("user."))
    return {name: kind for kind in ours_first if kind.dyr for name in kind.dyr.name.upper().split()}


def named_values(record: DyrRecord, kind: type[Model]) -> dict[str, Any]:
    assert kind.dyr
    names, least = kind.dyr.fields, kind.dyr.required
    if not least <= len(record.values) <= len(names):
        count = least if least == len(names) else f"{least} to {len(names)}"
        raise InputError(
            f"{record.where}: {record.model} needs {count} values, "
            f"but the record has {len(record.values)}"
        )
    values: dict[str, Any] = {}
    for position, (name, field) in enumerate(zip(names, record.values, strict=False), start=1):
        if name.startswith("'"):
            values[name.strip("'")] = field.upper()
        elif name != "_":
            value = as_number(field)
            if not abs(value) < _LARGEST:
                wanted = (
                    f"below {_LARGEST:g} in size" if math.isfinite(value) else "a finite number"
                )
                raise InputError(
                    f"{record.where}: {record.model} record: value {position} must be {wanted}, "
                    f"not {shown(field)}"
                )
            values[name] = value if abs(value) > _SMALLEST else 0.0
    return values
